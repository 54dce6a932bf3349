"""Rows with all their entries and digits, for programs to read."""

import json
from typing import Any

from bench.planning.labels import tidy_label, value_order
from bench.presentation.columns import BY_NAME, ROW_ENTRIES, find_columns, named_columns
from bench.presentation.groups import Group, median_of

# Beside chosen columns, a row keeps those of these in which the rows differ.
DISTINGUISHING = (
    "label",
    "title",
    "preset",
    "budget_s",
    "split",
    "held_out",
    "machine",
    "seed",
    "older_code",
    "published",
)


class Options(dict):
    """A method's options, which pandas can group and sort by."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __lt__(self, other: "Options") -> bool:
        return self._order() < other._order()

    def _order(self) -> list[tuple]:
        return [(key, value_order(str(value))) for key, value in sorted(self.items())]


def flat_rows(groups: list[Group], keys: list[str], each_seed: bool) -> list[dict[str, Any]]:
    """Return a row for each seed or for each group, with all entries or only the chosen keys."""
    if each_seed:
        groups = [Group([record], group.age) for group in groups for record in group.records]
    blanks = dict.fromkeys(column.name for column in named_columns("metrics", groups))
    entries = _of_one_seed if each_seed else _over_seeds
    rows = [
        entries(each) | _version(each) | blanks | each.named_medians("metrics") for each in groups
    ]
    if not keys:
        return rows
    columns = find_columns(keys, groups)
    differing = [key for key in DISTINGUISHING if len({row.get(key) for row in rows}) > 1]
    return [
        {key: row[key] for key in ("problem", "method", *differing)}
        | {column.full_key: row.get(column.full_key, column.median(group)) for column in columns}
        for row, group in zip(rows, groups, strict=True)
    ]


def _of_one_seed(group: Group) -> dict[str, Any]:
    options = Options(group.row.options)
    return vars(group.row) | {"options": options, "held_out": group.first.setting.held_out}


def _over_seeds(group: Group) -> dict[str, Any]:
    """Return the medians over a group's seeds, and the range of its error."""
    errors = group.values("rel_error")
    low, high = group.interval or (None, None)
    return {name: _combined(group.values(name)) for name in ROW_ENTRIES if name != "seed"} | {
        "options": json.dumps(group.row.options, default=str),
        "chosen_options": (chosen := group.row.chosen_options) and json.dumps(chosen),
        **{key: json.dumps(group.named_medians(key)) for key in BY_NAME},
        "run_errors": json.dumps([*map(median_of, zip(*group.values("run_errors"), strict=True))]),
        "status": group.status,
        "cv_status": group.cv_status,
        "noisy": group.noisy,
        "beats_trivial": group.typical.row.beats_trivial,
        "seeds": len(group.records),
        "rel_error_min": min(errors, default=None),
        "rel_error_max": max(errors, default=None),
        "held_out": group.first.setting.held_out,
        "speedup_matched_low": low,
        "speedup_matched_high": high,
        "failed_seeds": group.failed_seeds,
    }


def _version(group: Group) -> dict[str, Any]:
    return {
        "code": group.first.code,
        "older_code": group.age > 0,
        "label": tidy_label(group.first.label),
        "published": group.published,
    } | ({"title": group.label} if "place" in group.first.details else {})


def _combined(values: list[Any]) -> Any:
    """Return the median of numbers, or the first of anything else."""
    if not values:
        return None
    return median_of(values) if type(values[0]) in (int, float) else values[0]
