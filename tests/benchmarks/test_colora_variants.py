"""What CoLoRA-R and CoLoRA-T are worth: the time of a query, and the solves that they save."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

import bench
from bench.measuring.metrics import score

pytestmark = pytest.mark.long

PUBLISHED = Path(__file__).parents[2] / "results" / "standard"


@pytest.mark.parametrize(("problem", "target"), [("burgers", 20), ("rde", 10)])
def test_the_table_beats_the_solver(benchmark, report, comparison, problem, target):
    """Target: that matched speedup, at no more than 1.3 times CoLoRA-R's error."""
    found = comparison(problem)
    table, source = found.row("colora-t", timed=True), found.row("colora-r")
    benchmark.pedantic(found.model("colora-t").predict, [found.evaluation.query()], rounds=20)
    report(speedup_matched=table.speedup_matched, error_ratio=table.rel_error / source.rel_error)
    assert table.speedup_matched >= target and table.rel_error <= 1.3 * source.rel_error


def test_the_cylinder_s_table_is_small(benchmark, report, comparison):
    """Target: a file of under 100 MB, at no more than 1.1 times CoLoRA-R's error."""
    found = comparison("cylinder")
    table, source = found.row("colora-t"), found.row("colora-r")
    benchmark.pedantic(found.model("colora-t").predict, [found.evaluation.query()], rounds=5)
    megabytes = Path(table.model).stat().st_size / 1e6
    report(megabytes=megabytes, error_ratio=table.rel_error / source.rel_error)
    assert megabytes < 100 and table.rel_error <= 1.1 * source.rel_error


@pytest.mark.parametrize("problem", ["vlasov", "burgers", "rde"])
def test_runs_that_interpolation_needs(benchmark, report, comparison, problem):
    """Target: more than CoLoRA-R trained on, for its published error.

    Interpolation gets every advantage: one polynomial through Chebyshev nodes, in the parameter or
    its logarithm, whichever does better, and no error of the solver counted against it. It is
    scored at random values, since vlasov's test values are themselves such nodes.
    """
    found, rows = comparison(problem), bench.table(PUBLISHED)
    wanted = rows[(rows.problem == problem) & (rows.method == "colora-r")].rel_error.median()
    tests, known = found.evaluation.truth, found.training.parameters
    solver = found.problem.solver().prepare(tests.times, tests.domain)

    def solve(values):
        return [solver.solve(np.array([[mu]]), tests.times, tests.domain)[0, 1:] for mu in values]

    def error(count, forth, back):
        shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        nodes = forth(known.min()) + shares * np.ptp(forth(known))
        weights = BarycentricInterpolator(nodes, np.eye(count))(forth(asked))
        answers = np.tensordot(weights, solve(back(nodes)), axes=1)
        return score(zip(truth, answers, strict=True), tests.domain.weights).rel_error

    def fewest():
        scales = [(np.array, np.array), (np.log, np.exp)]
        return next(n for n in range(len(known), 60) if any(error(n, *s) <= wanted for s in scales))

    asked = np.random.default_rng(0).uniform(known.min(), known.max(), 6)
    truth = solve(asked)
    runs = benchmark.pedantic(fewest, rounds=1)
    report(rel_error=wanted, runs=runs, training_runs=len(known))
    assert runs > len(known)
