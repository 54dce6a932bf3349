"""From an expression to its terms on a dataset's fields and points."""

import ast
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice

import numpy as np

from problems import vectors
from problems.domain import Domain
from problems.errors import InputError
from problems.expressions.terms import (
    CONDITIONS,
    FUNCTIONS,
    REDUCTIONS,
    WEIGHTED,
    Axis,
    Field,
    Frames,
    Number,
    Operation,
    Parameter,
    Probe,
    Reduction,
    Term,
)
from problems.expressions.tokens import Syntax, quoted, syntax_of
from problems.motion import MovingMesh, has_displacement
from problems.ranges import outside_the_domain
from problems.regions import Region
from problems.solvers.resample import point_weights
from problems.trajectories import Trajectories

CALLS = (*REDUCTIONS, "at", *FUNCTIONS)
MOST_LISTED = 40  # names in a message

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.And: "and", ast.Or: "or"},
}


def parse(expression: str, data: Trajectories, probes: Domain | None = None) -> Term:
    """The term that gives one number for each frame of such data, or of its values at probes."""
    own = (*data.field_names, *data.parameter_names, *data.domain.axes, *data.domain.regions)
    syntax = syntax_of(expression, {*own, *_vectors(data), *CALLS, "pi"})
    with np.errstate(all="ignore"):
        term = _Parser(syntax, data, probes).term(syntax.tree)
    if term.is_local:
        raise InputError(
            f"{term.text} has a value at each point; make one number of it with "
            f"{', '.join(REDUCTIONS)} or at"
        )
    return term


def _vectors(data: Trajectories) -> dict[str, list[str]]:
    """The components of each vector."""
    arrays = vectors.arrays(data.field_names, data.domain.axes).items()
    return {
        name: [data.field_names[index] for index in components if index is not None]
        for name, components in arrays
        if len(components) == 3
    }


