"""The neural ODE z' = f(z, mu) that steps the codes of DINo and CORAL, by one RK4 step a frame."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.contract import PredictionError
from methods.latent.weights import dense
from methods.neural.layers import swish
from methods.neural.one_call import check_on_host, fetched
from methods.training.trainer import Weights
from problems.solvers.runge_kutta import rk4_advance

MOST_STEPS = 100_000  # of a query
BLOWN_UP = 1e6  # a state, where those of the training are of order 1


def initial_weights(
    generator: np.random.Generator, size: int, inputs: int, hidden: int, beta: float
) -> Weights:
    """Draw the weights of an f of `size` codes and `inputs` more numbers."""
    widths = (size + inputs, hidden, hidden, hidden, size)
    layers = [dense(generator, after, before) for before, after in pairwise(widths)]
    return {"layers": layers, "betas": np.full((1, 3), beta, np.float32)}


def stepper(weights: Weights, inputs: Array) -> Callable[[Array, Array], Array]:
    """Return the function that advances states (b, m) by durations (b,), under inputs (b, i)."""
    # The activation x sigmoid(g x) / 1.1 is swish(g x) / (1.1 g). Its factors go into the layers.
    gains = jax.nn.softplus(weights["betas"][0])
    before, after = jnp.append(1, 1 / (1.1 * gains)), jnp.append(gains, 1)
    layers = [layer.T * after[k] for k, layer in enumerate(weights["layers"])]
    matrices = [layer[:-1] * before[k] for k, layer in enumerate(layers)]
    biases = [layer[-1] for layer in layers]
    size = len(biases[-1])
    matrices[0], biases[0] = matrices[0][:size], biases[0] + inputs @ matrices[0][size:]

    def slope(values: Array) -> Array:
        for matrix, bias in zip(matrices[:-1], biases, strict=False):
            values = swish(values @ matrix + bias)
        return values @ matrices[-1] + biases[-1]

    def step(states: Array, durations: Array) -> Array:
        one = jnp.ones((), states.dtype)
        return rk4_advance(lambda z: durations[:, None] * slope(z), states, one, np.int32(1))

    return step


class Segments(NamedTuple):
    """A batch of b stretches of training runs, each of h steps; or a stack of such batches."""

    starts: np.ndarray  # (b, m)
    targets: np.ndarray  # (h, b, m)
    durations: np.ndarray  # (h, b)
    inputs: np.ndarray  # (b, i)
    restarts: np.ndarray  # (h,) whether the rollout goes on from that target: teacher forcing


def rollout_error(weights: Weights, batch: Segments) -> Array:
    """The mean squared error of the rollouts."""
    step = stepper(weights, jnp.asarray(batch.inputs))

    def advance(states: Array, frame: tuple) -> tuple[Array, Array]:
        targets, durations, restart = frame
        states = step(states, durations)
        return jnp.where(restart, targets, states), ((states - targets) ** 2).mean()

    frames = (batch.targets, batch.durations, batch.restarts)
    return lax.scan(advance, jnp.asarray(batch.starts), frames)[1].mean()


def restarts(generator: np.random.Generator, count: int, shrinks: np.ndarray) -> np.ndarray:
    """Draw teacher forcing (s, count). Its chance is 0.99 ** (1 + shrinks), or 0 below 1e-3."""
    chance = 0.99 ** (1 + shrinks[:, None])
    return generator.random((len(chance), count)) < chance * (chance >= 1e-3)


@dataclass(frozen=True, eq=False)
class StateMap:
    """The states that f sees, as an affine map of the codes. Its outer layers could hold it."""

    mean: np.ndarray  # (m,)
    forward: np.ndarray  # (m, m)
    backward: np.ndarray  # its inverse

    @classmethod
    def standardising(cls, codes: np.ndarray) -> Self:
        """Map each component of codes (..., m) to mean 0 and variance 1."""
        flat = codes.reshape(-1, codes.shape[-1]).astype(float)
        deviations = np.where(flat.std(axis=0) > 0, flat.std(axis=0), 1)
        return cls(flat.mean(axis=0), np.diag(1 / deviations), np.diag(deviations))

    @classmethod
    def isometric(cls, codes: np.ndarray, metric: np.ndarray) -> Self:
        """Map codes to states of mean square 1, whose distances follow a metric."""
        flat = codes.reshape(-1, codes.shape[-1]).astype(float)
        values, vectors = np.linalg.eigh(metric)
        forward = vectors * np.sqrt(np.maximum(values, 1e-8 * values.max() or 1))
        centred = (flat - flat.mean(axis=0)) @ forward
        forward /= np.sqrt(np.mean(centred**2)) or 1
        return cls(flat.mean(axis=0), forward, np.linalg.inv(forward))

    def states(self, codes: np.ndarray) -> np.ndarray:
        return ((codes - self.mean) @ self.forward).astype(np.float32)

    def codes(self, states: np.ndarray) -> np.ndarray:
        return (states @ self.backward + self.mean).astype(np.float32)


@dataclass(frozen=True, eq=False)
class LatentODE:
    """The trained right-hand side f, with the map to its states and its unit of time."""

    weights: Weights
    chart: StateMap
    times: np.ndarray  # of the training frames
    unit: float  # of the time in z' = f

    def solve(
        self, codes: np.ndarray, inputs: np.ndarray, start: float, times: np.ndarray
    ) -> np.ndarray:
        """The codes (b, k, m) at `times`, from codes (b, m) at `start` and inputs (b, i).

        It takes the steps of the training, and a shorter one to each time that lies between them.
        """
        elapsed, gaps = np.asarray(times, float) - start, self._gaps(start, times[-1])
        knots = np.append(0, gaps.cumsum())
        slack = 1e-4 * gaps.min()
        last = np.searchsorted(knots, elapsed + slack, "right") - 1
        durations = (gaps[: last[-1]] / self.unit).astype(np.float32)
        states = fetched(_march(self.weights, self.chart.states(codes), inputs, durations))
        states, rests = states[last], elapsed - knots[last]
        if (rests > slack).any():
            durations = (rests / self.unit).astype(np.float32)
            states = fetched(_nudge(self.weights, states, inputs, durations))
        check_on_host(partial(_check_sound, times), (abs(states) < BLOWN_UP).all(axis=(1, 2)))
        return self.chart.codes(states.swapaxes(0, 1))

    def _gaps(self, start: float, end: float) -> np.ndarray:
        """The training's steps from the frame nearest `start`, then the last one until `end`."""
        gaps = np.diff(self.times)[np.abs(self.times[:-1] - start).argmin() :]
        more = np.ceil(max(end - start - gaps.sum(), 0) / gaps[-1])
        if more > MOST_STEPS:
            raise PredictionError(f"t = {end:g} is more than {MOST_STEPS:,} steps away")
        return np.append(gaps, np.full(int(more), gaps[-1]))


def _check_sound(times: np.ndarray, is_sound: np.ndarray) -> None:
    if not is_sound.all():
        raise PredictionError(
            f"the latent ODE blew up by t = {times[is_sound.argmin()]:g}; "
            "train with more noise, or a longer horizon"
        )


@jax.jit
def _march(weights: Weights, starts: Array, inputs: Array, durations: Array) -> Array:
    """The starts (b, m) and the states after each step: (1 + steps, b, m)."""
    step = stepper(weights, inputs)
    later = lax.scan(lambda z, duration: (step(z, duration[None]),) * 2, starts, durations)[1]
    return jnp.concatenate([starts[None], later])


@jax.jit
def _nudge(weights: Weights, states: Array, inputs: Array, durations: Array) -> Array:
    """States (k, b, m), each after its own duration (k,)."""
    return jax.vmap(stepper(weights, inputs))(states, durations[:, None])
