"""Outputs: the named numbers, such as a drag or a peak, that a simulation is run for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.expressions.bounds import Bounds
from problems.expressions.forms import Form, form_of
from problems.expressions.parsing import parse
from problems.expressions.terms import REDUCTIONS, Field, Frames, Operation, Probe, Reduction, Term
from problems.expressions.tokens import quoted
from problems.problem import Output
from problems.trajectories import Trajectories

SHOWN = 200  # characters of a quantity that is refused


@dataclass(frozen=True, eq=False)
class Quantity(Output):
    """An output that a user has written as an expression.

    Attributes:
        text: How it was written, as `NAME=EXPRESSION`.
        unit: Its unit, if that is plainly a field's own; else empty.
        term: The expression.
        points: The coordinates (n, d) of the frames that it is computed from.
    """

    text: str
    unit: str
    term: Term
    points: np.ndarray

    def form(
        self, offset: np.ndarray, directions: np.ndarray, parameters: np.ndarray
    ) -> Form | None:
        """The quantity of the frames `offset + z @ directions`, as a function of z.

        Args:
            offset: A frame (n, c).
            directions: Frames (r, n, c), such as modes.
            parameters: The run's parameter values (p,).

        Returns:
            Its form; None unless it is affine, or the largest or least of some affine rows.
        """
        frames = np.concatenate([offset[None], directions], dtype=float)
        with np.errstate(all="ignore"):
            return form_of(self.term, Frames(frames, self.points, parameters))

    def error(self, bounds: Bounds, parameters: np.ndarray) -> np.ndarray:
        """Its error (b, k) in runs with parameters (b, p); NaN where `bounds` cannot tell.

        Args:
            bounds: What is known of the errors of those runs.
            parameters: Their parameter values.
        """
        unread = np.empty((len(parameters), len(self.points), 0))
        with np.errstate(all="ignore"):
            return bounds.of(self.term, Frames(unread, self.points, parameters))


def field_output(name: str, reduction: str, field: int, weights: np.ndarray) -> Output:
    """The maximum, minimum, mean or integral of one field.

    Args:
        name: What to call it.
        reduction: `max`, `min`, `mean` or `integral`.
        field: The index of the field.
        weights: The quadrature weights of the points (n,).
    """
    return Output(name, partial(_reduce, reduction, field, weights))


def parse_quantity(text: str, data: Trajectories, probes: Domain | None = None) -> Quantity:
    """The output that `--quantity` describes. docs/quantities.md lists what it may hold.

    Args:
        text: `NAME=EXPRESSION`, such as `rise=max(T) - 293.15`.
        data: Any frames with the fields and the points that it will be computed on.
        probes: Other points, if the frames will be on those.

    Raises:
        InputError: If the text has another form, names what the data lacks, or needs weights
            that cannot be known.
    """
    name, expression = split_quantity(text)
    try:
        term = parse(expression, data, probes)
    except InputError as error:
        raise InputError(f"quantity {name}: {error}") from error
    points = (probes or data.domain).points
    return Quantity(name, partial(_evaluate, term, points), text, _unit(term, data), term, points)


def series_of(data: Trajectories, probes: Domain | None = None) -> list[Quantity]:
    """Each of the data's series, as a quantity of its own name."""
    return [parse_quantity(f"{name}={quoted(name)}", data, probes) for name in data.series_names]


def beside_series(texts: Sequence[str], data: Trajectories) -> list[str]:
    """The quantities, but for those that only repeat a series, as `drag=drag` does."""
    repeats = {(name, each) for name in data.series_names for each in (name, quoted(name))}
    return [text for text in texts if split_quantity(text) not in repeats]


def split_quantity(text: str) -> tuple[str, str]:
    """The name and the expression of `NAME=EXPRESSION`."""
    name, _, expression = (each.strip() for each in text.partition("="))
    is_within = name.count("(") > name.count(")") and expression.count(")") > expression.count("(")
    if not (name and expression) or is_within:  # as the first `=` of at(T, x=0) is
        raise InputError(
            f"write a quantity as NAME=EXPRESSION, such as peak=max(u), not {text[:SHOWN]!r}"
        )
    return name, expression


def _unit(term: Term, data: Trajectories) -> str:
    """A number that is added may change the unit, as 273.15 does, and so leaves it unknown."""
    match term:
        case Field(index):
            return data.units.get(data.field_names[index], "")
        case Probe(operand) | Reduction("max" | "min" | "mean", operand):
            return _unit(operand, data)
        case Operation("+" | "-" | "abs" | "mag", terms):
            units = {_unit(each, data) for each in terms}
            return units.pop() if len(units) == 1 else ""
    return ""


def _evaluate(
    term: Term, points: np.ndarray, frames: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = term.values(Frames(frames, points, parameters))
    return np.broadcast_to(values[:, 0], len(frames)).copy()


def _reduce(
    reduction: str, field: int, weights: np.ndarray, frames: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    return REDUCTIONS[reduction](frames[..., field], weights)
