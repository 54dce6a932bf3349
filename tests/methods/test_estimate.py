"""The estimate of a model's error."""

import warnings
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.stats import qmc

import bench
from methods.estimation.kriging import Kriging
from methods.linear.svd import run_products
from methods.scaling import ParameterScaling
from methods.surrogate import LargeErrorWarning, load_model
from problems import Dataset, Domain, InputError, Trajectories, read_dataset, write_dataset

LINE = Domain.box({"x": (0, 2 * np.pi)}, 16)
X, TIMES = LINE.points[:, 0], np.linspace(0, 1, 7)
FRESH = np.random.default_rng(0).random((100, 2))


def bump(a, b):
    return np.exp((0.5 + b) * np.cos(X - 2 * a))


def sweep(solution, runs, **options):
    values = np.array([solution(*run) for run in runs])[:, None, :, None]
    names = tuple("abc"[: len(runs[0])])
    return Trajectories(
        np.array(runs), np.zeros(1), values, LINE, names, ("u",), steady=True, **options
    )


def in_time(solution, runs, times=TIMES):
    values = np.array([[solution(t, *run) for t in times] for run in runs])[..., None]
    return Trajectories(np.array(runs), times, values, LINE, tuple("ab"[: len(runs[0])]), ("u",))


def predicted(surrogate, data):
    with warnings.catch_warnings(action="ignore"):
        return next(surrogate.predict_many(data.parameters, data.times))


def errors(surrogate, data):
    found, truth = (
        each.values.reshape(len(data.values), -1) for each in (predicted(surrogate, data), data)
    )
    return np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)


def estimated(data, method="interp:order=cubic"):
    return bench.fit(Dataset("data", data), method, isolate=False)


def assert_covers(estimates, true, most=5):
    assert np.mean(true <= estimates) >= 0.9
    assert np.median(estimates) < most * np.median(true)


@cache
def with_an_empty_corner():
    runs = qmc.LatinHypercube(2, seed=3).random(40)
    return estimated(sweep(bump, [*runs[runs.sum(axis=1) < 1.2], (0.0, 1.0), (1.0, 0.0)]))


def test_the_estimate_is_above_the_error_and_not_by_far():
    surrogate = with_an_empty_corner()
    fresh = sweep(bump, FRESH)
    assert_covers(surrogate.estimate.at(FRESH), errors(surrogate, fresh))


@pytest.mark.parametrize(
    "runs",
    [[*product(np.linspace(0, 1, 5), [0, 0.5, 1])], [*FRESH[:8], *(FRESH[:8] + 1e-3)]],
    ids=["a grid", "close pairs"],
)
def test_runs_that_give_each_other_away_do_not_lower_the_estimate(runs):
    def solution(a, b):
        return (1 + b) * bump(a, 0.5)

    surrogate, fresh = estimated(sweep(solution, runs)), sweep(solution, FRESH)
    assert_covers(surrogate.estimate.at(FRESH), errors(surrogate, fresh), most=10)
    assert not surrogate.estimate.fields[0].is_partly_unexplained


LEVELS = np.linspace(0, 1, 5)


@pytest.mark.parametrize(
    ("runs", "hidden"),
    [
        (
            [*product(np.linspace(0, 1, 9), [0.5]), *product([0.5], [0, 0.25, 0.75, 1])],
            lambda a, b: a * b,
        ),
        ([*product(LEVELS, [0, 1])], lambda a, b: b * b / 2),
    ],
    ids=["one at a time", "two levels"],
)
def test_what_the_design_cannot_show_is_allowed_for_until_suggested_runs_show_it(runs, hidden):
    def solution(a, b):
        return 3 + a * np.sin(X) + hidden(a, b) * np.cos(X)

    surrogate, fresh = estimated(sweep(solution, runs), "pod-rbf"), sweep(solution, FRESH)
    assert_covers(surrogate.estimate.at(FRESH), errors(surrogate, fresh), most=10)
    assert surrogate.estimate.at(np.array(runs)).max() < 1e-4
    more = estimated(sweep(solution, [*runs, *bench.suggest(surrogate, 1).to_numpy()]), "pod-rbf")
    assert surrogate.estimate.relative.blind_spots and not more.estimate.relative.blind_spots


