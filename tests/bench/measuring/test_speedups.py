from dataclasses import replace

import numpy as np
import pytest

from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import Ladder, PaperRun, Rung
from bench.measuring.records import Record, Row
from bench.measuring.speedups import credited_run_errors, interval, with_speedups
from bench.measuring.timed_solver import build_ladder
from problems import get_problem

LADDER = Ladder(
    Rung("default", None, 1e-5, 50.0, 40.0),
    throughput=0.1,
    rungs=[
        Rung("unstable", 0, None),
        Rung("coarse", 0, 1e-2, 1.0, 0.5),
        Rung("fine", 0, 1e-4, 16.0, 8.0, noisy=True),
    ],
    paper=PaperRun("implicit", 1000.0, 500, 0.05, False),
)


@pytest.mark.parametrize(
    ("error", "seconds"), [(1.0, 1), (1e-2, 1), (1e-3, 4), (1e-4, 16), (5e-5, 50), (1e-6, None)]
)
def test_the_matched_time_is_read_log_log(error, seconds):
    assert LADDER.matched(error, "field_s")[0] == pytest.approx(seconds)


def test_the_best_family_counts():
    ladder = replace(LADDER, rungs=[*LADDER.rungs, Rung("other", 1, 1e-6, 3.0, 9.0)])
    assert ladder.matched(1e-3, "field_s") == (3, False)
    assert ladder.matched(1e-3, "probes_s") == (pytest.approx(2), True)


def by_runs(coarse, fine):
    rungs = [
        Rung(name, 0, np.mean(errors), seconds, seconds, run_errors=errors)
        for name, errors, seconds in [("coarse", coarse, 1.0), ("fine", fine, 16.0)]
    ]
    return replace(LADDER, rungs=rungs)


def test_one_hard_run_does_not_force_its_grid_on_the_others():
    ladder = by_runs([1e-1, 1e-2, 1e-3], [3e-3, 1e-4, 1e-5])
    assert ladder.matched(1e-3, "field_s")[0] == 50
    assert ladder.matched(1e-3, "field_s", [1e-3] * 3)[0] == pytest.approx(4)
    assert ladder.matched(1e-3, "field_s", [None, 1e-3, None])[0] == pytest.approx(4)


def test_the_solver_keeps_one_setting_where_that_is_quicker():
    ladder = by_runs([1e-2] * 3, [1e-4] * 3)
    assert ladder.matched(1e-2, "field_s", [3e-2, 1e-4, 1e-4])[0] == 1


def test_a_lucky_run_of_two_does_not_decide():
    ladder = by_runs([1e-2, 1e-2], [1e-4, 1e-4])
    assert ladder.matched(1e-3, "field_s", [1.9e-3, 1e-4])[0] == pytest.approx(4)


def test_no_run_is_credited_beyond_the_data():
    row = Row("p", "m", {}, "quick", "default", 5, 0, False, run_errors=[1e-9, None, 0.1])
    assert credited_run_errors(replace(row, reference_error=1e-6)) == [1e-6, None, 0.1]


def test_speedups_by_hand():
    row = Row("p", "m", {}, "quick", "default", 5, 0, False, rel_error=1e-3, fit_s=20.0)
    row = replace(row, compile_s=1.0, field_s=2.0, probes_s=0.01, throughput=1.0)
    paired = {
        "field": [(4, 2), (12, 6), (5, 1)],  # the second round fell in a slow spell
        "probes": [(2, 0.01)],
        "batch": [(3, 1)],
    }
    details = {"timings": {"steps": {"seconds": 0.1}}, "paired": paired}
    row = with_speedups(Record(row, "m", None, "", {}, details=details), LADDER, 10.0).row
    assert (row.speedup, row.speedup_matched, row.speedup_probes) == pytest.approx((25, 2, 200))
    assert (row.speedup_paper, row.speedup_batch) == pytest.approx((1e4, 10))
    assert row.speedup_batch_matched == 3 and row.speedup_matched_low < 2 < row.speedup_matched_high
    assert row.break_even == 36  # 71 s offline, and 2 s saved a query
    details = {"timings": {}, "paired": {"field": [(4, 8)]}}
    slower = with_speedups(Record(row, "m", None, "", {}, details=details), LADDER, 10.0).row
    assert (slower.speedup_matched, slower.break_even) == (0.5, None)


def test_an_interval_holds_the_true_ratio_and_narrows_with_more_rounds():
    noise = np.random.default_rng(0).lognormal(0, 0.5, (500, 9))
    few, many = (np.array([interval(3 * each[:count]) for each in noise]) for count in (3, 9))
    for low, high in (few.T, many.T):
        assert 0.88 < np.mean((low < 3) & (high > 3)) < 0.98
    assert np.median(many[:, 1] / many[:, 0]) < np.median(few[:, 1] / few[:, 0]) / 2
    assert interval([3.0]) == (None, None)


@pytest.mark.slow
def test_the_ladder_runs_from_far_too_coarse_to_the_target():
    problem = get_problem("advection")
    data = problem.trajectories()
    ladder = build_ladder(
        problem, Evaluation.of(data, problem.default_split(data), None), 1e-3, lambda *_: None
    )
    errors = [rung.rel_error for rung in ladder.rungs if rung.family == 0]
    assert errors[0] > 1e-2 and errors[-1] < 1e-3 and (np.diff(errors) < 0).all()
    assert all(np.mean(rung.run_errors) == pytest.approx(rung.rel_error) for rung in ladder.rungs)
