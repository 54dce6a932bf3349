"""The training loop of every JAX network: batches drawn in chunks, and compiled runs of steps."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
import optax
from jax import Array, lax

from methods.contract import Context
from methods.training.budget import TRIAL_STEPS, Budget, Timed
from methods.training.checkpoint import Checkpoint
from methods.xla import COMPILER_OPTIONS, RUN_ONCE
from problems.device import current_device, use_device

CHUNK_BYTES, CHUNK_STEPS = 2**26, 2000  # the most of each in the batches that are drawn together
REPORT_STEPS = 50  # run in one compiled call, whose mean loss is then reported

Weights = Any  # a tree of matrices
State = tuple[Weights, Any]  # with the optimiser's


@dataclass(frozen=True)
class Chunk:
    """Consecutive steps, whose batches are drawn together, and are the same at every draw.

    Attributes:
        steps: Their numbers within the stage.
        total: The length of the stage.
        seed: The fit's seed.
        stage: The stage's number within the fit.
    """

    steps: np.ndarray
    total: int = 1
    seed: int = 0
    stage: int = 0

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1 + self.steps[0], self.stage])

    def rows(self, count: int, size: int) -> np.ndarray:
        """Draw `size` of `count` rows for each step. Each epoch takes them all, in a new order."""
        batches = math.ceil(count / size)
        epochs = [
            np.random.default_rng([self.seed, 0, self.stage, 1 + epoch]).permutation(count)
            for epoch in np.unique(self.steps // batches)
        ]
        whole = np.take(epochs, np.arange(batches * size), axis=1, mode="wrap").reshape(-1, size)
        return whole[self.steps[0] % batches :][: len(self)].astype(np.int32)


@dataclass(frozen=True, eq=False)
class Stage:
    """One loss to minimise.

    Attributes:
        gradient: From weights and a batch to the loss and its gradient.
        draw: From a Chunk to its batches: a tree of arrays, with the steps along their first axis.
        optimizer: From the number of steps to the optimiser. Its `update` is also told the loss.
    """

    gradient: Callable[[Weights, Any], tuple[Array, Weights]]
    draw: Callable[[Chunk], Any]
    optimizer: Callable[[int], optax.GradientTransformation]
    _programs: dict[str, Any] = field(default_factory=dict)  # compiled, by their source

    def start(self, weights: Weights, steps: int) -> State:
        """Return the state before the first of so many steps."""
        return weights, jax.jit(self.optimizer(steps).init, compiler_options=RUN_ONCE)(weights)

    def descend(
        self,
        state: State,
        done: int,
        steps: int,
        labels: tuple[int, int],
        stride: Callable[[int], int],
    ) -> Iterator[tuple[int, State, float]]:
        """Take the steps after the first `done`. `labels` are a Chunk's seed and stage.

        Yields:
            After each call of `stride(done)` steps: the steps done, the state, and their mean loss.
        """
        one, device = jax.tree.leaves(self.draw(Chunk(np.arange(1)))), current_device()
        length = int(np.clip(CHUNK_BYTES // sum(leaf.nbytes for leaf in one), 1, CHUNK_STEPS))

        def draw(first: int) -> Any:
            chunk = Chunk(np.arange(first, min(first + length, steps)), steps, *labels)
            with use_device(device):  # which a thread does not inherit
                return jax.tree.map(lambda stack: _padded(stack, length), self.draw(chunk))

        advance = None
        with ThreadPoolExecutor(1) as host:  # which draws the next chunk while the device works
            upcoming = host.submit(draw, done - done % length)
            for first in range(done - done % length, steps, length):
                batches, end = jax.device_put(upcoming.result()), min(first + length, steps)
                if end < steps:
                    upcoming = host.submit(draw, end)
                advance = advance or self._compile(steps, state, batches)
                while done < end:
                    count = min(stride(done), end - done)
                    state, loss = advance(state, batches, done - first, done - first + count)
                    done += count
                    yield done, state, float(loss) / count

    def _compile(self, steps: int, state: State, batches: Any) -> Callable[..., Any]:
        """Compile a run through some of a chunk's batches, which also sums their losses.

        The loop's length is open, so a GPU's host waits after each step. It would in any case, for
        SOAP's choice whether to renew its bases.
        """
        update = optax.with_extra_args_support(self.optimizer(steps)).update

        def advance(state: State, batches: Any, first: int, last: int) -> tuple[State, Array]:
            def step(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
                (weights, moments), losses = carry
                loss, slopes = self.gradient(weights, jax.tree.map(lambda a: a[index], batches))
                updates, moments = update(slopes, moments, weights, value=loss)
                return (optax.apply_updates(weights, updates), moments), losses + loss

            return lax.fori_loop(first, last, step, (state, 0.0))

        lowered = jax.jit(advance).lower(state, batches, 0, 0)
        if (source := lowered.as_text()) not in self._programs:
            self._programs[source] = lowered.compile(COMPILER_OPTIONS)
        return self._programs[source]


class Trainer:
    """Runs the stages of one fit, which share a checkpoint, a progress bar and a loss curve.

    A fit that resumes must ask for the same stages again. It then ends as an unbroken one.

    Args:
        options: The method, whose `seconds` count from now.
        context: The fit's context.
        lengths: The steps of each stage, by the name of their option.
    """

    def __init__(self, options: Timed, context: Context, **lengths: int) -> None:
        self.budget = Budget(options.seconds, lengths, context.meter)
        self._context, self._checkpoint = context, Checkpoint(context)
        self._runs, self._done = 0, 0  # the calls of `run` that have ended, and their steps
        self._finished: list[list] = []  # the leaves of the weights that each ended with
        self._unfinished: tuple[int, list] | None = None  # the steps and the state of the next
        if saved := self._checkpoint.load():
            budget, self._finished, self._unfinished = saved
            self.budget.resume(*budget)

    def train(self, name: str, stage: Stage, weights: Weights) -> Weights:
        """Return the weights after all the steps of the option `name`."""
        return self.run(stage, weights, self.steps(name, stage, weights))

    def steps(self, name: str, stage: Stage, weights: Weights) -> int:
        """Return the steps of the option `name`, or as many as its share of the seconds allows."""

        def trial() -> Iterator[int]:
            state = stage.start(weights, TRIAL_STEPS)
            for done, _, _ in stage.descend(state, 0, TRIAL_STEPS, (0, 0), _trial_stride):
                yield done

        return self.budget.steps(name, trial())

    def run(self, stage: Stage, weights: Weights, steps: int) -> Weights:
        """Return the weights after so many steps, as NumPy arrays.

        Raises:
            FloatingPointError: If the loss stops being finite.
        """
        if self._runs == len(self._finished):
            trained = self._descend(stage, weights, steps)
            self._finished.append([np.asarray(leaf) for leaf in jax.tree.leaves(trained)])
        self._runs, self._done = self._runs + 1, self._done + steps
        return _like(weights, self._finished[self._runs - 1])

    def _descend(self, stage: Stage, weights: Weights, steps: int) -> Weights:
        first, start = 0, stage.start(weights, steps)
        if self._unfinished:
            first, start = self._unfinished[0], _like(start, self._unfinished[1])
        self._unfinished, labels = None, (self._context.seed, self._runs)
        for done, state, loss in stage.descend(start, first, steps, labels, lambda _: REPORT_STEPS):
            if not math.isfinite(loss):
                raise FloatingPointError(
                    f"training diverged by step {self._done + done}; "
                    "lower the learning rate, or any slow_momentum"
                )
            self._context.loss(self._done + done, loss)
            self._context.progress(self._done + done, self.budget.total)
            if self._checkpoint.is_due():
                unfinished = (done, jax.tree.leaves(state))
                self._checkpoint.save((self.budget.state(), self._finished, unfinished))
            start = state
        return start[0]


def _trial_stride(done: int) -> int:
    """Slow steps need short calls. Quick ones need the training's, or a call's own cost counts."""
    return min(max(done // 8, 4), REPORT_STEPS)


def _like(tree: Any, leaves: list) -> Any:
    return jax.tree.unflatten(jax.tree.structure(tree), leaves)


def _padded(stack: Any, length: int) -> Any:
    """Lengthen a short chunk, so that one compilation serves trainings of any length."""
    padding = [(0, length - len(stack))] + [(0, 0)] * (stack.ndim - 1)
    return stack.__array_namespace__().pad(stack, padding) if len(stack) < length else stack
