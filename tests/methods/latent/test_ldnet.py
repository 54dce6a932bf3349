"""LDNet on a heated line with two modes. How it steps is tested on a model that is untrained."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from bench import make_method
from methods import archive
from methods.contract import PredictionError, Query
from methods.field_scaling import FieldScales
from methods.latent.ldnet import inputs_at_rest
from problems import InputError, waveforms
from problems.signals import Signal
from problems.trajectories import Trajectories
from tests.methods.baseline_data import LINE, error, fit, sample

TIMES = np.arange(41.0)
AIR = 293.0
TINY = "steps=1,optimizer=adam,latent_dim=4,hidden=4,width=4,layers=1,snapshots=2,points=2"


def heater(times, values, hold="step"):
    return Signal(("heater",), times, np.array(values, float)[:, None], hold)


def response(signal, loss, times):
    """A slow mode that loses heat nonlinearly, and a mode that is quicker than a frame."""
    step, modes = 1 / 20, [(0.0, 0.0)]
    for push in signal.means(np.linspace(0, times[-1], 20 * len(times) - 19))[:, 0] - AIR:
        slow, quick = modes[-1]
        rates = (push - loss * slow * abs(slow)) / 8, 2 * (push - quick)
        modes.append((slow + step * rates[0], quick + step * rates[1]))
    slow, quick = np.transpose(modes[::20])
    x = LINE.points[:, 0]
    return (AIR + np.outer(slow, 2 + np.cos(x)) + np.outer(quick, np.sin(x)))[..., None]


def runs(signals, losses):
    values = np.array([response(*run, TIMES) for run in zip(signals, losses, strict=True)])
    parameters = np.array(losses, float)[:, None]
    return Trajectories(parameters, TIMES, values, LINE, ("loss",), ("T",), inputs=tuple(signals))


def ask(signal, times, loss=1.5):
    initial = np.full((LINE.size, 1), AIR)
    return Query(np.array([loss]), 0.0, initial, np.array(times, float), LINE, inputs=signal)


LATE = heater([0, 3, 40], [AIR, AIR + 1, AIR + 1])
AT_ONCE = heater([0, 40], [AIR + 2] * 2)


@pytest.fixture(scope="module")
def untrained():
    return fit(make_method(f"ldnet:{TINY},substeps=2"), runs([LATE, LATE, AT_ONCE], [1, 2, 2]))


def test_rest_is_found_only_where_the_runs_show_it():
    def found(data):
        return inputs_at_rest(data, FieldScales.of(data))

    data = runs([LATE, LATE, AT_ONCE], [1, 2, 2])
    assert found(data) == pytest.approx([AIR])
    assert found(data.select([2])) is None
    assert found(data.select([0, 2])) is None  # nothing shows it for the second parameter value
    delayed = np.concatenate([data.values[:, :1]] * 3 + [data.values[:, :-3]], axis=1)
    assert found(replace(data, values=delayed).select([2])) is None
    assert found(replace(data, inputs=(LATE, LATE, LATE))) is None  # the third moves all the same


def test_it_stays_at_rest_for_any_parameter_and_leaves_it_under_a_load(untrained):
    resting, loaded = (heater([0, 4000], [level] * 2) for level in (AIR, AIR + 1))
    assert np.abs(untrained.latent(ask(resting, [5, 4000], loss=1.7))).max() < 1e-6
    assert np.abs(untrained.latent(ask(loaded, [5, 4000], loss=1.7))).max() > 0.1


def test_a_pulse_between_frames_counts_by_its_area_and_not_before_it_starts(untrained):
    times = [2.1, 2.3, 3]
    pulse = untrained.latent(ask(heater([0, 2.2, 2.3, 3], [AIR, AIR + 5, AIR, AIR]), times))
    spread = untrained.latent(ask(heater([0, 2, 2.5, 3], [AIR, AIR + 1, AIR, AIR]), times))
    assert np.abs(pulse[0]).max() < 1e-6 < np.abs(pulse[1]).min()
    np.testing.assert_allclose(pulse[2], spread[2], rtol=1e-4)


def test_an_answer_does_not_depend_on_the_other_times_and_is_continuous(untrained):
    signal = waveforms.sine({"heater": (AIR, AIR + 2)}, np.arange(91.0), 0)
    many = untrained.latent(ask(signal, [0, 7.3, 40, 60 - 1e-9, 60, 89.9]))
    np.testing.assert_allclose(untrained.latent(ask(signal, [7.3, 60])), many[[1, 4]], atol=1e-6)
    np.testing.assert_allclose(many[3], many[4], atol=1e-6)
    assert not many[0].any() and not untrained.latent(ask(signal, [0])).any()


def test_new_signals_compile_nothing_and_a_saved_model_answers_alike(untrained, tmp_path, caplog):
    queries = [ask(signal, TIMES) for signal in (LATE, AT_ONCE, heater([0, 1.5, 9, 50], [AIR] * 4))]
    answers = [untrained.predict(queries[0])]
    with jax.log_compiles():
        answers += [untrained.predict(query) for query in queries[1:]]
    assert "Compiling" not in caplog.text
    archive.save(untrained, tmp_path / "model.npz")
    np.testing.assert_allclose(archive.load(tmp_path / "model.npz").predict_batch(queries), answers)


def test_it_refuses_a_short_signal_and_an_endless_horizon(untrained):
    with pytest.raises(InputError, match="ends at t = 40"):
        untrained.predict(ask(LATE, [41]))
    with pytest.raises(PredictionError, match="steps away"):
        untrained.predict(ask(LATE, [1e12]))


@pytest.mark.slow
def test_it_learns_a_nonlinear_response_to_new_kinds_of_signal_over_five_times_the_horizon():
    ranges, longer = {"heater": (AIR, AIR + 2)}, np.arange(201.0)
    signals = [waveforms.steps(ranges, TIMES[::2] / 2, seed) for seed in range(24)]
    data = runs([replace(each, times=2 * each.times) for each in signals], np.linspace(1, 2, 24))
    model = fit(make_method("ldnet:steps=1500,layers=2,width=16,snapshots=64"), data)
    for waveform in (waveforms.sine, waveforms.ramps):
        signal = waveform(ranges, longer, 0)
        truth = response(signal, 1.5, longer)
        miss = model.predict(ask(signal, longer)) - truth
        assert np.linalg.norm(miss) < 0.03 * np.linalg.norm(truth - AIR)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["quick", "paper"])
def test_it_learns_runs_whose_first_frame_depends_on_the_parameters(preset):
    def solution(x, t, place):
        return np.exp(np.cos(x - place - t) - t)

    method = make_method("ldnet:steps=800,layers=3,snapshots=64,points=8", preset)
    model = fit(method, sample(solution, np.linspace(0, 2, 9)))
    assert error(model, solution, 0.9, times=[0]) < 0.02
    assert error(model, solution, 0.9) < 0.02
