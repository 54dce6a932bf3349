"""Searching under a budget, and picking a sweep's winner. The processor's clock is made up."""

import json
import math
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Annotated, Literal

import pytest

import bench
from bench.measuring.records import Results
from bench.planning import specs
from bench.planning.labels import spell_options
from bench.planning.plan import Plan
from bench.planning.space import Space
from bench.planning.splits import inner_splits, split_of
from bench.presentation.groups import gather
from bench.presentation.ranking import boards
from bench.presentation.verdict import verdicts
from bench.running.attempts import Validator
from bench.running.trials import comparisons_of
from methods import Method, Search
from methods.linear.interp import Interpolation
from methods.options import options_of
from methods.registry import METHODS
from methods.training.budget import Budget, Timed
from problems import Dataset, InputError
from problems.registry import PROBLEMS
from tests.bench import sweeps
from tests.bench.presentation.made_up import record
from tests.bench.running.test_tuning import spoiled
from tests.bench.sweeps import travelling_wave
from tests.methods.baseline_data import sample, wave

DATA = sample(wave, [0.5 + 0.1 * run for run in range(11)])
WAVES = Dataset("waves", DATA)
QUICK = {"isolate": False, "timed": False}
NOW, FITS = [0.0], []


@pytest.fixture(autouse=True)
def clock(monkeypatch, tmp_path):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    for module in ("methods.meter", "bench.execution.worker"):
        monkeypatch.setattr(f"{module}.processor_seconds", lambda: NOW[0])
    NOW[0] = 0.0
    FITS.clear()


def off_by(error, data, context):
    scaled = replace(data, values=data.values * (1 + error))
    return Interpolation(order="cubic").fit(scaled, None, context)


@dataclass(frozen=True)
class Bowl(Method):
    """Best at a scale of 30 and of the round kind. A fit takes a second."""

    scale: Annotated[float, Search(1, 100, log=True)] = 2.0
    kind: Annotated[Literal["flat", "round", "broken"], Search()] = "flat"
    cost: float = 1.0

    def fit(self, data, equation, context):
        FITS.append((self, len(data.parameters), context.seed))
        NOW[0] += self.cost
        if self.kind == "broken":
            raise FloatingPointError("it diverged")
        error = 0.01 + 0.05 * abs(math.log(self.scale / 30)) + 0.02 * (self.kind == "flat")
        return off_by(error, data, context)


@dataclass(frozen=True)
class Network(Timed):
    """It compiles for 2 s, and then takes 10 ms a step. It is best at a rate of 0.1."""

    rate: Annotated[float, Search(1e-3, 1, log=True)] = 2e-3
    steps: int = 100
    most_steps: int = 10**9

    def fit(self, data, equation, context):
        def trial():
            for done in count(1):
                NOW[0] += 0.01
                yield done

        budget = Budget(self.seconds, {"steps": self.steps}, context.meter)
        NOW[0] += 2
        steps = budget.steps("steps", trial())
        FITS.append((self, steps, context.seed))
        if steps > self.most_steps and self.rate != Network.rate:
            raise FloatingPointError("it diverged")
        NOW[0] += 0.01 * steps
        return off_by(1 / steps + 0.02 * abs(math.log(self.rate / 0.1)), data, context)


@dataclass(frozen=True)
class Table(Network):
    """It takes 20 s more, after the network."""

    def prerequisite(self):
        return Network(**vars(self))

    def fit(self, data, equation, context):
        NOW[0] += 20
        return context.prerequisite


@dataclass(frozen=True)
class Halves(Method):
    """It has nothing to search, and saves a checkpoint after 3 of its 7 s."""

    def fit(self, data, equation, context):
        if not (checkpoint := context.checkpoints / "half").exists():
            NOW[0] += 3
            context.progress(1, 2)
            checkpoint.touch()
        self.second_half()
        return off_by(0.1, data, context)

    def second_half(self):
        NOW[0] += 4


def searched(method, budget, problem=WAVES, **options):
    return bench.execute(Plan([problem], [method], budget=budget, **QUICK, **options)).records


