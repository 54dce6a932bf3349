"""The table for a paper: methods down, and problems across."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from bench.planning.labels import label_order
from bench.presentation.caveats import caveats
from bench.presentation.cells import cell_with_status, mark_best
from bench.presentation.columns import Column, find_columns
from bench.presentation.formats import Cell, Table
from bench.presentation.groups import Group, by_problem, distinct_labels, effort, method_position
from bench.presentation.names import proper_heading, proper_labels
from bench.presentation.notes import best_note, code_notes, column_notes, seeds_note

DEFAULT_COLUMNS = ("rel_error",)


def headline_tables(groups: list[Group], keys: Sequence[str], spread: bool = True) -> list[Table]:
    """Return a table for each kind of split, with a column for each key and problem."""
    columns = find_columns(keys or DEFAULT_COLUMNS, groups)
    return [
        _table([group for group in groups if group.row.split == split], columns, spread)
        for split in sorted({group.row.split for group in groups})
    ]


def headline_numbers(groups: list[Group], keys: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Return the headline's medians with all their digits, under the names that users type."""
    labels = distinct_labels(sorted(groups, key=_method_order))
    rows: dict[str, dict[str, Any]] = {label: {"method": label} for label in labels.values()}
    for column in find_columns(keys or DEFAULT_COLUMNS, groups):
        for heading, own in by_problem(groups).items():
            medians = {labels[group]: column.median(group) for group in own}
            for label, row in rows.items():
                row[f"{heading} {column.full_key}"] = medians.get(label)
    return list(rows.values())


def _table(groups: list[Group], columns: list[Column], spread: bool) -> Table:
    labels, problems = proper_labels(sorted(groups, key=_method_order)), by_problem(groups)
    headers, rows = ["method"], {label: [label] for label in labels.values()}
    marked: set[Group] = set()
    for column in columns:
        subheader = column.headline[1] if column.headline else column.title
        for heading, own in problems.items():
            if column.name and not any(map(column.values, own)):  # another problem's output
                continue
            headers.append(Cell(proper_heading(heading, own[0]), subheader * (len(columns) > 1)))
            cells = mark_best(column, own, (cell_with_status(column, each, spread) for each in own))
            marked |= {group for group, cell in zip(own, cells, strict=True) if "noisy" in cell}
            by_label = {labels[group]: cell for group, cell in zip(own, cells, strict=True)}
            for label, row in rows.items():
                row.append(by_label.get(label, "-"))
    notes = [seeds_note(groups, columns, spread), best_note(groups)]
    notes += [column.legend for column in columns if column.legend and not column.headline]
    if any(group.status == "skipped" for group in groups):
        notes += ["skipped: the method does not apply, or is not installed. A dash: not measured."]
    notes += [*code_notes(groups), *column_notes(groups, columns, spread)]
    headings = {each: proper_heading(key, own[0]) for key, own in problems.items() for each in own}
    notes += caveats({group: labels[group] for group in headings}, headings, columns, marked)
    notes += _setting_notes(problems)
    title = _title(groups, columns)
    return Table(title, headers, list(rows.values()), text_columns=1, notes=notes, name="headline")


def _method_order(group: Group) -> tuple:
    rank = method_position(group.first)
    return rank, label_order(group.first.label), group.published, group.age


def _title(groups: list[Group], columns: list[Column]) -> str:
    *others, last = (each.headline[0] if each.headline else each.title for each in columns)
    subjects = ", ".join([*others, "and " * bool(others) + last])
    return f"{subjects[0].upper()}{subjects[1:]}. {effort(groups)}; split {groups[0].row.split}."


def _setting_notes(problems: dict[str, list[Group]]) -> Iterator[str]:
    """Say where each problem was measured, and what tells it from its namesakes."""
    machines = defaultdict(list)
    for heading, (group, *_) in problems.items():
        name, setting = proper_heading(heading, group), group.first.setting
        machines[setting.machine].append(name)
        if heading != setting.problem:
            yield f"{name}: {setting.held_out}."
    for machine, names in machines.items():
        yield f"{', '.join(names)}: {machine}." if len(machines) > 1 else f"{machine}."
