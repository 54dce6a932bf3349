"""Training in stages, which share one checkpoint, one progress bar and one loss curve."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from methods.checkpoint import Checkpoint
from methods.contract import Context
from methods.neural.model import COMPILER_OPTIONS
from methods.neural.soap import scale_by_soap
from methods.neural.training import LOSS_STEPS, WARM_UP_STEPS

Weights = Any  # a tree of matrices


class Stages:
    """Runs the stages of one fit, one after another.

    A step draws the same batch whenever it is taken, so a resumed fit ends as an unbroken one.

    Args:
        context: The fit's context.
        total: The steps of all stages together.
    """

    def __init__(self, context: Context, total: int) -> None:
        self.context, self.total = context, total
        self._checkpoint = Checkpoint(context)
        self._resumed = self._checkpoint.load() or []  # for each stage, its steps and its state
        self._finished: list[tuple[int, list]] = []

    def generator(self, *labels: int) -> np.random.Generator:
        """Random numbers that depend on the seed, the current stage and the labels alone."""
        return np.random.default_rng([self.context.seed, len(self._finished), len(labels), *labels])

    def rows(self, step: int, count: int, size: int) -> np.ndarray:
        """A step's `size` rows out of `count`. Each epoch goes through them in a new order."""
        epoch, place = divmod(step, math.ceil(count / size))
        order = self.generator(epoch, count).permutation(count)
        return order.take(place * size + np.arange(size), mode="wrap")

    def run(
        self,
        gradient: Callable[[Weights, Any], tuple[Array, Weights]],
        weights: Weights,
        optimizer: optax.GradientTransformation,
        draw: Callable[[int], Any],
        steps: int,
    ) -> Weights:
        """The trained weights, as NumPy arrays.

        Args:
            gradient: From weights and a batch to the loss and its gradient.
            weights: The first weights.
            optimizer: The optimiser, which is also told the loss.
            draw: From a step's number to its batch.
            steps: The length of this stage.

        Raises:
            FloatingPointError: If the loss stops being finite.
        """
        update = optax.with_extra_args_support(optimizer).update

        def advance(state: Any, batch: Any) -> tuple[Any, Array]:
            weights, moments = state
            value, slopes = gradient(weights, batch)
            updates, moments = update(slopes, moments, weights, value=value)
            return (optax.apply_updates(weights, updates), moments), value

        compiled = jax.jit(advance, donate_argnums=0, compiler_options=COMPILER_OPTIONS)
        done, state = 0, (weights, jax.jit(optimizer.init)(weights))
        if self._resumed:
            done, leaves = self._resumed.pop(0)
            state = jax.tree.unflatten(jax.tree.structure(state), leaves)
        for first in range(done, steps, LOSS_STEPS):
            done, losses = min(first + LOSS_STEPS, steps), []
            for step in range(first, done):
                state, value = compiled(state, draw(step))
                losses.append(value)
            self._report(done, float(np.mean(jax.device_get(losses))))
            if self._checkpoint.is_due():
                self._checkpoint.save([*self._finished, (done, jax.tree.leaves(state))])
        self._finished.append((steps, jax.tree.leaves(state)))
        return jax.tree.map(np.asarray, state[0])

    def _report(self, done: int, loss: float) -> None:
        done += sum(steps for steps, _ in self._finished)
        if not math.isfinite(loss):
            raise FloatingPointError(f"training diverged by step {done}; lower the learning rates")
        self.context.loss(done, loss)
        self.context.progress(done, self.total)


def soap(rate: float, steps: int, weight_decay: float = 0.0) -> optax.GradientTransformation:
    """SOAP with CoLoRA's schedule, and with `weight_decay` in its units. Single rows are spared."""
    warm_up = min(WARM_UP_STEPS, steps / 5)

    def is_matrix(weights: Weights) -> Weights:
        return jax.tree.map(lambda leaf: len(leaf) > 1, weights)

    return optax.chain(
        scale_by_soap(),
        optax.add_decayed_weights(weight_decay / (rate * steps), is_matrix),
        optax.scale_by_learning_rate(
            lambda step: rate * jnp.minimum((step + 1) / warm_up, 1 - step / steps)
        ),
    )


def uniform(generator: np.random.Generator, bound: float, *shape: int) -> np.ndarray:
    """Initial weights between -bound and bound."""
    return generator.uniform(-bound, bound, shape).astype(np.float32)


def dense(generator: np.random.Generator, outputs: int, inputs: int) -> np.ndarray:
    """A layer as torch starts it, with its bias as the last column."""
    return uniform(generator, inputs**-0.5, outputs, inputs + 1)
