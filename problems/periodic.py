"""A PDE on a periodic box: a few declarations give a dataset, a solver and a ladder."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jax import Array

from problems.domain import Domain
from problems.equation import Derivative, Equation, Fields
from problems.generated import GeneratedProblem
from problems.plugins import address
from problems.problem import Solver
from problems.solvers.explicit import ExplicitSolver

RK4_LIMIT = 2.6  # the radius of the largest half-disc in the stability region of the classical Runge-Kutta scheme


class PeriodicProblem(GeneratedProblem):
    """Set `bounds`, `times` and `parameter_ranges`, and define `rhs` and `initial`. The rest has defaults."""

    bounds: ClassVar[
        Mapping[str, tuple[float, float]]
    ]  # per axis; the upper end is not a grid point
    invariants: ClassVar[
        Mapping[str, Callable[[Any], Any]]
    ] = {}  # densities of conserved quantities, from u
    points: ClassVar[int] = 128  # per axis, in the dataset
    resolution: ClassVar[int | None] = None  # per axis, of the default solver; `points` unless set

    _required = ("bounds", *GeneratedProblem._required)

    @abstractmethod
    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        """The time derivative of each field; see `Equation`."""

    @abstractmethod
    def initial(self, x: Fields, mu: Array) -> Fields:
        """Each field at the first time."""

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        """The longest time step. By default half the limit at the initial state, and shorter on a finer grid."""
        limit = RK4_LIMIT / 2 / max(float(solver.spectral_radius(mu.astype(solver.dtype))), 1e-30)
        return min(
            limit, float(np.ptp(self.times)) / (1 if solver.long_steps else solver.resolution)
        )

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        finest = 2 * (self.resolution or self.points)
        return ExplicitSolver(self, finest, 8, "float64"), ExplicitSolver(
            self, finest * 3 // 4, 8, "float64"
        )

    @cached_property
    def domain(self) -> Domain:
        return Domain.box(self.bounds, self.points)

    @cached_property
    def equation(self) -> Equation:
        name = self.name if self.name != type(self).__name__ else address(type(self))
        parameters = tuple(self.parameter_ranges)
        return Equation(
            name, tuple(self.bounds), tuple(self.field_names), parameters, self.rhs, self.invariants
        )

    def solver(self, resolution: int | None = None) -> Solver:
        return ExplicitSolver(
            self, (self.resolution or self.points) if resolution is None else resolution
        )

    def ladders(self) -> Sequence[Sequence[Solver]]:
        finest = 2 * (self.resolution or self.points)
        resolutions = sorted(
            {round(finest / 2**halvings * f) for halvings in range(6) for f in (0.75, 1)}
        )
        families = [
            [ExplicitSolver(self, n, accuracy) for n in resolutions if n >= 12]
            for accuracy in (8, 4)
        ]
        if type(self).stable_step is PeriodicProblem.stable_step:
            families.append([replace(solver, long_steps=True) for solver in families[0]])
        return families
