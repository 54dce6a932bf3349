"""Benchmarks share the runner's cached datasets and fits, and end with what they measured."""

from functools import cache

import pytest

from bench import Plan, execute
from bench.measuring.exam import Exam
from methods.surrogate import load_model
from problems import get_problem

RATIOS = []


class Comparison:
    """A problem's default comparison under `quick`."""

    def __init__(self, name):
        self.problem = get_problem(name)
        data = self.problem.trajectories()
        split = self.problem.default_split(data)
        self.training, self.exam = split.training(data), Exam.of(data, split, self.problem.equation)
        results = execute(Plan([self.problem]))
        self.rows, self.ladder = (
            {each.row.method: each.row for each in results.records},
            results.ladders[0].ladder,
        )

    def model(self, method):
        row = self.rows[method]
        if row.status == "skipped":
            pytest.skip(row.reason)
        assert row.status == "ok", row.reason
        return load_model(row.model).model

    def error(self, model):
        return self.exam.score(lambda run: model.predict(self.exam.query(run))).rel_error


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