@dataclass(frozen=True, eq=False)
class _Parser:
    syntax: Syntax
    data: Trajectories
    probes: Domain | None

    def term(self, node: ast.expr) -> Term:
        term = self._term(node)
        term = replace(term, text=term.text or self.syntax.text(node))
        if term.is_fixed and not (term.is_local or np.isfinite(self._fixed(term)).all()):
            raise InputError(f"{term.text} is not a finite number")
        return term

    def _term(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(int() | float() as number):
                return Number(float(number))
            case ast.Name(key):
                return self._named(self.syntax.names[key])
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.term(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return Operation("*", (Number(-1.0), self.term(operand)))
            case ast.UnaryOp(ast.Not(), operand):
                return Operation("not", (self._condition(operand),))
            case ast.BinOp(left, operator, right):
                return Operation(_OPERATORS[type(operator)], (self.term(left), self.term(right)))
            case ast.BoolOp(operator, operands):
                return _joined(_OPERATORS[type(operator)], map(self._condition, operands))
            case ast.Compare(left, operators, others):
                terms = [self.term(each) for each in (left, *others)]
                return _joined("and", map(_compared, operators, terms, terms[1:]))
            case ast.Call(ast.Name(key)):
                return self._call(self.syntax.names[key], node)
        raise InputError(f"{self.syntax.text(node)} is no number, name, operation or function")

    def _named(self, name: str) -> Term:
        data, domain = self.data, self.data.domain
        if name in data.series_names:  # which is stored as a field that is the same everywhere
            field, weights = Field(data.field_names.index(name)), self._domain.weights
            return Reduction("mean", field, slice(None), weights, text=f"mean({quoted(name)})")
        if name in data.field_names:
            return Field(data.field_names.index(name))
        if name in data.parameter_names:
            return Parameter(data.parameter_names.index(name))
        if name in domain.axes:
            return Axis(domain.axes.index(name))
        if name == "pi":
            return Number(math.pi)
        if components := _vectors(data).get(name):
            raise InputError(f"{name} is a vector; take mag({name}), or {' or '.join(components)}")
        if name in domain.regions:
            raise InputError(f"{name} is a region, which comes second, as in mean(FIELD, {name})")
        fields = [each for each in data.field_names if each not in data.series_names]
        known = {"fields": fields, "series": data.series_names, "parameters": data.parameter_names}
        known |= {"axes": domain.axes, "regions": list(domain.regions)}
        lists = (f"the {kind} are {_listed(names)}" for kind, names in known.items() if names)
        raise InputError(f"no field is called {name!r}; {'; '.join(lists)}")

    def _call(self, name: str, call: ast.Call) -> Term:
        if name not in CALLS:
            raise InputError(f"no function is called {name!r}; they are {', '.join(CALLS)}")
        if name == "at":
            return self._probe(call)
        most = 2 if name in REDUCTIONS else math.inf if name == "mag" else 1
        if call.keywords or not 0 < len(call.args) <= most:
            usage = "(FIELD) or {}(FIELD, REGION)" if name in REDUCTIONS else "(VALUE)"
            raise InputError(f"write {name}{usage.format(name)}, not {self.syntax.text(call)}")
        if name in REDUCTIONS:
            return self._reduction(name, *call.args)
        is_alone = name == "mag" and len(call.args) == 1
        if is_alone and (components := _vectors(self.data).get(self._name(call.args[0]))):
            return Operation(name, tuple(self._component(each) for each in components))
        return Operation(name, tuple(map(self.term, call.args)))

    def _component(self, name: str) -> Term:
        term = self._named(name)
        return replace(term, text=term.text or quoted(name))

    def _name(self, node: ast.expr) -> str:
        return self.syntax.names[node.id] if isinstance(node, ast.Name) else ""

    def _condition(self, node: ast.expr) -> Term:
        term = self.term(node)
        if not (isinstance(term, Operation) and term.name in CONDITIONS):
            axis = self.data.domain.axes[0]
            raise InputError(f"{term.text} is no region, and no condition such as 0 < {axis} < 1")
        return term

    def _local(self, node: ast.expr, function: str) -> Term:
        term = self.term(node)
        if not term.is_local and function != "integral":
            raise InputError(
                f"{function} looks at the points of one frame, and "
                f"{self.syntax.text(node)} is one number there"
            )
        return term

    def _probe(self, call: ast.Call) -> Term:
        domain, given = self.data.domain, dict(zip(self.data.domain.axes, call.args[1:]))  # noqa: B905
        given |= {self.syntax.names.get(each.arg or "", ""): each.value for each in call.keywords}
        count = len(call.args) + len(call.keywords) - 1
        if not call.args or count != len(domain.axes) or set(given) != set(domain.axes):
            usage = ", ".join(f"{axis}=NUMBER" for axis in domain.axes)
            raise InputError(f"write at(FIELD, {usage}), not {self.syntax.text(call)}")
        self._need_the_domain("a probe")
        coordinates = [self.term(given[axis]) for axis in domain.axes]
        if any(each.is_local or not each.is_fixed for each in coordinates):
            raise InputError(f"the coordinates in {self.syntax.text(call)} must be numbers")
        place = np.array([self._fixed(each).item() for each in coordinates])
        outside_the_domain(domain, domain.at(place[None]))
        operand = self._local(call.args[0], "at")
        text = f"at({operand.text}, {', '.join(map(repr, place.tolist()))})"
        return Probe(operand, place, *point_weights(domain, place), text=text)

    def _reduction(self, name: str, argument: ast.expr, where: ast.expr | None = None) -> Term:
        operand, domain = self._local(argument, name), self._domain
        title, condition = self._where(where) if where else ("", None)
        if name == "integral" or title:
            self._need_the_domain(f"the region {title}" if title else "an integral")
        region = domain.regions[title] if title else None
        points = region.points if region else slice(None)
        weights = region.weights if region else np.ones(domain.size)
        if region and region.kind == "nodes" and name == "integral":
            raise InputError(f"{title} is a set of nodes without a size; ask for their mean")
        is_weighed = name in WEIGHTED and has_displacement(self.data) and self.probes is None
        mesh = self._moving_mesh(region, title) if is_weighed else None
        if not mesh and (region is None or region.kind == "part"):
            weights = weights * domain.weights[points]
        if condition and condition.is_fixed:
            picked = np.broadcast_to(self._fixed(condition), (1, domain.size))[0, points] > 0
            points, weights = np.arange(domain.size)[points][picked], weights[picked]
            if not (weights.any() if name in WEIGHTED else picked.any()):
                ends = zip(domain.axes, domain.origin, domain.points.max(axis=0), strict=True)
                spans = ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in ends)
                raise InputError(f"no point has {condition.text}; they have {spans}")
            condition = None
        return Reduction(name, operand, points, weights, mesh, condition)

    def _where(self, node: ast.expr) -> tuple[str, Term | None]:
        """The named region and the condition in `wall`, `x < 1` or `wall and x < 1`."""
        regions = self.data.domain.regions
        is_joined = isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And)
        parts = list(ast.iter_child_nodes(node))[1:] if is_joined else [node]
        spellings = {title.casefold(): title for title in regions}  # CalculiX has only capitals
        titles = [self._name(each) for each in parts if isinstance(each, ast.Name)]
        titles = [own if own in regions else spellings.get(own.casefold(), own) for own in titles]
        for title in titles:
            if title not in regions:
                known = f"they are {_listed(list(regions))}" if regions else "the data names none"
                raise InputError(
                    f"no region is called {title!r}; {known}. A condition also makes one, as in "
                    f"mean(FIELD, {self.data.domain.axes[0]} < 1)"
                )
        if len(titles) > 1:
            raise InputError(f"name one region, not {' and '.join(titles)}")
        others = [each for each in parts if isinstance(each, ast.expr) and not self._name(each)]
        conditions = [self._condition(each) for each in others]
        return "".join(titles), _joined("and", conditions) if conditions else None

    def _moving_mesh(self, region: Region | None, title: str) -> MovingMesh | None:
        try:
            if region and region.kind == "boundary":
                raise InputError(f"the mesh moves, and the faces of {title} are not kept")
            return None if region and region.kind == "nodes" else MovingMesh.of(self.data)
        except InputError as error:
            raise InputError(
                f"the weights of each shape are unknown, since {error}; ask for a min or a max"
            ) from error

    def _need_the_domain(self, what: str) -> None:
        if self.probes is not None:
            raise InputError(f"{what} needs the whole domain; drop --points")

    def _fixed(self, term: Term) -> np.ndarray:
        points = self._domain.points
        return term.values(Frames(np.empty((1, len(points), 0)), points, np.empty(0)))

    @cached_property
    def _domain(self) -> Domain:
        return self.probes or self.data.domain


def _joined(name: str, conditions: Iterable[Term]) -> Term:
    """Conditions joined by `and` or by `or`."""

    def both(one: Term, other: Term) -> Term:
        return Operation(name, (one, other), text=f"({one.text}) {name} ({other.text})")

    return reduce(both, conditions)


def _compared(operator: ast.cmpop, left: Term, right: Term) -> Term:
    """Any comparison, by way of `<`."""
    sign = {ast.Lt: "<", ast.Gt: ">", ast.LtE: "<=", ast.GtE: ">="}[type(operator)]
    below = Operation("<", (left, right) if sign in ("<", ">=") else (right, left))
    term = Operation("not", (below,)) if "=" in sign else below
    return replace(term, text=f"{left.text} {sign} {right.text}")


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" * (len(names) > MOST_LISTED)
    return ", ".join(islice(names, MOST_LISTED)) + more
