"""Records gathered over seeds, and numbers in words."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from bench.measuring.records import STATUSES, Record, Row
from methods.registry import METHODS
from problems.registry import PROBLEMS

REFERENCE_MARGIN = 5  # an error below this many times the reference's own is flagged


@dataclass(frozen=True)
class Group:
    """The records of one configuration, one for each seed."""

    records: list[Record]

    def __hash__(self) -> int:
        return hash((self.first.label, self.first.setting.key))

    @property
    def first(self) -> Record:
        return self.records[0]

    @property
    def row(self) -> Row:
        return self.first.row

    @property
    def typical(self) -> Record:
        """The seed with the median error, not the luckiest."""
        scored = [
            record for record in self.records if record.row.rel_error is not None
        ] or self.records
        return sorted(scored, key=lambda record: record.row.rel_error or 0)[len(scored) // 2]

    @property
    def label(self) -> str:
        return self.first.label + " (bound)" * self.row.is_bound

    @property
    def status(self) -> str:
        """`ok` only if every seed is."""
        return min((record.row.status for record in self.records), key=STATUSES.index)

    @property
    def reason(self) -> str | None:
        return next((record.row.reason for record in self.records if record.row.reason), None)

    @property
    def noisy(self) -> bool:
        return any(record.row.noisy for record in self.records)

    @property
    def near_reference(self) -> bool:
        error = self.median("rel_error")
        return error is not None and error < REFERENCE_MARGIN * (self.row.reference_error or 0)

    def values(self, name: str) -> list[Any]:
        return [
            value for record in self.records if (value := getattr(record.row, name)) is not None
        ]

    def median(self, name: str) -> Any:
        return middle(self.values(name))


def gather(records: Iterable[Record]) -> list[Group]:
    """Groups in the registries' order, whatever order they were run in."""
    problems, methods = (
        {name: rank for rank, name in enumerate(r.built_in)} for r in (PROBLEMS, METHODS)
    )
    groups = defaultdict(list)
    for record in records:
        row, setting = record.row, record.setting
        place = (
            problems.get(row.problem, math.inf),
            row.problem,
            setting.dataset,
            setting.held_out,
        )
        method = (methods.get(row.method, math.inf), record.label, row.preset, repr(row.options))
        groups[(setting.machine, setting.device, row.split, *place, *method)].append(record)
    return [
        Group(sorted(groups[key], key=lambda record: record.row.seed)) for key in sorted(groups)
    ]


def by_setting(groups: Iterable[Group]) -> dict[str, list[Group]]:
    """The groups of each problem, under its name; numbered, if that stands for several datasets, splits or machines."""
    namesakes: dict[str, dict[str, list[Group]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        namesakes[group.first.setting.problem][group.first.setting.key].append(group)
    return {
        problem + f" ({number})" * (len(settings) > 1): own
        for problem, settings in namesakes.items()
        for number, own in enumerate(settings.values(), 1)
    }


def distinct_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """With the preset, if there are several."""
    mixed = len({group.row.preset for group in groups}) > 1
    return {group: group.label + f" ({group.row.preset})" * mixed for group in groups}


def fit_notes(groups: Iterable[Group]) -> list[str]:
    """Where fits were timed, if not where their rows say: on another machine, or on a share of the cores."""
    machines = {
        (each.details.get("fitted_on"), each.row.machine or "")
        for group in groups
        for each in group.records
    }
    others = sorted({fitted for fitted, stated in machines if fitted and fitted not in stated})
    return [f"Some or all fit times are from {'; '.join(others)}."] if others else []


def reference_notes(groups: Iterable[Group]) -> list[str]:
    note = f"An error marked ! is under {REFERENCE_MARGIN} times that of the reference data, and is not resolved."
    return [note] if any(group.near_reference for group in groups) else []


def middle(values: Iterable[Any]) -> Any:
    present = [value for value in values if value is not None]
    return median(present) if present else None


def optional(show: Callable[[Any], str]) -> Callable[[Any], str]:
    return lambda value: "-" if value is None else show(value)


@optional
def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


@optional
def count(value: float) -> str:
    return f"{round(value):,}"


@optional
def ratio(value: float) -> str:
    """Two or three significant digits: timings hold no more."""
    return f"{value:.2g}".replace("e-0", "e-") if value < 9.95 else f"{float(f'{value:.3g}'):,.0f}"


@optional
def duration(seconds: float) -> str:
    unit, size = (
        ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e-3) if seconds >= 0.9995e-3 else ("us", 1e-6)
    )
    return f"{ratio(seconds / size)} {unit}"


@optional
def memory(size: float) -> str:
    return f"{size / 1e9:.2f} GB"
