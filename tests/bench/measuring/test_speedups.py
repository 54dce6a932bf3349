from dataclasses import replace

import numpy as np
import pytest

from bench import Plan, execute, read_results
from bench.measuring import timing
from bench.measuring.exam import Exam
from bench.measuring.ladder import Ladder, PaperRun, Rung, climb
from bench.measuring.records import Record, Row
from bench.measuring.speedups import with_speedups
from bench.running import stages as comparison
from methods.colora.data_driven import ColoraD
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


def test_speedups_by_hand():
    row = Row(
        "p", "m", {}, "quick", "default", 5, 0, False, rel_error=1e-3, fit_s=20.0, compile_s=1.0
    )
    row = replace(row, field_s=2.0, probes_s=0.01, throughput=1.0)
    record = Record(row, "m", None, "", {}, details={"timings": {"steps": {"seconds": 0.1}}})
    row = with_speedups(record, LADDER, generation_seconds=10.0).row
    speedups = (
        row.speedup,
        row.speedup_matched,
        row.speedup_probes,
        row.speedup_paper,
        row.speedup_batch,
    )
    assert speedups == pytest.approx((25, 2, 200, 1e4, 10))
    assert (row.break_even, row.noisy) == (36, True)  # 71 s offline, and 2 s saved a query
    slower = with_speedups(replace(record, row=replace(row, field_s=8.0)), LADDER, 10.0).row
    assert (slower.speedup_matched, slower.break_even) == (pytest.approx(0.5), None)


def timed(monkeypatch, *durations):
    """Time a call that takes these durations on a made-up clock, and then always the last."""
    clock, waiting = [0.0], list(durations)
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(timing, "_others_cpu_seconds", lambda: 0.0)
    return timing.time_call(
        lambda: clock.__setitem__(0, clock[0] + (waiting.pop(0) if waiting[1:] else waiting[0]))
    )


def test_the_warm_up_is_reported_apart(monkeypatch):
    result = timed(monkeypatch, 9.0, 1.0)
    assert (result.seconds, result.compile_seconds, result.noisy) == (1, 8, False)


def test_a_long_call_is_timed_once(monkeypatch):
    assert timed(monkeypatch, 7.0, 6.0).calls == 1


def test_scattered_timings_are_called_noisy(monkeypatch):
    assert timed(monkeypatch, 0.1, 0.1, 0.2, 0.4).noisy


def test_a_slow_spell_is_left_out(monkeypatch):
    result = timed(monkeypatch, *[0.3] * 4, 0.1)
    assert (result.seconds, result.noisy) == (pytest.approx(0.1), False)


def test_nothing_is_compiled_in_a_timed_call(monkeypatch):
    warm_ups, rounds = [], []

    def watched(call, budget, original=timing._round):
        with timing._compilations() as compiled:
            result = original(call, budget)
        (rounds if budget else warm_ups).append(len(compiled))
        return result

    monkeypatch.setattr(timing, "_round", watched)
    execute(Plan("advection", ColoraD(steps=5, layers=2, width=3), isolate=False))
    assert any(warm_ups) and len(rounds) > 6 and not any(rounds)


def test_the_ladder_runs_from_far_too_coarse_to_the_target():
    problem = get_problem("advection")
    data = problem.trajectories()
    ladder = climb(problem, Exam.of(data, problem.default_split(data), None), 1e-3, lambda *_: None)
    errors = [rung.rel_error for rung in ladder.rungs if rung.family == 0]
    assert errors[0] > 1e-2 and errors[-1] < 1e-3 and (np.diff(errors) < 0).all()


def test_a_later_run_into_a_folder_keeps_the_ladder_long_enough_for_the_earlier_rows(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(
        comparison, "climb", lambda problem, exam, target, progress: replace(LADDER, target=target)
    )
    (accurate,) = execute(
        Plan("advection", "interp:order=cubic", out=tmp_path, isolate=False)
    ).records
    (rough,) = execute(Plan("advection", "pod-rbf:rank=1", out=tmp_path, isolate=False)).records
    (kept,) = read_results(tmp_path).ladders
    assert kept.ladder.target == accurate.row.rel_error < rough.row.rel_error / 10
