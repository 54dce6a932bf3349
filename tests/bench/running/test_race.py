"""`fit` with no method, or several. Stand-ins spend the seconds of a clock that only they move."""

from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bench
from bench.execution.failures import Failure
from bench.planning.folds import race_folds
from bench.running import standings
from methods import PredictionError
from methods.linear.interp import Interpolation
from methods.registry import METHODS
from methods.surrogate import load_model
from methods.training.budget import Timed
from problems import Dataset, write_dataset
from tests.bench.running.test_forecasts import ensemble
from tests.bench.running.test_steady import sweep
from tests.bench.sweeps import travelling_wave
from tests.methods.linear.driven_data import rod, runs, steps
from tests.tiny_sweep import TinySweep

CURVED = replace(line := sweep(range(10, 90, 10)), values=np.sin(line.values / 8))
clock, fits = SimpleNamespace(now=0.0), []


@dataclass(frozen=True)
class Runner(Interpolation):
    cost: float = 0.0
    fails_on: int = 0  # this many runs

    def fit(self, data, equation, context):
        clock.now += self.cost
        fits.append((self.order, len(data.parameters)))
        if len(data.parameters) == self.fails_on:
            raise PredictionError("it diverged")
        return super().fit(data, equation, context)


@dataclass(frozen=True)
class Network(Timed):
    def fit(self, data, equation, context):
        return Runner("cubic", self.seconds).fit(data, equation, context)


@pytest.fixture
def race(tmp_path, monkeypatch):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    for module in ("bench.running.race", "bench.execution.worker"):
        monkeypatch.setattr(f"{module}.time", SimpleNamespace(monotonic=lambda: clock.now))
    clock.now = 0.0
    fits.clear()

    def race(methods=(), data=CURVED, **options):
        return bench.fit(Dataset("data", data), methods, isolate=False, **options)

    return race


def error(model, power=33):
    truth = np.sin(sweep([power]).values / 8)
    return np.linalg.norm(model.predict(power).values - truth) / np.linalg.norm(truth)


def test_the_best_method_wins_and_one_far_behind_gets_a_single_fold(race, tmp_path):
    model = race([Runner("linear"), Runner("polynomial")])
    assert error(model) < min(model.estimated_error(33), 1e-4)
    assert fits.count(("linear", 7)) == 1 and fits.count(("polynomial", 7)) == 8
    assert "polynomial: " in model.choice[1] and model.choice[1].endswith("on 8 folds")
    assert model.choice[2].endswith("times that error, on 1 fold")
    model.save(tmp_path / "model.npz")
    assert load_model(tmp_path / "model.npz").choice == model.choice


def test_the_race_ends_once_a_method_is_exact_on_every_fold(race):
    model = race([Runner("cubic"), Runner("linear")], sweep())
    assert {order for order, _ in fits} == {"cubic"} and "round-off" in " ".join(model.choice)


def test_one_exact_fold_does_not_end_it(race):
    kinked = replace(
        CURVED, values=np.maximum(CURVED.parameters, 60)[..., None, None] + 0 * line.values
    )
    race([Runner("linear"), Runner("cubic")], kinked)
    assert ("cubic", 7) in fits


@pytest.mark.parametrize(("count", "words"), [(7, "failed without the run"), (8, "on all runs")])
def test_the_next_best_stands_in_for_one_that_fails(race, count, words):
    model = race([Runner("polynomial", fails_on=count), Runner("cubic")])
    assert "cubic" in model.choice[1] and words in model.choice[2] and model.estimate


@pytest.mark.parametrize("cost", [1, 10, 25])
def test_a_slow_winner_keeps_to_the_budget_and_has_an_estimate(race, cost):
    model = race([Runner("linear"), Runner("polynomial", cost)], budget=100)
    assert "polynomial" in model.choice[1] and clock.now <= 100 + cost  # none is killed here
    assert np.isnan(model.estimate.cv_errors).any() == (cost > 10)
    assert error(model) < model.estimated_error(33) < 1e-2


def test_too_small_a_budget_is_named(race):
    with pytest.raises(Failure, match="within 10 s; give a larger --budget"):
        race([Runner("linear", 5), Runner("cubic", 5)], budget=10)


@pytest.mark.parametrize(("budget", "words"), [(40, "too little time"), (120, "seconds=20: ")])
def test_a_network_trains_for_a_share_of_the_budget_if_that_is_enough(race, budget, words):
    model = race([Network(), Runner("linear")], budget=budget)
    assert words in " ".join(model.choice) and fits[0][0] == "linear"
    assert ("Network" in model.method) == (budget == 120)


