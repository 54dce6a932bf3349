"""The classical Runge-Kutta scheme, of order four."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")  # an array, or a tuple of arrays

_AHEAD = (1 / 2, 1 / 2, 1, 0)  # how far each slope carries the next trial state, in steps
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def rk4_step(
    rhs: Callable[[State], State], state: State, step: Array, unroll: bool = False
) -> State:
    """The state one `step` later.

    A loop over the stages keeps XLA from fusing, and so recomputing, one stencil in the next.
    `unroll` them where `rhs` looks at no neighbours: there fusing is a gain.
    """
    ahead, weight = step * jnp.array([_AHEAD, _WEIGHTS], step.dtype)

    def stage(index: Array, carry: tuple[State, State]) -> tuple[State, State]:
        trial, change = carry
        slope = rhs(trial)
        return _add(state, ahead[index], slope), _add(change, weight[index], slope)

    start = state, jax.tree.map(jnp.zeros_like, state)
    _, change = lax.fori_loop(0, 4, stage, start, unroll=unroll)
    return jax.tree.map(jnp.add, state, change)


def rk4_advance(
    rhs: Callable[[State], State], state: State, span: Array, count: Array, unroll: bool = False
) -> State:
    """The state a time `span` later, after `count` equal steps."""
    step = span / jnp.maximum(count, 1)
    return lax.fori_loop(0, count, lambda _, state: rk4_step(rhs, state, step, unroll), state)


def _add(state: State, factor: Array, slope: State) -> State:
    return jax.tree.map(lambda value, rate: value + factor * rate, state, slope)
