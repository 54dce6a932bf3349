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
    So do all if one acts on another through a derivative, as in a wave, which that Jacobian misses.
    """
    weights = np.ones(len(factors))
    if np.count_nonzero(factors) < 2:
        return weights
    reactions, whole = _couplings(equation, data) * (1 - np.eye(len(factors)))
    scaled = reactions * factors[:, None] / np.where(factors, factors, np.inf)
    coupled = np.flatnonzero(scaled.any(axis=0) & scaled.any(axis=1))
    if not (coupled.size and np.array_equal(reactions, whole)):
        return weights
    for index in np.tile(coupled, 20):  # Osborne's iteration
        taken, given = scaled[index] / weights, scaled[:, index] * weights
        weights[index] = np.sqrt(np.linalg.norm(given) / np.linalg.norm(taken))
    weights[coupled] /= np.exp(np.log(weights[coupled]).mean())
    return weights.clip(1 / LARGEST, LARGEST)


def _couplings(equation: Equation, data: Trajectories) -> np.ndarray:
    """Return the root mean square (2, c, c) of d f_i / d u_j.

    In the first, each derivative counts as zero. In the second, it counts as its operand.
    """
    runs, frames = spread(len(data.parameters), 8), spread(len(data.times), 8)
    points = spread(data.domain.size, 1024)
    states = np.array([data.values[run][frames][:, points].mT for run in runs], float)

    def of_state(u: Array, mu: Array, share: Array) -> Array:
        x = list(jnp.asarray(data.domain.points[points].T))

        def d(expression: Array, axis: str, order: int = 1) -> Array:
            return share * expression

        def rates(shift: Array) -> Array:
            found = equation.rhs(list(u + shift[:, None]), x, mu, d)
            return jnp.stack([jnp.broadcast_to(each, len(points)) for each in found])

        return jnp.square(jax.jacfwd(rates)(jnp.zeros(len(u)))).mean(axis=1)

    with jax.enable_x64(True):
        of_runs = jax.jit(jax.vmap(jax.vmap(of_state, (0, None, None)), (0, 0, None)))
        squares = np.array([of_runs(states, data.parameters[runs], each) for each in (0.0, 1.0)])
    return np.sqrt(np.nan_to_num(squares, posinf=0).mean(axis=(1, 2)))
