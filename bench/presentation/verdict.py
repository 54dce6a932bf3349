"""Which model to use, for a given tolerance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bench.measuring.ladder import Ladder
from bench.measuring.records import Record, Results, slug
from bench.planning.plan import Plan
from bench.presentation.formats import Verbatim, one_line, shell_word
from bench.presentation.quantities import duration, scientific
from bench.presentation.summary import Group, gather

NOT_TRIED = "The solver was not tried at this accuracy; rombench run --tolerance does that."
NOT_TIMED = "Rows without query times do not count; run them without --errors-only."
NOT_VALIDATED = "Rows without a cross-validated error do not count."


class Candidate(NamedTuple):
    field_s: float
    error: float
    name: str
    model: str | None = None
    field_errors: dict[str, float | None] | None = None
    centered_error: float | None = None
    measure: str = "error"
    command: Verbatim | None = None  # that fits it on all runs


def verdicts(results: Results, tolerance: float) -> Iterator[str]:
    """For each problem, the fastest full-field answer within the tolerance.

    The solver counts. A bound never does, nor a row of older code or with a failed seed. Where
    rows were cross-validated, those errors decide, and a row without them does not count.
    """
    for parts in verdict_parts(results, tolerance):
        yield one_line(" ".join(parts))


def verdict_parts(results: Results, tolerance: float) -> Iterator[list[str]]:
    """Each verdict as its sentences, and its paths and its command as Verbatim text."""
    own = [group for group in gather(results.records, apart=True) if not group.published]
    for setting, members in groupby(own, lambda group: group.first.setting):
        groups = [group for group in members if not group.row.is_bound]
        eligible = [group for group in groups if group.status == "ok" and not group.age]
        ladders = [each.ladder for each in results.ladders if each.setting.key == setting.key]
        validated = any(group.cv_status for group in eligible)
        models = list(_validated_models(eligible) if validated else _models(eligible))
        candidates = [*models, *_solvers(ladders)]
        chosen = _choose(candidates, tolerance)
        parts = [f"Verdict for {setting.problem} at tolerance {tolerance:g}:"]
        parts += _advice(chosen, tolerance) if chosen else _no_advice(candidates)
        parts += _left_out(groups, tolerance)
        if validated and not all(group.validated for group in eligible):
            parts.append(NOT_VALIDATED)
        if eligible and not (candidates or any(group.values("field_s") for group in eligible)):
            parts.append(NOT_TIMED)
        elif any(_stops_short(ladder, tolerance) for ladder in ladders):
            parts.append(NOT_TRIED)
        yield [*parts, *_files(chosen), *_next_step(chosen)]


def _models(groups: list[Group]) -> Iterator[Candidate]:
    for group in groups:
        row, seconds = group.typical.row, group.median("field_s")
        if row.rel_error is not None and seconds is not None:
            found = (row.model, row.field_errors, row.centered_error)
            command = _fit_command(group.typical)
            yield Candidate(seconds, row.rel_error, group.label, *found, command=command)


def _validated_models(groups: list[Group]) -> Iterator[Candidate]:
    for group in groups:
        record, errors, seconds = group.validated, group.validation, group.median("field_s")
        if record and errors and record.row.cv_error is not None and seconds is not None:
            found = (record.row.model, errors["field_errors"], errors["centered_error"])
            told = ("cross-validated error", _fit_command(record))
            yield Candidate(seconds, record.row.cv_error, group.label, *found, *told)


def _fit_command(record: Record) -> Verbatim | None:
    """None unless the problem and the method were typed: an object from Python has no words."""
    row, source = record.row, record.details.get("source")
    if source is None:
        return None
    words = ["./" * source.startswith("-") + source, "--method", record.label]
    words += ["--preset", row.preset] * (row.preset != Plan.preset)
    words += ["--seed", str(row.seed)] * (row.seed != 0)
    for quantity in record.details.get("quantities", ()):
        words += ["--quantity", quantity]
    words += ["-o", f"{slug(row.problem).lstrip('-')}-{slug(row.method)}.npz"]
    return Verbatim(" ".join(["rombench fit", *map(shell_word, words)]))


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
    yield f"use {best.name}, with {best.measure} {error} in {seconds} a query."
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


def _next_step(chosen: list[Candidate]) -> Iterator[str]:
    """For the last choice, which meets the tolerance in both measures if any does."""
    if chosen and (command := chosen[-1].command):
        yield f"To fit {chosen[-1].name} on all runs:"
        yield command


def _fields_beyond(candidate: Candidate, tolerance: float) -> list[str]:
    errors = (candidate.field_errors or {}).items()
    return [f"{name} ({scientific(error)})" for name, error in errors if (error or 0) > tolerance]
