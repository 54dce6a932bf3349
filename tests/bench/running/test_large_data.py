"""Comparisons on data that stays in its file. tests/benchmarks has one of real size."""

import logging
from dataclasses import dataclass

import numpy as np
import psutil
import pytest

import bench
from methods.linear.interp import Interpolation
from problems import Dataset, write_dataset
from tests.methods.test_streaming import LONG


@pytest.fixture
def dataset(tmp_path, short_of_memory, monkeypatch):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))
    write_dataset(tmp_path / "pulses.nc", LONG)
    return tmp_path / "pulses.nc"


def rows(problem, *methods, **options):
    plan = bench.Plan([problem], methods, **{"timed": False, "isolate": False} | options)
    return [record.row for record in bench.execute(plan).records]


@dataclass(frozen=True)
class WantsAnArray(Interpolation):
    def decline(self, data, equation):
        return "negative" if data.values.max() < 0 else None

    def fit(self, data, equation, context):
        assert isinstance(data.values, np.ndarray)
        return super().fit(data, equation, context)


@dataclass(frozen=True)
class Greedy(Interpolation):
    def fit(self, data, equation, context):
        np.empty(2**60, np.uint8)


@pytest.mark.parametrize("split", ["default", "forecast"])
def test_the_scores_are_those_in_memory(dataset, tmp_path, monkeypatch, split):
    asked, options = ("pod", "pod-rbf", "interp"), {"split": split, "quantities": ["top=max(u)"]}
    found = rows(dataset, *asked, **options)
    monkeypatch.undo()
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "other"))
    for row, wanted in zip(found, rows(Dataset("all", LONG), *asked, **options), strict=True):
        assert row.status == "ok", row.reason
        for key in ("rel_error", "centered_error", "mse", "field_errors", "output_errors"):
            assert getattr(row, key) == pytest.approx(getattr(wanted, key), rel=1e-3), key


def test_a_method_that_cannot_stream_gets_an_array(dataset):
    [row] = rows(dataset, WantsAnArray())
    assert row.status == "ok", row.reason


def test_it_declines_before_any_fit_if_that_cannot_fit(dataset, monkeypatch, caplog):
    monkeypatch.setattr("bench.running.memory_check.available_memory", lambda: 2**16)
    with caplog.at_level(logging.INFO, "rombench"):
        streamed, *others = rows(dataset, "interp", "quadratic-manifold", WantsAnArray())
    reason = "it cannot fit from the file, and would need about 205.1 KiB of memory; 64 KiB are"
    assert streamed.status == "ok"
    assert [(row.status, reason in row.reason) for row in others] == [("skipped", True)] * 2
    assert caplog.text.index(reason) < caplog.text.index("relative error")


def test_a_run_too_large_to_score_is_declined(dataset, monkeypatch):
    monkeypatch.setattr("bench.running.memory_check.available_memory", lambda: 2**14)
    assert "scoring one run would need about 36.91 KiB" in rows(dataset, "interp")[0].reason


def test_running_out_of_memory_is_explained(dataset, rombench, monkeypatch, capsys):
    assert "it ran out of memory (Unable to allocate" in rows(dataset, Greedy())[0].reason
    capsys.readouterr()  # a fit in this process logs its traceback
    monkeypatch.setattr(Dataset, "open", lambda *_: bytearray(2**60))
    status, _, message = rombench("run", dataset)
    assert (status, "ran out of memory" in message, "MemoryError" in message) == (2, True, False)


def test_peak_memory_counts_the_process_that_waits(dataset):
    [record] = bench.execute(bench.Plan([dataset], ["interp"], timed=False)).records
    beside = record.row.peak_memory - record.details["method_memory"]
    assert beside == pytest.approx(psutil.Process().memory_info().rss, rel=0.2)
