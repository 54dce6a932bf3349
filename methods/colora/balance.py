"""How much each field counts when an equation is projected on a decoder."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.linear.holdout import spread
from problems.equation import Equation
from problems.trajectories import Trajectories

LARGEST = 4.0  # the most by which a field's weight grows or shrinks, so that none is ignored


def field_emphasis(equation: Equation, data: Trajectories, factors: np.ndarray) -> np.ndarray:
    """Return weights (c,) for the scaled fields, under which they act on each other equally.

    Where two fields trade energy, a projection is stable in the norm that measures that energy,
    and may grow without bound in another. Balancing the reaction terms' Jacobian finds that norm,
    whatever the fields' units and zeros. A field that is coupled one way only keeps a weight of 1.
    """
    weights = np.ones(len(factors))
    varying = np.flatnonzero(factors)
    if len(varying) < 2:
        return weights
    scaled = _coupling(equation, data)[np.ix_(varying, varying)]
    scaled = scaled * factors[varying, None] / factors[varying]
    np.fill_diagonal(scaled, 0)
    own = np.ones(len(varying))
    for index in np.tile(np.arange(len(own)), 20):  # Osborne's iteration
        taken, given = np.linalg.norm(scaled[index] / own), np.linalg.norm(scaled[:, index] * own)
        if taken > 0 and given > 0:
            own[index] = np.sqrt(given / taken)
    weights[varying] = np.clip(own / np.exp(np.log(own).mean()), 1 / LARGEST, LARGEST)
    return weights


def _no_derivative(expression: Array, axis: str, order: int = 1) -> Array:
    return 0 * expression


def _coupling(equation: Equation, data: Trajectories) -> np.ndarray:
    """Return the root mean square (c, c) of d f_i / d u_j, without the terms with derivatives."""
    runs, frames = spread(len(data.parameters), 8), spread(len(data.times), 8)
    points = spread(data.domain.size, 1024)
    states = np.array([data.values[run][frames][:, points].mT for run in runs], float)

    def of_state(u: Array, mu: Array) -> Array:
        x = list(jnp.asarray(data.domain.points[points].T))

        def reaction(shift: Array) -> Array:
            rates = equation.rhs(list(u + shift[:, None]), x, mu, _no_derivative)
            return jnp.stack([jnp.broadcast_to(rate, len(points)) for rate in rates])

        return jnp.square(jax.jacfwd(reaction)(jnp.zeros(len(u)))).mean(axis=1)

    with jax.enable_x64(True):
        squares = jax.jit(jax.vmap(jax.vmap(of_state, (0, None))))(states, data.parameters[runs])
        return np.sqrt(np.nan_to_num(np.asarray(squares), posinf=0).mean(axis=(0, 1)))
