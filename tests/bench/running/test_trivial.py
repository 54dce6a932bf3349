"""The trivial predictors behind every comparison, and what becomes of rows that lose to them."""

from dataclasses import replace

import numpy as np
import pytest

from bench import Plan, execute, render
from bench.measuring.records import Results
from bench.presentation.formats import is_best
from bench.presentation.verdict import verdicts
from methods.linear.trivial import Nearest
from methods.scaling import ParameterScaling
from problems import Dataset, Domain, Trajectories
from tests.bench.presentation.made_up import headline, matched, record


def growing(values):
    """u = mu (1 + t), so that a run at nu errs by |nu / mu - 1|."""
    mu, times = np.array(values, float)[:, None], np.arange(5.0)
    fields = (mu * (1 + times))[..., None, None] * np.ones((4, 1))
    line = Domain.grid({"x": np.arange(4.0)})
    return Dataset("growing", Trajectories(mu, times, fields, line, ("mu",), ("u",)))


def scored(problem, methods, **options):
    results = execute(Plan([problem], methods, timed=False, isolate=False, **options))
    return {each.label: each for each in results.records}


def test_they_are_scored_behind_every_row_and_when_named():
    methods = ["interp", "mean-run", "nearest-run"]
    found = scored(growing([4, 5, 6, 9, 10, 11]), methods, test=[5, 10])
    by_hand = {"mean-run": [0.5, 0.25], "nearest-run": [0.2, 0.1]}
    for name, errors in by_hand.items():
        assert found["interp"].details["trivial_errors"][name] == pytest.approx(errors)
        assert found[name].details["per_run"] == pytest.approx(errors)
    assert [found[name].row.beats_trivial for name in methods] == [True, False, False]


def test_a_forecast_must_beat_persistence():
    [held] = scored(growing([4, 5, 6]), ["interp"], split="forecast").values()
    assert held.details["trivial_errors"] == {"persistence": pytest.approx([0.2] * 3)}
    assert held.row.beats_trivial is False  # it repeats its last frame too


def test_the_nearest_run_does_not_depend_on_order_or_units():
    runs = np.array([[3.0, 1000], [1, 1000], [1, 3000], [3, 3000]])
    weights = Nearest(ParameterScaling(runs, np.zeros(2))).weights
    assert weights(np.array([[2.9, 1900], [2, 2000]])).tolist() == [[1, 0, 0, 0], [0, 1, 0, 0]]


def test_a_trivial_row_is_marked_and_wins_nothing():
    quick = record(
        "opinf", rel_error=0.09, field_s=1e-6, beats_trivial=False, **matched(136, 9, 200)
    )
    quick = replace(quick, details={"trivial_errors": {"mean-run": [0.08], "nearest-run": [0.03]}})
    sound = record("interp", rel_error=0.01, field_s=1e-3, beats_trivial=True, **matched(2, 1, 3))
    results = Results([quick, sound], [])
    (_, _, won), (_, error, speedup) = headline(results).rows
    assert is_best(won) and (error, speedup) == ("9.00e-2 (trivial)", "- (trivial)")
    for view in ("summary", "headline", "speed"):
        assert (
            "(trivial)" in (text := render(results, views=[view])) and "trivial: no better" in text
        )
    [verdict] = verdicts(results, 0.1)
    assert "use interp" in verdict and "do not beat nearest-run, with error 3.00e-2" in verdict
