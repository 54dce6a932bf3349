"""Results that vary with time alone, imported beside the fields."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from problems import InputError
from problems.readers.formats.openfoam.monitors import read_monitors
from tests.problems.readers.formats import test_exodus as exodus

T, X = np.array([0, 0.1, 0.2, 0.3]), np.linspace(0, 1, 5)


def write_runs(times=T, drag=lambda t, h: h + t, steady=False, **more):
    for h in (1, 2):
        Path(f"h={h}").mkdir()
        fields = {"u": h * X} if steady else {"t": T, "u": h * np.add.outer(T, X)}
        np.savez(f"h={h}/out.npz", x=X, **fields)
        clock = {} if times is None else {"time": times}
        table = {**clock, "drag [N]": drag(np.array(times or 0.0 if steady else times), h), **more}
        pd.DataFrame(table, index=range(np.size(times))).to_csv(f"h={h}/forces.csv", index=False)


@pytest.mark.parametrize("times", [T, np.linspace(0, 0.35, 23), np.float32(T)])
def test_a_series_is_brought_to_the_frames(load, times):
    write_runs(times)
    data = load(series="drag")
    assert (data.field_names, data.series_names, data.units) == (
        ("u", "drag"),
        ("drag",),
        {"drag": "N"},
    )
    assert_allclose(data.values[..., 1], np.add.outer([1, 2], T)[..., None] + 0 * X, rtol=1e-6)
    assert "series     drag from 1 to 2.3" in load.summary


def test_the_first_frame_goes_if_a_series_starts_after_it(load):
    write_runs(np.arange(1, 7) / 20)
    data = load(series="drag")
    assert data.times.tolist() == T[1:].tolist() and data.values[1, 0, -1].tolist() == [2.2, 2.1]
    assert "left out the time 0: the series start after it" in load.summary
    assert "own times" not in load.summary


@pytest.mark.parametrize("times", [None, [1.0, 2.0, 3.0]])
def test_a_steady_run_has_the_last_row(load, times):
    write_runs(times, steady=True)
    data = load(series="drag", steady=True)
    assert data.values[:, 0, 0, 1].tolist() == [h + (times or [0])[-1] for h in (1, 2)]
    assert data.parameter_names == ("h",)


@pytest.mark.parametrize(
    ("times", "drag", "message"),
    [
        (T[:-1], np.add, "drag is known from time 0 to 0.2, but the run has frames from 0 to 0.3"),
        (T[2:], np.add, "drag is known from time 0.2 to 0.3"),
        (np.array([0, 0.01, 0.3]), np.add, "drag has no row near time 0.1"),
        (T, lambda t, h: np.where(t == 0.2, np.inf, h), "line 4, column 2 holds 'inf'"),
    ],
)
def test_a_series_that_does_not_cover_the_frames_is_refused(refusal, times, drag, message):
    write_runs(times, drag)
    assert f"h=1/forces.csv: {message}" in refusal(series="drag")


def test_an_unknown_series_lists_the_known_ones(refusal):
    write_runs()
    message = refusal(series="lift", inputs="none")
    assert "--series names lift" in message and "choose from: drag" in message


def test_another_column_that_differs_may_still_be_an_input(readings):
    write_runs()
    for h in (1, 2):
        pd.DataFrame({"time": T, "power": h * T}).to_csv(f"h={h}/load.csv", index=False)
    found = readings(series="drag")
    assert found["--inputs power --hold step --series drag"].input_names == ("power",)
    assert found["--series drag,power"].series_names == ("drag", "power")


def test_the_global_variables_of_exodus(load):
    for h in (1, 2):
        more = exodus.titles("glo", "flux", "steps")
        more["vals_glo_var"] = ("time_step", "num_glo_var"), h * np.c_[exodus.T, [1, 2, 3]]
        exodus.write(f"h={h}.e", more=more, u=h * exodus.U)
    assert_allclose(load(series="flux").values[:, :, 0, 1], np.outer([1, 2], exodus.T))


def write_table(name, rows):
    (path := Path("postProcessing", name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("# Time \tCd \tareaAverage(p)\n" + "".join(f"{row}\n" for row in rows))


def test_the_tables_of_openfoam_are_joined_after_a_restart():
    write_table("wing/0/coefficient.dat", ["1 5 0", "2 5 0"])
    write_table("wing/0/coefficient_0.dat", ["1 6 0", "2 6 0", "11 6 0"])
    write_table("wing/10/coefficient.dat", ["10.5 7 0", "12 7 0"])
    write_table("solver/0/solverInfo.dat", ["1 PCG true"])
    found = {own.name: own for own in read_monitors(Path(), ["Cd"])}
    assert list(found) == ["Cd", "wing_areaAverage_p"]
    assert found["Cd"].times.read().tolist() == [1, 2, 10.5, 12]
    assert found["Cd"].values.read().tolist() == [6, 6, 7, 7]

    write_table("tail/0/coefficient.dat", ["1 2 0", "2 3"])
    with pytest.raises(InputError, match=r"tail/0/coefficient\.dat: line 3"):
        read_monitors(Path(), ["tail_Cd"])
    write_table("tail/0/coefficient.dat", ["1 2 0"])
    with pytest.raises(InputError, match="may be tail_Cd or wing_Cd"):
        read_monitors(Path(), ["Cd"])
