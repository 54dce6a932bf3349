"""The tables that `--view` chooses from: one function each."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from bench.measuring.ladder import PaperRun
from bench.measuring.records import LadderRecord
from bench.planning.labels import spell_options
from bench.presentation.caveats import LONGEST_REMARK, caveats
from bench.presentation.cells import cell, mark_best
from bench.presentation.columns import COLUMNS, Column, named_columns
from bench.presentation.formats import Table, is_best
from bench.presentation.groups import Group, by_setting, distinct_labels, effort
from bench.presentation.names import proper_heading, proper_labels
from bench.presentation.notes import (
    best_note,
    code_notes,
    column_notes,
    error_notes,
    fit_notes,
    seeds_note,
    solver_notes,
    timing_notes,
    trivial_notes,
    validation_notes,
)
from bench.presentation.numbers import duration, scientific
from bench.presentation.unpaired import quotable_ladders

# The keys of each view's columns, of which those show that some row has a value for.
SUMMARY = ("mse", "parameters", "latent_dim", "fit_s", "field_s", "speedup", "speedup_matched")
ERRORS = (
    *("rel_error_in", "worst_rel_error", "centered_error", "worst_cv_error", "cv_centered_error"),
    *("mse", "parameters", "latent_dim", "invariant_drift"),
)
FORECASTS = ("mse_in", "mse_out", "valid_time", "spectrum_error", "vrmse_6_12", "vrmse_13_30")
QUERIES = ("latent_s", "probes_s", "field_s")
SPEEDUPS = ("speedup", "speedup_matched", "speedup_probes", "speedup_paper")
COST = (
    *("fit_s", "compile_s", "break_even", "throughput"),
    *("speedup_batch", "speedup_batch_matched", "peak_memory"),
)
LADDER = ("prepare_s", "field_s", "probes_s", "batch_s")
ERROR, STATUS = COLUMNS["rel_error"], COLUMNS["status"]
FAR_ABOVE = 10  # a centered error of this many times the relative error gets a note


class RowSet:
    """The groups that may share a table: those of one machine and one kind of split.

    For a `paper` they have their proper names, and the best of each problem is marked.
    """

    def __init__(
        self, groups: list[Group], ladders: Sequence[LadderRecord], paper: bool = False
    ) -> None:
        self.groups, self.paper = groups, paper
        self.labels = proper_labels(groups) if paper else distinct_labels(groups)
        self.headings = {
            group: proper_heading(heading, own[0]) if paper else heading
            for heading, own in by_setting(groups).items()
            for group in own
        }
        self.settings = {heading: group.first.setting for group, heading in self.headings.items()}
        known = quotable_ladders(ladders)
        self.ladders = {
            name: known[each.key] for name, each in self.settings.items() if each.key in known
        }

    @property
    def context(self) -> str:
        row = self.groups[0].row
        return f"{effort(self.groups)}; split {row.split}; {row.machine}."

    def measured(self, keys: Sequence[str]) -> list[Column]:
        """Return the columns of these keys that some group has a value for."""
        return [COLUMNS[key] for key in keys if any(group.values(key) for group in self.groups)]

    def table(
        self,
        title: str,
        columns: Sequence[Column],
        notes: Sequence[str],
        spread: bool = False,
        longest: float = LONGEST_REMARK,
    ) -> Table:
        """Make a row for each group. Without `spread`, only errors and intervals have brackets."""
        groups, columns = self.groups, list(columns)
        if any(group.failures for group in groups):
            columns.append(STATUS)
        cells: dict[str, Sequence[str]] = {
            "problem": [self.headings[group] for group in groups],
            "method": [self.labels[group] for group in groups],
        }
        for column in columns:
            shown = [cell(column, each, spread or _has_brackets(column, each)) for each in groups]
            if not (self.paper and column == STATUS and set(shown) == {"ok"}):
                cells[column.title] = mark_best(column, groups, shown) if self.paper else shown
        if self.paper and any(is_best(each) for column in cells.values() for each in column):
            notes = [best_note(groups), *notes]
        rows = list(zip(*cells.values(), strict=True))
        if self.paper and not any(note.startswith(("Medians", "One seed")) for note in notes):
            notes = [seeds_note(groups), *notes]
        marked = {group for group in groups if STATUS in columns and group.noisy_without_interval}
        notes = [*notes, *caveats(self.labels, self.headings, columns, marked, longest)]
        return Table(title, list(cells), rows, notes=[*notes, *code_notes(groups)])

    def standalone_notes(self) -> list[str]:
        """Return the caveats for a table that follows the summary, but in a paper stands alone."""
        notes = [seeds_note(self.groups), *caveats(self.labels, self.headings, ())]
        return [*notes, *code_notes(self.groups)] if self.paper else []


def _summary(rows: RowSet) -> Table:
    notes = [
        *timing_notes(rows.groups),
        *(f"{heading}: {setting.held_out}." for heading, setting in rows.settings.items()),
        *validation_notes(rows.groups),
        *_centered_notes(rows),
        *error_notes(rows.groups),
        *fit_notes(rows.groups),
        *_choices(rows),
        *_reasons(rows),
    ]
    columns = [*_error_columns(rows), *rows.measured(SUMMARY), STATUS]
    if any(group.interval for group in rows.groups):  # which needs the room of two columns
        columns = [column for column in columns if column.key not in ("mse", "latent_dim")]
        notes.append("The MSE and the latent dimension are in the errors view.")
    title = f"Errors on held-out data. {rows.context}"
    return rows.table(title, columns, [*_legends(columns), *notes], longest=math.inf)


def _errors(rows: RowSet) -> Table:
    columns = [*_error_columns(rows), *rows.measured(ERRORS)]
    notes = [*_legends(columns), *validation_notes(rows.groups)]
    notes += [*error_notes(rows.groups), *_reasons(rows)]
    return rows.table(f"Errors on held-out data. {rows.context}", columns, notes)


def chosen_columns(rows: RowSet, columns: Sequence[Column]) -> Table:
    """Return the table of `--columns`."""
    columns = [column for column in columns if column.key not in ("problem", "method")]
    notes = [seeds_note(rows.groups, columns), *_legends(columns)]
    notes += [*column_notes(rows.groups, columns, spread=True), *_reasons(rows)]
    title = f"Held-out data. {rows.context}"
    return rows.table(title, [*columns, *_status_unless_ok(rows)], notes, spread=True)


def _forecasts(rows: RowSet) -> Table:
    rows = RowSet([group for group in rows.groups if group.values("valid_time")], (), rows.paper)
    columns = rows.measured(FORECASTS)
    return rows.table("Forecasts from unseen states.", columns, _legends(columns))


def _fields(rows: RowSet) -> Table:
    cells = _named_errors(rows, "field_errors", at_least=2)
    headers = ["problem", "method", "fields"]
    return Table("Relative error of each field.", headers, cells, 3, rows.standalone_notes())


def _outputs(rows: RowSet) -> Table:
    title = "Error of each output: the largest along a run, over its range in the training data."
    cells = _named_errors(rows, "output_errors", at_least=1)
    return Table(title, ["problem", "method", "outputs"], cells, 3, rows.standalone_notes())


def _speed(rows: RowSet) -> Table:
    queries = [*map(_titled_by_key, rows.measured(QUERIES))]
    columns = [ERROR, *queries, *rows.measured(SPEEDUPS), *_status_unless_ok(rows)]
    papers = [_paper_note(name, each.paper) for name, each in rows.ladders.items() if each.paper]
    notes = [*_legends(columns), *trivial_notes(rows.groups), *timing_notes(rows.groups), *papers]
    return rows.table(f"Query times. {rows.context}", columns, notes)


def _cost(rows: RowSet) -> Table:
    columns = rows.measured(COST)
    notes = [*_legends(columns), *fit_notes(rows.groups), *solver_notes(rows.groups)]
    return rows.table(f"Costs. {rows.context}", columns, notes)


def _ladder(rows: RowSet) -> Table:
    rungs = [(name, rung) for name, ladder in rows.ladders.items() for rung in ladder.settings]
    timed = [key for key in LADDER if any(getattr(rung, key) is not None for _, rung in rungs)]
    cells = [
        [
            heading,
            rung.setting + " (default)" * (rung.family is None),
            scientific(rung.rel_error),
            *(duration(getattr(rung, key)) for key in timed),
            "blew up" if rung.rel_error is None else "ok" + ", noisy" * rung.noisy,
        ]
        for heading, rung in rungs
    ]
    columns = [ERROR, *(_titled_by_key(COLUMNS[key]) for key in timed), STATUS]
    headers = ["problem", "setting", *(column.title for column in columns)]
    return Table(f"The solver's settings. {rows.context}", headers, cells, notes=_legends(columns))


TABLES: dict[str, Callable[[RowSet], Table]] = {
    "summary": _summary,
    "errors": _errors,
    "forecasts": _forecasts,
    "fields": _fields,
    "outputs": _outputs,
    "speed": _speed,
    "cost": _cost,
    "ladder": _ladder,
}


def _has_brackets(column: Column, group: Group) -> bool:
    return column.key == "rel_error" or (column.key == "speedup_matched" and bool(group.interval))


def _error_columns(rows: RowSet) -> list[Column]:
    validated = [COLUMNS["cv_error"]] * any(group.cv_status for group in rows.groups)
    return [
        ERROR,
        *rows.measured(["validation_error"]),
        *validated,
        *named_columns("metrics", rows.groups),
    ]


def _status_unless_ok(rows: RowSet) -> list[Column]:
    return [STATUS] * any(cell(STATUS, group) != "ok" for group in rows.groups)


def _titled_by_key(column: Column) -> Column:
    """Shorten a time's title to the kind of query, for a table that is all about times."""
    return replace(column, title=column.key.removesuffix("_s"))


