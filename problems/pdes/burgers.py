"""Viscous Burgers' equation in two dimensions."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.equation import Derivative, Fields
from problems.periodic import RK4_LIMIT, PeriodicProblem
from problems.problem import PaperSolver, Solver
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.paper_solvers import ImplicitSolver


class Burgers(PeriodicProblem):
    """u_t = -(u^2/2)_x - (u^2/2)_y + mu (u_xx + u_yy) on the periodic square [0, 1)^2.

    Mass is conserved. A flat-topped bump steepens into a front whose width is about mu. A grid that
    does not resolve it rings, and one far too coarse blows up.
    """

    bounds: ClassVar = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
    times = np.linspace(0, 1, 51)
    parameter_ranges: ClassVar = {"mu": (0.001, 0.01)}
    invariants: ClassVar = {"mass": lambda u: u[0]}
    points, resolution = 128, 256
    train_values = (0.001, 0.00199, 0.00298, 0.00496, 0.00595, 0.00694, 0.00892, 0.01)
    test_values = (0.00397, 0.00793)

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        flux = u[0] * u[0] / 2
        return [mu[0] * (d(u[0], "x", 2) + d(u[0], "y", 2)) - d(flux, "x") - d(flux, "y")]

    def initial(self, x: Fields, mu: Array) -> Fields:
        radius_squared = (x[0] - np.pi / 10) ** 2 + (x[1] - np.pi / 10) ** 2
        return [jnp.exp(-((14 * np.pi * radius_squared) ** 2))]

    def paper_solver(self, resolution: int | None = None) -> PaperSolver:
        return ImplicitSolver(self, resolution or 1024, accuracy=2)

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        transport = solver.symbol_bound(1)  # along each axis, since |u| <= 1
        diffusion = mu[0] * solver.symbol_bound(2)
        return RK4_LIMIT / (2 * np.hypot(transport, diffusion))

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        if mu[0] < 0.0015:
            fine, coarse = 768, 640
        elif mu[0] < 0.0028:
            fine, coarse = 512, 384
        elif mu[0] < 0.0035:
            fine, coarse = 384, 320
        else:
            fine, coarse = 256, 192
        return ExplicitSolver(self, fine, 8), ExplicitSolver(self, coarse, 8)
