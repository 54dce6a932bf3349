"""A term on frames that are affine in some coordinates, as an exported model computes it."""

from dataclasses import dataclass, replace

import numpy as np

from problems.expressions.terms import (
    REDUCTIONS,
    WEIGHTED,
    Field,
    Frames,
    Operation,
    Probe,
    Reduction,
    Term,
)

_OPPOSITE = {"max": "min", "min": "max"}


@dataclass(frozen=True, eq=False)
class Form:
    """A quantity as a function of r coordinates z, by way of the m rows `constants + slopes @ z`.

    Attributes:
        constants: Each row's value (m,) where z is zero.
        slopes: Its change (m, r) with each coordinate.
        reduction: `max` or `min`, if the quantity is that of the rows. None if it is the only row.
    """

    constants: np.ndarray
    slopes: np.ndarray
    reduction: str | None = None


class _NoFormError(Exception):
    """A term is neither affine, nor the largest or least of some affine rows."""


@dataclass(frozen=True, eq=False)
class _Rows:
    """At each point the `reduction` of some rows (1 + r, n, rows): constants, and then slopes."""

    table: np.ndarray
    reduction: str | None = None

    def times(self, factor: np.ndarray) -> "_Rows":
        if self.reduction and factor.min() < 0 < factor.max():
            raise _NoFormError
        flips = self.reduction and factor.min() < 0
        reduction = _OPPOSITE[str(self.reduction)] if flips else self.reduction
        return _Rows(self.table * factor[..., None], reduction)


def form_of(term: Term, frames: Frames) -> Form | None:
    """The form of a term, from frames (1 + r, n, c) that are an offset and r directions."""
    try:
        rows = _rows(term, frames)
    except _NoFormError:
        return None
    return Form(rows.table[0, 0], rows.table[1:, 0].T, rows.reduction)


def _rows(term: Term, frames: Frames) -> _Rows:
    if not term.reads_frames:
        first = np.arange(len(frames.values)) == 0
        return _Rows(np.where(first[:, None, None], term.values(frames)[:1, :, None], 0.0))
    match term:
        case Field():
            return _Rows(term.values(frames)[..., None])
        case Probe(operand):
            return _rows(operand, term.sampled(frames))
        case Reduction(mesh=None):
            return _reduced(term, frames.on(term.points))
        case Operation("+" | "-" as sign, (left, right)):
            one, other = _rows(left, frames), _rows(right, frames)
            other = other if sign == "+" else other.times(-np.ones(1))
            if not (one.reduction and other.reduction):
                return _Rows(one.table + other.table, one.reduction or other.reduction)
        case Operation("*", (factor, other_term)) if not factor.reads_frames:
            return _rows(other_term, frames).times(factor.values(frames))
        case Operation("*" | "/" as sign, (other_term, factor)) if not factor.reads_frames:
            power = 1 if sign == "*" else -1
            return _rows(other_term, frames).times(factor.values(frames) ** power)
        case Operation("abs" | "mag", (operand,)) if not (own := _rows(operand, frames)).reduction:
            return _Rows(np.concatenate([own.table, -own.table], axis=-1), "max")
    raise _NoFormError


def _reduced(term: Reduction, frames: Frames) -> _Rows:
    rows, picked = _rows(term.operand, frames), np.ones(len(term.weights), bool)
    if term.condition and not term.condition.reads_frames:
        picked &= term.condition.values(frames)[0] > 0
    elif term.condition:
        raise _NoFormError
    count, _, width = rows.table.shape
    table = np.broadcast_to(rows.table, (count, len(picked), width))[:, picked]
    if not picked.any() or rows.reduction not in (None, term.name):
        raise _NoFormError
    if term.name in WEIGHTED:
        totals = REDUCTIONS[term.name](table[..., 0], term.weights[picked])
        return replace(rows, table=totals[:, None, None])
    return _Rows(table.reshape(count, 1, -1), term.name)