def _legends(columns: Sequence[Column]) -> list[str]:
    return [column.legend for column in columns if column.legend]


def _named_errors(rows: RowSet, key: str, at_least: int) -> list[list[str]]:
    """Return a row for each group that has this many errors under the key, listed in one cell."""
    cells = []
    for group in rows.groups:
        if len(errors := group.named_medians(key)) >= at_least:
            listed = ", ".join(f"{name} {scientific(error)}" for name, error in errors.items())
            failures = f" ({group.failures})" if group.failures else ""
            cells.append([rows.headings[group], rows.labels[group], listed + failures])
    return cells


def _centered_notes(rows: RowSet) -> Iterator[str]:
    """Name the rows whose relative error looks small only because a field has a large offset."""
    for heading, own in groupby(filter(_hides_its_error, rows.groups), rows.headings.get):
        errors = [
            f"{rows.labels[each]} {scientific(each.median('centered_error'))}" for each in own
        ]
        yield (
            f"{heading}: the error is far larger when each field is measured against its variation "
            f"about its mean (centered_error): {', '.join(errors)}."
        )


def _hides_its_error(group: Group) -> bool:
    centered = group.median("centered_error")
    return centered is not None and centered > FAR_ABOVE * (group.median("rel_error") or 0)


def _choices(rows: RowSet) -> Iterator[str]:
    for group in rows.groups:
        row = group.row
        if row.chosen_options and group.status == "ok" and not group.age:
            trials = f"{row.trials} trial{'s' * (row.trials != 1)} in {duration(row.search_s)}"
            yield (
                f"{rows.headings[group]} {rows.labels[group]}, after {trials}: "
                f"{spell_options(row.chosen_options)}."
            )


def _reasons(rows: RowSet) -> Iterator[str]:
    for group in rows.groups:
        if group.reason:
            yield f"{rows.headings[group]} {rows.labels[group]} {group.status}: {group.reason}"


def _paper_note(heading: str, run: PaperRun) -> str:
    return (
        f"{heading}, paper's: {run.setting}, {duration(run.seconds)} "
        f"(scaled from the first {run.share:.0%}), "
        f"over the latent state at its {run.steps:,} steps."
    )