def test_what_a_missing_parameter_does_is_a_floor_even_at_the_runs():
    def without_b(runs):
        data = sweep(lambda a, b: (0.5 + b) * bump(a / 4, 0), runs)
        return replace(data, parameters=data.parameters[:, :1], parameter_names=("a",))

    surrogate, again = (
        estimated(without_b(FRESH[:12])),
        without_b(np.c_[FRESH[:12, 0], FRESH[12:24, 1]]),
    )
    assert_covers(surrogate.estimate.at(again.parameters), errors(surrogate, again), most=10)
    [field] = surrogate.estimate.fields
    assert field.is_partly_unexplained and field.unexplained == pytest.approx(0.29 * 1.13, rel=0.4)


def test_a_kink_raises_the_estimate_only_near_itself():
    def solution(a):
        return (1 + a) * bump(0, 0) + np.sqrt(max(a - 0.7, 0)) * np.sin(X)

    surrogate = estimated(sweep(solution, np.linspace(0, 1, 10)[:, None]), "interp")
    assert surrogate.estimated_error(0.17) < 1e-4
    true = errors(surrogate, sweep(solution, FRESH[:, :1]))
    assert true.max() > 1e-2 and np.mean(true <= surrogate.estimate.at(FRESH[:, :1])) >= 0.9


def heating(t, a, b=0.5):
    return 293 + 40 * (1 + b) * bump(a / 2, 0) * -np.expm1(-(1 + 2 * a) * t)


@cache
def heated():
    return estimated(in_time(heating, qmc.LatinHypercube(2, seed=0).random(14)))


@pytest.mark.parametrize("times", [TIMES, TIMES[-1:], TIMES[1:2], np.array([0.1, 0.75])])
def test_errors_in_the_users_units_hold_at_any_times(times):
    fresh = in_time(heating, FRESH, times)
    found, truth = predicted(heated(), fresh).values[..., 0], fresh.values[..., 0]
    told = heated().errors(FRESH, times, ["peak=max(u)", "heat=integral(u)"])
    assert_covers(told["u"], np.sqrt(np.mean((found - truth) ** 2, axis=(1, 2))))
    assert_covers(told["peak"], abs(found.max(axis=2) - truth.max(axis=2)), most=20)
    assert_covers(told["heat"], abs((found - truth) @ LINE.weights), most=20)
    at_probes = heated().errors(FRESH, times, ["peak=max(u)"], at_probes=True)
    assert_covers(at_probes["peak"], abs(found - truth).max(axis=2), most=10)


def test_the_estimate_counts_the_interpolation_between_frames():
    run = in_time(heating, heated().first_frames.parameters[:1], np.array([0.08]))
    assert_covers(predicted(heated(), run).estimated_error, errors(heated(), run))


@pytest.mark.parametrize(("factor", "offset"), [(1, 101325), (1e-9, 0)])
def test_errors_follow_a_fields_unit_and_ignore_its_zero(factor, offset):
    runs = heated().first_frames.parameters
    other = estimated(in_time(lambda *mu: factor * heating(*mu) + offset, runs))
    told, wanted = (each.errors(FRESH)["u"] for each in (other, heated()))
    np.testing.assert_allclose(told, factor * wanted, rtol=0.2)


def test_a_model_that_steps_past_the_last_time_has_no_estimate_there():
    surrogate = estimated(in_time(heating, [[0], [0.5], [1]]), "persistence")
    late = predicted(surrogate, in_time(heating, [[0.3]], np.array([1, 2.0])))
    assert np.isnan(late.estimated_error).all()
    told = surrogate.errors([0.3], [1, 2], ["peak=max(u)"])
    assert np.isnan(told["peak"]).tolist() == [[False, True]] and np.isnan(told["u"]).all()
    with pytest.raises(InputError, match="past the last training time, 1, and interp"):
        heated().predict([0.5, 0.5], times=[1, 1.01])


def test_it_is_tiny_at_the_runs_and_grows_away_from_them():
    surrogate = with_an_empty_corner()
    along = [surrogate.estimated_error([each, each]) for each in (0.7, 0.8, 1, 1.5, 1e300)]
    assert np.isfinite(along).all() and (np.diff(along[:-1]) > 0).all() and along[-1] > along[2]
    assert surrogate.estimate.at(surrogate.first_frames.parameters).max() < along[0] / 10


