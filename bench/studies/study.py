"""What a study is, and the parts that the studies' tables and figures share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bench.measuring.records import STATUSES, Results
from bench.planning.plan import Plan
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.summary import Group, fit_notes, reference_notes, scientific
from bench.presentation.tables import build


@dataclass(frozen=True)
class Study:
    """Runs, and what to make of their records. Tables and charts pick their own from all that a folder holds."""

    summary: str
    plan: Plan
    views: tuple[str, ...] = ()  # of the usual tables
    vary: Callable[[Plan], Iterable[Plan]] = lambda plan: [
        plan
    ]  # the runs, from the plan with the user's options
    analyse: Callable[[Plan, Results], None] = lambda plan, results: (
        None
    )  # work on the fitted models
    tables: Callable[[Results], Iterable[Table]] = lambda results: ()
    charts: Callable[[Results, Path], Iterable[Chart]] = lambda results, folder: ()
    pictures: bool = False  # whether a report shows each row's fields and curves, too

    def all_tables(self, results: Results) -> list[Table]:
        own = self._own(results)
        return [*(build(own, self.views) if self.views else ()), *self.tables(own)]

    def all_charts(self, results: Results, folder: Path) -> list[Chart]:
        return list(self.charts(self._own(results), folder))

    def _own(self, results: Results) -> Results:
        """A study of errors may have been resumed on another machine, so its rows count as from one."""
        if self.plan.timed:
            return results
        machines, rows = "; ".join(sorted({each.setting.machine for each in results.records})), {}
        for record in sorted(
            results.records, key=lambda record: STATUSES.index(record.row.status)
        ):  # the best last
            setting = replace(record.setting, machine=machines, device="")
            moved = replace(record, row=replace(record.row, machine=machines), setting=setting)
            rows[moved.name] = moved
        return Results(list(rows.values()), [])


def is_built_in(group: Group) -> bool:
    """Published figures apply to no user's file, whatever it is called."""
    return not group.first.details.get("imported")


def error_cell(group: Group | None) -> str:
    if group is None or group.status != "ok":
        return group.status if group else "-"
    return scientific(group.median("rel_error")) + "!" * group.near_reference


def common_notes(groups: list[Group]) -> Iterator[str]:
    seeds = max(len(group.records) for group in groups)
    yield f"{'One seed' if seeds == 1 else f'Medians over up to {seeds} seeds'}; {groups[0].row.machine}."
    yield from fit_notes(groups)
    yield from reference_notes(groups)
    yield from dict.fromkeys(
        f"{g.row.problem} {g.label} {g.status}: {g.reason}" for g in groups if g.reason
    )
