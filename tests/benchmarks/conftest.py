"""Benchmarks share the runner's cached datasets and fits, and end with what they measured."""

import subprocess
import sys
from functools import cache

import pytest

from bench import Plan, execute
from bench.measuring.evaluation import Evaluation
from bench.measuring.timing import time_call
from bench.suites.tracked import located
from methods.surrogate import load_model
from problems import get_problem

RATIOS = []
JOBS = 2


def pytest_collection_modifyitems(config, items):
    """Leave out the long studies, unless a path, `-m` or `-k` chooses what runs."""
    has_paths = config.args_source is pytest.Config.ArgsSource.ARGS
    if not (has_paths or config.option.markexpr or config.option.keyword):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


class Comparison:
    """A problem under `quick`. A method is fitted when a benchmark first asks for it."""

    def __init__(self, name):
        self.problem = get_problem(located(name))
        data = self.problem.trajectories()
        split = self.problem.default_split(data)
        self.training, self.evaluation = (
            split.training(data),
            Evaluation.of(data, split, self.problem.equation),
        )
        self._rows = {}

    def run(self, methods, timed=False):
        """Fit those methods that are new side by side, and time them against one ladder."""
        if new := [method for method in methods if (method, timed) not in self._rows]:
            jobs = min(JOBS, len(new))
            plan = Plan([self.problem], [*map(located, new)], timed=timed, jobs=jobs)
            for method, record in zip(new, execute(plan).records, strict=False):
                self._rows[method, timed] = record.row

    def row(self, method, timed=False):
        self.run([method], timed)
        row = self._rows[method, timed]
        if row.status == "skipped":
            pytest.skip(row.reason)
        assert row.status == "ok", row.reason
        return row

    def model(self, method):
        return load_model(self.row(method).model).model

    def error(self, model):
        return self.evaluation.score(
            lambda run: model.predict(self.evaluation.query(run))
        ).rel_error


@pytest.fixture(scope="session")
def comparison():
    return cache(Comparison)


@pytest.fixture(scope="session")
def yardstick():
    """The seconds that Python takes to start and import pandas: a measure of this machine."""
    return time_call(lambda: subprocess.run([sys.executable, "-c", "import pandas"])).seconds


@pytest.fixture
def report(benchmark, request):
    """Store figures beside a timing, and print them at the end."""

    def report(**figures):
        benchmark.extra_info.update({name: float(value) for name, value in figures.items()})
        RATIOS.append(
            f"{request.node.name}: "
            + ", ".join(f"{name} {value:.3g}" for name, value in figures.items())
        )

    return report


def pytest_terminal_summary(terminalreporter):
    if RATIOS:
        terminalreporter.section("errors and ratios")
        terminalreporter.write_line("\n".join(RATIOS))
