"""`dmdc` on data as solvers write it. Every test signal is of a kind that training lacks."""

from dataclasses import replace

import numpy as np
import pytest

from methods.linear.dmdc import DMDc
from methods.linear.identification.modes import Modes
from methods.linear.identification.parameters import ParameterTerms
from methods.scaling import ParameterScaling
from problems import Signal
from tests.methods.linear.driven_data import (
    NAMES,
    TIMES,
    backward_euler,
    error,
    fitted,
    query,
    rod,
    runs,
    steps,
    system,
    waves,
    with_inputs,
)

LONG, UNEVEN = np.arange(301.0), 60 * np.linspace(0, 1, 61) ** 1.5
H = np.geomspace(0.3, 6, 6)
SPRINGS = system(
    [[0, 1, 0, 0], [-1, -0.02, 0.5, 0], [0, 0, 0, 1], [0.5, 0, -4, -0.05]],
    [[0, 0], [1, 0], [0, 0], [0, 1]],
    [[1, 0, 1, 0]],
)


def rods(count=3, times=TIMES, **signal):
    return runs([rod()] * count, [steps(seed, **signal) for seed in range(count)], times=times)


def long_run(form, parameters=None, **options):
    return runs([form], [waves(300)], parameters, LONG, **options)


def assert_state_space_agrees(model, data):
    asked = query(data)
    form = model.state_space(replace(asked, inputs=steps(99)))
    outputs = form.outputs(asked.inputs, asked.start_time, asked.times)
    wanted = model.predict(asked).reshape(outputs.shape)
    assert np.abs(outputs - wanted).max() < 1e-6 * np.ptp(wanted)


@pytest.fixture(scope="module")
def parametric():
    return fitted(DMDc(), runs(list(map(rod, H)), list(map(steps, range(6))), H))


def test_it_follows_a_new_parameter_and_signal_for_five_times_as_long(parametric):
    test = long_run(rod(1.1), [1.1])
    assert error(parametric, test) < 1e-4
    assert_state_space_agrees(parametric, test)


def test_it_answers_between_the_frames(parametric):
    times = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 60, 50))]
    assert error(parametric, runs([rod(4)], [steps(9, between=True)], [4], times)) < 1e-3


@pytest.mark.parametrize("h", [-50, 0, 0.3, 6, 60, 1e4])
def test_it_is_stable_at_any_parameter(parametric, h):
    form = parametric.state_space(query(runs([rod()], [steps(0)], [h])))
    assert np.linalg.eigvals(form.A).real.max() <= 0


@pytest.mark.slow
def test_two_parameters_of_which_one_has_two_levels():
    def plant(h, k):
        return system([[-0.1 * h, 0.05], [0.05, -0.3 * k]], [[1, 0], [0, k]])

    design = [(h, k) for h in (0.5, 1, 1.5, 2, 2.5) for k in (1, 1.2)]
    data = runs([plant(*mu) for mu in design], list(map(steps, range(10))), design, series=True)
    test = long_run(plant(1.25, 1.1), [1.25, 1.1], series=True)
    assert error(fitted(DMDc(), data), test) < 3e-3
    assert [2, 2] not in ParameterTerms.of(ParameterScaling.of(data), 2).factors.tolist()


@pytest.mark.parametrize(
    ("data", "bound"),
    [
        (lambda: rods(1), 1e-4),
        (lambda: rods(between=True), 1e-4),
        (lambda: rods(hold="linear", between=True), 1e-4),
        (lambda: rods(times=np.delete(TIMES, [1, 17, 18, 40])), 1e-4),
        pytest.param(lambda: rods(times=UNEVEN), 1e-3, marks=pytest.mark.slow),
    ],
    ids=["one run", "steps between frames", "ramps", "lost frames", "uneven frames"],
)
def test_the_timing_of_frames_and_inputs_is_free(data, bound):
    assert error(fitted(DMDc(rank=8), data()), long_run(rod())) < bound


@pytest.mark.parametrize("hold", ["step", pytest.param("linear", marks=pytest.mark.slow)])
def test_it_reproduces_backward_euler(hold):
    signals = [steps(seed, hold=hold) for seed in range(4)]
    for signal in signals:
        signal.values[0] = 0
    data = runs([rod()] * 4, signals, solver=backward_euler)
    model = fitted(DMDc(rank=8), data.select([0, 1, 2]))
    assert error(model, data, 3) < 1e-4
    assert_state_space_agrees(model, data)


