from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems import Domain, InputError, Trajectories, get_problem, make_split

values = st.lists(st.integers(1, 5000), min_size=3, max_size=30, unique=True).map(
    lambda row: np.array(row) / 997
)


def runs(parameters, frames=10):
    parameters = np.reshape(parameters, (len(parameters), -1))
    values = np.arange(len(parameters) * frames * 2.0).reshape(-1, frames, 2, 1)
    names = tuple("ab"[: parameters.shape[1]])
    return Trajectories(
        parameters, np.arange(frames) / 2, values, Domain.grid({"x": [0, 1]}), names, ("u",)
    )


@given(values, st.integers(3, 40), st.sampled_from(["default", "extrapolate", "forecast"]))
def test_nothing_scored_is_trained_on_or_started_from(mu, frames, name):
    data = runs(mu, frames)
    split = make_split(data, name)
    training, scored = (
        split.training(data).values,
        data.select(split.test_runs, split.test_frames).values,
    )
    assert not set(training.ravel()) & set(scored.ravel())
    assert not np.shares_memory(training, data.values)
    assert split.start_frame < min(split.test_frames)


@given(values)
def test_default_interpolates_and_extrapolate_does_not(mu):
    inner, outer = (
        set(mu[list(make_split(runs(mu), name).test_runs)]) for name in ("default", "extrapolate")
    )
    assert outer == {mu.min(), mu.max()}
    assert inner and not inner & outer


@given(values, st.data())
def test_a_typed_value_finds_its_run_in_float32_data(mu, data):
    run = data.draw(st.integers(0, len(mu) - 1))
    assert make_split(runs(mu.astype(np.float32)), test=[float(f"{mu[run]:.6g}")]).test_runs == (
        run,
    )


def test_frames_are_held_out_of_a_forecast_and_of_a_single_run():
    forecast, single = make_split(runs([1, 2], 11), "forecast"), make_split(runs([1], 12))
    assert (forecast.test_frames, forecast.start_frame, forecast.test_runs) == ((9, 10), 8, (0, 1))
    assert (single.test_frames, single.start_frame) == ((4, 9), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"test": [2.01]}, "no run has a = 2.01; the runs are 1; 2"),
        ({"test": [1, 2]}, "no run to train on"),
        ({"test": [[1, 2]]}, "expected a finite number for: a"),
        ({"name": "extrapolate"}, "at least three values"),
        ({"name": "forecast", "test": [1]}, "leave them out"),
        ({"name": "random"}, "unknown split"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        make_split(runs([1.0, 2.0]), **arguments)


@pytest.mark.parametrize(
    ("name", "held_out", "training"),
    [("vlasov", [0.25, 0.35], 7), ("burgers", [0.00397, 0.00793], 8), ("rde", [2.3, 2.7], 10)],
)
def test_the_usual_splits(name, held_out, training):
    problem = get_problem(name)
    data = runs(problem._parameters())
    split = problem.default_split(data)
    assert (data.parameters[list(split.test_runs), 0].tolist(), len(split.train_runs)) == (
        held_out,
        training,
    )


@given(st.integers(1, 9), st.integers(24, 70), st.sampled_from(["", ":4", ":12"]))
def test_windows_train_on_first_halves_and_never_on_a_test_window(count, frames, length):
    data = runs(np.arange(count), frames)
    split = make_split(data, f"windows{length}")
    training, testing = split.training(data), split.testing(data)
    assert training.free_starts and testing.free_starts
    assert training.times.tolist() == testing.times[: split.window // 2].tolist()
    assert not set(training.values.ravel()) & set(testing.values.ravel())
    assert len(training.values) + len(testing.values) == count * (frames // split.window)
    for part in (training, testing):
        run, frame = np.divmod(part.values[..., 0, 0] / 2, frames)
        assert (run == part.parameters).all()
        assert (frame == frame[:, :1] + np.arange(len(part.times))).all()
        assert not (frame[:, 0] % split.window).any()


def test_windows_have_twenty_frames_where_the_runs_do():
    lengths = [make_split(runs([1, 2, 3], frames), "windows").window for frames in (160, 11)]
    assert lengths == [20, 10]
    assert make_split(runs([1, 2, 3], 45), "windows", test=[3]).describe(runs([1, 2, 3], 45)) == (
        "2 training runs; held out: a = 3; windows of 10 + 10 frames, 4 to train and 2 to test"
    )


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("windows:5", range(10), "even number"),
        ("windows:2", range(10), "at least 4"),
        ("windows:", range(10), "as in windows:40"),
        ("windows:12", range(10), "needs 12 frames a run, and the data has 10"),
        ("windows", range(3), "needs 4 frames"),
        ("windows:4", [0, 1, 2, 3, 4, 6, 8, 10], "uneven"),
    ],
)
def test_windows_that_cannot_be_cut(name, times, message):
    with pytest.raises(InputError, match=message):
        make_split(replace(runs([1, 2, 3], len(times)), times=np.array(times, float)), name)


def test_a_test_value_holds_out_all_its_initial_states():
    data = replace(runs([1, 1, 2, 2, 3]), free_starts=True)
    assert make_split(data, test=[2]).test_runs == (2, 3)
