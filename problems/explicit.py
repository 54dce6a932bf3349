"""The generic solver: central differences and the classical Runge-Kutta scheme on a periodic box."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.device import current_device
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Solver
from problems.resample import apply_matrices, axis_matrices
from problems.stencil import central_weights, periodic_rhs

if TYPE_CHECKING:
    from problems.periodic import PeriodicProblem

MAX_POINTS = 2**25
MAX_STEPS = 10**8


@dataclass(frozen=True)
class GridSolver(Solver):
    """What schemes on a uniform periodic grid share: the state, its right-hand side, and the way to other points."""

    problem: "PeriodicProblem"
    resolution: int
    accuracy: int = 4
    dtype: str = "float32"

    def __post_init__(self) -> None:
        largest = round(MAX_POINTS ** (1 / len(self.problem.bounds)))
        if not 8 <= self.resolution <= largest:
            raise InputError(
                f"resolution {self.resolution} is out of range; choose from 8 to {largest} points per axis"
            )

    @cached_property
    def grid(self) -> Domain:
        return Domain.box(self.problem.bounds, self.resolution)

    def initial(self, mu: Array) -> Array:
        """The initial state (c, *shape)."""
        x = jnp.meshgrid(*(jnp.asarray(line, self.dtype) for line in self.grid.coordinates), indexing="ij")
        return jnp.stack([jnp.broadcast_to(u, x[0].shape) for u in self.problem.initial(x, mu)]).astype(self.dtype)

    def rhs(self, state: Array, mu: Array) -> Array:
        return periodic_rhs(self.problem.equation, state, self.grid.coordinates, mu, self.accuracy)

    def observe(self, state: Array, matrices: list[np.ndarray] | None, on_grid: bool) -> Array:
        """A state as values (n, c) at the points that `matrices` lead to."""
        if matrices is None:
            return state.reshape(len(state), -1).T
        return jnp.asarray(apply_matrices(state, matrices, on_grid)).T  # type: ignore[arg-type]

    @lru_cache(maxsize=8)  # noqa: B019  (a solver and its grid are small)
    def matrices(self, where: Domain) -> list[np.ndarray] | None:
        if self.grid.same_points(where):
            return None
        return [matrix.astype(self.dtype) for matrix in axis_matrices(self.grid, where)]

    def _label(self, scheme: str) -> str:
        dimension = len(self.problem.bounds)
        return f"{scheme} {self.resolution}{f'^{dimension}' * (dimension > 1)} order {self.accuracy}"


@dataclass(frozen=True)
class ExplicitSolver(GridSolver):
    """Steps as long as stability allows, or `step_factor` times that, and lands on every time asked for."""

    step_factor: float = 1.0

    @property
    def label(self) -> str:
        return self._label("rk4")

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        gaps = np.diff(times, prepend=self.problem.times[0])
        if (gaps < 0).any():
            raise InputError(f"times must increase from {self.problem.times[0]:g}")
        with jax.enable_x64(self.dtype == "float64"):
            steps = np.array([self.step_factor * self.problem.stable_step(self, mu) for mu in parameters])
            if not (steps > 0).all() or gaps.sum() / steps.min() > MAX_STEPS:
                raise InputError(f"{self.label} would need over {MAX_STEPS:,} steps; lower the resolution")
            counts = np.ceil(gaps / steps[:, None] - 1e-9).astype(np.int32)
            inputs = (parameters.astype(self.dtype), gaps.astype(self.dtype), counts, self.matrices(where))
            return np.asarray(self._march_all(*inputs, where.shape is not None))

    @partial(jax.jit, static_argnums=(0, 5))
    def _march_all(self, parameters: Array, gaps: Array, counts: Array, matrices: list | None, on_grid: bool) -> Array:
        def march(mu: Array, counts: Array) -> Array:
            def frame(state: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
                gap, count = interval
                step = gap / jnp.maximum(count, 1)
                state = lax.fori_loop(0, count, lambda _, state: self._step(state, mu, step), state)
                return state, self.observe(state, matrices, on_grid)

            return lax.scan(frame, self.initial(mu), (gaps, counts))[1]

        # Side by side, all take the shortest step. That pays on a GPU, and on a CPU while the batch fits its cache.
        if len(parameters) > 1 and (current_device().kind == "gpu" or self.grid.size * len(parameters) <= 2**14):
            return jax.vmap(march, (0, None))(parameters, counts.max(axis=0))
        return lax.map(lambda run: march(*run), (parameters, counts))

    def _step(self, state: Array, mu: Array, step: Array) -> Array:
        """One RK4 step. A loop over the stages keeps XLA from fusing, and so recomputing, one stencil in the next."""
        ahead, weight = step * jnp.array([[1 / 2, 1 / 2, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], state.dtype)

        def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trial, change = carry
            slope = self.rhs(trial, mu)
            return state + ahead[index] * slope, change + weight[index] * slope

        return state + lax.fori_loop(0, 4, stage, (state, jnp.zeros_like(state)))[1]

    def symbol_bound(self, order: int) -> float:
        """The largest eigenvalue, in size, of this grid's derivative `order` along its most finely spaced axis."""
        return _symbol_bound(order, self.accuracy) * (self.resolution / min(self.grid.periodic.values())) ** order

    @partial(jax.jit, static_argnums=0)
    def spectral_radius(self, mu: Array) -> Array:
        """An estimate of the right-hand side's largest eigenvalue at the initial state, by power iteration."""
        state = self.initial(mu)
        _, jacobian = jax.linearize(lambda state: self.rhs(state, mu), state)

        def iterate(vector: Array, _: None) -> tuple[Array, Array]:
            image = jacobian(vector)
            growth = jnp.linalg.norm(image) + 1e-30
            return image / growth, growth

        growths = lax.scan(iterate, jax.random.normal(jax.random.key(0), state.shape, state.dtype), length=24)[1]
        return jnp.sqrt(growths[-1] * growths[-2])  # two in a row, since waves trade one field for another


@cache
def _symbol_bound(order: int, accuracy: int) -> float:
    angles = np.linspace(0, math.pi, 257)
    symbol = sum(weight * np.exp(1j * offset * angles) for offset, weight in central_weights(order, accuracy).items())
    return float(np.abs(symbol).max())
