"""The default solvers and models, each with its error."""

from dataclasses import replace

import pytest

from methods.registry import DEFAULT_METHODS
from problems.registry import DEFAULT_PROBLEMS


@pytest.mark.parametrize("problem", DEFAULT_PROBLEMS)
def test_solver(benchmark, report, comparison, problem):
    found, benchmark.group = comparison(problem), problem
    truth = found.exam.truth
    arguments = truth.parameters[:1], truth.times, truth.domain
    benchmark.pedantic(found.problem.solver().solve, arguments, rounds=5, warmup_rounds=1)
    report(rel_error=found.ladder.default.rel_error)


@pytest.mark.parametrize("where", ["field", "probes"])
@pytest.mark.parametrize("method", [name for name in DEFAULT_METHODS if name != "pod"])
@pytest.mark.parametrize("problem", DEFAULT_PROBLEMS)
def test_query(benchmark, report, comparison, problem, method, where):
    found, benchmark.group = comparison(problem), problem
    query = (
        found.exam.query()
        if where == "field"
        else replace(found.exam.query(), where=found.exam.probes())
    )
    benchmark.pedantic(found.model(method).predict, [query], rounds=5, warmup_rounds=1)
    row = found.rows[method]
    report(
        rel_error=row.rel_error,
        mse=row.mse,
        speedup=row.speedup if where == "field" else row.speedup_probes,
    )
