"""The study's records by problem and protocol, with the published figures that belong there."""

from dataclasses import dataclass

from bench.measuring.records import Results
from bench.presentation.groups import Group, by_setting, gather
from bench.studies.published import BENCHMARKS, Quoted
from problems.split import is_windows


@dataclass(frozen=True)
class Benchmark:
    """The groups of one problem under one protocol."""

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
        """The figures published for this problem and protocol. A user's data has none."""
        found = [] if self.groups[0].imported else BENCHMARKS.get(self.problem, [])
        return [each for each in found if each.in_windows or not self.in_windows]

    @property
    def metric(self) -> str:
        """The key of the error that the first published figure is in."""
        if self.in_windows:
            return "mse_in"
        return "rel_error" if self.quoted and self.quoted[0].mse == "-" else "mse"

    @property
    def metric_name(self) -> str:
        return {"mse": "MSE", "mse_in": "In-t MSE", "rel_error": "relative error"}[self.metric]


def benchmarks(results: Results) -> list[Benchmark]:
    """Return each problem's default split, and then each one's windows."""
    groups = gather(results.records)
    whole = by_setting(group for group in groups if group.row.split == "default")
    windowed = by_setting(group for group in groups if is_windows(group.row.split))
    return [
        *(Benchmark(name, own) for name, own in whole.items()),
        *(Benchmark(f"{name} in windows", own) for name, own in windowed.items()),
    ]
