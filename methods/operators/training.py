"""Training on pairs of frames, and the choice of stride and checkpoint."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from methods.contract import Context
from methods.field_scaling import FieldScales
from methods.operators.model import OperatorModel
from methods.operators.options import OperatorOptions
from methods.operators.soap import Soap
from methods.operators.stepper import TorchRollout
from methods.operators.subgrids import Subgrids
from methods.scaling import ParameterScaling
from methods.training.budget import TRIAL_STEPS, Budget
from methods.training.checkpoint import Checkpoint
from problems.device import CARD_BYTES, current_device
from problems.trajectories import Trajectories

CHECKPOINTS = (0.8, 0.95, 1.0)  # the fractions of training at which rollouts are compared
JUDGED_RUNS = 4
LEAST_VARIANCE = 1e-3
# This share of the anchored jumps is lengthened to a full step, whose error a rollout carries on.
FULL_STEPS = 0.25

Candidates = list[tuple[float, int, dict[str, np.ndarray]]]  # rollout error, stride and weights


def train(method: OperatorOptions, data: Trajectories, context: Context) -> OperatorModel:
    """Return the model with the weights and the stride that roll the training runs out best."""
    pairs = len(data.values) * (len(data.times) - 1)
    steps = method.epochs * math.ceil(pairs / method.batch) if method.epochs else method.steps
    budget = Budget(method.seconds, {"steps": steps}, context.meter)
    checkpoint = Checkpoint(context)
    model, states = _untrained(method, data)

    def start() -> tuple[JumpExamples, Soap, np.random.Generator]:
        stepper = TorchRollout(model, current_device().for_torch(), context.seed)
        weights, rotates = stepper.network.parameters(), method.optimizer == "soap"
        optimizer = Soap(weights, method.weight_decay, rotates, method.slow_momentum)
        examples = JumpExamples(stepper, states, model.parameters.encode(data.parameters))
        return examples, optimizer, np.random.default_rng(context.seed)

    def trial() -> Iterator[int]:
        examples, optimizer, random = start()
        for step in range(1, TRIAL_STEPS):
            examples.backpropagate(random)
            optimizer.step(step, 0.0)
            yield step

    examples, optimizer, random = start()
    candidates: Candidates = []
    done = 0
    if saved := checkpoint.load():
        done, candidates, spent, state, random.bit_generator.state = saved
        budget.resume(*spent)
        for tensor, values in zip(optimizer.state, state, strict=True):
            tensor.copy_(torch.tensor(values))

    steps = budget.steps("steps", trial())
    judged_steps = {math.ceil(fraction * steps) for fraction in CHECKPOINTS}
    strides = _strides(method.stride, examples.stepper.jumps)
    for step in range(done + 1, steps + 1):
        if not math.isfinite(loss := examples.backpropagate(random)):
            raise FloatingPointError(f"training diverged at step {step}; lower learning_rate")
        rate = method.learning_rate * _schedule(step, steps, method.warmup)
        optimizer.step(step, rate, step / steps)
        if step in judged_steps:
            weights = examples.stepper.weights()
            candidates += [(examples.rollout_error(stride), stride, weights) for stride in strides]
        context.loss(step, loss)
        context.progress(step, steps)
        if checkpoint.is_due():
            state = [tensor.numpy(force=True) for tensor in optimizer.state]
            checkpoint.save((step, candidates, budget.state(), state, random.bit_generator.state))

    _, stride, weights = min(reversed(candidates), key=lambda candidate: candidate[0])
    return replace(model, method=budget.repeating(method), stride=stride, weights=weights)


def _untrained(method: OperatorOptions, data: Trajectories) -> tuple[OperatorModel, np.ndarray]:
    """Return a model without weights, and the standardised data on its sub-grids."""
    subgrids, fields = Subgrids.of(data.domain, method.points), FieldScales.of(data)
    parameters = ParameterScaling.of(data).with_logarithms().standardised()
    states = np.stack([subgrids.split(fields.encode(run)) for run in data.values])
    # The presets are for unit variance, which a field with high peaks does not have yet.
    deviations = np.sqrt(np.mean([_mean_squares(run) for run in states], axis=0))
    states /= np.where(fields.varies, deviations, 1).astype(np.float32)
    fields = replace(fields, scale=fields.scale * deviations)
    jumps = min(method.jumps, len(data.times) - 1)
    changes = np.mean([_mean_squares(run[jumps:] - run[:-jumps]) for run in states], axis=0)
    change = math.sqrt(changes.sum() / max(fields.varies.sum(), 1))
    peak = float(max(states.max(), -states.min()))
    return OperatorModel(method, subgrids, data.times, fields, parameters, change, peak), states


def _mean_squares(values: np.ndarray) -> np.ndarray:
    """Return the mean square of each field (c,) in values (..., c)."""
    return np.square(values).reshape(-1, values.shape[-1]).mean(axis=0, dtype=float)


def _strides(stride: int | None, jumps: int) -> list[int]:
    """Return the strides to choose from, the longest first."""
    if stride:
        return [min(stride, jumps)]
    return sorted({jumps, jumps // 2, jumps // 4, 1} - {0}, reverse=True)


def _schedule(step: int, steps: int, warmup: int) -> float:
    """Return the share of the greatest rate: a linear rise, and then a cosine decay."""
    warmup = min(warmup, steps // 4)
    if step <= warmup:
        return step / warmup
    return (1 + math.cos(math.pi * (step - warmup - 1) / (steps - warmup))) / 2


class JumpExamples:
    """The standardised data (runs, frames, sub-grids, *shape, fields), and a stepper's errors."""

    def __init__(self, stepper: TorchRollout, states: np.ndarray, parameters: np.ndarray) -> None:
        self.stepper, self.states, self.parameters = stepper, states, parameters
        self._source: Any = stepper.tensor(states) if states.nbytes <= CARD_BYTES else states
        frames = states.reshape(*states.shape[:2], -1, states.shape[-1])
        squares = np.array([run.var(axis=1, dtype=float).sum(axis=1) for run in frames])
        # Errors are relative to each frame's variation in space, with a floor under it.
        squares = np.maximum(squares, max(1e-2 * squares.mean(), LEAST_VARIANCE))
        self.sizes = np.sqrt(squares / squares.mean())

    def backpropagate(self, random: np.random.Generator) -> float:
        """The mean relative error of a batch of jumps. Its gradient is left on the weights."""
        stepper, method, times = self.stepper, self.stepper.model.method, self.stepper.model.times
        total = 0.0
        for done in range(0, method.batch, stepper.chunk):
            count = min(stepper.chunk, method.batch - done)
            runs = random.integers(self.states.shape[0], size=count)
            subgrids = random.integers(self.states.shape[2], size=count)
            first, last = self._frames(random, count)
            inputs = stepper.tensor(self._source[runs, first, subgrids])
            if method.noise:
                inputs = inputs + method.noise * self._noise(random, inputs.shape)
            durations = times[last] - times[first]
            outputs = stepper.jump(inputs, subgrids, self.parameters[runs], durations)
            errors = _root_mean_square(outputs - stepper.tensor(self._source[runs, last, subgrids]))
            loss = (errors / stepper.tensor(self.sizes[runs, last])).sum() / method.batch
            loss.backward()
            total += loss.item()
        return total

    def _noise(self, random: np.random.Generator, shape: tuple[int, ...]) -> Tensor:
        """Draw standard normal numbers on the device that is in use."""
        if current_device().kind == "cpu":
            return self.stepper.tensor(random.standard_normal(shape, np.float32))
        generator = torch.Generator(self.stepper.device).manual_seed(int(random.integers(2**31)))
        return torch.randn(shape, generator=generator, device=self.stepper.device)

    def _frames(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw the first and last frames of jumps. Anchored ones begin where a rollout steps."""
        frames, longest = self.states.shape[1], self.stepper.jumps
        last = random.integers(1, frames, size=count)
        free = last - random.integers(1, np.minimum(last, longest) + 1)
        anchor = (last - 1) // longest * longest
        anchored = random.random(count) < self.stepper.model.method.anchored
        full = anchored & (random.random(count) < FULL_STEPS) & (anchor + longest < frames - 1)
        return np.where(anchored, anchor, free), np.where(full, anchor + longest, last)

    def rollout_error(self, stride: int) -> float:
        """The mean relative error of a few runs, each rolled out on one sub-grid; or infinity."""
        count, times = min(JUDGED_RUNS, len(self.states)), self.stepper.model.times
        runs = np.linspace(0, self.states.shape[0] - 1, count).round().astype(int)
        subgrids = np.linspace(0, self.states.shape[2] - 1, count).round().astype(int)
        truth = self.states[runs, :, subgrids]
        frames = self.stepper.rollout(
            truth[:, 0], subgrids, self.parameters[runs], times[0], times, stride
        )
        misses = torch.from_numpy(np.stack(list(frames), axis=1)) - torch.from_numpy(truth)
        sizes = np.sqrt(np.square(self.sizes[runs]).mean(axis=1))
        error = float(np.mean(_root_mean_square(misses).numpy() / sizes))
        return error if math.isfinite(error) else math.inf


def _root_mean_square(values: Tensor) -> Tensor:
    return torch.linalg.vector_norm(values.flatten(1), dim=1) / math.sqrt(values[0].numel())
