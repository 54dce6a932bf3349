"""The classical Runge-Kutta scheme, of order four."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_AHEAD = (1 / 2, 1 / 2, 1, 0)  # how far each slope carries the next trial state, in steps


def rk4_advance(
    rhs: Callable[[Array], Array], state: Array, span: Array, count: Array | np.integer
) -> Array:
    """The state a time `span` later, after `count` equal steps.

    XLA copies a stencil into every expression that uses its result. So the stages are a loop, and
    each slope is stored before it is used: then it is computed once.
    """
    step = span / jnp.maximum(count, 1)
    ahead = step * jnp.array(_AHEAD, step.dtype)

    def take_step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        start = carry[0]

        def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trial, slopes = carry
            slopes = lax.dynamic_update_index_in_dim(slopes, rhs(trial), index, 0)
            slope = lax.dynamic_index_in_dim(slopes, index, keepdims=False)
            return start + ahead[index] * slope, slopes

        _, slopes = lax.fori_loop(0, 4, stage, carry)
        first, second, third, fourth = (slopes[index] for index in range(4))
        return start + step / 6 * (first + fourth + 2 * (second + third)), slopes

    slopes = jnp.zeros((4, *state.shape), state.dtype)
    return lax.fori_loop(0, count, take_step, (state, slopes))[0]


def rk4_step(rhs: Callable[[Array], Array], state: Array, step: Array) -> Array:
    """One step, with no loop: on a GPU each pass of one costs kernels of its own.

    The barriers keep each slope from being computed again where it is used.
    """
    slopes = [lax.optimization_barrier(rhs(state))]
    for ahead in _AHEAD[:3]:
        slopes.append(lax.optimization_barrier(rhs(state + step * ahead * slopes[-1])))
    first, second, third, fourth = slopes
    return state + step / 6 * (first + fourth + 2 * (second + third))
