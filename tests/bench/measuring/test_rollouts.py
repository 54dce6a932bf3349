"""The errors of forecasts, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.measuring.rollouts import rollout_errors
from problems import Domain, Trajectories

LINE = Domain.box({"x": (0, 2 * np.pi)}, 16)
X = LINE.points


def errors(truth, prediction, domain=LINE, in_windows=False, free_starts=True):
    truth, times = np.array(truth), 3 + np.arange(len(truth)) / 2
    names = tuple("uv"[: truth.shape[-1]])
    data = Trajectories(np.zeros((1, 0)), times, truth[None], domain, (), names)
    data = replace(data, free_starts=free_starts)
    return rollout_errors(data, 0, np.array(prediction), in_windows)


def test_the_first_half_of_a_window_includes_the_given_frame():
    truth = [np.sin(X)] * 4
    found = errors(truth, truth + np.reshape([1, 3, 2, 4], (4, 1, 1)), in_windows=True)
    assert (found["mse_in"], found["mse_out"]) == pytest.approx((5, 10))
    assert "mse_in" not in errors(truth, truth)


@given(st.floats(-300, 300), st.floats(0.01, 100))
def test_valid_time_ends_at_the_first_loss_in_any_units(offset, scale):
    """The correlation of two shifted sines is the shift's cosine, which is 0.8 at 0.644."""
    truth = [offset + scale * np.sin(X)] * 5
    for shifts, valid in (([0, 0.6, 0.64, 0.65, 0], 1), ([0, 3, 0, 0, 0], 0), ([0] * 5, 2)):
        prediction = [offset + scale * np.sin(X + shift) for shift in shifts]
        assert errors(truth, prediction)["valid_time"] == valid


def test_the_worst_field_counts_and_a_constant_one_does_not():
    def frames(second):
        return [np.hstack([np.sin(X), second])] * 3

    assert errors(frames(0 * X + 7), frames(np.cos(X)))["valid_time"] == 1
    assert errors(frames(0 * X + 7), frames(np.cos(X)))["spectrum_error"] == 0
    flat = errors(frames(np.cos(X) / 1000), frames(0 * X))
    assert (flat["valid_time"], flat["spectrum_error"]) == (0, 1)


@pytest.mark.parametrize("block", [16, 2**20])
def test_the_spectrum_ignores_phases_the_mean_and_the_given_frame(block, monkeypatch):
    monkeypatch.setattr("bench.measuring.rollouts.BLOCK", block)
    truth = [np.sin(X), 2 * np.sin(X), 2 * np.sin(3 * X)]
    assert errors(truth, [0 * X, 9 + 2 * np.cos(3 * X), 2 * np.cos(X)])["spectrum_error"] < 1e-12
    # Energies (2, 2) in shells 1 and 3, against (2, 0.5); and 1 in the shortest wave.
    found = errors(truth, [0 * X, 2 * np.sin(X), np.sin(3 * X) + np.cos(8 * X)])
    assert found["spectrum_error"] == pytest.approx(np.sqrt((1.5**2 + 1) / 8))


def test_shells_go_by_wavelength_and_only_periodic_grids_have_them():
    box = Domain.box({"x": (0, 2 * np.pi), "y": (0, np.pi)}, 16)
    x, y = box.points.T[..., None]
    for prediction, error in ((np.sin(2 * y), 0), (np.sin(4 * y), np.sqrt(2))):
        found = errors([np.sin(2 * x)] * 2, [prediction] * 2, box, free_starts=False)
        assert found["spectrum_error"] == pytest.approx(error, abs=1e-12)
    walled = errors([X] * 2, [X] * 2, Domain.grid({"x": X[:, 0]}), free_starts=False)
    assert walled == {"vrmse": 0, "vrmse_1": 0}


def test_vrmse_is_a_mean_over_fields_of_errors_over_the_sample_deviation():
    """u = (0, 2, 4) has a sample variance of 4. The constant v has only the floor of 1e-7."""
    uneven = Domain.grid({"x": [0, 1, 10]})
    truth = np.array([[[0, 5], [2, 5], [4, 5]]] * 2, float)
    misses = np.array([[[9, 9]] * 3, [[1, 1e-3], [-1, 1e-3], [5, 1e-3]]])
    found = errors(truth, truth + misses, uneven)
    assert found["vrmse"] == found["vrmse_1"] == pytest.approx((3 / 2 + np.sqrt(10)) / 2)


@pytest.mark.parametrize(
    ("steps", "windows"),
    [(11, {}), (12, {"6_12": 9}), (29, {"6_12": 9}), (40, {"6_12": 9, "13_30": 21.5})],
)
def test_a_window_of_vrmse_counts_from_the_given_frame_and_must_be_full(steps, windows):
    """The sample deviation of (-1, 0, 1) is 1, and the error in step k is k."""
    truth = np.tile([[-1.0], [0], [1]], (steps + 1, 1, 1))
    prediction = truth + np.arange(steps + 1)[:, None, None]
    found = errors(truth, prediction, Domain.grid({"x": range(3)}), free_starts=False)
    expected = {f"vrmse_{name}": mean for name, mean in windows.items()}
    assert found == pytest.approx({"vrmse": (steps + 1) / 2, "vrmse_1": 1, **expected})