def test_a_search_begins_with_the_defaults_beats_them_and_keeps_to_its_budget():
    first, *others = searched(Bowl(), 80, seeds=3)
    row, trials = first.row, first.details["trials"]
    assert 0.85 * 80 < NOW[0] - len(others) <= 80
    assert (row.budget_s, row.trials, row.search_s) == (80, len(trials), NOW[0] - 3)
    assert trials[0]["options"] == {} and len(trials[0]["errors"]) == 5
    assert {each["status"] for each in trials} == {"ok", "stopped", "failed"}
    assert all(len(each["errors"]) < 5 for each in trials if each["status"] == "stopped")
    chosen = Bowl(**row.chosen_options)
    assert FITS[-3:] == [(chosen, row.n_train, seed) for seed in range(3)]
    assert all(runs < row.n_train for _, runs, _ in FITS[:-3])
    assert [each.row.chosen_options for each in others] == [row.chosen_options] * 2
    plain = bench.run(WAVES, [Bowl(), chosen], refit=True, **QUICK).rel_error
    assert min(plain) == row.rel_error < max(plain) / 3


@pytest.mark.parametrize(
    "method", [Network(), pytest.param(Table(), marks=pytest.mark.slow)], ids=["alone", "wrapped"]
)
def test_a_network_trains_briefly_then_longer_and_then_for_all_that_is_left(method):
    budget = 1500 if isinstance(method, Table) else 300
    first, second = searched(method, budget, seeds=2)
    chosen, trials = first.row.chosen_options, first.details["trials"]
    assert first.row.search_s + first.details["fit_processor_s"] == pytest.approx(budget, rel=0.02)
    assert first.row.search_s < 0.45 * budget and first.row.options["seconds"] is None
    lengths = [each["training_s"] for each in trials]
    assert lengths == [budget / 100] * (len(trials) - 3) + [budget / 25] * 3
    assert trials[0]["options"] == trials[-3]["options"] == {} and chosen["rate"] > 0.01
    assert [fit[1:] for fit in FITS[len(trials) :]] == [(chosen["steps"], 0), (chosen["steps"], 1)]
    again = bench.run(WAVES, replace(method, **chosen), refit=True, **QUICK)
    assert again.rel_error[0] == first.row.rel_error == second.row.rel_error


def test_the_defaults_are_fitted_if_the_winner_fails_on_all_runs():
    [found] = searched(Network(most_steps=5000), 300)
    assert found.row.status == "ok" and found.row.chosen_options["rate"] == Network.rate
    assert found.details["trials"][-1]["reason"].startswith("on all runs: Floating")
    assert NOW[0] == pytest.approx(300, rel=0.02)


@pytest.mark.slow
def test_options_that_the_user_sets_stay_and_a_small_space_ends_early():
    [found] = searched(Bowl(scale=5.0), 1000)
    assert (found.row.trials, found.row.chosen_options) == (3, {"kind": "round"})
    assert {method.scale for method, _, _ in FITS} == {5.0}
    [found] = searched(Network(steps=50), 100)
    assert found.row.options["steps"] == 50 and found.row.trials > 5


def test_a_row_says_if_it_failed_was_skipped_or_could_not_keep_to_the_budget():
    [late] = searched(Bowl(cost=30.0), 20)
    assert late.row.trials == 1 and "over its budget of 20 s" in late.remark
    [failed] = searched(Bowl(kind="broken"), 20)
    assert failed.row.status == "failed" and "it diverged" in failed.row.reason
    [skipped] = searched("dmdc", 20)
    assert (skipped.row.status, skipped.row.trials) == ("skipped", 0)


@pytest.mark.parametrize("name", ["default", "extrapolate", "forecast", "windows:6"])
@pytest.mark.parametrize("runs", [5, 1])
def test_no_fold_of_a_search_holds_test_data(name, runs):
    if (name, runs) != ("extrapolate", 1):
        data = travelling_wave(frames=31).select(range(runs))
        outer = split_of(Dataset("waves", data), name, ())
        folds, changed = inner_splits(outer, data, name, False), spoiled(data, outer)
        assert len(folds) == (2 if (name, runs) == ("default", 5) else 1)
        for part in (part for fold in folds for part in (fold.training, fold.testing)):
            assert part(data).digest == part(changed).digest


@pytest.mark.parametrize(("budget", "scored"), [(100, 8), (None, 16)])
def test_a_budget_is_not_spent_on_scoring_many_runs(budget, scored):
    many = Dataset("many", sample(wave, [0.5 + 0.01 * run for run in range(100)]))
    [comparison] = comparisons_of([Plan([many], [Network()], budget=budget)])
    [split] = Validator(comparison.trials[0]).splits
    assert (len(split.train_runs), len(split.test_runs)) == (64, scored)


@pytest.mark.slow
def test_other_test_runs_change_no_trial():
    other = Dataset("waves", spoiled(DATA, split_of(WAVES, "default", ())))
    [usual], [changed] = searched(Bowl(), 25), searched(Bowl(), 25, other)
    assert usual.details["trials"] == changed.details["trials"]
    assert usual.row.rel_error != changed.row.rel_error


