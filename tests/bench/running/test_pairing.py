"""Both sides of a speedup get the same favours. Calls are noted here, and none is really timed."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pytest

from bench import Plan, execute, read_results
from methods import Method, Model
from problems import Dataset, Solver
from tests.bench.sweeps import travelling_wave

DATA = travelling_wave()
calls, prepared = [], []


def wave(speed, times, where, error):
    return (1 + error) * np.cos(where.points - speed * times[:, None, None])


@dataclass(frozen=True)
class Scaled(Solver):
    error: float
    ready: object = None

    @property
    def label(self):
        return f"off by {self.error}"

    def prepare(self, times, where):
        prepared.append((self.error, where.size == DATA.domain.size and where.shape is not None))
        return replace(self, ready=where)

    def solve(self, parameters, times, where):
        assert where is self.ready
        calls.append((self.error, *parameters[:, 0]))
        if self.error == 1e-3 and len(parameters) > 1 and Waves.fragile:
            raise MemoryError("no room")
        return np.stack([wave(speed, times, where, self.error) for (speed,) in parameters])


class Waves(Dataset):
    fragile = False

    def solver(self, resolution=None):
        return Scaled(1e-7)

    def ladders(self):
        return [[Scaled(10.0**-digits) for digits in range(1, 7)]]


@dataclass(frozen=True)
class Answers(Model):
    error: float
    parameter_count, precision = 0, "float16"

    def predict(self, query):
        calls.append(("model", *query.parameters))
        if self.error == 0.5 and query.where.shape is None:
            raise ValueError("no probes")
        return wave(query.parameters[0], query.times, query.where, self.error)


@dataclass(frozen=True)
class Off(Method):
    error: float = 3e-3

    def fit(self, data, equation, context):
        return Answers(self.error)


def run(*methods, reference_error=None, **options):
    calls.clear()
    prepared.clear()
    problem = Waves("waves", replace(DATA, reference_error=reference_error))
    return execute(Plan(problem, methods, isolate=False, **options))


def test_model_and_solver_take_turns_and_the_speedup_is_the_median_of_their_ratios():
    (record,) = run(Off()).records
    turns = [side for side, _ in groupby(calls, lambda call: call[0] == "model")]
    row, ratios = (
        record.row,
        [solver / model for solver, model in record.details["paired"]["field"]],
    )
    assert turns.count(True) > len(ratios) >= 9 and row.speedup_matched == np.median(ratios)
    assert row.speedup_matched_low < row.speedup_matched < row.speedup_matched_high
    assert row.speedup_batch_matched > 0 and row.precision == "float16"


def test_no_side_is_timed_on_a_value_that_it_has_seen_and_both_span_the_training_runs(monkeypatch):
    monkeypatch.setattr("bench.measuring.timing.PASS_SECONDS", 0.005)
    run(Off())
    for side in ("model", 1e-2, 1e-3, 1e-7):
        values = [value for name, *asked in calls if name == side for value in asked]
        timed = [value for value in values if value != 1.5]  # which is scored
        assert len(set(timed)) == len(timed) > len(values) - 3
        assert 1 < min(timed) < 1.1 and 1.9 < max(timed) < 2


def test_each_setting_prepares_once_for_all_rows_and_shows_that_time():
    (ladder,) = (each.ladder for each in run(Off(), Off(2e-3), seeds=2).ladders)
    assert len(set(prepared)) == len(prepared) == 2 * len(ladder.settings)
    assert all(rung.prepare_s > 0 for rung in ladder.settings)


@pytest.mark.parametrize(
    ("reference_error", "batched"), [(None, [1e-4, 1e-5]), (3e-3, [1e-2, 1e-3])]
)
def test_a_method_gets_no_credit_beyond_the_accuracy_of_the_data(
    reference_error, batched, monkeypatch
):
    monkeypatch.setattr("bench.measuring.timing._once", seconds_by_accuracy)
    results = run(Off(3e-5), reference_error=reference_error)
    errors = [rung.rel_error for rung in results.ladders[0].ladder.rungs if rung.batch_s]
    assert errors == pytest.approx(batched)
    assert results.records[0].row.speedup_matched == pytest.approx(1 / (reference_error or 3e-5))


def seconds_by_accuracy(call):
    """The model takes 10 ns, and the solver that over its error."""
    call()
    return 1e-8 if calls[-1][0] == "model" else 1e-8 / calls[-1][0]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"methods": [Off(3e-5)]}, {"methods": [Off(0.2)]}),
        ({"methods": [Off(3e-5)]}, {"methods": ["pod:rank=1"], "tolerance": 0.2}),
        ({"methods": [Off(0.2)], "tolerance": 3e-5}, {"methods": [Off(0.2)], "tolerance": 0.2}),
    ],
)
def test_a_later_run_into_a_folder_never_shortens_its_ladder(tmp_path, first, second):
    for options in (first, second):
        run(*options["methods"], tolerance=options.get("tolerance"), out=tmp_path)
    (kept,) = (each.ladder for each in read_results(tmp_path).ladders)
    assert kept.target == pytest.approx(3e-5) and kept.rungs[-1].rel_error < 3e-5


def test_a_model_that_fails_while_it_is_timed_fails_alone():
    broken, good = (record.row for record in run(Off(0.5), Off()).records)
    assert (broken.status, broken.reason) == ("failed", "ValueError: no probes")
    assert broken.speedup_matched is None and good.status == "ok" and good.speedup_matched > 0


def test_a_solver_that_fails_midway_leaves_times_and_no_speedups(monkeypatch, tmp_path, caplog):
    assert run(Off(), out=tmp_path).records[0].row.speedup_matched > 0
    monkeypatch.setattr(Waves, "fragile", True)
    monkeypatch.setattr("bench.measuring.timing._once", seconds_by_accuracy)
    (row,) = (record.row for record in run(Off(), out=tmp_path).records)
    assert (row.status, row.field_s, row.speedup, row.speedup_matched) == ("ok", 1e-8, None, None)
    assert "no speedups from the solver, which failed: it ran out of memory" in caplog.text


@pytest.mark.slow
def test_a_run_with_two_jobs_gets_every_time():
    plan = Plan("advection", ["interp", "pod-rbf:rank=4"], jobs=2, tolerance=1e-2)
    results = execute(plan)
    assert all(each.row.speedup_matched and each.row.speedup_probes for each in results.records)
    assert all(rung.field_s and rung.probes_s for rung in results.ladders[0].ladder.settings)


def test_rows_beyond_the_memory_wait_for_a_later_group(monkeypatch):
    monkeypatch.setattr("bench.running.timing_stage.MAX_WAITING", 2)
    assert [each.row.speedup_matched > 0 for each in run(Off(), seeds=3).records] == [True] * 3
