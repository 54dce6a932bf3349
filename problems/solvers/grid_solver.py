"""What solvers on a uniform periodic grid share."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Solver
from problems.solvers.resample import apply_matrices, axis_matrices
from problems.solvers.stencil import periodic_rhs

if TYPE_CHECKING:
    from problems.periodic import PeriodicProblem

MAX_POINTS = 2**25


@dataclass(frozen=True)
class GridSolver(Solver):
    """The state, its right-hand side, and the way to other points."""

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
        x = jnp.meshgrid(
            *(jnp.asarray(line, self.dtype) for line in self.grid.coordinates), indexing="ij"
        )
        return jnp.stack(
            [jnp.broadcast_to(u, x[0].shape) for u in self.problem.initial(x, mu)]
        ).astype(self.dtype)

    def rhs(self, state: Array, mu: Array) -> Array:
        return periodic_rhs(self.problem.equation, state, self.grid.coordinates, mu, self.accuracy)

    def observe(self, state: Array, matrices: list[np.ndarray] | None, on_grid: bool) -> Array:
        """A state as values (n, c) at the points that `matrices` lead to."""
        if matrices is None:
            return state.reshape(len(state), -1).T
        return jnp.asarray(apply_matrices(state, matrices, on_grid)).T  # type: ignore[arg-type]

    @lru_cache(maxsize=128)  # noqa: B019  (they are small, and a whole ladder takes turns when it is timed)
    def matrices(self, where: Domain) -> list[np.ndarray] | None:
        if self.grid.same_points(where):
            return None
        return [matrix.astype(self.dtype) for matrix in axis_matrices(self.grid, where)]

    def _label(self, scheme: str) -> str:
        dimension = len(self.problem.bounds)
        return (
            f"{scheme} {self.resolution}{f'^{dimension}' * (dimension > 1)} order {self.accuracy}"
        )
