"""The cells that show more of a group than one median."""

from bench.presentation.quantities import scientific
from bench.presentation.summary import Group


def error_cell(group: Group | None) -> str:
    """For a table without a column of statuses."""
    if group is None:
        return "-"
    return _flagged_error(group) if group.status == "ok" else group.status


def error_with_range(group: Group) -> str:
    errors = group.values("rel_error")
    if len(set(errors)) < 2:
        return _flagged_error(group)
    return f"{_flagged_error(group)} ({scientific(min(errors))} to {scientific(max(errors))})"


def status_cell(group: Group) -> str:
    return "ok, noisy" if group.status == "ok" and group.noisy else group.status


def _flagged_error(group: Group) -> str:
    return scientific(group.median("rel_error")) + "!" * group.near_reference
