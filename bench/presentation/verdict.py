"""Which model to use, for a given tolerance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bench.measuring.ladder import Ladder
from bench.measuring.records import Record, Results, slug
from bench.measuring.trivial import best_trivial
from bench.planning.labels import read_label, spell_options
from bench.planning.plan import Plan
from bench.presentation.formats import Verbatim, one_line, shell_word
from bench.presentation.groups import Group, gather, sweeps_among
from bench.presentation.numbers import duration, scientific
from bench.presentation.unpaired import quotable_ladders

NOT_TRIED = "The solver was not tried at this accuracy; rombench run --tolerance does that."
NOT_TIMED = "Rows without query times rank after the timed ones, by their errors."
NOT_VALIDATED = "Rows without a cross-validated error do not count."
ONE_OF_A_SWEEP = "Of a sweep, only the row that its validation errors pick counts."
NOT_CENTERED = "Rows without a centered error do not count; run them again."


class Choice(NamedTuple):
    field_s: float | None
    error: float
    centered_error: float | None
    name: str
    model: str | None = None
    measure: str = "error"
    command: Verbatim | None = None  # that fits it on all runs

    @property
    def worse_error(self) -> float:
        """The larger of its two errors. An offset can hide any fault from the first alone."""
        return max(self.error, math.inf if self.centered_error is None else self.centered_error)

    @property
    def errors(self) -> str:
        error, centered = scientific(self.error), scientific(self.centered_error)
        return f"{self.measure} {error} and centered error {centered}"


def verdicts(results: Results, tolerance: float) -> Iterator[str]:
    """Name each problem's fastest full-field answer whose two errors are within the tolerance.

    The solver counts. A bound never does, nor a row of older code, with a failed seed, or no better
    than a trivial predictor. Where rows were cross-validated, those errors decide, and a row
    without them does not count. Rows without query times rank last, the most accurate first.
    """
    for parts in verdict_parts(results, tolerance):
        yield one_line(" ".join(parts))


def verdict_parts(results: Results, tolerance: float) -> Iterator[list[str]]:
    """Yield each verdict as its sentences, and its path and its command as Verbatim text."""
    own = [group for group in gather(results.records, apart=True) if not group.published]
    for setting, members in groupby(own, lambda group: group.first.setting):
        groups = [group for group in members if not group.row.is_bound]
        entrants = [_entrant(members, tolerance) for members in sweeps_among(groups)]
        eligible = [group for group in groups if not group.sweep or group in entrants]
        eligible = [group for group in eligible if group.usable and not group.is_trivial]
        own_ladders = (each for each in results.ladders if each.setting.key == setting.key)
        ladders = [*quotable_ladders(own_ladders).values()]
        validated = any(group.cv_status for group in eligible)
        models = list(_validated_models(eligible) if validated else _models(eligible))
        candidates = [*models, *_solvers(ladders)]
        within = [each for each in candidates if each.worse_error <= tolerance]
        within.sort(key=lambda each: (each.field_s or math.inf, each.worse_error))
        parts = [f"Verdict for {setting.problem} at tolerance {tolerance:g}:"]
        parts += [_advice(within[0])] if within else _no_advice(candidates, tolerance)
        parts += _left_out(groups, tolerance)
        if any(each.centered_error is None and each.error <= tolerance for each in models):
            parts.append(NOT_CENTERED)
        if validated and not all(group.validated for group in eligible):
            parts.append(NOT_VALIDATED)
        if any(group.passed_over for group in groups):
            parts.append(ONE_OF_A_SWEEP)
        if len(within) > 1 and within[-1].field_s is None:
            parts.append(NOT_TIMED)
        if any(_stops_short(ladder, tolerance) for ladder in ladders):
            parts.append(NOT_TRIED)
        yield [*parts, *(_next_steps(within[0]) if within else ())]


def _entrant(members: list[Group], tolerance: float) -> Group:
    """Pick a sweep's fastest row that met the tolerance in validation, or its most accurate."""

    def meets(group: Group) -> bool:
        centered = group.first.details.get("validation_centered_error")
        return centered is not None and max(group.median("validation_error"), centered) <= tolerance

    within = filter(meets, members)
    return min(within, key=lambda group: group.median("field_s") or math.inf, default=members[0])


