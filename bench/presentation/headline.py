"""The table for a paper: methods down, and problems across."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from bench.measuring.records import Results
from bench.planning.labels import label_order
from bench.presentation.cells import is_called_noisy
from bench.presentation.chosen import Entry, entries, spread_notes
from bench.presentation.formats import Cell, Table
from bench.presentation.names import proper_labels, proper_place
from bench.presentation.notes import (
    best_notes,
    code_notes,
    fit_notes,
    reference_notes,
    timing_notes,
)
from bench.presentation.summary import Group, by_setting, distinct_labels, gather
from methods.registry import METHODS
from problems.plugins import Registry
from problems.registry import PROBLEMS

DEFAULT_COLUMNS = ("rel_error",)
# What the title and the headers call an entry, where its own header would not do.
WORDS = {
    "rel_error": ("relative error on held-out data", "error"),
    "speedup_matched": ("speedup over a solver of equal error", "speedup"),
    "speedup": ("speedup over the default solver", "over default"),
    "fit_s": ("time of a fit", "fit"),
    "field_s": ("time of a query", "query"),
}


def headline(results: Results, errors: bool = True, speedups: bool = True) -> Table:
    """With each method's error, its matched speedup or both."""
    keys = ["rel_error"] * errors + ["speedup_matched"] * speedups
    return _table(gather(results.records), [*map(Entry, keys)], spread=True)


def headline_tables(groups: list[Group], keys: Sequence[str], spread: bool = True) -> list[Table]:
    """One for each kind of split, with a column for each entry and problem."""
    chosen = entries(keys or DEFAULT_COLUMNS, groups)
    return [
        _table([group for group in groups if group.row.split == split], chosen, spread)
        for split in sorted({group.row.split for group in groups})
    ]


def _table(groups: list[Group], chosen: list[Entry], spread: bool) -> Table:
    labels = proper_labels(sorted(groups, key=_rank))
    rows = {label: [label] for label in labels.values()}
    places = _places(groups)
    headers = ["method"]
    for entry in chosen:
        for place, own in places.items():
            if entry.name and not any(map(entry.values, own)):  # another problem's output
                continue
            what = _words(entry)[1] if len(chosen) > 1 else ""
            headers.append(Cell(proper_place(place, own[0]), what))
            cells = entry.with_best(own, [_cell(entry, group, spread) for group in own])
            by_label = {labels[group]: cell for group, cell in zip(own, cells, strict=True)}
            for label, row in rows.items():
                row.append(by_label.get(label, "-"))
    notes = [
        *spread_notes(groups, chosen, spread),
        *best_notes(groups),
        *_notes(places, chosen, spread),
    ]
    title = _title(groups, chosen)
    return Table(title, headers, list(rows.values()), text_columns=1, notes=notes, name="headline")


def headline_numbers(groups: list[Group], keys: Sequence[str] = ()) -> list[dict[str, Any]]:
    """The medians with all their digits, under the names that are typed."""
    labels = distinct_labels(sorted(groups, key=_rank))
    rows: dict[str, dict[str, Any]] = {label: {"method": label} for label in labels.values()}
    for entry in entries(keys or DEFAULT_COLUMNS, groups):
        for place, own in _places(groups).items():
            medians = {labels[group]: entry.median(group) for group in own}
            for label, row in rows.items():
                row[f"{place} {entry.typed}"] = medians.get(label)
    return list(rows.values())


def _places(groups: list[Group]) -> dict[str, list[Group]]:
    """In the registry's order, whichever machine each was run on."""
    return by_setting(sorted(groups, key=lambda group: _position(group.row.problem, PROBLEMS)))


def _position(name: str, registry: Registry) -> int:
    return [*registry.built_in, name].index(name)


def _rank(group: Group) -> tuple:
    place = _position(group.row.method, METHODS)
    return place, label_order(group.first.label), group.published, group.age


def _words(entry: Entry) -> tuple[str, str]:
    return WORDS.get(entry.key, (entry.header, entry.header))


def _title(groups: list[Group], chosen: list[Entry]) -> str:
    *others, last = (_words(entry)[0] for entry in chosen)
    subjects = ", ".join([*others, "and " * bool(others) + last])
    presets = ", ".join(sorted({group.row.preset for group in groups}))
    splits = ", ".join(sorted({group.row.split for group in groups}))
    return f"{subjects[0].upper()}{subjects[1:]}. Preset {presets}; split {splits}."


def _cell(entry: Entry, group: Group, spread: bool) -> Cell:
    """The table has no column of statuses, so its cells tell of failures."""
    if entry.key == "status":
        return entry.cell(group)
    if group.status != "ok" and not group.failures:
        return Cell(group.status)
    cell = entry.cell(group, spread)
    if not entry.values(group):
        return cell
    noisy = entry.key.startswith("speedup") and is_called_noisy(group)
    remarks = [f"({remark})" for remark in ("noisy" * noisy, group.failures) if remark]
    return Cell(cell.main, " ".join([cell.aside, *remarks]).strip())


def _notes(places: dict[str, list[Group]], chosen: list[Entry], spread: bool) -> Iterator[str]:
    groups = [group for own in places.values() for group in own]
    keys = {entry.key for entry in chosen}
    yield from (entry.legend for entry in chosen if entry.legend and entry.key not in WORDS)
    if any(group.status == "skipped" for group in groups):
        yield "skipped: the method does not apply, or is not installed. A dash: not measured."
    if "rel_error" in keys:
        yield from reference_notes(groups)
    yield from code_notes(groups)
    if any(key.startswith("speedup") for key in keys):
        yield from timing_notes(groups, intervals=spread and "speedup_matched" in keys)
    if "fit_s" in keys:
        yield from fit_notes(groups)
    yield from _setting_notes(places)


def _setting_notes(places: dict[str, list[Group]]) -> Iterator[str]:
    """Where each column was measured, and what tells it from its namesakes."""
    machines = defaultdict(list)
    for place, (group, *_) in places.items():
        name, setting = proper_place(place, group), group.first.setting
        machines[setting.machine].append(name)
        if place != setting.problem:
            yield f"{name}: {setting.held_out}."
    for machine, names in machines.items():
        yield f"{', '.join(names)}: {machine}." if len(machines) > 1 else f"{machine}."
