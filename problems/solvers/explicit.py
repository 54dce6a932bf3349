"""The generic solver: central differences and the classical Runge-Kutta scheme on a periodic box."""

import math
from dataclasses import dataclass
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.device import current_device, on_every_core
from problems.domain import Domain
from problems.errors import InputError
from problems.solvers.grid_solver import GridSolver
from problems.solvers.stencil import central_weights

MAX_STEPS = 10**8


@dataclass(frozen=True)
class ExplicitSolver(GridSolver):
    """Steps as long as stability allows, or `step_factor` times that, and lands on every time asked for."""

    step_factor: float = 1.0
    long_steps: bool = False  # whether to drop the problem's default limit for accuracy in time

    @property
    def label(self) -> str:
        return self._label("rk4") + ", long steps" * self.long_steps

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        gaps = np.diff(times, prepend=self.problem.times[0])
        if (gaps < 0).any():
            raise InputError(f"times must increase from {self.problem.times[0]:g}")
        with jax.enable_x64(self.dtype == "float64"):
            steps = np.array(
                [self.step_factor * self.problem.stable_step(self, mu) for mu in parameters]
            )
            if not (steps > 0).all() or gaps.sum() / steps.min() > MAX_STEPS:
                raise InputError(
                    f"{self.label} would need over {MAX_STEPS:,} steps; lower the resolution"
                )
            counts = np.ceil(gaps / steps[:, None] - 1e-9).astype(np.int32)
            inputs = (gaps.astype(self.dtype), self.matrices(where), where.shape is not None)

            def march(runs: slice) -> np.ndarray:
                return np.asarray(
                    self._march_all(parameters[runs].astype(self.dtype), counts[runs], *inputs)
                )

            if len(parameters) == 1 or self._side_by_side(len(parameters)):
                return march(slice(None))
            return np.concatenate(
                on_every_core(march, [slice(run, run + 1) for run in range(len(parameters))])
            )

    def _side_by_side(self, runs: int) -> bool:
        """In one array all runs take the shortest step. That pays on a GPU, and on a CPU while they fit its cache."""
        return current_device().kind == "gpu" or self.grid.size * runs <= 2**14

    @partial(jax.jit, static_argnums=(0, 5))
    def _march_all(
        self, parameters: Array, counts: Array, gaps: Array, matrices: list | None, on_grid: bool
    ) -> Array:
        def march(mu: Array) -> Array:
            def frame(state: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
                gap, count = interval
                step = gap / jnp.maximum(count, 1)
                state = lax.fori_loop(0, count, lambda _, state: self._step(state, mu, step), state)
                return state, self.observe(state, matrices, on_grid)

            return lax.scan(frame, self.initial(mu), (gaps, counts.max(axis=0)))[1]

        return jax.vmap(march)(parameters) if len(parameters) > 1 else march(parameters[0])[None]

    def _step(self, state: Array, mu: Array, step: Array) -> Array:
        """One RK4 step. A loop over the stages keeps XLA from fusing, and so recomputing, one stencil in the next."""
        ahead, weight = step * jnp.array(
            [[1 / 2, 1 / 2, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], state.dtype
        )

        def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trial, change = carry
            slope = self.rhs(trial, mu)
            return state + ahead[index] * slope, change + weight[index] * slope

        return state + lax.fori_loop(0, 4, stage, (state, jnp.zeros_like(state)))[1]

    def symbol_bound(self, order: int) -> float:
        """The largest eigenvalue, in size, of this grid's derivative `order` along its most finely spaced axis."""
        return (
            _symbol_bound(order, self.accuracy)
            * (self.resolution / min(self.grid.periodic.values())) ** order
        )

    @partial(jax.jit, static_argnums=0)
    def spectral_radius(self, mu: Array) -> Array:
        """An estimate of the right-hand side's largest eigenvalue at the initial state, by power iteration."""
        state = self.initial(mu)
        _, jacobian = jax.linearize(lambda state: self.rhs(state, mu), state)

        def iterate(vector: Array, _: None) -> tuple[Array, Array]:
            image = jacobian(vector)
            growth = jnp.linalg.norm(image) + 1e-30
            return image / growth, growth

        growths = lax.scan(
            iterate, jax.random.normal(jax.random.key(0), state.shape, state.dtype), length=24
        )[1]
        return jnp.sqrt(
            growths[-1] * growths[-2]
        )  # two in a row, since waves trade one field for another


@cache
def _symbol_bound(order: int, accuracy: int) -> float:
    angles = np.linspace(0, math.pi, 257)
    symbol = sum(
        weight * np.exp(1j * offset * angles)
        for offset, weight in central_weights(order, accuracy).items()
    )
    return float(np.abs(symbol).max())
