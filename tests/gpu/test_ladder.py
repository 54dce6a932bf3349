"""A GPU run times the solver on both processors. The times here are made up, and not measured."""

from dataclasses import dataclass

import numpy as np
import pytest

from bench import Plan, execute, read_results
from bench.presentation.tables import render
from problems import Dataset
from problems.device import current_device
from problems.problem import PaperSolver
from tests.bench.running.test_pairing import DATA, Off, wave

asked = []  # of the solver: the processor, the error, and the number of runs


@dataclass(frozen=True)
class Scaled(PaperSolver):
    error: float

    @property
    def label(self):
        return f"off by {self.error:g}"

    def solve(self, parameters, times, where):
        asked.append((current_device().kind, self.error, len(parameters)))
        if asked[-1][0] == Waves.broken:
            raise MemoryError
        return np.stack([wave(speed, times, where, self.error) for (speed,) in parameters])

    def count_steps(self, mu, end):
        return 5


class Waves(Dataset):
    broken = None

    def solver(self, resolution=None):
        return Scaled(1e-7)

    def ladders(self):
        return [[Scaled(10.0**-digits) for digits in range(1, 7)]]

    def paper_solver(self, resolution=None):
        return Scaled(1e-2)


def seconds(call):
    """The card needs 1 ms to start, and is then ten times as fast, with a whole batch at once."""
    before = len(asked)
    call()
    if len(asked) == before:
        return 1e-5  # of the model
    processor, error, runs = asked[-1]
    return runs * 1e-7 / error if processor == "cpu" else max(1e-8 / error, 1e-3)


@pytest.fixture
def run(card, monkeypatch, tmp_path):
    monkeypatch.setattr("bench.measuring.timing._once", seconds)
    monkeypatch.setattr("bench.measuring.timing.PASS_SECONDS", 0)
    monkeypatch.setattr("bench.measuring.timed_model.settle", lambda: None)

    def run(*methods, device="gpu", **options):
        asked.clear()
        problem = Waves("waves", DATA)
        execute(Plan(problem, methods, device=device, isolate=False, out=tmp_path, **options))
        return read_results(tmp_path)

    return run


def test_the_faster_processor_counts_for_each_row_and_kind_of_query(run):
    results = run(Off(3e-4), Off(3e-6), paper_solver=True)
    fine, coarse = sorted(results.records, key=lambda each: each.row.rel_error)
    assert (coarse.row.solver_device, fine.row.solver_device) == ("cpu", "gpu")
    assert coarse.details["solver_devices"] == {"field": "cpu", "probes": "cpu", "batch": "gpu"}
    assert coarse.row.speedup_matched == pytest.approx(1e-7 / 3e-4 / 1e-5)
    assert coarse.row.speedup_batch_matched == pytest.approx(1e-3 / 1e-5)
    assert fine.row.speedup_matched == pytest.approx(1e-8 / 3e-6 / 1e-5)
    assert len(fine.details["paired"]["field"]) >= 9 and fine.row.solver_s == pytest.approx(0.1)

    ladder = results.ladders[0].ladder
    assert ladder.default.setting == "off by 1e-07, on the GPU"
    assert ladder.paper.setting == "off by 0.01, on the CPU"
    assert [rung.family for rung in ladder.rungs] == [0] * 6 + [1] * 6 + [None]
    assert ladder.throughput == pytest.approx(16 / 0.1)
    note = render(results, views=["speed"]).partition("of equal error is fastest on")[2]
    assert "the CPU for " in note and "the GPU for " in note


def test_a_processor_that_has_lost_gets_no_more_rounds(run):
    run(Off(3e-2))
    rounds = {kind: asked.count((kind, 1e-2, 1)) for kind in ("cpu", "gpu")}
    assert rounds["cpu"] >= rounds["gpu"] + 2 * 8


@pytest.mark.parametrize("broken", ["cpu", "gpu"])
def test_a_solver_that_fails_on_either_processor_gives_no_speedups(run, monkeypatch, broken):
    monkeypatch.setattr(Waves, "broken", broken)
    results = run(Off())
    row = results.records[0].row
    assert row.field_s and not (row.speedup_matched or row.solver_device or results.ladders)


@pytest.mark.parametrize(("device", "cpu_only"), [("cpu", False), ("gpu", True)])
def test_the_cpu_alone_gives_a_plain_ladder(run, monkeypatch, device, cpu_only):
    monkeypatch.setattr(Waves, "solves_on_cpu_only", cpu_only)
    results = run(Off(), device=device)
    assert {kind for kind, *_ in asked} == {results.records[0].row.solver_device} == {"cpu"}
    assert results.ladders[0].ladder.default.setting == "off by 1e-07"
    assert ("fastest on the CPU." in render(results, views=["speed"])) == cpu_only
