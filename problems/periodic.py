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

# The radius of the largest half-disc in the stability region of the classical Runge-Kutta scheme.
RK4_LIMIT = 2.6


class PeriodicProblem(GeneratedProblem):
    """A PDE on a periodic box. Define `rhs` and `initial`.

    Set `bounds`, and the `times` and `parameter_ranges` of `GeneratedProblem`. The rest has
    defaults.

    Attributes:
        bounds: Each axis' name and interval. The upper end is not a grid point.
        invariants: The name of each conserved quantity, and its density as a function of `u`.
        points: The dataset's points per axis.
        resolution: The default solver's points per axis; `points` unless set.
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]]
    invariants: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}
    points: ClassVar[int] = 128
    resolution: ClassVar[int | None] = None

    _required = ("bounds", *GeneratedProblem._required)

    @abstractmethod
    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        """The time derivative of each field, written point by point in `jax.numpy`.

        Args:
            u: An array per field.
            x: An array of coordinates per axis.
            mu: A number per parameter.
            d: Takes derivatives in space, as in `d(u[0], "x", 2)`.
        """

    @abstractmethod
    def initial(self, x: Fields, mu: Array) -> Fields:
        """Each field at the first time.

        Args:
            x: An array of coordinates per axis.
            mu: A number per parameter.
        """

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        """The longest time step.

        By default it is half the limit at the initial state, and shorter on a finer grid.

        Args:
            solver: The solver that asks. Its `symbol_bound` gives the size of its derivatives.
            mu: The parameters (p,).
        """
        radius = float(solver.spectral_radius(mu.astype(solver.dtype)))
        fewest_steps = 1 if solver.long_steps else solver.resolution
        return min(RK4_LIMIT / 2 / max(radius, 1e-30), float(np.ptp(self.times)) / fewest_steps)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        finest = 2 * (self.resolution or self.points)
        fine = ExplicitSolver(self, finest, 8, "float64")
        return fine, replace(fine, resolution=finest * 3 // 4)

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
        if resolution is None:
            resolution = self.resolution or self.points
        return ExplicitSolver(self, resolution)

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
