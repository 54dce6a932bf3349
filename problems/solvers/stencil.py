"""Central differences for any Equation."""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.equation import Equation, Fields, Operands

Shift = tuple[int, ...]


@cache
def central_weights(order: int, accuracy: int) -> dict[int, float]:
    """Offsets and weights of the central difference for derivative `order`, to O(h^accuracy)."""
    reach = (order - 1) // 2 + accuracy // 2
    offsets = np.arange(-reach, reach + 1)
    moments = np.vander(offsets.astype(float), increasing=True).T
    weights = np.linalg.solve(moments, factorial(order) * np.eye(len(offsets))[order])
    # Conservation needs the symmetry to be exact.
    weights = (weights + (-1) ** order * weights[::-1]) / 2
    pairs = zip(offsets.tolist(), weights.tolist(), strict=True)
    return {offset: weight for offset, weight in pairs if weight}


def halo(equation: Equation, accuracy: int) -> int:
    """How many cells away the right-hand side may look."""
    reaches = [max(central_weights(order, accuracy)) for _, order in equation.calls]
    return equation.depth * max(reaches, default=0)


def stencil_rhs(
    equation: Equation,
    sample: Callable[[Shift], tuple[Fields, Fields]],
    mu: Array,
    spacing: Sequence[float],
    accuracy: int = 4,
) -> Array:
    """The right-hand side (c, ...) of a pointwise equation at some grid points.

    `sample(shift)` gives u and x at their neighbours, so many cells away along each axis.
    """

    def derive(function: Operands[Shift], axis: int, order: int) -> Operands[Shift]:
        def derivative(shift: Shift) -> list[Array]:
            def at(offset: int) -> list[Array]:
                return function((*shift[:axis], shift[axis] + offset, *shift[axis + 1 :]))

            return _central_difference(at, order, accuracy, spacing[axis])

        return derivative

    return equation.evaluate(cache(sample), derive, mu, (0,) * len(equation.axes))


def periodic_rhs(
    equation: Equation, state: Array, lines: Sequence[np.ndarray], mu: Array, accuracy: int = 4
) -> Array:
    """The right-hand side of a state (c, *shape) on the uniform periodic grid of these `lines`."""
    if not equation.pointwise:
        return _coupled_rhs(equation, state, lines, mu, accuracy)
    width = halo(equation, accuracy)
    padded = list(jnp.pad(state, [(0, 0)] + [(width, width)] * len(lines), mode="wrap"))

    @cache
    def coordinate(axis: int, by: int) -> Array:
        others = [other for other in range(len(lines)) if other != axis]
        return jnp.asarray(np.expand_dims(np.roll(lines[axis], -by), others), state.dtype)

    def sample(shift: Shift) -> tuple[Fields, Fields]:
        starts = [width + by for by in shift]
        ends = [start + len(line) for start, line in zip(starts, lines, strict=True)]
        u = [lax.slice(field, starts, ends) for field in padded]
        return u, [coordinate(axis, by) for axis, by in enumerate(shift)]

    return stencil_rhs(equation, sample, mu, [line[1] - line[0] for line in lines], accuracy)


def _coupled_rhs(
    equation: Equation, state: Array, lines: Sequence[np.ndarray], mu: Array, accuracy: int
) -> Array:
    """An equation that couples points sees the whole grid in its own order. Only operands shift."""
    x = [jnp.asarray(axis, state.dtype) for axis in np.meshgrid(*lines, indexing="ij")]

    def derive(function: Operands[None], axis: int, order: int) -> Operands[None]:
        def derivative(_: None) -> list[Array]:
            operands = function(None)

            def at(offset: int) -> list[Array]:
                return [jnp.roll(operand, -offset, axis) for operand in operands]

            return _central_difference(at, order, accuracy, lines[axis][1] - lines[axis][0])

        return derivative

    return equation.evaluate(lambda _: (list(state), x), derive, mu, None)


def _central_difference(
    at: Callable[[int], list[Array]], order: int, accuracy: int, spacing: float
) -> list[Array]:
    """The derivative of each array that `at(offset)` gives.

    Differences come before weights, so that float32 loses least and a constant has no derivative.
    """

    def difference(left: Array, middle: Array, right: Array) -> Array:
        return right - left if order % 2 else (right - middle) + (left - middle)

    centre = at(0)
    totals = [jnp.zeros_like(value) for value in centre]
    for offset, weight in central_weights(order, accuracy).items():
        if offset > 0:
            factor = float(weight / spacing**order)
            terms = map(difference, at(-offset), centre, at(offset))
            totals = [total + factor * term for total, term in zip(totals, terms, strict=True)]
    return totals
