"""The tables that `--view` chooses from: one function each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

from bench.measuring.ladder import PaperRun, Rung
from bench.measuring.records import LadderRecord
from bench.presentation.cells import (
    cv_cell,
    error_with_range,
    is_called_noisy,
    matched_cell,
    status_cell,
)
from bench.presentation.chosen import Entry, spread_notes
from bench.presentation.columns import (
    COST,
    ERRORS,
    FORECASTS,
    LADDER,
    LEGENDS,
    SPEED,
    SUMMARY,
    Column,
)
from bench.presentation.formats import Table, is_best
from bench.presentation.names import proper_labels, proper_place
from bench.presentation.notes import (
    best_notes,
    code_notes,
    error_notes,
    fit_notes,
    reference_notes,
    timing_notes,
    validation_notes,
)
from bench.presentation.quantities import duration, scientific
from bench.presentation.quotable import quotable_ladders
from bench.presentation.summary import Group, by_setting, distinct_labels, metric_names

FAR_ABOVE = 10  # a centered error of this many times the relative error gets a note

Cells = dict[str, list[str]]  # the columns of a table, by their headers


class Sheet:
    """The rows that may share a table: those of one machine and one kind of split.

    For a `paper` they have their proper names, and the best of each problem is marked.
    """

    def __init__(
        self, groups: list[Group], ladders: Sequence[LadderRecord], paper: bool = False
    ) -> None:
        self.groups, self.paper = groups, paper
        firsts = {name: own[0] for name, own in by_setting(groups).items()}
        self._places = {
            group.first.setting.key: proper_place(name, group) if paper else name
            for name, group in firsts.items()
        }
        self.settings = {self.place(group): group.first.setting for group in firsts.values()}
        self._labels = proper_labels(groups) if paper else distinct_labels(groups)
        climbed = quotable_ladders(ladders)
        self.ladders = {name: climbed[key] for key, name in self._places.items() if key in climbed}

    @property
    def context(self) -> str:
        presets = ", ".join(sorted({group.row.preset for group in self.groups}))
        row = self.groups[0].row
        return f"Preset {presets}; split {row.split}; {row.machine}."

    def place(self, group: Group) -> str:
        return self._places[group.first.setting.key]

    def label(self, group: Group) -> str:
        return self._labels[group]

    def column(self, entry: Entry, cells: Iterable[str]) -> list[str]:
        return entry.with_best(self.groups, list(cells)) if self.paper else list(cells)


def _summary(sheet: Sheet) -> Table:
    notes = [
        *_timing_notes(sheet),
        *(f"{place}: {setting.held_out}." for place, setting in sheet.settings.items()),
        *validation_notes(sheet.groups),
        *_centered_notes(sheet),
        *error_notes(sheet.groups),
        *fit_notes(sheet.groups),
        *_remarks(sheet),
        *_reasons(sheet),
    ]
    columns = SUMMARY
    if any(group.interval for group in sheet.groups):  # which needs the room of two columns
        columns = [column for column in SUMMARY if column[1] not in ("mse", "latent_dim")]
        notes.append("The MSE and the latent dimension are in the errors view.")
    cells = _error(sheet) | _cv_error(sheet) | _own_metrics(sheet)
    cells |= _medians(sheet, columns) | _status(sheet)
    title = f"Errors on held-out data. {sheet.context}"
    return _table(sheet, title, cells, [*_legends(columns, cells), *notes])


def _errors(sheet: Sheet) -> Table:
    cells = _error(sheet) | _cv_error(sheet) | _own_metrics(sheet) | _medians(sheet, ERRORS)
    notes = [*_legends(ERRORS, cells), *validation_notes(sheet.groups)]
    notes += [*error_notes(sheet.groups), *_reasons(sheet)]
    return _table(sheet, f"Errors on held-out data. {sheet.context}", cells, notes)


def chosen_columns(sheet: Sheet, entries: Sequence[Entry]) -> Table:
    entries = [
        entry for entry in entries if entry.key not in ("problem", "method")
    ]  # all have them
    cells = {entry.header: sheet.column(entry, map(entry.cell, sheet.groups)) for entry in entries}
    keys = {entry.key for entry in entries}
    notes = spread_notes(sheet.groups, entries, spread=True)
    notes += [entry.legend for entry in entries if entry.legend]
    if "rel_error" in keys:
        notes += reference_notes(sheet.groups)
    if any(key.startswith("speedup") for key in keys):
        notes += timing_notes(sheet.groups, intervals="speedup_matched" in keys)
    if any("cv_" in key for key in keys):
        notes += validation_notes(sheet.groups)
    if "fit_s" in keys:
        notes += fit_notes(sheet.groups)
    if any(group.status != "ok" or is_called_noisy(group) for group in sheet.groups):
        cells |= _status(sheet)
    return _table(sheet, f"Held-out data. {sheet.context}", cells, [*notes, *_reasons(sheet)])


def _forecasts(sheet: Sheet) -> Table:
    sheet = Sheet([group for group in sheet.groups if group.values("valid_time")], (), sheet.paper)
    if not sheet.groups:
        return Table("", [], [])
    cells = _medians(sheet, FORECASTS)
    return _table(sheet, "Forecasts from unseen states.", cells, _legends(FORECASTS, cells))


def _fields(sheet: Sheet) -> Table:
    rows = _named_errors(sheet, "field_errors", at_least=2)
    headers = ["problem", "method", "fields"]
    return Table("Relative error of each field.", headers, rows, text_columns=3)


def _outputs(sheet: Sheet) -> Table:
    title = "Error of each output: the largest along a run, over its range in the training data."
    rows = _named_errors(sheet, "output_errors", at_least=1)
    return Table(title, ["problem", "method", "outputs"], rows, text_columns=3)


def _named_errors(sheet: Sheet, entry: str, at_least: int) -> list[list[str]]:
    """A row for each group that has this many errors in the entry, listed in one cell."""
    rows = []
    for group in sheet.groups:
        if len(errors := group.named_medians(entry)) >= at_least:
            listed = ", ".join(f"{name} {scientific(error)}" for name, error in errors.items())
            failures = f" ({group.failures})" if group.failures else ""
            rows.append([sheet.place(group), sheet.label(group), listed + failures])
    return rows


def _speed(sheet: Sheet) -> Table:
    cells, status = _error(sheet) | _medians(sheet, SPEED), _status(sheet)
    if set(status["status"]) != {"ok"}:
        cells |= status
    papers = [_paper_note(place, each.paper) for place, each in sheet.ladders.items() if each.paper]
    notes = [*_legends(SPEED, cells), *_timing_notes(sheet), *papers]
    return _table(sheet, f"Query times. {sheet.context}", cells, notes)


def _cost(sheet: Sheet) -> Table:
    cells = _medians(sheet, COST)
    notes = [*_legends(COST, cells), *fit_notes(sheet.groups)]
    return _table(sheet, f"Costs. {sheet.context}", cells, notes)


def _ladder(sheet: Sheet) -> Table:
    placed = [
        (place, rung)
        for place, ladder in sheet.ladders.items()
        for rung in (*ladder.rungs, ladder.default)
    ]
    rungs = [rung for _, rung in placed]
    cells = {
        "problem": [place for place, _ in placed],
        "setting": [rung.setting + " (default)" * (rung.family is None) for rung in rungs],
        "rel. error": [scientific(rung.rel_error) for rung in rungs],
    }
    for header, name, show in LADDER:
        values = [getattr(rung, name) for rung in rungs]
        if any(value is not None for value in values):
            cells[header] = [*map(show, values)]
    cells["status"] = [*map(_rung_status, rungs)]
    title = f"The solver's settings. {sheet.context}"
    return Table(title, list(cells), _rows(cells), notes=_legends(LADDER, cells))


TABLES: dict[str, Callable[[Sheet], Table]] = {
    "summary": _summary,
    "errors": _errors,
    "forecasts": _forecasts,
    "fields": _fields,
    "outputs": _outputs,
    "speed": _speed,
    "cost": _cost,
    "ladder": _ladder,
}


def _table(sheet: Sheet, title: str, cells: Cells, notes: Sequence[str]) -> Table:
    """A row for each group. If any lost seeds, it has a column of statuses to say how many."""
    groups = sheet.groups
    names = {"problem": [*map(sheet.place, groups)], "method": [*map(sheet.label, groups)]}
    cells = names | cells
    if any(group.failures for group in groups):
        cells |= _status(sheet)
    if sheet.paper and set(cells.get("status", ())) == {"ok"}:
        del cells["status"]
    if sheet.paper and any(is_best(cell) for column in cells.values() for cell in column):
        notes = [*best_notes(groups), *notes]
    return Table(title, list(cells), _rows(cells), notes=[*notes, *code_notes(groups)])


def _rows(cells: Cells) -> list[list[str]]:
    return [list(row) for row in zip(*cells.values(), strict=True)]


def _error(sheet: Sheet) -> Cells:
    return {"rel. error": sheet.column(Entry("rel_error"), map(error_with_range, sheet.groups))}


def _cv_error(sheet: Sheet) -> Cells:
    if not any(group.cv_status for group in sheet.groups):
        return {}
    return {"cv error": sheet.column(Entry("cv_error"), map(cv_cell, sheet.groups))}


def _own_metrics(sheet: Sheet) -> Cells:
    entries = (Entry("metrics", name) for name in metric_names(sheet.groups))
    return {each.header: [each.cell(group, False) for group in sheet.groups] for each in entries}


def _status(sheet: Sheet) -> Cells:
    return {"status": [*map(status_cell, sheet.groups)]}


def _medians(sheet: Sheet, columns: Sequence[Column]) -> Cells:
    """Those of the columns that some group has a value for."""
    cells = {}
    for header, name, show in columns:
        medians = [group.median(name) for group in sheet.groups]
        if all(value is None for value in medians):
            continue
        shown = map(matched_cell, sheet.groups) if name == "speedup_matched" else map(show, medians)
        cells[header] = sheet.column(Entry(name), shown)
    return cells


def _legends(columns: Sequence[Column], cells: Cells) -> list[str]:
    return [LEGENDS[name] for header, name, _ in columns if header in cells and name in LEGENDS]


def _timing_notes(sheet: Sheet) -> Iterator[str]:
    yield from timing_notes(sheet.groups)
    noisy = [group for group in sheet.groups if group.noisy and group.interval]
    for place, own in groupby(noisy, sheet.place):
        labels = ", ".join(map(sheet.label, own))
        yield f"{place}: timings varied widely, or the machine was busy, for {labels}."


def _centered_notes(sheet: Sheet) -> Iterator[str]:
    """An offset, such as that of a temperature in kelvin, makes any relative error look small."""
    for place, own in groupby(filter(_hides_its_error, sheet.groups), sheet.place):
        errors = [
            f"{sheet.label(each)} {scientific(each.median('centered_error'))}" for each in own
        ]
        yield (
            f"{place}: the error is far larger when each field is measured against its variation "
            f"about its mean (centered_error): {', '.join(errors)}."
        )


def _hides_its_error(group: Group) -> bool:
    centered = group.median("centered_error")
    return centered is not None and centered > FAR_ABOVE * (group.median("rel_error") or 0)


def _remarks(sheet: Sheet) -> Iterator[str]:
    places = defaultdict(list)
    for group in sheet.groups:
        if group.first.remark and group.status == "ok" and not group.age:
            label = sheet.label(group) if sheet.paper else group.first.label
            places[label, group.first.remark].append(sheet.place(group))
    for (label, remark), own in places.items():
        yield f"{label} on {', '.join(own)}: {remark}."


def _reasons(sheet: Sheet) -> Iterator[str]:
    for group in sheet.groups:
        if group.reason:
            yield f"{sheet.place(group)} {sheet.label(group)} {group.status}: {group.reason}"


def _paper_note(place: str, run: PaperRun) -> str:
    return (
        f"{place}, paper's: {run.setting}, {duration(run.seconds)} "
        f"(scaled from the first {run.share:.0%}), "
        f"over the latent state at its {run.steps:,} steps."
    )


def _rung_status(rung: Rung) -> str:
    return "blew up" if rung.rel_error is None else "ok" + ", noisy" * rung.noisy