def test_offsets_units_single_precision_and_noise_cost_little():
    def rewritten(data):
        data = with_inputs(data, lambda values: values * [1e-12, 1] + [0, 293])
        return replace(data, values=(data.values + 293).astype(np.float32))

    data = rods()
    noise = 1e-3 * np.random.default_rng(0).normal(size=data.values.shape)
    model = fitted(DMDc(), rewritten(replace(data, values=data.values + noise)))
    assert error(model, rewritten(long_run(rod()))) < 1e-3


@pytest.mark.parametrize("air", [lambda power: 0 * power + 0.5, lambda power: (power / 3).round(7)])
def test_an_input_may_be_constant_or_follow_another(air):
    def tied(signal):
        return replace(signal, values=np.c_[signal.values[:, 0], air(signal.values[:, 0])])

    model = fitted(DMDc(rank=8), runs([rod()] * 2, [tied(steps(0)), tied(steps(1))]))
    assert error(model, runs([rod()], [tied(waves())])) < 1e-4
    assert error(model, runs([rod()], [waves()])) < 2  # unknown, but not wild


def test_each_run_may_move_one_input():
    signals = [Signal(NAMES, [0, 5, 60], [[0, 0], u, u], "step") for u in ([1, 0], [0, 1], [2, 0])]
    assert error(fitted(DMDc(), runs([rod()] * 3, signals)), long_run(rod())) < 1e-3


def test_runs_may_start_from_different_states():
    x = np.linspace(0, 1, 24)
    forms = [replace(rod(), x0=a + b * x) for a, b in [(1, 2), (3, -1), (-2, 0), (0, 1), (2, 2)]]
    data = replace(runs(forms, list(map(steps, range(5)))), free_starts=True)
    assert error(fitted(DMDc(), data.select(range(4))), data, 4) < 1e-4


@pytest.mark.parametrize(
    "form",
    [
        SPRINGS,
        replace(rod(), C=np.eye(24)[[4, 20]], D=np.zeros((2, 2)), y0=np.zeros(2)),
        system([[0, 1], [0, 0]], [[0, 0.1], [1, -1]]),
        system([[-0.1]], [[1, 1]], [[1], [0], [1]], [[0, 0], [1, 0], [1, 2]]),
    ],
    ids=["one position of two springs", "two probes", "a double integrator", "feedthrough"],
)
def test_a_series_of_a_few_numbers(form):
    data = runs([form] * 3, list(map(steps, range(3))), series=True)
    model, test = fitted(DMDc(), data), long_run(form, series=True)
    assert error(model, test) < 1e-3
    assert_state_space_agrees(model, test)


def test_a_pipe_that_was_trained_on_steps_does_not_ring_between_the_frames():
    """The model that best fits the frames errs by 17% under the waves."""
    cells = np.eye(40)
    pipe = system(4 * (np.eye(40, k=-1) - cells), np.c_[4 * cells[0], cells[20]], cells[-1:])
    model = fitted(DMDc(), runs([pipe] * 4, list(map(steps, range(4))), series=True))
    assert error(model, runs([pipe], [waves()], series=True)) < 0.02


def test_a_forecast_goes_on_from_a_state_that_the_last_frame_does_not_show():
    data = runs([SPRINGS], [steps(0, 300)], times=LONG, series=True)
    assert error(fitted(DMDc(), data.select(frames=range(241))), data, frame=240) < 1e-3


def test_every_step_has_stable_poles_that_give_it_back():
    factors = np.array([-0.5, 0.0, 1.0, 0.9, 1.25])
    basis = np.random.default_rng(0).normal(size=(5, 5))
    modes = Modes.of(basis * factors @ np.linalg.inv(basis), step=2.0, span=100.0)
    assert modes.rates.real.max() <= 0
    mirrored = basis * [-0.5, 0, 1, 0.9, 0.8] @ np.linalg.inv(basis)
    assert modes.step(2.0) == pytest.approx(mirrored, abs=1e-9)


def test_runs_in_which_nothing_happens_and_very_short_ones_are_fitted():
    data = rods(1)
    still = replace(data, values=np.full_like(data.values, 7))
    assert fitted(DMDc(), still).predict(query(still)) == pytest.approx(7)
    short = data.select(frames=[0, 1])
    assert error(fitted(DMDc(), short), short) < 0.1
    assert "at least 12 training frames" in DMDc(delays=4).decline(short, None)
