"""`run --cross-validate`, `fit` and `suggest`."""

import io
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.planning.folds import folds_of
from bench.presentation.tables import printout
from methods import Context, PredictionError
from methods.linear.interp import Interpolation
from methods.surrogate import LargeErrorWarning, Surrogate, load_model
from problems import Dataset, InputError, write_dataset
from problems.storage.cache import cache_root
from tests.bench.running.test_steady import sweep
from tests.bench.sweeps import travelling_wave

WAVES = travelling_wave()
seen = []


@dataclass(frozen=True)
class Spy(Interpolation):
    def fit(self, data, equation, context):
        seen.append(data.parameters.ravel().tolist())
        return super().fit(data, equation, context)


@dataclass(frozen=True)
class Costly(Spy):
    is_costly = True


@dataclass(frozen=True)
class Follower(Interpolation):
    is_costly = True

    def prerequisite(self):
        return Costly()

    def fit(self, data, equation, context):
        return context.prerequisite


@dataclass(frozen=True)
class Fussy(Interpolation):
    """It needs the fastest run."""

    declines: bool = False

    def decline(self, data, equation):
        return "too slow" if self.declines and data.parameters.max() < 2 else None

    def fit(self, data, equation, context):
        if data.parameters.max() < 2:
            raise PredictionError("it diverged")
        return super().fit(data, equation, context)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    seen.clear()


def validated(data, methods, **options):
    options = {"isolate": False, "timed": False, "cross_validate": True} | options
    return bench.execute(bench.Plan([Dataset("data", data)], methods, **options))


def by_hand(data, run):
    others = data.select(np.delete(range(len(data.parameters)), run))
    surrogate = Surrogate.of("interp", Interpolation().fit(others, None, Context()), others)
    scored = slice(0 if data.steady else 1, None)
    truth, found = (
        data.values[run, scored],
        surrogate.predict(data.parameters[run]).values[0, scored],
    )
    norms = [np.sum(data.domain.weights @ each**2) for each in (found - truth, truth)]
    return np.sqrt(norms[0] / norms[1])


@pytest.mark.filterwarnings("ignore:.*outside the training range")
@pytest.mark.parametrize("data", [WAVES.select([3, 0, 4, 1, 2]), sweep()], ids=["waves", "steady"])
def test_each_run_has_the_error_of_a_model_without_it(data):
    (record,) = validated(data, "interp").records
    expected = [by_hand(data, run) for run in range(len(data.parameters))]
    assert record.details["cross_validation"]["per_run"] == pytest.approx(expected)
    assert record.row.cv_error == pytest.approx(np.mean(expected))
    assert record.row.worst_cv_error == pytest.approx(max(expected))


def test_folds_are_fitted_once_and_leave_no_cheap_models_behind(tmp_path):
    first = validated(WAVES, Spy(), out=tmp_path / "out").records[0]
    speeds = WAVES.parameters.ravel().tolist()
    assert seen[1:] == [speeds[:run] + speeds[run + 1 :] for run in range(5)]
    assert len(list(cache_root().glob("models/*.npz"))) == 1
    assert bench.read_results(tmp_path / "out").records[0].row == first.row
    seen.clear()
    surrogate = bench.fit(Dataset("data", WAVES), Spy(), isolate=False)
    assert seen == [speeds] and surrogate.estimate.cv_error == pytest.approx(first.row.cv_error)
    next(cache_root().glob("models/fold-*.json")).write_text("{")
    assert validated(WAVES, Spy()).records[0].row.cv_error == first.row.cv_error and len(seen) == 2


@pytest.mark.parametrize("flags", [["--debug"], []], ids=["in turn", "side by side"])
@pytest.mark.slow
def test_the_folds_are_counted_also_without_a_terminal(rombench, flags):
    write_dataset("waves.nc", WAVES)
    options = ("--method=interp", "--cross-validate", "--errors-only")
    messages = rombench(*flags, "run", "waves.nc", *options)[2]
    assert re.findall(r"(\d) of 5 folds", messages) == list("12345")


def test_a_costly_method_has_five_folds_and_shares_them_with_what_builds_on_it():
    results = validated(sweep(range(10, 22)), [Follower(), Costly()], test=[15])
    assert sorted(map(len, seen[1:])) == [9, 9, 10, 10, 10]
    assert len({record.row.cv_error for record in results.records}) == 1
    assert "5 folds" in printout(results)


@pytest.mark.parametrize("name", ["colora-d", "colora-eq", "deeponet", "fno", "ffno"])
def test_the_networks_are_costly(name):
    assert len(folds_of(sweep(range(12)), bench.make_method(name))) == 5


@given(st.lists(st.integers(0, 150), min_size=2, max_size=200), st.sampled_from([Spy(), Costly()]))
def test_folds_hold_every_run_once_and_twins_together(powers, method):
    data = replace(sweep(powers), parameter_periods={"power": 120.0})
    folds = folds_of(data, method)
    assert all(folds) and sorted(np.concatenate(folds)) == list(range(len(powers)))
    values = [{powers[run] % 120 for run in fold} for fold in folds]
    assert len(set(powers)) == 1 or sum(map(len, values)) == len(set().union(*values))


@pytest.mark.slow
def test_jobs_and_lazy_data_give_the_same_errors(tmp_path, short_of_memory):
    write_dataset(tmp_path / "waves.nc", WAVES)
    plan = bench.Plan(tmp_path / "waves.nc", "interp", timed=False, cross_validate=True, jobs=2)
    apart = bench.execute(plan).records[0].details["cross_validation"]["per_run"]
    assert bench.fit(
        tmp_path / "waves.nc", Spy(), isolate=False
    ).estimate.cv_errors == pytest.approx(apart)
    assert validated(WAVES, Spy("linear")).records[0].row.cv_error == pytest.approx(np.mean(apart))


