"""A PDE in one file: `rombench run examples/my_problem.py:Fisher`."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.equation import Derivative, Fields
from problems.periodic import PeriodicProblem


class Fisher(PeriodicProblem):
    """u_t = 0.01 u_xx + rate u (1 - u): a population that spreads as two fronts."""

    bounds: ClassVar = {"x": (-2.0, 2.0)}
    times = np.linspace(0, 3, 31)
    parameter_ranges: ClassVar = {"rate": (1.0, 3.0)}
    points = 128

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return [0.01 * d(u[0], "x", 2) + mu[0] * u[0] * (1 - u[0])]

    def initial(self, x: Fields, mu: Array) -> Fields:
        return [0.5 * jnp.exp(-20 * x[0] ** 2)]
