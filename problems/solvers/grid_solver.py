"""What solvers on a uniform periodic grid share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.domain import Domain
from problems.equation import Equation, Fields
from problems.problem import Solver
from problems.solvers.batch import check_resolution
from problems.solvers.resample import apply_matrices, axis_matrices
from problems.solvers.stencil import periodic_rhs

MAX_POINTS = 2**25


class PeriodicPDE(Protocol):
    """What a grid solver asks of its problem. `PeriodicProblem` offers and explains all of it."""

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]: ...

    @property
    def times(self) -> np.ndarray: ...

    @property
    def equation(self) -> Equation: ...

    def initial(self, x: Fields, mu: Array) -> Fields: ...

    def stable_step(self, solver: Any, mu: np.ndarray) -> float: ...


@dataclass(frozen=True)
class GridSolver(Solver):
    """The state, its right-hand side, and the way to other points.

    Attributes:
        problem: The PDE.
        resolution: The points per axis.
        accuracy: The order of the central differences, an even number.
        dtype: `"float32"` or `"float64"`.
    """

    problem: PeriodicPDE
    resolution: int
    accuracy: int = 4
    dtype: str = "float32"

    def __post_init__(self) -> None:
        largest = round(MAX_POINTS ** (1 / len(self.problem.bounds)))
        check_resolution(self.resolution, 8, largest, "points per axis")

    @cached_property
    def grid(self) -> Domain:
        return Domain.box(self.problem.bounds, self.resolution)

    def initial(self, mu: Array) -> Array:
        """The initial state (c, *shape)."""
        lines = [jnp.asarray(line, self.dtype) for line in self.grid.coordinates]
        x = jnp.meshgrid(*lines, indexing="ij")
        fields = [jnp.broadcast_to(u, x[0].shape) for u in self.problem.initial(x, mu)]
        return jnp.stack(fields).astype(self.dtype)

    def rhs(self, state: Array, mu: Array) -> Array:
        return periodic_rhs(self.problem.equation, state, self.grid.coordinates, mu, self.accuracy)

    def observe(self, state: Array, matrices: list[np.ndarray] | None, on_grid: bool) -> Array:
        """A state as values (n, c) at the points that `matrices` lead to."""
        if matrices is None:
            return state.reshape(len(state), -1).T
        return jnp.asarray(apply_matrices(state, matrices, on_grid)).T  # type: ignore[arg-type]

    # They are small, and a whole ladder takes turns when it is timed.
    @lru_cache(maxsize=128)  # noqa: B019
    def matrices(self, where: Domain) -> list[np.ndarray] | None:
        if self.grid.same_points(where):
            return None
        return [matrix.astype(self.dtype) for matrix in axis_matrices(self.grid, where)]

    def _label(self, scheme: str) -> str:
        dimension = len(self.problem.bounds)
        power = f"^{dimension}" if dimension > 1 else ""
        return f"{scheme} {self.resolution}{power} order {self.accuracy}"
