"""The study's records by problem and protocol, with the published figures that belong there."""

from dataclasses import dataclass

from bench.measuring.records import Results
from bench.presentation.summary import Group, by_setting, gather
from bench.studies.published import BENCHMARKS, Quoted
from bench.studies.study import is_built_in
from problems.split import is_windows


@dataclass(frozen=True)
class Place:
    name: str
    groups: list[Group]

    @property
    def problem(self) -> str:
        return self.groups[0].row.problem

    @property
    def in_windows(self) -> bool:
        return is_windows(self.groups[0].row.split)

    @property
    def quoted(self) -> list[Quoted]:
        """In windows, only the figures that were taken in windows."""
        found = BENCHMARKS.get(self.problem, []) if is_built_in(self.groups[0]) else []
        return [each for each in found if each.in_windows or not self.in_windows]

    @property
    def metric(self) -> str:
        """The one that the first published figure is in."""
        if self.in_windows:
            return "mse_in"
        return "rel_error" if self.quoted and self.quoted[0].mse == "-" else "mse"

    @property
    def metric_name(self) -> str:
        return {"mse": "MSE", "mse_in": "In-t MSE", "rel_error": "relative error"}[self.metric]


def places(results: Results) -> list[Place]:
    """Each problem's default split, and then each one's windows."""
    groups = gather(results.records)
    told = by_setting(group for group in groups if group.row.split == "default")
    shown = by_setting(group for group in groups if is_windows(group.row.split))
    return [
        *(Place(name, own) for name, own in told.items()),
        *(Place(f"{name} in windows", own) for name, own in shown.items()),
    ]
