"""The generic solver: central differences and classical Runge-Kutta steps on a periodic box."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.device import cores
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Answer
from problems.solvers.batch import (
    MarchingSolver,
    on_gpu,
    together_or_apart,
)
from problems.solvers.blocks import march_in_blocks
from problems.solvers.compiling import wide_jit
from problems.solvers.grid_solver import GridSolver
from problems.solvers.resample import grid_resampler
from problems.solvers.runge_kutta import rk4_advance, rk4_step
from problems.solvers.stencil import central_weights

MAX_STEPS = 10**8
SMALL_STATE = 1024  # values, up to which vectorising a batch gains more than a core does
MAX_KEPT = 2**25  # values on the solver's grid that wait to be resampled


@dataclass(frozen=True)
class ExplicitSolver(GridSolver, MarchingSolver):
    """Steps as long as stability allows, and lands on every time asked for.

    Attributes:
        step_factor: Multiplies the problem's `stable_step`.
        long_steps: Whether to drop the problem's default limit for accuracy in time.
    """

    step_factor: float = 1.0
    long_steps: bool = False

    @property
    def label(self) -> str:
        return self._label("rk4") + ", long steps" * self.long_steps

    @property
    def first_time(self) -> float:
        return self.problem.times[0]

    def march(self, gaps: np.ndarray, where: Domain) -> Answer:
        resample = grid_resampler(self.grid, where, self.dtype)
        fields, resample_on_card = len(self.problem.equation.field_names), jax.jit(resample)

        def together(parameters: np.ndarray, state: Any = None) -> np.ndarray:
            """Solve a batch in one array, where all runs take the shortest step."""
            stride = max(MAX_KEPT // (len(parameters) * fields * self.grid.size), 1)
            mus, parts = parameters.astype(self.dtype), []
            with jax.enable_x64(self.dtype == "float64"):
                counts = np.max([self._count_steps(mu, gaps) for mu in parameters], axis=0)
                for start in range(0, len(gaps), stride):
                    now = slice(start, start + stride)
                    intervals = gaps[now].astype(self.dtype), counts[now]
                    if on_gpu():
                        first = self._initial_states(mus) if state is None else state
                        state, frames = march_in_blocks(self, mus, first, *intervals)
                        parts.append(np.asarray(resample_on_card(frames)))
                    else:
                        state, frames = wide_jit(_march)(self, mus, state, intervals)
                        parts.append(resample(np.asarray(frames)))  # NumPy has nothing to compile
            return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

        if fields * self.grid.size * cores() <= SMALL_STATE:
            return together
        return together_or_apart(together, (len(gaps), where.size, fields), self.dtype)

    def take_step(self, state: Array, mu: Array, size: Array) -> Array:
        """One Runge-Kutta step, as a GPU takes it.

        Args:
            state: The fields (c, *shape).
            mu: The parameters (p,).
            size: The step's length in time.
        """
        return rk4_step(lambda state: self.rhs(state, mu), state, size)

    @partial(jax.jit, static_argnums=0)
    def _initial_states(self, parameters: Array) -> Array:
        return jax.vmap(self.initial)(parameters)

    def _count_steps(self, mu: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The steps to take in each gap between two times."""
        step = self.step_factor * self.problem.stable_step(self, mu)
        if not step > 0 or gaps.sum() / step > MAX_STEPS:
            raise InputError(
                f"{self.label} would need over {MAX_STEPS:,} steps; lower the resolution"
            )
        return np.ceil(gaps / step - 1e-9).astype(np.int32)

    def symbol_bound(self, order: int) -> float:
        """The largest eigenvalue, in size, of a derivative along the most finely spaced axis.

        Args:
            order: The derivative's order.
        """
        points_per_length = self.resolution / min(self.grid.periodic.values())
        return _symbol_bound(order, self.accuracy) * points_per_length**order

    @partial(jax.jit, static_argnums=0)
    def spectral_radius(self, mu: Array) -> Array:
        """The right-hand side's largest eigenvalue at the initial state, by power iteration.

        Args:
            mu: The parameters (p,).
        """
        state = self.initial(mu)
        _, jacobian = jax.linearize(lambda state: self.rhs(state, mu), state)

        def iterate(vector: Array, _: None) -> tuple[Array, Array]:
            image = jacobian(vector)
            growth = jnp.linalg.norm(image) + 1e-30
            return image / growth, growth

        start = jax.random.normal(jax.random.key(0), state.shape, state.dtype)
        _, growths = lax.scan(iterate, start, length=24)
        # Two in a row, since waves trade one field for another.
        return jnp.sqrt(growths[-1] * growths[-2])


def _march(
    solver: GridSolver, parameters: Array, states: Array | None, intervals: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The last states (m, c, *shape) and all frames (m, k, c, *shape), from `states` or the start.

    It knows nothing of the points asked for, so one compilation serves them all.
    """

    def march(mu: Array, state: Array | None) -> tuple[Array, Array]:
        def frame(state: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            state = rk4_advance(lambda state: solver.rhs(state, mu), state, *interval)
            return state, state

        return lax.scan(frame, solver.initial(mu) if state is None else state, intervals)

    if len(parameters) > 1:
        return jax.vmap(march)(parameters, states)
    state, frames = march(parameters[0], None if states is None else states[0])
    return state[None], frames[None]


@cache
def _symbol_bound(order: int, accuracy: int) -> float:
    angles = np.linspace(0, math.pi, 257)
    weights = central_weights(order, accuracy)
    symbol = sum(weight * np.exp(1j * offset * angles) for offset, weight in weights.items())
    return float(np.abs(symbol).max())
