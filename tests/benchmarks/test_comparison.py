"""The tracked solvers and models, each with its error. tracked.toml adds a user's own."""

from dataclasses import replace

import pytest

from bench import make_method
from bench.measuring.workload import Workload
from bench.suites.tracked import located, tracked
from methods import Bound
from methods.surrogate import load_model

MODELS = [spec for spec in tracked("methods") if not isinstance(make_method(located(spec)), Bound)]


def time_queries(benchmark, evaluation, answer, like):
    """As in a run, each call gets parameter values that it has not seen."""
    calls = Workload(evaluation).singles(answer, like).calls()
    benchmark.pedantic(
        lambda call: call(), setup=lambda: ([next(calls)], {}), rounds=5, warmup_rounds=1
    )


@pytest.mark.parametrize("problem", tracked("problems"))
def test_solver(benchmark, report, comparison, problem):
    found, benchmark.group = comparison(problem), problem
    evaluation, solver = found.evaluation, found.problem.solver()
    if solver is None:
        pytest.skip("it has no solver")
    like = evaluation.query()
    solver = solver.prepare(like.times, like.where)

    def solve(query):
        return solver.solve(query.parameters[None], query.times, query.where)[0]

    time_queries(benchmark, evaluation, solve, like)
    report(rel_error=evaluation.score(lambda run: solve(evaluation.query(run))).rel_error)


@pytest.mark.parametrize("where", ["field", "probes"])
@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("problem", tracked("problems"))
def test_query(benchmark, report, comparison, problem, method, where, request):
    found, benchmark.group = comparison(problem), problem
    chosen = [item.callspec.params for item in request.session.items if item.function is test_query]
    found.run({each["method"]: None for each in chosen if each["problem"] == problem}, timed=True)
    row, like = found.row(method, timed=True), found.evaluation.query()
    if where == "probes":
        like = replace(like, where=found.evaluation.probes())
    time_queries(benchmark, found.evaluation, load_model(row.model).model.predict, like)
    speedup = row.speedup if where == "field" else row.speedup_probes
    report(rel_error=row.rel_error, mse=row.mse, **({"speedup": speedup} if speedup else {}))
