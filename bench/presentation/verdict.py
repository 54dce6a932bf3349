"""Which model to use, for a given tolerance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bench.measuring.ladder import Ladder
from bench.measuring.records import Results
from bench.presentation.quantities import duration, scientific
from bench.presentation.summary import Group, gather

NOT_TRIED = "The solver was not tried at this accuracy; `rombench run --tolerance` does that."
NOT_TIMED = "Rows without query times do not count; run them without --errors-only."


class Candidate(NamedTuple):
    field_s: float
    error: float
    name: str
    model: str | None = None
    field_errors: dict[str, float | None] | None = None


def verdicts(results: Results, tolerance: float) -> Iterator[str]:
    """For each problem, the fastest full-field answer within the tolerance.

    The solver counts; a bound never does.
    """
    for setting, members in groupby(gather(results.records), lambda group: group.first.setting):
        groups = [group for group in members if group.status == "ok"]
        ladders = [each.ladder for each in results.ladders if each.setting.key == setting.key]
        candidates = [*_models(groups), *_solvers(ladders)]
        sentences = list(_choose(candidates, tolerance))
        if not candidates and any(not group.row.is_bound for group in groups):
            sentences.append(NOT_TIMED)
        elif any(_stops_short(ladder, tolerance) for ladder in ladders):
            sentences.append(NOT_TRIED)
        yield f"Verdict for {setting.problem} at tolerance {tolerance:g}: {' '.join(sentences)}"


def _models(groups: list[Group]) -> Iterator[Candidate]:
    for group in groups:
        row, seconds = group.typical.row, group.median("field_s")
        if row.rel_error is not None and seconds is not None:
            yield Candidate(seconds, row.rel_error, group.label, row.model, row.field_errors)


def _solvers(ladders: list[Ladder]) -> Iterator[Candidate]:
    for ladder in ladders:
        for rung in (*ladder.rungs, ladder.default):
            if rung.field_s and rung.rel_error is not None:
                yield Candidate(rung.field_s, rung.rel_error, f"the plain solver ({rung.setting})")


def _stops_short(ladder: Ladder, tolerance: float) -> bool:
    errors = [rung.rel_error or math.inf for rung in (*ladder.rungs, ladder.default)]
    return tolerance < min(ladder.target, *errors)


def _choose(candidates: list[Candidate], tolerance: float) -> Iterator[str]:
    within = [each for each in candidates if each.error <= tolerance]
    if not within:
        yield "none meets it."
        if closest := min(candidates, key=lambda each: each.error, default=None):
            yield f"The closest is {closest.name}, at {scientific(closest.error)}."
        return
    best = min(within, key=lambda each: each.field_s)
    error, seconds = scientific(best.error), duration(best.field_s)
    yield f"use {best.name}, with error {error} in {seconds} a query."
    if missed := _fields_beyond(best, tolerance):
        yield f"Taken alone, these fields miss the tolerance: {', '.join(missed)}."
    if best.model:
        yield f"Model: {best.model}"


def _fields_beyond(candidate: Candidate, tolerance: float) -> list[str]:
    errors = (candidate.field_errors or {}).items()
    return [f"{name} ({scientific(error)})" for name, error in errors if (error or 0) > tolerance]
