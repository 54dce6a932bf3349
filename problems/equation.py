"""A PDE's right-hand side, written once and differentiated by a stencil or by autodiff."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.errors import InputError

Place = TypeVar("Place")
Fields = Sequence[Array]
Operands = Callable[[Place], list[Array]]  # what `rhs` hands to `d`, as a function of the place


class Derivative(Protocol):
    """The `d` that a right-hand side is given."""

    def __call__(self, expression: Array, axis: str, order: int = 1) -> Array:
        """Differentiate in space.

        Args:
            expression: Any expression of the fields, the coordinates and other derivatives.
            axis: The name of the axis to differentiate along.
            order: How many times.
        """


class _Run(NamedTuple):
    """What one call of `rhs` returned, and what it asked of `d`."""

    rates: Fields
    operands: list[Array]
    calls: list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Equation:
    """The PDE u_t = rhs(u, x, mu, d).

    Attributes:
        name: The problem that owns it, as `get_problem` takes it.
        axes: The name of each axis.
        field_names: The name of each field.
        parameter_names: The name of each parameter.
        rhs: Gets an array per field in `u`, one per axis in `x`, a number per parameter in `mu`,
            and the `Derivative` `d`. It returns an array per field. See also `pointwise`.
        invariants: The name of each conserved quantity, and its density as a function of `u`.
    """

    name: str
    axes: tuple[str, ...]
    field_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    rhs: Callable[[Fields, Fields, Array, Derivative], Fields]
    invariants: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)

    def evaluate(
        self,
        sample: Callable[[Place], tuple[Fields, Fields]],
        derive: Callable[[Operands[Place], int, int], Operands[Place]],
        mu: Array,
        place: Place,
    ) -> Array:
        """The right-hand side (c, ...), under any way of taking derivatives.

        The expressions that `rhs` hands to `d` are a function of the place. One run collects them,
        and the next gets their derivatives. Nested derivatives take one more run for each level.

        Args:
            sample: Gives `u` and `x` at a place.
            derive: Given a function of the place, an axis' index and an order, returns that
                derivative of the function.
            mu: The parameters (p,).
            place: Where to evaluate, in whatever terms `sample` and `derive` understand.
        """

        def run(place: Place, level: int) -> _Run:
            u, x = sample(place)
            if level == 0:
                return self._run(u, x, mu, lambda call: u[0])  # these answers are never used
            derivatives: dict[int, Array] = {}
            for kind in dict.fromkeys(self.calls):
                calls = [call for call, each in enumerate(self.calls) if each == kind]
                found = derive(partial(operands, calls, level - 1), *kind)(place)
                derivatives.update(zip(calls, found, strict=True))
            return self._run(u, x, mu, derivatives.__getitem__)

        def operands(calls: list[int], level: int, place: Place) -> list[Array]:
            every = run_once(place, level).operands
            return [every[call] for call in calls]

        run_once = cache(run) if isinstance(place, Hashable) else run  # stencils share neighbours
        rates, (u, _) = run(place, self.depth).rates, sample(place)
        *rates, _ = jnp.broadcast_arrays(*rates, u[0])  # a rate may be a plain number
        return jnp.stack(rates)

    def by_autodiff(self, solution: Callable[[Array], Array], mu: Array, points: Array) -> Array:
        """The right-hand side (c, n) of a smooth function, with exact derivatives.

        Args:
            solution: Maps points (d, n), one by one, to the fields there (c, n).
            mu: The parameters (p,).
            points: Where to evaluate (d, n).
        """

        def derive(function: Operands[Array], axis: int, order: int) -> Operands[Array]:
            lower = function if order == 1 else derive(function, axis, order - 1)
            return lambda x: jax.jvp(lower, (x,), (jnp.zeros_like(x).at[axis].set(1),))[1]

        return self.evaluate(lambda x: (list(solution(x)), list(x)), derive, mu, points)

    @cached_property
    def calls(self) -> list[tuple[int, int]]:
        """The axis and the order of each call of `d`."""
        calls: list[tuple[int, int]] = []

        def record(u: Fields, x: Fields, mu: Array) -> None:
            calls.extend(self._run(u, x, mu, lambda call: u[0]).calls)

        try:
            jax.eval_shape(record, *self._placeholders())
        except TypeError as error:
            raise InputError(
                f"rhs of {self.name} must be written in jax.numpy, for a grid of any size: {error}"
            ) from error
        return calls

    @cached_property
    def depth(self) -> int:
        """How deeply calls of `d` nest: 1 for `d(u, "x")`, and 2 for `d(u * d(u, "x"), "x")`."""

        def operands(answers: Fields, u: Fields, x: Fields, mu: Array) -> list[Array]:
            return self._run(u, x, mu, answers.__getitem__).operands

        u, x, mu = self._placeholders()
        depths: list[int] = []  # of each call: one more than those whose answers it differentiates
        for inner_calls in _sources(operands, [u[0]] * len(self.calls), u, x, mu):
            depths.append(1 + max((depths[call] for call in inner_calls), default=0))
        return max(depths, default=0)

    @cached_property
    def pointwise(self) -> bool:
        """Whether the right-hand side at a point depends on other points through `d` alone.

        A mean, a sum, a roll, an FFT or an index makes it False, inside an operand of `d` too. Such
        an equation can be evaluated on a whole grid only, and not at a sample of points.
        """
        fields, axes = len(self.field_names), len(self.axes)
        inputs = fields + axes + len(self.calls)

        def outputs(values: Array, mu: Array) -> Array:
            u, x, answers = (list(part) for part in jnp.split(values, [fields, fields + axes]))
            run = self._run(u, x, mu, answers.__getitem__)
            return jnp.stack(jnp.broadcast_arrays(*run.rates, *run.operands, u[0]))

        try:
            return _ignores_neighbours(outputs, inputs, len(self.parameter_names))
        except (TypeError, ValueError, IndexError):  # it needs the axes of a grid
            return False

    def _placeholders(self) -> tuple[list[Any], list[Any], Any]:
        """`u`, `x` and `mu` on a small grid, without values, for tracing."""
        grid = jax.ShapeDtypeStruct((16,) * len(self.axes), jnp.result_type(float))
        mu = jax.ShapeDtypeStruct((len(self.parameter_names),), grid.dtype)
        return [grid] * len(self.field_names), [grid] * len(self.axes), mu

    def _run(self, u: Fields, x: Fields, mu: Array, answer: Callable[[int], Array]) -> _Run:
        """Call `rhs` with a `d` whose n-th call returns `answer(n)`."""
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

        rates = self.rhs(u, x, mu, d)
        if not isinstance(rates, list | tuple) or len(rates) != len(self.field_names):
            raise InputError(
                f"rhs of {self.name} must return a list with one array per field: "
                f"{self.field_names}"
            )
        return _Run(rates, operands, calls)


def _sources(function: Callable[..., list[Array]], inputs: list, *others: Any) -> list[set[int]]:
    """For each array that `function(inputs, *others)` returns, the `inputs` that flow into it."""
    program = jax.make_jaxpr(function)(inputs, *others).jaxpr
    sources = {id(value): {index} for index, value in enumerate(program.invars[: len(inputs)])}
    for step in program.eqns:
        merged = {index for value in step.invars for index in sources.get(id(value), ())}
        sources.update({id(value): merged for value in step.outvars})
    return [sources.get(id(value), set()) for value in program.outvars]


def _ignores_neighbours(
    function: Callable[[Array, Array], Array], inputs: int, parameters: int
) -> bool:
    """Whether `function(values, mu)` works column by column on values (inputs, points).

    It is given one column at each position in turn, among other columns that are ordinary, huge or
    NaN, and must give that column the same answer every time. NaN shows the faintest coupling, and
    huge values one that waits behind a threshold. Columns of many sizes and both signs are tried,
    since the function may be undefined or constant for some.
    """
    random, points = np.random.default_rng(0), 5
    sizes = np.repeat([1e-3, 1.0, 1.0, 10.0, 1e3], 4)[:, None]
    columns = sizes * random.uniform(0.1, 1, (len(sizes), inputs))
    columns[::2] *= random.choice([-1, 1], columns[::2].shape)
    mus = random.uniform(0.1, 1, (len(sizes), parameters))
    ordinary = random.uniform(0.1, 1, (inputs, points))
    crowds = np.multiply.outer([0, 1, 1e30, -1e30, np.nan], ordinary)

    def answers(column: Array, mu: Array) -> Array:
        def answer(crowd: Array, position: Array) -> Array:
            return function(crowd.at[:, position].set(column), mu)[:, position]

        positions = jnp.tile(jnp.arange(points), len(crowds))
        return jax.vmap(answer)(jnp.repeat(crowds, points, axis=0), positions)

    with jax.enable_x64(True):  # compiled by hand, to run at once even while a solver is traced
        found = np.asarray(jax.jit(jax.vmap(answers)).lower(columns, mus).compile()(columns, mus))
    return np.allclose(found, found[:, :1], rtol=1e-9, atol=1e-12, equal_nan=True)