@pytest.mark.slow
def test_an_interrupted_search_goes_on_as_an_unbroken_one(monkeypatch):
    [whole], fits, fit = searched(Bowl(), 30), len(FITS), Bowl.fit

    def interrupted(self, *arguments):
        if len(FITS) == fits + 12:
            FITS.append(None)
            raise KeyboardInterrupt
        return fit(self, *arguments)

    monkeypatch.setenv("ROMBENCH_CACHE", f"{whole.row.model}-other")
    monkeypatch.setattr(Bowl, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        searched(Bowl(), 30)
    [resumed] = searched(Bowl(), 30)
    assert resumed.details["trials"] == whole.details["trials"]
    assert len(FITS) <= 2 * fits + 5  # only the trial that was cut short is made again
    FITS.clear()
    assert searched(Bowl(), 30)[0].row.chosen_options == whole.row.chosen_options and not FITS
    assert searched(Bowl(), 30, refit=True) and len(FITS) == fits


def stop_once(monkeypatch, owner, name, is_due=lambda *arguments: True):
    original = getattr(owner, name)

    def stop(*arguments):
        if is_due(*arguments):
            monkeypatch.setattr(owner, name, original)
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(owner, name, stop)


def test_a_stop_after_the_last_training_neither_repeats_it_nor_forgets_its_time(monkeypatch):
    stop_once(monkeypatch, Table, "fit", lambda self, *_: self.seconds is None)
    with pytest.raises(KeyboardInterrupt):
        searched(Table(), 100)
    fits = len(FITS)
    [resumed] = searched(Table(), 100)
    assert len(FITS) == fits and 85 < NOW[0] <= 100
    assert resumed.row.search_s + resumed.details["fit_processor_s"] == pytest.approx(NOW[0])


def test_a_last_fit_is_charged_for_its_work_before_a_checkpoint_and_from_the_cache(monkeypatch):
    stop_once(monkeypatch, Halves, "second_half")
    with pytest.raises(KeyboardInterrupt):
        searched(Halves(), 20)
    for budget in (20, 30):
        assert searched(Halves(), budget)[0].details["fit_processor_s"] == NOW[0] == 7


@pytest.mark.slow
def test_no_problems_preset_is_used_and_the_chosen_options_undo_it(monkeypatch):
    tables = {("quick", "pod"): {"advection": {"rank": 2}}, ("quick", "problems"): {}}
    monkeypatch.setattr(specs, "_preset_tables", lambda: tables)
    [found] = searched("pod", 10, "advection")
    assert found.row.chosen_options == {"rank": 7} and found.row.latent_dim == 7


def test_a_method_is_one_row_whatever_was_chosen_and_another_without_a_budget():
    def row(problem, rank, budget=60.0, seed=0):
        setting = replace(record().setting, problem=problem)
        options = {"rank": rank}
        chosen = {"budget_s": budget, "chosen_options": options, "trials": 9, "search_s": 5.0}
        made = record("pod-rbf", setting, options=options, seed=seed, **chosen if budget else {})
        return made.with_details(source=problem)

    records = [row("rde", 4), row("rde", 5, seed=1), row("wave", 8), row("rde", 4, None)]
    results = Results(records, [])
    assert len({each.name for each in records}) == 4 and row("rde", 9).name == records[0].name
    lines = bench.render(results, "csv", ["headline"]).splitlines()
    assert sorted(lines[1:]) == ["pod-rbf (budget 60 s),0.001,0.001", "pod-rbf,0.001,"]
    assert "wave pod-rbf (budget 60 s), after 9 trials in 5 s: rank=8." in bench.render(results)
    assert "--method pod-rbf:rank=8 " in list(verdicts(results, 1))[-1]


def test_a_sweep_is_won_on_the_training_runs_though_the_test_runs_prefer_another(tmp_path):
    outer = split_of(WAVES, "default", ())
    values = DATA.values.copy()
    values[list(outer.test_runs)] *= 1.065  # as far as a scale of 15 is off
    problem = Dataset("waves", replace(DATA, values=values))
    file = tmp_path / "bowl.py"
    file.write_text(f"import {__name__} as tests\nclass Bowl(tests.Bowl): pass\n")
    spec = f"{file}:Bowl:scale=15,30"
    bench.run(problem, spec, out=tmp_path, seeds=2, **QUICK)
    results = bench.read_results(tmp_path, brief=True)
    lucky, winner = gather(results.records)
    assert lucky.median("rel_error") < winner.median("rel_error") / 10
    assert lucky.median("validation_error") > winner.median("validation_error")
    assert (lucky.passed_over, lucky.competes, winner.passed_over) == (True, False, False)
    assert "scale=30" in next(verdicts(results, 0.1)) and "none" in next(verdicts(results, 0.01))
    assert "scale=30 alone competes for its sweep" in bench.render(results, views=["headline"])
    board = json.loads(bench.render(results, "json", ["leaderboard"]))
    [own] = [row for row in board if "Bowl" in row["method"]]
    assert own["method"].endswith("Bowl:scale=*")
    ranked = [each.groups["waves"] for each in next(boards([lucky, winner])).standings]
    assert winner in ranked and lucky not in ranked


def test_the_verdict_takes_the_fastest_of_a_sweep_that_met_the_tolerance_in_validation():
    def member(rank, validation):
        made = record(f"pod-rbf:rank={rank}", validation_error=validation, field_s=float(rank))
        return made.with_details(sweep="pod-rbf:rank=*", validation_centered_error=validation)

    results = Results([member(2, 0.1), member(4, 5e-3), member(8, 2e-3)], [])
    for tolerance, rank in ((0.2, 2), (1e-2, 4), (1.5e-3, 8)):
        assert f"use pod-rbf:rank={rank}," in next(verdicts(results, tolerance))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Plan(budget=0), "budget must be a positive number"),
        (lambda: Plan(budget=math.nan), "budget must be a positive number"),
        (lambda: Plan(budget=9, cross_validate=True), "runs that a budget's search chooses on"),
        (lambda: Search(0, 1, log=True), "above 0 if log is set"),
        (lambda: Search(3, 2), "needs a low end and a high end"),
        (lambda: replace(options_of(Bowl)["scale"], search=Search()), "a number takes Search"),
    ],
)
def test_bad_input_says_why(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_authors_size_is_tried_after_the_defaults_unless_the_user_has_set_it():
    crom = bench.make_method("crom:width=32")
    second = Space.of(crom).ask([({}, 1.0)])
    assert second["width"] == 64 and "optimizer" not in second
    assert Space.of(crom).ask([({}, 1.0), (second, 0.5)]) not in ({}, second, None)
    assert "width" not in Space.of(crom, ["width"]).ask([({}, 1.0)])


SIZES = ("latent_dim", "rank", "width", "hidden", "layers", "modes", "dynamics_layers")


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS.built_in)
def test_a_search_can_reach_our_presets_and_the_authors_sizes(name):
    space = Space.of(bench.make_method(name))
    for preset in specs.PRESETS:
        for problem in (None, *PROBLEMS.built_in):
            method = bench.make_method(name, preset, problem)
            for option in space.options:
                value, search = getattr(method, option.name), option.search
                if (
                    value is not None
                    and search.high
                    and (preset != "paper" or option.name in SIZES)
                ):
                    assert search.low <= value <= search.high, (preset, problem, option.name)
    for setting in filter(None, [space.published, space.ask([({}, 1.0), (space.published, 2.0)])]):
        spelled = bench.make_method(f"{name}:{spell_options(setting)}")
        assert spelled == replace(space.method, **setting) != space.method


