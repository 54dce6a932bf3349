from dataclasses import replace

import numpy as np
import pytest

from methods.linear.dmdc import DMDc
from methods.linear.operator_inference import OperatorInference
from problems import Signal
from tests.methods.linear.driven_data import (
    NAMES,
    error,
    fitted,
    in_still_air,
    query,
    rod,
    runge_kutta,
    runs,
    steps,
    waves,
)


def still_air(*signals):
    return runs([rod(0.2)] * len(signals), signals, solver=in_still_air)


@pytest.fixture(scope="module")
def training():
    return still_air(*map(steps, range(4)))


@pytest.fixture(scope="module")
def model(training):
    return fitted(OperatorInference(rank=6, penalty=1e-6), training)


def test_it_beats_the_linear_model_on_a_nonlinear_loss_and_has_no_state_space(model, training):
    test = still_air(waves())
    assert error(model, test) < error(fitted(DMDc(), training), test) / 3
    assert model.state_space(query(test)) is None


def test_a_time_between_frames_is_answered_from_the_signal_so_far(model):
    times = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 30, 20))]
    test = runs([rod(0.2)], [waves()], times=np.union1d(times, range(31)), solver=in_still_air)
    test = test.select(frames=test.times.searchsorted(times))
    assert error(model, test) < 0.02
    signal, kept = waves(), waves().times < times[-1]
    ended = np.append(signal.times[kept], times[-1])
    cut = replace(query(test), inputs=Signal(NAMES, ended, signal.at(ended), "linear"))
    assert model.predict(cut) == pytest.approx(model.predict(query(test)))


def test_it_stays_bounded_far_beyond_the_training_signals(model, training):
    strong = Signal(NAMES, [0, 1000, 2000], [[50, -50], [-50, 50], [0, 0]], "step")
    asked = replace(query(training), times=np.arange(2001.0), inputs=strong)
    assert np.abs(model.predict(asked)).max() < 200 * np.abs(training.values).max()


def test_a_linear_system_gets_a_linear_model():
    data = runs([rod()] * 3, [steps(0), steps(1), waves()])
    model = fitted(OperatorInference(), data.select([0, 1]))
    assert error(model, data, 2) < 1e-4
    assert model.state_space(query(data)) is not None


@pytest.mark.slow
def test_it_keeps_a_limit_cycle_about_an_unstable_state():
    def rate(state, inputs):
        x, y, z = state
        turning = [0.1 * x * (1 - z) - 0.5 * y, 0.1 * y * (1 - z) + 0.5 * x]
        return np.r_[turning, (x**2 + y**2 - z) / 2] + 0.1 * np.r_[inputs[0], 0, inputs[1]]

    def solver(_, signal, times):
        return runge_kutta(rate, np.array([0.1, 0, 0]), signal, times, 2)

    data = runs([None] * 5, list(map(steps, range(5))), solver=solver, series=True)
    assert error(fitted(OperatorInference(), data.select(range(4))), data, 4) < 0.01
