"""The tables that `--view` chooses from: one function each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from bench.measuring.ladder import PaperRun, Rung
from bench.measuring.records import LadderRecord
from bench.presentation.cells import error_with_range, status_cell
from bench.presentation.columns import COST, ERRORS, LEGENDS, SPEED, SUMMARY, Column
from bench.presentation.formats import Table
from bench.presentation.notes import error_notes, fit_notes, noise_notes
from bench.presentation.quantities import duration, scientific
from bench.presentation.summary import Group, by_setting, distinct_labels


class Sheet:
    """The rows that may share a table: those of one machine and one kind of split."""

    def __init__(self, groups: list[Group], ladders: Sequence[LadderRecord]) -> None:
        self.groups = groups
        self.settings = {name: own[0].first.setting for name, own in by_setting(groups).items()}
        self._places = {setting.key: name for name, setting in self.settings.items()}
        self._labels = distinct_labels(groups)
        climbed = {each.setting.key: each.ladder for each in ladders}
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


def _summary(sheet: Sheet) -> Table:
    notes = [
        *(f"{place}: {setting.held_out}." for place, setting in sheet.settings.items()),
        *error_notes(sheet.groups),
        *noise_notes(sheet.groups),
        *fit_notes(sheet.groups),
        *_remarks(sheet),
        *_reasons(sheet),
    ]
    return _medians(sheet, "Errors on held-out data.", SUMMARY, notes)


def _errors(sheet: Sheet) -> Table:
    notes = [*error_notes(sheet.groups), *_reasons(sheet)]
    return _medians(sheet, "Errors on held-out data.", ERRORS, notes, status=False)


def _fields(sheet: Sheet) -> Table:
    rows = []
    for group in sheet.groups:
        if len(errors := group.field_errors()) > 1:
            listed = ", ".join(f"{name} {scientific(error)}" for name, error in errors.items())
            rows.append([sheet.place(group), sheet.label(group), listed])
    headers = ["problem", "method", "fields"]
    return Table("Relative error of each field.", headers, rows, text_columns=3)


def _speed(sheet: Sheet) -> Table:
    notes = [_paper_note(place, each.paper) for place, each in sheet.ladders.items() if each.paper]
    return _medians(sheet, "Query times.", SPEED, notes)


def _cost(sheet: Sheet) -> Table:
    return _medians(sheet, "Costs.", COST, fit_notes(sheet.groups), error=False, status=False)


def _ladder(sheet: Sheet) -> Table:
    rows = [
        [place, *_rung_cells(rung)]
        for place, ladder in sheet.ladders.items()
        for rung in (*ladder.rungs, ladder.default)
    ]
    headers = ["problem", "setting", "rel. error", "field", "probes", "status"]
    return Table(f"The solver's settings. {sheet.context}", headers, rows)


TABLES: dict[str, Callable[[Sheet], Table]] = {
    "summary": _summary,
    "errors": _errors,
    "fields": _fields,
    "speed": _speed,
    "cost": _cost,
    "ladder": _ladder,
}


def _medians(
    sheet: Sheet,
    title: str,
    columns: Sequence[Column],
    notes: Sequence[str],
    error: bool = True,
    status: bool = True,
) -> Table:
    """A row for each group. A column that no group has a value for is left out."""
    groups, legends = sheet.groups, []
    cells = {"problem": [*map(sheet.place, groups)], "method": [*map(sheet.label, groups)]}
    if error:
        cells["rel. error"] = [*map(error_with_range, groups)]
    for header, name, show in columns:
        if any(group.values(name) for group in groups):
            cells[header] = [show(group.median(name)) for group in groups]
            legends += [LEGENDS[name]] if name in LEGENDS else []
    if status:
        cells["status"] = [*map(status_cell, groups)]
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    legend = [" ".join(legends)] if legends else []
    return Table(f"{title} {sheet.context}", list(cells), rows, notes=[*legend, *notes])


def _remarks(sheet: Sheet) -> Iterator[str]:
    places = defaultdict(list)
    for group in sheet.groups:
        if group.first.remark and group.status == "ok":
            places[group.first.label, group.first.remark].append(sheet.place(group))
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


def _rung_cells(rung: Rung) -> list[str]:
    setting = rung.setting + " (default)" * (rung.family is None)
    status = "blew up" if rung.rel_error is None else "ok" + ", noisy" * rung.noisy
    times = [duration(rung.field_s), duration(rung.probes_s)]
    return [setting, scientific(rung.rel_error), *times, status]
