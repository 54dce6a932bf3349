"""Central differences for any Equation."""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.equation import Equation, Fields

Shift = tuple[int, ...]


@cache
def central_weights(order: int, accuracy: int) -> dict[int, float]:
    """Offsets and weights of the central difference for derivative `order` with an error of h^accuracy."""
    reach = (order - 1) // 2 + accuracy // 2
    offsets = np.arange(-reach, reach + 1)
    moments = np.vander(offsets.astype(float), increasing=True).T
    weights = np.linalg.solve(moments, factorial(order) * np.eye(len(offsets))[order])
    weights = (
        weights + (-1) ** order * weights[::-1]
    ) / 2  # exact symmetry, which conservation needs
    return {
        int(offset): float(weight)
        for offset, weight in zip(offsets, weights, strict=True)
        if weight
    }


def halo(equation: Equation, accuracy: int) -> int:
    """How many cells away the right-hand side may look."""
    return equation.depth * max(
        (max(central_weights(order, accuracy)) for _, order in equation.calls), default=0
    )


def stencil_rhs(
    equation: Equation,
    sample: Callable[[Shift], tuple[Fields, Fields]],
    mu: Array,
    spacing: Sequence[float],
    accuracy: int = 4,
) -> Array:
    """The right-hand side (c, ...) at some grid points; `sample(shift)` gives u and x at their shifted neighbours."""

    def derive(
        function: Callable[[Shift], list[Array]], axis: int, order: int
    ) -> Callable[[Shift], list[Array]]:
        def derivative(shift: Shift) -> list[Array]:
            def at(offset: int) -> list[Array]:
                return function((*shift[:axis], shift[axis] + offset, *shift[axis + 1 :]))

            centre = at(0)
            total = [jnp.zeros_like(value) for value in centre]
            for offset, weight in central_weights(order, accuracy).items():
                if (
                    offset > 0
                ):  # differences first, so that float32 loses least and a constant has no derivative
                    factor = float(weight / spacing[axis] ** order)
                    total = [
                        sum_
                        + factor
                        * (right - left if order % 2 else (right - middle) + (left - middle))
                        for sum_, left, middle, right in zip(
                            total, at(-offset), centre, at(offset), strict=True
                        )
                    ]
            return total

        return derivative

    return equation.evaluate(cache(sample), derive, mu, (0,) * len(equation.axes))


def periodic_rhs(
    equation: Equation, state: Array, lines: Sequence[np.ndarray], mu: Array, accuracy: int = 4
) -> Array:
    """The right-hand side of a state (c, *shape) on the uniform periodic grid with these coordinates."""
    width = halo(equation, accuracy)
    padded = jnp.pad(state, [(0, 0)] + [(width, width)] * len(lines), mode="wrap")

    def sample(shift: Shift) -> tuple[Fields, Fields]:
        window = tuple(
            slice(width + by, width + by + len(line)) for by, line in zip(shift, lines, strict=True)
        )
        x = np.meshgrid(
            *(np.roll(line, -by) for by, line in zip(shift, lines, strict=True)),
            indexing="ij",
            sparse=True,
        )
        return [field[window] for field in padded], [jnp.asarray(line, state.dtype) for line in x]

    return stencil_rhs(equation, sample, mu, [line[1] - line[0] for line in lines], accuracy)
