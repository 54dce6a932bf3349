"""A rotating detonation engine, after Koch, Kurosaka, Knowlen and Kutz."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.equation import Derivative, Fields
from problems.periodic import RK4_LIMIT, PeriodicProblem
from problems.problem import PaperSolver, Solver
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.paper_solvers import ImplicitSolver

VISCOSITY = 0.025


class RotatingDetonation(PeriodicProblem):
    """A rotating detonation engine, on the periodic interval [0, 2 pi):

        eta_t = -(eta^2/2)_x + 0.025 eta_xx + w - 0.11 eta
        lam_t = 0.025 lam_xx + w - mu lam / (1 + exp(5 (eta - 0.5)))

    where w = (1 - lam) exp((eta - 1.1) / 0.3) is the heat release. A detonation wave forms and
    circles the channel. A coarse grid gets its speed wrong, so the error grows with time.
    """

    bounds: ClassVar = {"x": (0.0, 2 * np.pi)}
    times = np.linspace(0, 20, 101)
    parameter_ranges: ClassVar = {"mu": (2.0, 3.1)}
    field_names = ("eta", "lam")
    points = 512
    train_values = (2.0, 2.1, 2.2, 2.4, 2.5, 2.6, 2.8, 2.9, 3.0, 3.1)
    test_values = (2.3, 2.7)

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        eta, lam = u
        heat = (1 - lam) * jnp.exp((eta - 1.1) / 0.3)
        injection = mu[0] * lam * jax.nn.sigmoid(-5 * (eta - 0.5))
        return [
            VISCOSITY * d(eta, "x", 2) - d(eta * eta / 2, "x") + heat - 0.11 * eta,
            VISCOSITY * d(lam, "x", 2) + heat - injection,
        ]

    def initial(self, x: Fields, mu: Array) -> Fields:
        return [1 + 0.4 * jnp.exp(-2.25 * (x[0] - np.pi) ** 2), jnp.full_like(x[0], 0.75)]

    def paper_solver(self, resolution: int | None = None) -> PaperSolver:
        return ImplicitSolver(self, resolution or 2048, accuracy=2)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return ExplicitSolver(self, 512, 8, "float64"), ExplicitSolver(self, 384, 8, "float64")

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        # eta stays below 1.8, and there the heat release decays at the rate 10.
        transport = 1.8 * solver.symbol_bound(1)
        decay = VISCOSITY * solver.symbol_bound(2) + 10.0
        return RK4_LIMIT / np.hypot(transport, decay)