def _models(groups: list[Group]) -> Iterator[Choice]:
    for group in groups:
        row, command = group.typical.row, _fit_command(group.typical)
        if row.rel_error is not None:
            figures = (group.median("field_s"), row.rel_error, row.centered_error)
            yield Choice(*figures, group.label, row.model, command=command)


def _validated_models(groups: list[Group]) -> Iterator[Choice]:
    for group in groups:
        if (record := group.validated) and record.row.cv_error is not None:
            figures = (group.median("field_s"), record.row.cv_error, record.row.cv_centered_error)
            told = (record.row.model, "cross-validated error", _fit_command(record))
            yield Choice(*figures, group.label, *told)


def _fit_command(record: Record) -> Verbatim | None:
    """Return the command that fits a row on all runs, or None if it came from Python objects."""
    row, source = record.row, record.details.get("source")
    if source is None:
        return None
    spec = record.label
    if row.chosen_options:
        spec += ("," if read_label(spec)[1] else ":") + spell_options(row.chosen_options)
    words = ["./" * source.startswith("-") + source, "--method", spec]
    words += ["--preset", row.preset] * (row.preset != Plan.preset)
    words += ["--seed", str(row.seed)] * (row.seed != 0)
    for quantity in record.details.get("quantities", ()):
        words += ["--quantity", quantity]
    words += ["-o", f"{slug(row.problem).lstrip('-')}-{slug(row.method)}.npz"]
    return Verbatim(" ".join(["rombench fit", *map(shell_word, words)]))


def _solvers(ladders: list[Ladder]) -> Iterator[Choice]:
    for ladder in ladders:
        for rung in ladder.settings:
            if rung.field_s and rung.rel_error is not None:
                name = f"the plain solver ({rung.setting})"
                yield Choice(rung.field_s, rung.rel_error, rung.centered_error, name)


def _stops_short(ladder: Ladder, tolerance: float) -> bool:
    """Tell whether the solver was refined less far than both its errors must go."""
    rungs = [rung for rung in ladder.settings if rung.rel_error]
    finest = min(rungs, key=lambda rung: rung.rel_error or 0, default=ladder.default)
    error = finest.rel_error or math.inf
    needed = tolerance * (min(error / finest.centered_error, 1) if finest.centered_error else 1)
    return needed < min(ladder.target, error)


def _advice(best: Choice) -> str:
    speed = f", in {duration(best.field_s)} a query" if best.field_s else ""
    return f"use {best.name}, with {best.errors}{speed}."


def _no_advice(candidates: list[Choice], tolerance: float) -> Iterator[str]:
    yield "none meets it."
    measured = [each for each in candidates if each.centered_error is not None]
    if closest := min(measured, key=lambda each: each.worse_error, default=None):
        yield f"The closest is {closest.name}, with {closest.errors}."
        if closest.error <= tolerance:
            yield "The centered error measures each field against its variation about its mean."


def _left_out(groups: list[Group], tolerance: float) -> Iterator[str]:
    """Say why rows that seem to meet the tolerance were passed over."""
    scored = [group for group in groups if group.values("rel_error")]
    within = [group for group in scored if group.median("rel_error") <= tolerance]
    if any(group.age for group in within):
        yield "Rows of older code do not count."
    if any(group.failures for group in within):
        yield "Rows with a failed seed do not count."
    for group in [group for group in within if group.is_trivial][:1]:
        if best := best_trivial(group.typical.details.get("trivial_errors", {})):
            error, name = best
            yield f"Rows that do not beat {name}, with error {scientific(error)}, do not count."


def _next_steps(chosen: Choice) -> Iterator[str]:
    if chosen.model:
        yield from ("Model:", shell_word(chosen.model))
    if chosen.command:
        yield from (f"To fit {chosen.name} on all runs:", chosen.command)
