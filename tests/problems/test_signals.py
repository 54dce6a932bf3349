from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems import (
    Domain,
    InputError,
    Signal,
    Trajectories,
    make_split,
    read_dataset,
    write_dataset,
)

STEPS = Signal(("power",), [0, 1, 3], [[2], [4], [0]], "step")
LINES = replace(STEPS, hold="linear")


def driven(*signals):
    times, line = np.linspace(0, 3, 9), Domain.grid({"x": np.linspace(0, 1, 3)})
    values = np.random.default_rng(0).normal(size=(len(signals), 9, 3, 1))
    none = np.zeros((len(signals), 0))
    return Trajectories(none, times, values, line, (), ("u",), units={"power": "W"}, inputs=signals)


def test_values_and_means_by_hand():
    assert STEPS.at([0, 0.5, 1, 2])[:, 0].tolist() == [2, 2, 4, 4]
    assert STEPS.at([1, 3], before=True)[:, 0].tolist() == [2, 4]
    assert LINES.at([0.5, 2])[:, 0].tolist() == [3, 2]
    assert STEPS.means(np.array([0, 2, 3.0]))[:, 0].tolist() == [3, 4]
    assert LINES.means(np.array([0, 2, 3.0]))[:, 0].tolist() == [3, 1]


@given(st.sets(st.floats(0.01, 2.99), max_size=6), st.sampled_from([(STEPS, 10), (LINES, 7)]))
def test_means_add_up_to_the_integral_however_time_is_cut(cuts, known):
    times = np.array([0, *sorted(cuts), 3])
    assert np.diff(times) @ known[0].means(times)[:, 0] == pytest.approx(known[1])


@pytest.mark.parametrize(
    "ask, words",
    [
        (lambda: STEPS.at([3.1]), "ends at t = 3, but is needed until t = 3.1"),
        (lambda: STEPS.shifted(1e6).at([1e6 + 4]), "t = 1000003, but is needed until t = 1000004"),
        (lambda: STEPS.at([-1]), "starts at t = 0"),
        (lambda: replace(STEPS, times=[0, 2, 2]), "2 follows 2"),
        (lambda: replace(STEPS, values=[[1], [np.nan], [1]]), "NaN"),
        (lambda: STEPS.ordered(["load"]), "expected: load"),
        (lambda: driven(STEPS, replace(STEPS, names=["load"])), "every run needs the inputs power"),
    ],
)
def test_bad_signals_are_refused(ask, words):
    with pytest.raises(InputError, match=words):
        ask()


@given(st.floats(1e-6, 1e6))
def test_a_signal_covers_its_own_end_as_printed_with_six_digits(end):
    signal = Signal(("power",), [0, end], [[0], [1]], "linear")
    assert signal.at(float(f"{end:g}")) == pytest.approx(1, abs=1e-5)


def test_signals_of_their_own_lengths_and_holds_survive_a_file(tmp_path):
    data = driven(STEPS, Signal(("power",), np.arange(5), np.arange(5)[:, None], "linear"), LINES)
    write_dataset(tmp_path / "runs.nc", data)
    found = read_dataset(tmp_path / "runs.nc").data
    assert found.digest == data.digest != replace(data, inputs=data.inputs[::-1]).digest
    assert found.units == {"power": "W"} and not found.free_starts


def test_a_signal_that_ends_before_its_run_is_not_stored(tmp_path):
    with pytest.raises(InputError, match="ends at t = 2"):
        write_dataset(tmp_path / "runs.nc", driven(STEPS.shifted(-1)))


def test_each_part_of_a_split_keeps_its_own_signal():
    data = driven(STEPS, LINES, STEPS)
    assert make_split(data).testing(data).inputs == (LINES,)
    windows = make_split(data, "windows:4").testing(data)
    assert windows.inputs[1].at(windows.times) == pytest.approx(LINES.at(data.times[4:8]))
    assert make_split(driven(STEPS)).name == "forecast"