def test_a_winner_that_loses_to_the_mean_run_is_warned_of(race, monkeypatch):
    warnings = []
    monkeypatch.setattr(
        "bench.running.race.log.warning", lambda text, *more: warnings.append(text % more)
    )
    assert "it beats" in " ".join(race([Runner("linear"), Runner("cubic")]).choice) and not warnings
    noise = replace(CURVED, values=np.random.default_rng(0).normal(size=CURVED.values.shape))
    assert "does not beat mean-run" in " ".join(race([Runner(), Runner("cubic")], noise).choice)
    assert "does not beat mean-run" in warnings[0]


def test_optimism_undoes_the_luck_of_the_best_among_equals():
    random, found = np.random.default_rng(0), []
    for _ in range(100):
        errors = dict(enumerate(random.lognormal(0, 1, (8, 6)).tolist()))
        own = standings.level(errors[winner := standings.leader_of(errors)])
        found.append([own, own * standings.optimism(errors, winner)])
    flattered, corrected = np.mean(found, axis=0) / np.exp(1 / 4)  # which is every method's level
    assert flattered < 0.7 and 0.85 < corrected < 1.3
    assert standings.optimism({"good": [1, 2, 1], "bad": [5, 9, 7]}, "good") == 1


def test_optimism_raises_the_estimate_that_rests_on_the_folds(race, monkeypatch):
    data = runs([rod(points=6)] * 3, [steps(seed) for seed in range(3)])
    data = replace(data, values=np.tanh(data.values))
    plain = race("dmdc", data, budget=100).estimate.typical
    monkeypatch.setattr(standings, "optimism", lambda *_: 3.0)
    assert race("dmdc", data, budget=100).estimate.typical == pytest.approx(3 * plain, rel=0.01)


@pytest.mark.parametrize("count", [2, 3, 9, 40])
def test_the_folds_hold_each_run_once_and_the_outermost_come_last(count):
    folds = race_folds(sweep(range(count)))
    assert sorted(np.concatenate(folds)) == list(range(count)) and 0 in folds[-2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "winners"),
    [
        (CURVED, {"pod-rbf", "interp-auto"}),
        (travelling_wave(), {"shifted-pod"}),
        (travelling_wave().select([0]), {"pod-rbf"}),
        (ensemble(), {"opinf"}),
        (runs([rod(points=6)] * 3, [steps(seed) for seed in range(3)]), {"dmdc", "opinf"}),
    ],
    ids=["steady", "transport", "one run", "free starts", "inputs"],
)
def test_the_usual_methods_cover_each_kind_of_data(race, data, winners):
    model = race(data=data, budget=40)
    assert model.method in winners and model.choice[1].startswith(model.method)
    assert (model.estimate is None) == (data.free_starts or len(data.parameters) == 1)


@pytest.mark.slow
def test_a_close_second_wins_if_the_leader_has_a_floor_that_the_folds_hide(race):
    from tests.benchmarks.test_race import dataset

    model = race(["pod-rbf", "interp-auto"], dataset("crossing pulses")[0].trajectories())
    assert model.method == "interp-auto" and "pod-rbf led on the folds" in " ".join(model.choice)


@pytest.mark.slow
def test_a_sweep_file_is_solved_and_raced(race, tmp_path, monkeypatch):
    model = bench.fit(Path(TinySweep(tmp_path, monkeypatch)), budget=40, isolate=False)
    assert model.method in METHODS.built_in and model.quantities == ("peak=max(T)",)
    assert model.estimate.cv_error < 1e-2


@pytest.mark.slow
def test_the_command_survives_a_method_that_hangs_and_one_that_dies(rombench):
    write_dataset("rod.nc", CURVED)
    Path("bad.py").write_text(
        "import os, time\nfrom methods.linear.interp import Interpolation\n"
        "class Hangs(Interpolation):\n    def fit(self, *_): time.sleep(1000)\n"
        "class Dies(Interpolation):\n    def fit(self, *_): os._exit(3)\n"
    )
    methods = [f"--method={each}" for each in ("interp", "bad.py:Dies", "bad.py:Hangs")]
    status, output, _ = rombench("fit", "rod.nc", *methods, "--budget", 45, "-o", "model.npz")
    assert not status and load_model("model.npz").method == "interp"
    assert "Hangs: stopped after" in output and "died with status 3" in output
