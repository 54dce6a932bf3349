"""The generic solver: central differences and classical Runge-Kutta steps on a periodic box."""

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
from problems.solvers.runge_kutta import rk4_advance
from problems.solvers.stencil import central_weights

MAX_STEPS = 10**8


@dataclass(frozen=True)
class ExplicitSolver(GridSolver):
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

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        gaps = np.diff(times, prepend=self.problem.times[0])
        if (gaps < 0).any():
            raise InputError(f"times must increase from {self.problem.times[0]:g}")
        with jax.enable_x64(self.dtype == "float64"):
            counts = np.array([self._count_steps(mu, gaps) for mu in parameters])
            inputs = (gaps.astype(self.dtype), self.matrices(where), where.shape is not None)

            def march(runs: slice) -> np.ndarray:
                mus = parameters[runs].astype(self.dtype)
                return np.asarray(self._march_all(mus, counts[runs], *inputs))

            if len(parameters) == 1 or self._side_by_side(len(parameters)):
                return march(slice(None))
            single_runs = [slice(run, run + 1) for run in range(len(parameters))]
            return np.concatenate(on_every_core(march, single_runs))

    def _count_steps(self, mu: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The steps to take in each gap between two times."""
        step = self.step_factor * self.problem.stable_step(self, mu)
        if not step > 0 or gaps.sum() / step > MAX_STEPS:
            raise InputError(
                f"{self.label} would need over {MAX_STEPS:,} steps; lower the resolution"
            )
        return np.ceil(gaps / step - 1e-9).astype(np.int32)

    def _side_by_side(self, runs: int) -> bool:
        """Whether to keep all runs in one array, where they all take the shortest step.

        That pays on a GPU, and on a CPU while they fit its cache.
        """
        return current_device().kind == "gpu" or self.grid.size * runs <= 2**14

    @partial(jax.jit, static_argnums=(0, 5))
    def _march_all(
        self, parameters: Array, counts: Array, gaps: Array, matrices: list | None, on_grid: bool
    ) -> Array:
        def march(mu: Array) -> Array:
            def frame(state: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
                state = rk4_advance(lambda state: self.rhs(state, mu), state, *interval)
                return state, self.observe(state, matrices, on_grid)

            return lax.scan(frame, self.initial(mu), (gaps, counts.max(axis=0)))[1]

        return jax.vmap(march)(parameters) if len(parameters) > 1 else march(parameters[0])[None]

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


@cache
def _symbol_bound(order: int, accuracy: int) -> float:
    angles = np.linspace(0, math.pi, 257)
    weights = central_weights(order, accuracy)
    symbol = sum(weight * np.exp(1j * offset * angles) for offset, weight in weights.items())
    return float(np.abs(symbol).max())
