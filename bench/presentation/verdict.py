"""Which model to use, for a given tolerance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bench.measuring.ladder import Ladder
from bench.measuring.records import Results
from bench.presentation.formats import one_line, shell_word
from bench.presentation.quantities import duration, scientific
from bench.presentation.summary import Group, gather

NOT_TRIED = "The solver was not tried at this accuracy; rombench run --tolerance does that."
NOT_TIMED = "Rows without query times do not count; run them without --errors-only."


class Candidate(NamedTuple):
    field_s: float
    error: float
    name: str
    model: str | None = None
    field_errors: dict[str, float | None] | None = None
    centered_error: float | None = None


def verdicts(results: Results, tolerance: float) -> Iterator[str]:
    """For each problem, the fastest full-field answer within the tolerance.

    The solver counts. A bound never does, nor a row of older code or with a failed seed.
    """
    for parts in verdict_parts(results, tolerance):
        yield one_line(" ".join(parts))


def verdict_parts(results: Results, tolerance: float) -> Iterator[list[str]]:
    """Each verdict as its sentences, and the paths of its models as Verbatim text."""
    for setting, members in groupby(gather(results.records), lambda group: group.first.setting):
        groups = [group for group in members if not group.row.is_bound]
        eligible = [group for group in groups if group.status == "ok" and not group.age]
        ladders = [each.ladder for each in results.ladders if each.setting.key == setting.key]
        candidates = [*_models(eligible), *_solvers(ladders)]
        chosen = _choose(candidates, tolerance)
        parts = [f"Verdict for {setting.problem} at tolerance {tolerance:g}:"]
        parts += _advice(chosen, tolerance) if chosen else _no_advice(candidates)
        parts += _left_out(groups, tolerance)
        if eligible and not candidates:
            parts.append(NOT_TIMED)
        elif any(_stops_short(ladder, tolerance) for ladder in ladders):
            parts.append(NOT_TRIED)
        yield [*parts, *_files(chosen)]


def _models(groups: list[Group]) -> Iterator[Candidate]:
    for group in groups:
        row, seconds = group.typical.row, group.median("field_s")
        if row.rel_error is not None and seconds is not None:
            yield Candidate(
                seconds, row.rel_error, group.label, row.model, row.field_errors, row.centered_error
            )


def _solvers(ladders: list[Ladder]) -> Iterator[Candidate]:
    for ladder in ladders:
        for rung in (*ladder.rungs, ladder.default):
            if rung.field_s and rung.rel_error is not None:
                name, centered = f"the plain solver ({rung.setting})", rung.centered_error
                yield Candidate(rung.field_s, rung.rel_error, name, centered_error=centered)


def _stops_short(ladder: Ladder, tolerance: float) -> bool:
    errors = [rung.rel_error or math.inf for rung in (*ladder.rungs, ladder.default)]
    return tolerance < min(ladder.target, *errors)


def _choose(candidates: list[Candidate], tolerance: float) -> list[Candidate]:
    """The fastest within the tolerance; and if its centered error is not, the fastest whose is."""
    within = [each for each in candidates if each.error <= tolerance]
    within.sort(key=lambda each: each.field_s)
    if not within or not _misses_when_centered(within[0], tolerance):
        return within[:1]
    measured = [each for each in within if each.centered_error is not None]
    in_both = [each for each in measured if not _misses_when_centered(each, tolerance)]
    return [within[0], *in_both[:1]]


def _misses_when_centered(candidate: Candidate, tolerance: float) -> bool:
    return (candidate.centered_error or 0) > tolerance


def _advice(chosen: list[Candidate], tolerance: float) -> Iterator[str]:
    best = chosen[0]
    error, seconds = scientific(best.error), duration(best.field_s)
    yield f"use {best.name}, with error {error} in {seconds} a query."
    if missed := _fields_beyond(best, tolerance):
        yield f"Taken alone, these fields miss the tolerance: {', '.join(missed)}."
    if not _misses_when_centered(best, tolerance):
        return
    yield (
        f"But it misses the tolerance in centered_error ({scientific(best.centered_error)}), "
        "which measures each field against its variation about its mean."
    )
    if len(chosen) == 1:
        yield "Nothing here is known to meet it in both measures."
        return
    other = chosen[1]
    error, seconds = scientific(other.centered_error), duration(other.field_s)
    yield f"To meet it in both, use {other.name}, with centered_error {error} in {seconds} a query."


def _no_advice(candidates: list[Candidate]) -> Iterator[str]:
    yield "none meets it."
    if closest := min(candidates, key=lambda each: each.error, default=None):
        yield f"The closest is {closest.name}, at {scientific(closest.error)}."


def _left_out(groups: list[Group], tolerance: float) -> Iterator[str]:
    """Why rows that seem to meet the tolerance were passed over."""
    scored = [group for group in groups if group.values("rel_error")]
    within = [group for group in scored if group.median("rel_error") <= tolerance]
    if any(group.age for group in within):
        yield "Rows of older code do not count."
    if any(group.failures for group in within):
        yield "Rows with a failed seed do not count."


def _files(chosen: list[Candidate]) -> Iterator[str]:
    for candidate in chosen:
        if candidate.model:
            yield "Model:" if candidate is chosen[0] else f"Model of {candidate.name}:"
            yield shell_word(candidate.model)


def _fields_beyond(candidate: Candidate, tolerance: float) -> list[str]:
    errors = (candidate.field_errors or {}).items()
    return [f"{name} ({scientific(error)})" for name, error in errors if (error or 0) > tolerance]
