"""Rows with all their entries and digits, for programs to read."""

import dataclasses
import json
from typing import Any

from bench.measuring.records import Row
from bench.planning.labels import tidy_label, value_order
from bench.presentation.summary import Group, metric_names, middle

ENTRIES = [field.name for field in dataclasses.fields(Row) if field.name != "seed"]


class Options(dict):
    """A method's options, which pandas can group and sort by."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __lt__(self, other: "Options") -> bool:
        return self._order() < other._order()

    def _order(self) -> list[tuple]:
        return [(key, value_order(str(value))) for key, value in sorted(self.items())]


def each_seed(groups: list[Group]) -> list[dict[str, Any]]:
    """A user's metric has an entry of its own, in all rows."""
    blanks = dict.fromkeys(metric_names(groups))
    return [
        vars(record.row)
        | {"options": Options(record.row.options), "held_out": record.setting.held_out}
        | _version(group)
        | blanks
        | (record.row.metrics or {})
        for group in groups
        for record in group.records
    ]


def each_group(groups: list[Group]) -> list[dict[str, Any]]:
    blanks = dict.fromkeys(metric_names(groups))
    return [over_seeds(group) | blanks | group.named_medians("metrics") for group in groups]


def over_seeds(group: Group) -> dict[str, Any]:
    """Medians over the seeds, and the range of the error."""
    errors = group.values("rel_error")
    low, high = group.interval or (None, None)
    return {name: _combined(group.values(name)) for name in ENTRIES} | {
        "options": json.dumps(group.row.options, default=str),
        "field_errors": json.dumps(group.named_medians("field_errors")),
        "output_errors": json.dumps(group.named_medians("output_errors")),
        "metrics": json.dumps(group.named_medians("metrics")),
        "status": group.status,
        "cv_status": group.cv_status,
        "noisy": group.noisy,
        "seeds": len(group.records),
        "rel_error_min": min(errors, default=None),
        "rel_error_max": max(errors, default=None),
        "held_out": group.first.setting.held_out,
        "speedup_matched_low": low,
        "speedup_matched_high": high,
        "failed_seeds": group.failed_seeds,
        **_version(group),
    }


def _version(group: Group) -> dict[str, Any]:
    return {
        "code": group.first.code,
        "older_code": group.age > 0,
        "label": tidy_label(group.first.label),
        "published": group.published,
    }


def _combined(values: list[Any]) -> Any:
    """The median of numbers, and the first of anything else."""
    if not values:
        return None
    return middle(values) if type(values[0]) in (int, float) else values[0]
