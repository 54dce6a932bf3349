"""The cells that show more of a group than one median."""

from bench.presentation.formats import Cell
from bench.presentation.quantities import ratio, scientific
from bench.presentation.summary import Group


def error_cell(group: Group | None) -> str:
    """For a table without a column of statuses."""
    if group is None:
        return "-"
    if group.failures:
        return f"{flagged_error(group)} ({group.failures})"
    return flagged_error(group) if group.status == "ok" else group.status


def error_with_range(group: Group) -> str:
    errors = group.values("rel_error")
    if len(set(errors)) < 2:
        return flagged_error(group)
    return Cell(flagged_error(group), f"({scientific(min(errors))} to {scientific(max(errors))})")


def cv_cell(group: Group) -> str:
    if group.cv_status == "ok":
        return scientific(group.median("cv_error"))
    return group.cv_status or "-"


def matched_cell(group: Group) -> Cell:
    speedup = ratio(group.median("speedup_matched"))
    if interval := group.interval:
        return Cell(speedup, f"({' to '.join(map(ratio, interval))})")
    return Cell(speedup)


def status_cell(group: Group) -> str:
    if group.status != "ok":
        return group.failures or group.status
    return "ok, noisy" if is_called_noisy(group) else "ok"


def is_called_noisy(group: Group) -> bool:
    """Where there is an interval, that shows the noise."""
    return group.noisy and not group.interval


def flagged_error(group: Group) -> str:
    return scientific(group.median("rel_error")) + "!" * group.near_reference
