"""Linear advection: small, and solved exactly, for checking methods."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.equation import Derivative, Fields
from problems.periodic import PeriodicProblem


class Advection(PeriodicProblem):
    """u_t = -speed u_x on the periodic interval [0, 2 pi).

    So u(x, t) = u(x - speed t, 0), and mass is conserved.
    """

    bounds: ClassVar = {"x": (0.0, 2 * np.pi)}
    times = np.linspace(0, 1, 21)
    parameter_ranges: ClassVar = {"speed": (0.5, 1.5)}
    invariants: ClassVar = {"mass": lambda u: u[0]}
    points = 64

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return [-mu[0] * d(u[0], "x")]

    def initial(self, x: Fields, mu: Array) -> Fields:
        return [jnp.exp(2 * (jnp.cos(x[0] - 2) - 1))]
