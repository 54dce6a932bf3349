"""A PDE's right-hand side, written once and differentiated by a stencil or by autodiff."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.errors import InputError

Place = TypeVar("Place")
Fields = Sequence[Array]


class Derivative(Protocol):
    def __call__(self, expression: Array, axis: str, order: int = 1) -> Array:
        """The derivative along `axis` of any expression of the fields, the coordinates and other derivatives."""


@dataclass(frozen=True, eq=False)
class Equation:
    """u_t = rhs(u, x, mu, d), where u holds an array per field, x one per axis, and mu a number per parameter.

    `rhs` works point by point, but for its calls of `d`, and returns an array per field. `invariants` maps the name of
    each conserved quantity to its density as a function of u.
    """

    name: str  # the problem that owns it, as `get_problem` takes it
    axes: tuple[str, ...]
    field_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    rhs: Callable[[Fields, Fields, Array, Derivative], Fields]
    invariants: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)

    def evaluate(
        self,
        sample: Callable[[Place], tuple[Fields, Fields]],
        derive: Callable[
            [Callable[[Place], list[Array]], int, int], Callable[[Place], list[Array]]
        ],
        mu: Array,
        place: Place,
    ) -> Array:
        """The right-hand side (c, ...) at `place`.

        `sample(place)` gives u and x, and `derive(function, axis, order)` differentiates a function of the place. The
        expressions that `rhs` hands to `d` are such a function: one run collects them, and the next gets their
        derivatives. Nested derivatives take one more run for each level.
        """

        def run(place: Place, level: int) -> tuple[Fields, list[Array]]:
            u, x = sample(place)
            if level == 0:
                return self._run(u, x, mu, lambda call: jnp.zeros_like(u[0]))[:2]
            derivatives = {
                kind: derive(lambda near: run(near, level - 1)[1], *kind)(place)
                for kind in dict.fromkeys(self.calls)
            }
            return self._run(u, x, mu, lambda call: derivatives[self.calls[call]][call])[:2]

        return jnp.stack(jnp.broadcast_arrays(*run(place, self.depth)[0], sample(place)[0][0])[:-1])

    def by_autodiff(self, solution: Callable[[Array], Array], mu: Array, points: Array) -> Array:
        """The right-hand side (c, n) at points (d, n), for a smooth `solution` that maps them one by one to (c, n)."""

        def derive(
            function: Callable[[Array], list[Array]], axis: int, order: int
        ) -> Callable[[Array], list[Array]]:
            lower = function if order == 1 else derive(function, axis, order - 1)
            return lambda x: jax.jvp(lower, (x,), (jnp.zeros_like(x).at[axis].set(1),))[1]

        return self.evaluate(lambda x: (list(solution(x)), list(x)), derive, mu, points)

    @cached_property
    def calls(self) -> list[tuple[int, int]]:
        """The axis and the order of each call of `d`."""
        return self._probe(lambda call: 0.0)[1]

    @cached_property
    def depth(self) -> int:
        """How deeply calls of `d` nest: the rounds after which made-up derivatives forget how they started."""
        trials = np.outer([0.3, 0.7], np.sqrt(2 + np.arange(len(self.calls))))
        depth = 0
        while not np.array_equal(*trials):
            trials = np.sin(
                np.nan_to_num([self._probe(trial.__getitem__)[0] for trial in trials]) + 0.1
            )
            depth += 1
        return depth

    def _probe(self, answer: Callable[[int], Any]) -> tuple[list[float], list[tuple[int, int]]]:
        with jax.ensure_compile_time_eval():
            u, x, mu = (
                0.3 + 0.1 * jnp.arange(len(n))
                for n in (self.field_names, self.axes, self.parameter_names)
            )
            _, operands, calls = self._run(
                list(u), list(x), mu, lambda call: jnp.asarray(answer(call))
            )
            return [float(operand) for operand in operands], calls

    def _run(
        self, u: Fields, x: Fields, mu: Array, answer: Callable[[int], Array]
    ) -> tuple[Fields, list[Array], list[tuple[int, int]]]:
        operands: list[Array] = []
        calls: list[tuple[int, int]] = []

        def d(expression: Array, axis: str, order: int = 1) -> Array:
            if axis not in self.axes or order < 1:
                raise InputError(
                    f"{self.name} takes derivative {order} along {axis!r}; its axes are {self.axes}"
                )
            operands.append(jnp.broadcast_to(expression, jnp.shape(u[0])).astype(u[0].dtype))
            calls.append((self.axes.index(axis), order))
            return answer(len(calls) - 1)

        result = self.rhs(u, x, mu, d)
        if not isinstance(result, list | tuple) or len(result) != len(self.field_names):
            raise InputError(
                f"rhs of {self.name} must return a list with one array per field: {self.field_names}"
            )
        return result, operands, calls
