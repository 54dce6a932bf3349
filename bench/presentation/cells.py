"""A group's cell in a column: its median, the spread of its seeds, and whether it is the best."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bench.presentation.columns import COLUMNS, Column
from bench.presentation.formats import Cell
from bench.presentation.groups import Group, median_of

TRIVIAL = "(trivial)"


def cell(column: Column, group: Group, spread: bool = False) -> Cell:
    """Return the median, and with `spread` its interval, or else the range of the seeds."""
    if column.key == "status":
        status = group.failures or group.status
        return Cell(status + ", noisy" * (status == "ok" and group.noisy_without_interval))
    if column.key == "cv_error" and group.cv_status != "ok":
        return Cell(group.cv_status or "-")
    values, show = column.values(group), column.format
    if not (values and show):
        return Cell(", ".join(dict.fromkeys(map(str, values))) or "-")
    median = show(median_of(values)) + "!" * (column.key == "rel_error" and group.near_reference)
    trivial = TRIVIAL * (column.key == "rel_error" and group.is_trivial)
    if not spread:
        return Cell(median, trivial)
    interval = group.interval if column.key == "speedup_matched" else None
    low, high = map(show, interval or (min(values), max(values)))
    brackets = f"({low} to {high})" if interval or low != high else ""
    return Cell(median, f"{brackets} {trivial}".strip())


def cell_with_status(column: Column, group: Group, spread: bool = False) -> Cell:
    """Return a cell that tells of failures and noise, for a table with no column of statuses."""
    if group.status != "ok" and not group.failures:
        return Cell(group.status)
    shown = cell(column, group, spread)
    if column.key == "status" or not column.values(group):
        return shown
    if group.is_trivial and column.key.startswith(("speedup", "break_even")):
        return Cell("-", TRIVIAL)
    has_interval = spread and column.key == "speedup_matched" and group.interval
    noisy = column.is_timed and group.noisy and not has_interval
    remarks = [f"({remark})" for remark in ("noisy" * noisy, group.failures) if remark]
    return Cell(shown.main, " ".join([shown.aside, *remarks]).strip())


def error_cell(group: Group | None) -> str:
    """Return the relative error with any failures, or a dash for a group that was not run."""
    return cell_with_status(COLUMNS["rel_error"], group) if group else "-"


def mark_best(column: Column, groups: Sequence[Group], cells: Iterable[Cell]) -> list[Cell]:
    """Return the groups' cells with each problem's best marked, and any that prints the same.

    No bound competes, nor older code, a failed seed, or an error that is trivial to reach.
    """
    marked = list(cells)
    rivals = defaultdict(list)
    for index, group in enumerate(groups):
        validated = group.cv_status == "ok" or "cv_" not in column.key
        if column.better and group.competes and validated and column.values(group):
            rivals[group.first.setting.key].append((column.median(group), index))
    for own in rivals.values():
        _, winner = max(own) if column.better == "higher" else min(own)
        for _, index in own:
            if marked[index].main == marked[winner].main:
                marked[index] = Cell(marked[index].main, marked[index].aside, best=True)
    return marked
