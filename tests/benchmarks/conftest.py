"""Benchmarks share the runner's cached datasets and fits, and end with what they measured."""

from functools import cache

import pytest

from bench import Plan, execute
from bench.measuring.evaluation import Evaluation
from bench.suites.tracked import located
from methods.surrogate import load_model
from problems import get_problem

RATIOS = []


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

    def row(self, method, timed=False):
        if (method, timed) not in self._rows:
            plan = Plan([self.problem], [located(method)], timed=timed)
            self._rows[method, timed] = execute(plan).records[0].row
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