PLUG_IN = """
import os, time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated
from methods import Method, Search
from methods.linear.interp import Interpolation

@dataclass(frozen=True)
class Busy(Method):
    size: Annotated[int, Search(1, 12)] = 1

    def fit(self, data, equation, context):
        with Path(__file__).with_name("fits").open("a") as file:
            file.write(f"{self.size} {os.getpid()}\\n")
        while self.size == 7:
            pass
        time.sleep(0.3)
        return Interpolation("cubic" if self.size == 9 else "linear").fit(data, None, context)
"""


@pytest.mark.slow
def test_jobs_share_a_search_and_a_trial_that_never_ends_is_killed(tmp_path, monkeypatch):
    sweeps.set_up(tmp_path, monkeypatch)
    Path("busy.py").write_text(PLUG_IN)
    sweeps.write_dataset("more.nc", DATA)
    words = ["run", "more.nc", "--method", "busy.py:Busy", "--budget", 25, "--errors-only"]
    status, _, errors = sweeps.finish(sweeps.start(*words, "--jobs", 2))
    assert status == 0, errors
    [stored] = (json.loads(path.read_text()) for path in Path("runs/records").glob("*.json"))
    trials = {each["options"].get("size", 1): each for each in stored["details"]["trials"]}
    assert stored["row"]["chosen_options"] == {"size": 9} and stored["row"]["trials"] == len(trials)
    assert trials[7]["status"] == "stopped" and "processor time" in trials[7]["reason"]
    assert len({line.split()[1] for line in Path("fits").read_text().splitlines()}) >= 3