def test_a_prediction_warns_in_an_empty_corner_of_the_box_alone():
    surrogate = with_an_empty_corner()
    with pytest.warns(LargeErrorWarning, match="estimated error at a = 1, b = 1 is") as caught:
        surrogate.predict([1, 1])
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        surrogate.predict([0.4, 0.4])


def test_the_estimate_survives_the_models_file_and_reaches_the_predictions(tmp_path):
    surrogate = replace(with_an_empty_corner(), quantities=("peak=max(u)",))
    surrogate.save(tmp_path / "model.npz")
    loaded, points = load_model(tmp_path / "model.npz"), [[0.4, 0.4], [0.2, 0.5]]
    write_dataset(tmp_path / "runs.nc", map(loaded.predict, points))
    stored = read_dataset(tmp_path / "runs.nc").data
    assert stored.estimated_error.tolist() == [*map(surrogate.estimated_error, points)]
    assert stored.select([1]).estimated_error == surrogate.estimated_error({"b": 0.5, "a": 0.2})
    assert loaded.quantities == ("peak=max(u)",)


def test_a_model_without_an_estimate_has_none_in_its_predictions():
    surrogate = replace(with_an_empty_corner(), estimate=None)
    assert surrogate.estimated_error([1, 1]) is None
    assert surrogate.predict([1, 1]).estimated_error is None


def test_a_parameter_may_be_called_estimated_error(tmp_path):
    write_dataset(
        tmp_path / "a.nc", replace(sweep(bump, [(0, 1)]), parameter_names=("estimated_error", "b"))
    )
    assert read_dataset(tmp_path / "a.nc").data.estimated_error is None


def test_the_kriging_finds_logarithmic_axes_and_idle_parameters():
    runs = 10 ** qmc.LatinHypercube(2, seed=0).random(20) ** 2
    data = sweep(lambda a, b: bump(np.log10(a), 0), runs)
    kriging = Kriging.fit(ParameterScaling.of(data), run_products(data))
    assert kriging.scaling.logarithmic[0] and kriging.lengths[1] > 10 * kriging.lengths[0]


def test_left_out_weights_are_those_of_a_kriging_without_the_fold():
    runs = FRESH[:8]
    known, others = (ParameterScaling(each, np.zeros(2)) for each in (runs, runs[2:]))
    lengths = np.ptp(runs, axis=0) / np.ptp(runs[2:], axis=0)  # the same, in the others' units
    smaller = Kriging(others, lengths, 2)
    weights, deviations = Kriging(known, np.ones(2), 2).left_out([[0, 1], list(range(2, 8))])
    np.testing.assert_allclose(
        weights[:2], np.c_[np.zeros((2, 2)), smaller.weights(runs[:2])], atol=1e-9
    )
    np.testing.assert_allclose(deviations[:2], smaller.deviation(runs[:2]), rtol=0.2)


def test_the_estimate_of_a_periodic_parameter_is_periodic():
    runs = np.linspace(0, np.pi, 9)[:, None]  # whose ends are one run
    surrogate = estimated(sweep(lambda a: bump(a, 0), runs, parameter_periods={"a": np.pi}))
    assert surrogate.estimated_error(0.2 + 3 * np.pi) == pytest.approx(
        surrogate.estimated_error(0.2)
    )


@pytest.mark.parametrize(
    ("solution", "runs"),
    [
        (bump, [(0, 1), (1, 1)]),
        (lambda a, b: np.ones(16), [(0, 1), (1, 2), (2, 0)]),
        (lambda a, b: a * np.ones(16), [(1, 1), (2, 2), (3, 0), (4, 1)]),
        (bump, [(1, 1), (1, 1)]),
    ],
    ids=["two runs", "no change", "exact", "twins"],
)
def test_degenerate_sweeps_have_a_finite_estimate(solution, runs):
    estimates = estimated(sweep(solution, runs)).estimate.at(np.array([[0.5, 1], [9, 9]]))
    assert np.isfinite(estimates).all() and (estimates > 0).all()
