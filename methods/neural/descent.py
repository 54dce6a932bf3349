"""Gradient descent for networks that are not a map from (parameters, time, point) to the fields."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from methods.checkpoint import Checkpoint
from methods.contract import Context, Method, require
from methods.neural.model import COMPILER_OPTIONS
from methods.neural.soap import add_slow_momentum, scale_by_soap
from methods.neural.training import CHUNK_SAMPLES, LOSS_STEPS, WARM_UP_STEPS, State

Gradient = Callable[[Any, Any], tuple[Array, Any]]  # from weights and a batch; the loss comes first
Draw = Callable[[np.random.Generator, int], Any]  # so many batches, stacked along a first axis


@dataclass(frozen=True)
class Descent(Method):
    """The options of a method that brings its own loss and its own batches.

    Attributes:
        steps: The optimiser's steps.
        optimizer: `soap` has CoLoRA's schedule; `adam` is the method's published optimiser.
        learning_rate: The greatest rate.
        slow_momentum: Under SOAP, the weight of a long mean of the directions.
    """

    steps: int = 2000
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: float = 4e-3
    slow_momentum: float = 0.0

    is_costly: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.expect("steps", 1, 10**9)
        require(self.learning_rate > 0, "learning_rate must be positive")
        require(self.slow_momentum >= 0, "slow_momentum must not be negative")

    def expect(self, name: str, least: float, most: float) -> None:
        """Refuse an option outside a range. None is allowed."""
        value = getattr(self, name)
        message = f"{name} is {value}; it must be from {least} to {most}"
        require(value is None or least <= value <= most, message)

    @abstractmethod
    def _adam(self) -> optax.GradientTransformation:
        """The authors' optimiser, with its schedule."""

    def _soap(self) -> optax.GradientTransformation:
        def rate(step: Any) -> Array:
            rise = (step + 1) / min(WARM_UP_STEPS, self.steps / 5)
            return self.learning_rate * jnp.clip(jnp.minimum(rise, 1 - step / self.steps), 0)

        direction = scale_by_soap()
        if self.slow_momentum:
            slow = add_slow_momentum(self.slow_momentum, self.steps)
            direction = optax.chain(scale_by_soap(b1=0.9), slow)
        return optax.chain(direction, optax.scale_by_learning_rate(rate))

    def descend(
        self, weights: Any, gradient: Gradient, draw: Draw, samples: int, context: Context
    ) -> Any:
        """The trained weights. It resumes from a checkpoint if there is one.

        Args:
            weights: The first weights, a tree of matrices.
            gradient: The loss of a batch, and its gradient.
            draw: The source of the batches.
            samples: The values in a batch, which decide how many steps run in one compiled scan.
            context: The seed, the folder for checkpoints, and where to report.
        """
        optimizer = self._soap() if self.optimizer == "soap" else self._adam()

        def step(state: State, batch: Any) -> tuple[State, Array]:
            loss, slopes = gradient(state[0], batch)
            updates, moments = optimizer.update(slopes, state[1], state[0])
            return (optax.apply_updates(state[0], updates), moments), loss

        advance = jax.jit(lambda *args: lax.scan(step, *args), compiler_options=COMPILER_OPTIONS)
        # All chunks are equally long, and draw the same batches whenever they are run.
        chunks = math.ceil(self.steps / np.clip(CHUNK_SAMPLES // samples, 1, 2000))
        length, checkpoint = math.ceil(self.steps / chunks), Checkpoint(context)
        first, state = 0, (weights, jax.jit(optimizer.init)(weights))
        if saved := checkpoint.load():
            first, leaves = saved
            state = jax.tree.unflatten(jax.tree.structure(state), leaves)
        for chunk in range(first, chunks):
            batches = draw(np.random.default_rng([context.seed, chunk + 1]), length)
            state, losses = advance(state, batches)
            self._report(np.asarray(losses), chunk * length, context)
            if checkpoint.is_due():
                checkpoint.save((chunk + 1, jax.tree.leaves(state)))
        return jax.tree.map(np.asarray, state[0])

    def _report(self, losses: np.ndarray, done: int, context: Context) -> None:
        """Pass on the losses of the steps after the first `done`."""
        if not np.isfinite(losses[-1]):
            step = done + len(losses)
            raise FloatingPointError(f"training diverged by step {step}; lower learning_rate")
        for first in range(0, len(losses), LOSS_STEPS):
            block = losses[first : first + LOSS_STEPS]
            context.loss(min(done + first + len(block), self.steps), float(block.mean()))
        context.progress(min(done + len(losses), self.steps), self.steps)
