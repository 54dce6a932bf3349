"""Training on pairs of frames, and the choice of stride and checkpoint."""

import io
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from methods.contract import Context
from methods.operators.method import NeuralOperator
from methods.operators.model import OperatorModel, Scaling
from methods.operators.soap import Soap
from methods.operators.stepper import Stepper
from methods.operators.subgrids import Subgrids
from problems.cache import atomic_write
from problems.device import current_device
from problems.trajectories import Trajectories

CHECKPOINTS = (0.8, 0.95, 1.0)  # the fractions of training at which rollouts are compared
CHECKPOINT_SECONDS = 30  # between the files that an interrupted fit resumes from
JUDGED_RUNS = 4
FULL_STEPS = 0.25  # of the anchored jumps, these are lengthened to a full step, whose error a rollout carries on

Candidates = list[tuple[float, int, dict[str, np.ndarray]]]  # rollout error, stride and weights


def train(method: NeuralOperator, data: Trajectories, context: Context) -> OperatorModel:
    subgrids, fields = Subgrids.of(data.domain, method.points), Scaling.of(data.values)
    states = np.stack([subgrids.split(fields.encode(run)) for run in data.values])
    jumps = min(method.jumps, len(data.times) - 1)
    change = math.sqrt(np.mean([np.square(run[jumps:] - run[:-jumps]).mean() for run in states]))
    peak = float(max(states.max(), -states.min()))
    model = OperatorModel(
        method, subgrids, data.times, fields, Scaling.of(data.parameters), change, peak
    )
    stepper = Stepper(model, current_device().for_torch(), context.seed)
    examples = Examples(stepper, states, model.parameters.encode(data.parameters))

    pairs = len(states) * (len(data.times) - 1)
    steps = method.epochs * math.ceil(pairs / method.batch) if method.epochs else method.steps
    kind = Soap if method.optimizer == "soap" else torch.optim.AdamW
    optimizer = kind(
        stepper.network.parameters(), lr=method.learning_rate, weight_decay=method.weight_decay
    )
    strides = [method.stride] if method.stride else [jumps, jumps // 2, jumps // 4, 1]
    strides = sorted({min(stride, jumps) for stride in strides if stride}, reverse=True)
    checkpoints = {math.ceil(fraction * steps) for fraction in CHECKPOINTS}
    random = np.random.default_rng(context.seed)
    file, saved = context.checkpoints and context.checkpoints / "training.pt", time.monotonic()
    done, candidates = (
        _resume(file, stepper, optimizer, random) if file and file.exists() else (0, [])
    )
    for step in range(done + 1, steps + 1):
        for group in optimizer.param_groups:
            group["lr"] = method.learning_rate * _schedule(step, steps, method.warmup)
        optimizer.zero_grad()
        if not math.isfinite(loss := examples.backpropagate(random)):
            raise FloatingPointError(f"training diverged at step {step}; lower learning_rate")
        optimizer.step()
        if step in checkpoints:
            weights = stepper.weights()
            candidates += [(examples.rollout_error(stride), stride, weights) for stride in strides]
        context.loss(step, loss)
        context.progress(step, steps)
        if file and time.monotonic() - saved > CHECKPOINT_SECONDS:
            _save(file, stepper, optimizer, random, step, candidates)
            saved = time.monotonic()
    _, stride, weights = min(reversed(candidates), key=lambda candidate: candidate[0])
    return replace(model, stride=stride, weights=weights)


def _save(
    file: Path,
    stepper: Stepper,
    optimizer: Optimizer,
    random: np.random.Generator,
    step: int,
    candidates: Candidates,
) -> None:
    kept = [
        (*rest, {name: torch.tensor(array) for name, array in weights.items()})
        for *rest, weights in candidates
    ]
    weights = [weight.detach() for weight in stepper.network.parameters()]
    torch.save(
        (step, kept, weights, optimizer.state_dict(), random.bit_generator.state),
        content := io.BytesIO(),
    )
    with atomic_write(file) as temporary:  # torch would hide a full disk behind an error of its own
        temporary.write_bytes(content.getbuffer())


@torch.no_grad()
def _resume(
    file: Path, stepper: Stepper, optimizer: Optimizer, random: np.random.Generator
) -> tuple[int, Candidates]:
    step, kept, weights, moments, random.bit_generator.state = torch.load(
        file, "cpu", weights_only=True
    )
    for weight, value in zip(stepper.network.parameters(), weights, strict=True):
        weight.copy_(value)
    optimizer.load_state_dict(moments)
    return step, [
        (error, stride, {name: w.numpy() for name, w in weights.items()})
        for error, stride, weights in kept
    ]


def _schedule(step: int, steps: int, warmup: int) -> float:
    """A linear rise, then cosine decay. The rise takes at most a quarter of a short training."""
    warmup = min(warmup, steps // 4)
    if step <= warmup:
        return step / warmup
    return (1 + math.cos(math.pi * (step - warmup - 1) / (steps - warmup))) / 2


class Examples:
    """The standardised training data (runs, frames, sub-grids, *shape, fields), and a stepper's errors on it."""

    def __init__(self, stepper: Stepper, states: np.ndarray, parameters: np.ndarray) -> None:
        self.stepper, self.states, self.parameters = stepper, states, parameters
        fields = stepper.model.fields
        offset = fields.mean / fields.spread
        squares = np.array(
            [np.square(run + offset).reshape(len(run), -1).mean(axis=1) for run in states]
        )
        # Errors are relative to each frame's size, which a floor keeps from vanishing.
        self.sizes = np.sqrt(
            np.maximum(squares, 1e-2 * squares.mean() or 1.0) / (squares.mean() or 1.0)
        )

    def backpropagate(self, random: np.random.Generator) -> float:
        """The mean relative error of a batch of jumps. Its gradient is left on the weights."""
        stepper, method, times = self.stepper, self.stepper.model.method, self.stepper.model.times
        total = 0.0
        for done in range(0, method.batch, stepper.chunk):
            count = min(stepper.chunk, method.batch - done)
            runs, subgrids = (
                random.integers(self.states.shape[axis], size=count) for axis in (0, 2)
            )
            first, last = self._frames(random, count)
            inputs = self.states[runs, first, subgrids]
            if method.noise:
                inputs = inputs + method.noise * random.standard_normal(inputs.shape, np.float32)
            outputs = stepper.jump(
                stepper.tensor(inputs), subgrids, self.parameters[runs], times[last] - times[first]
            )
            errors = _root_mean_square(outputs - stepper.tensor(self.states[runs, last, subgrids]))
            loss = (errors / stepper.tensor(self.sizes[runs, last])).sum() / method.batch
            loss.backward()
            total += loss.item()
        return total

    def _frames(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Where jumps begin and end. An anchored one begins where a rollout from the first frame takes a step."""
        frames, longest = self.states.shape[1], self.stepper.jumps
        last = random.integers(1, frames, size=count)
        free = last - random.integers(1, np.minimum(last, longest) + 1)
        anchor = (last - 1) // longest * longest
        anchored = random.random(count) < self.stepper.model.method.anchored
        full = anchored & (random.random(count) < FULL_STEPS) & (anchor + longest < frames - 1)
        return np.where(anchored, anchor, free), np.where(full, anchor + longest, last)

    def rollout_error(self, stride: int) -> float:
        """The mean relative error of whole rollouts of a few runs, each on one sub-grid; infinite if one blows up."""
        count, times = min(JUDGED_RUNS, len(self.states)), self.stepper.model.times
        runs, subgrids = (
            np.linspace(0, self.states.shape[axis] - 1, count).round().astype(int)
            for axis in (0, 2)
        )
        truth = self.states[runs, :, subgrids]
        frames = self.stepper.rollout(
            truth[:, 0], subgrids, self.parameters[runs], times[0], times, stride
        )
        errors = _root_mean_square(
            torch.from_numpy(np.stack(list(frames), axis=1)) - torch.from_numpy(truth)
        )
        error = float(np.mean(errors.numpy() / np.sqrt(np.square(self.sizes[runs]).mean(axis=1))))
        return error if math.isfinite(error) else math.inf


def _root_mean_square(values: Tensor) -> Tensor:
    return torch.linalg.vector_norm(values.flatten(1), dim=1) / math.sqrt(values[0].numel())
