"""What a study is, and the parts that the studies' tables and figures share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bench.figures.style import Chart
from bench.formats import Table
from bench.plan import Plan
from bench.records import Record, Results
from bench.summary import Group, gather, scientific
from bench.tables import build


@dataclass(frozen=True)
class Study:
    """Runs, and what to make of their records. Tables and charts pick their own from all that a folder holds."""

    summary: str
    plan: Plan
    views: tuple[str, ...] = ()  # of the usual tables
    vary: Callable[[Plan], Iterable[Plan]] = lambda plan: [plan]  # the runs, from the plan with the user's options
    analyse: Callable[[Plan, Results], None] = lambda plan, results: None  # work on the fitted models
    tables: Callable[[Results], Iterable[Table]] = lambda results: ()
    charts: Callable[[Results, Path], Iterable[Chart]] = lambda results, folder: ()
    pictures: bool = False  # whether a report shows each row's fields and curves, too

    def all_tables(self, results: Results) -> list[Table]:
        return [*(build(results, self.views) if self.views else ()), *self.tables(results)]


def merged(records: Iterable[Record]) -> list[Group]:
    """Groups across machines, for tables of errors: a resumed study may have moved to another."""
    anywhere = {}
    for record in records:
        moved = replace(record, setting=replace(record.setting, machine="", device=""))
        anywhere[moved.name, moved.label, moved.row.preset] = moved
    return gather(anywhere.values())


def error_cell(group: Group | None) -> str:
    if group is None or group.status != "ok":
        return group.status if group else "-"
    return scientific(group.median("rel_error")) + "!" * group.near_reference


def common_notes(groups: list[Group]) -> Iterator[str]:
    seeds = max(len(group.records) for group in groups)
    machines = sorted({record.row.machine or "" for group in groups for record in group.records})
    yield f"{'One seed' if seeds == 1 else f'Medians over up to {seeds} seeds'}; {'; '.join(machines)}."
    if any(group.near_reference for group in groups):
        yield "An error marked ! is too near that of the reference data to be resolved."
    yield from dict.fromkeys(f"{g.row.problem} {g.label} {g.status}: {g.reason}" for g in groups if g.reason)
