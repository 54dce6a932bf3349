"""The estimate of a model's error, and the runs that it suggests."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc

from methods import Context
from methods.estimate import ErrorEstimate
from methods.kriging import Kriging
from methods.linear.interp import Interpolation, run_products
from methods.scaling import ParameterScaling
from methods.surrogate import LargeErrorWarning, Surrogate, load_model
from problems import Domain, Trajectories, read_dataset, write_dataset

LINE = Domain.box({"x": (0, 2 * np.pi)}, 16)
X = LINE.points[:, 0]


def bump(a, b):
    return np.exp((0.5 + b) * np.cos(X - 2 * a))


def sweep(solution, runs, **options):
    values = np.array([solution(*run) for run in runs])[:, None, :, None]
    names = tuple("abc"[: len(runs[0])])
    return Trajectories(
        np.array(runs), np.zeros(1), values, LINE, names, ("u",), steady=True, **options
    )


def fitted(data):
    return Surrogate.of("interp", Interpolation("cubic").fit(data, None, Context()), data)


def errors(surrogate, data):
    with warnings.catch_warnings(action="ignore"):
        found = np.array([surrogate.predict(run).values.ravel() for run in data.parameters])
    truth = data.values[:, 0, :, 0]
    return np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)


def estimated(data):
    runs, surrogate = np.arange(len(data.parameters)), fitted(data)
    missed = [errors(fitted(data.select(np.delete(runs, run))), data.select([run])) for run in runs]
    found = np.concatenate(missed), errors(surrogate, data)
    folds = runs[:, None].tolist()
    estimate = ErrorEstimate.fit(ParameterScaling.of(data), run_products(data), folds, *found)
    return replace(surrogate, estimate=estimate)


@cache
def with_an_empty_corner():
    runs = qmc.LatinHypercube(2, seed=3).random(40)
    return estimated(sweep(bump, [*runs[runs.sum(axis=1) < 1.2], (0.0, 1.0), (1.0, 0.0)]))


def test_the_estimate_is_above_the_error_and_not_by_far():
    surrogate = with_an_empty_corner()
    fresh = sweep(bump, np.random.default_rng(0).random((100, 2)))
    true, estimates = errors(surrogate, fresh), surrogate.estimate.at(fresh.parameters)
    assert np.mean(true < estimates) >= 0.9
    assert np.median(estimates) < 5 * np.median(true)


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
    assert kriging.scaling.logarithmic and kriging.lengths[1] > 10 * kriging.lengths[0]


def test_a_left_out_deviation_is_that_of_a_kriging_without_the_fold():
    runs = np.random.default_rng(0).random((8, 2))
    known, others = (ParameterScaling(each, np.zeros(2)) for each in (runs, runs[2:]))
    lengths = np.ptp(runs, axis=0) / np.ptp(runs[2:], axis=0)  # the same, in the others' units
    expected = Kriging(others, lengths, 2).deviation(runs[:2])
    found = Kriging(known, np.ones(2), 2).left_out([[0, 1], list(range(2, 8))])[:2]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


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
