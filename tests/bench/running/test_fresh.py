"""The split `fresh`, and what a record keeps as evidence."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from bench import Plan, execute, read_results
from bench.measuring.record_files import write_record
from bench.planning.fresh import FreshSplit
from bench.planning.splits import split_of
from bench.presentation.groups import gather
from methods.linear.interp import Interpolation
from problems import Dataset, InputError, get_problem
from problems.pdes.kuramoto_sivashinsky import KuramotoSivashinsky
from tests.bench.presentation.made_up import SETTING, record
from tests.bench.sweeps import travelling_wave


class Flames(KuramotoSivashinsky):
    times, train_runs, test_runs, train_frames, lead_in = 0.1 * np.arange(4), 2, 1, 3, 0.1


@dataclass(frozen=True)
class Drawing(Interpolation):
    def fit(self, data, equation, context):
        return super().fit(replace(data, values=data.values + context.seed), equation, context)


@dataclass(frozen=True)
class Heir(Interpolation):
    def prerequisite(self):
        return Drawing()

    def fit(self, data, equation, context):
        return context.prerequisite


def test_fresh_runs_are_true_solutions_at_new_values_inside_the_training_range():
    problem = get_problem("inviscid-burgers")
    data, split = problem.trajectories(), FreshSplit.of(problem)
    tested = split.testing(data)
    strata = np.floor((tested.parameters[:, 0] - 0.015) / 0.015 * 16)
    assert sorted(strata) == list(range(16))
    assert not np.isin(tested.parameters, data.parameters).any()
    solved = problem.solve(tested.parameters[5], problem.solver())
    np.testing.assert_allclose(tested.values[5], solved.values[0], rtol=1e-4)
    assert split_of(problem, "validation:fresh", ()) == split_of(problem, "validation", ())


@pytest.mark.slow
def test_random_starts_are_drawn_afresh():
    problem = Flames()
    data, split = problem.trajectories(), FreshSplit.of(problem)
    tested = split.testing(data)
    assert len({run[0].tobytes() for run in (*data.values, *tested.values)}) == 3 + 16
    assert tested.free_starts and len(tested.times) == 4 and len(split.training(data).times) == 3
    assert split.describe(data).endswith("16 runs with fresh initial states")


@pytest.mark.slow
def test_the_solver_is_matched_on_the_fresh_runs():
    results = execute(Plan(["inviscid-burgers"], ["interp"], split="fresh", isolate=False))
    [row] = [each.row for each in results.records]
    assert row.speedup_matched > 0 and len(row.run_errors) == 16
    assert np.mean(row.run_errors) == pytest.approx(row.rel_error)


@pytest.mark.parametrize(("signature", "settings"), [([1.0], 1), (None, 2)])
def test_built_in_fresh_runs_are_the_same_on_another_processor(signature, settings):
    def scored(machine):
        made = record(setting=replace(SETTING, machine=machine, split={"test_digest": machine}))
        return made.with_details(signature=signature)

    assert len({each.first.setting.key for each in gather([scored("a"), scored("b")])}) == settings


@pytest.mark.parametrize("options", [{"test": [0.02]}, {"n_train": 3}, {"cross_validate": True}])
def test_what_does_not_go_with_it(options):
    with pytest.raises(InputError, match="split"):
        Plan(split="fresh", **options)


def test_a_record_says_whether_its_fit_drew_random_numbers():
    methods = [Interpolation(), Drawing(), Heir()]
    plan = Plan([Dataset("waves", travelling_wave())], methods, isolate=False, timed=False)
    for _ in ("fitted", "from the cache"):
        assert [each.details["seeded"] for each in execute(plan).records] == [False, True, True]


def test_an_earlier_record_gets_its_run_errors_from_its_details(tmp_path):
    write_record(tmp_path, record().with_details(per_run=[0.5, None]))
    assert read_results(tmp_path, brief=True).records[0].row.run_errors == [0.5, None]