@pytest.mark.parametrize(
    ("declines", "status", "reason"),
    [(False, "failed", "it diverged"), (True, "skipped", "too slow")],
)
def test_a_fold_without_errors_leaves_no_cv_error_and_no_estimate(declines, status, reason, caplog):
    results = validated(WAVES, [Fussy(declines=declines), Spy()], timed=True)
    row = results.records[0].row
    assert (row.status, row.cv_status, row.cv_error) == ("ok", status, None)
    assert results.failed == (status == "failed")
    text = printout(results, tolerance=1)
    assert f"cross-validation {status} without the run at speed = 2: {reason}" in text
    assert "Spy, with cross-validated error" in text and "without a cross-validated error" in text
    assert (
        bench.fit(Dataset("data", WAVES), Fussy(declines=declines), isolate=False).estimate is None
    )


def test_the_verdict_goes_by_the_cross_validated_error():
    results = validated(WAVES, "interp", timed=True)
    row = results.records[0].row
    assert row.cv_centered_error > 1.2 * row.centered_error
    assert "none meets it" in printout(results, tolerance=0.99 * row.cv_centered_error)
    assert "use interp" in printout(results, tolerance=1.01 * row.cv_centered_error)


def test_an_offset_changes_neither_the_centered_error_nor_where_it_warns():
    warm = replace(WAVES, values=WAVES.values + 293)
    cold, hot = (bench.fit(Dataset("a", each), "interp", isolate=False) for each in (WAVES, warm))
    assert hot.estimate.centered_error == pytest.approx(cold.estimate.centered_error)
    ratios = [each.estimated_error(2.5) / each.estimate.cv_error for each in (cold, hot)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.05)
    with pytest.warns(UserWarning) as caught:
        hot.predict(2.5)
    assert "of the fields' variation" in str(caught.pop(LargeErrorWarning).message)


def test_a_run_that_is_zero_is_left_out_of_the_mean():
    surrogate = bench.fit(Dataset("a", sweep((0, 20, 40, 60))), "interp", isolate=False)
    assert np.isnan(surrogate.estimate.cv_errors[0]) and 0 < surrogate.estimated_error(10) < 1


def test_a_single_run_has_no_cross_validation_but_can_be_fitted():
    with pytest.raises(InputError, match="single run"):
        validated(WAVES.select([0]), "interp")
    assert bench.fit(Dataset("a", WAVES.select([0])), "interp", isolate=False).estimate is None


@pytest.mark.slow
def test_the_verdicts_command_leads_to_a_model_a_prediction_and_the_next_runs(rombench):
    write_dataset("my $waves.nc", WAVES)
    chosen = ("--method", "interp:order=cubic", "--quantity", "peak=max(u)", "--preset", "standard")
    arguments = ("my $waves.nc", *chosen, "--cross-validate", "--tolerance", 1)
    status, output, _ = rombench("--debug", "run", *arguments)
    assert status == 0 and "cv error" in output
    assert rombench("table", "runs", "--tolerance", 1)[1] == output
    program, *command = shlex.split(output.partition("on all runs: ")[2].strip("`\n"))
    status, output, _ = rombench("--debug", *command)
    assert (program, status or 0) == ("rombench", 0) and "all 5 runs" in output and "peak" in output
    surrogate = load_model(model := command[-1])
    assert surrogate.quantities == ("peak=max(u)",)
    np.testing.assert_allclose(surrogate.predict(1.5).values[0], WAVES.values[2], atol=1e-12)

    assert "warning" not in rombench("predict", model, "--mu", 1.4, "-o", "near.nc")[2]
    with xarray.open_dataset("near.nc") as near:
        assert near["estimated_error"].dims == ("sample",)
        assert near["estimated_error"].item() == surrogate.estimated_error(1.4)
    printed = pandas.read_csv(
        io.StringIO(rombench("suggest", model, "-n", 3, "--range", "speed=1:3")[1])
    )
    assert printed.equals(bench.suggest(model, 3, {"speed": (1, 3)})) and printed["speed"][0] == 3
    bench.write_report("runs")
    assert len(list(Path("runs/figures").glob("cross-validation-*.png"))) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit waves.nc --method pod -o m.npz", "is a bound"),
        ("fit waves.nc --method pod --method dmdc -o m.npz", "no method suits"),
        ("fit waves.nc -o m.npz --budget 0", "positive number of seconds"),
        ("fit waves.nc -o m.npz --budget nan", "positive number of seconds"),
        ("fit waves.nc --method colora-eq -o m.npz", "equation"),
        ("fit waves.nc --method interp -o waves.nc --force", "is the dataset"),
        ("fit waves.nc --method interp -o .", "is a folder"),
        ("fit waves.nc --method interp -o m.onnx", "rombench export"),
        ("fit waves.nc --method interp -o m.npz --quantity a=max(T)", "no field is called"),
        ("fit waves.nc --method interp -o m.npz --seed -1", "the seed must"),
        ("run waves.nc --cross-validate --split forecast", "default split"),
        ("suggest waves.nc", "not a rombench model"),
        ("suggest m.npz --range speed=1,2", "NAME=LOW:HIGH"),
        ("suggest m.npz --range a=1:2 --range a=2:3", "one --range"),
    ],
)
def test_bad_input_is_refused_before_any_file_is_written(rombench, arguments, words):
    write_dataset("waves.nc", WAVES)
    status, _, messages = rombench(*arguments.split())
    assert status == 2 and words in messages and not Path("m.npz").exists()
