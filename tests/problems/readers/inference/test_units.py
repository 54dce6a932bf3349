"""The units that an import keeps, and the rows of its design table."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

X, TIMES = np.linspace(0, 1, 5), np.arange(3.0)


def field(power):
    return power * np.outer(TIMES, 1 + X)


def save_runs(*labels):
    for power, label in enumerate(labels, 1):
        np.savez(f"{label}.npz", u=field(power), t=TIMES, x=X)


@pytest.mark.parametrize(
    "header",
    [
        "run,power [kW],h (W/(m2 K))",
        "run,power(kW),h[W/(m2 K)]",
        "run,power,h\n,kW,W/(m2 K)",
        "run,power,h\n-,[kW],[W/(m2 K)]",
        "run,power,h\n# unit,kW,W/(m2 K)",
        "part,power,h\n,kW,W/(m2 K)",
    ],
)
def test_a_design_table_gives_its_units(load, header):
    save_runs("a", "b")
    Path("runs.csv").write_text(f"{header}\na,1,7\nb,2,9\n")
    data = load()
    assert data.units == {"power": "kW", "h": "W/(m2 K)"}
    assert data.parameters.tolist() == [[1, 7], [2, 9]]
    assert data.digest != replace(data, units={}).digest


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_gives_the_units_of_parameters_axes_and_fields(load, engine):
    for power in (1, 2):
        variables = {"T": (("t", "x"), field(power), {"units": "K"})}
        variables["power"] = ((), power, {"units": "W"})
        axes = {"t": TIMES, "x": ("x", X, {"units": "mm"})}
        xarray.Dataset(variables, axes).to_netcdf(f"run{power}.nc", engine=engine)
    assert load(field_names="heat").units == {"power": "W", "x": "mm", "heat": "K"}


def save_with_attributes(*units):
    for power, unit in enumerate(units, 1):
        with h5py.File(f"run{power}.h5", "w") as file:
            file.update(u=field(power), t=TIMES, x=X)
            file.attrs.update(power=power, power_units=unit)


def test_an_attribute_has_its_unit_beside_it_unless_a_table_overrules_it(load):
    save_with_attributes("W", "watt")
    assert load().units == {"power": "W"}
    Path("runs.csv").write_text("run,power\n1,0.001\n2,0.002\n")
    assert load().units == {}


def test_parameters_in_different_units_are_converted_or_refused(load, refusal):
    save_with_attributes("W", "kW")
    data = load()
    assert (data.parameters.tolist(), data.units) == ([[1], [2000]], {"power": "W"})
    save_with_attributes("W", "kg")
    assert "power comes in the units W, kg" in refusal()


@pytest.mark.parametrize("options", [{}, {"pattern": "power_{power}*"}])
def test_units_in_names(load, refusal, options):
    save_runs("power_500W", "power_1kW", "power_0")
    data = load(**options)
    assert (data.parameters.tolist(), data.units) == ([[0], [500], [1000]], {"power": "W"})
    assert data.values[:, 1, 0, 0].tolist() == [3, 1, 2]
    save_runs("power_3")
    assert "comes in the units" in refusal(**options)


def test_an_unknown_unit_in_names_is_refused(refusal):
    save_runs("Re500", "Re1M")
    assert "unknown units" in refusal()


def test_times_in_different_units_are_converted(load):
    for number, unit, seconds in ((250, "ms", 0.25), (1, "s", 1), (2, "s", 2)):
        np.savez(f"snap_{number}{unit}.npz", u=seconds * X, x=X)
        rows = f"t [{unit}],x,u\n{number},0,0\n{number},1,{seconds}\n"
        Path(f"out{number}.csv").write_text(rows)
    for files, unit, scale in (("*.npz", "ms", 1000), ("*.csv", "s", 1)):
        data = load(*Path().glob(files))
        assert ((data.times / scale).tolist(), data.units) == ([0.25, 1, 2], {"time": unit})
        assert_array_equal(data.values[0, :, -1, 0], [0.25, 1, 2])


def test_fields_in_different_units_are_refused(refusal):
    for mu, unit in ((1, "K"), (2, "mK")):
        Path(f"mu{mu}.csv").write_text(f"x,u [{unit}]\n0,1\n1,{mu}\n")
    assert "has u in mK, but mu1.csv has it in K" in refusal()


def test_a_table_of_snapshots_gives_its_units(load):
    rows = [f"{p},{t},{x},{p * t * x}" for p in (1, 2) for t in TIMES for x in X]
    Path("all.csv").write_text("\n".join(["power,t,x,u", "kW,s,mm,K", *rows]))
    assert load().units == {"power": "kW", "time": "s", "x": "mm", "u": "K"}


@pytest.mark.parametrize(
    "labels", [["a", "#b", "%c"], ["#1", "#2", "#3"], ["1", "!b", "3"], ["min", "usual", "max"]]
)
def test_every_run_gets_its_row_whatever_its_name(load, labels):
    save_runs(*labels)
    rows = [f"{label},{power}0" for power, label in enumerate(labels, 1)]
    Path("runs.csv").write_text("\n".join(["case,power", *rows]))
    data = load(table="runs.csv")
    assert data.parameters.ravel().tolist() == [10, 20, 30]
    assert data.values[:, 1, 0, 0].tolist() == [1, 2, 3]


def test_a_run_that_is_commented_out_is_named_and_left_out(load):
    save_runs("run1", "run2")
    Path("runs.csv").write_text("run,power\n1,10\n# 2,15\n2,20\n")
    assert load().parameters.ravel().tolist() == [10, 20]
    assert "left out line 3" in load.summary


def test_units_of_the_settings_in_comsols_titles(load, refusal):
    text = "% x   u @ t=0, P0=1 W   u @ t=0, P0=2 W\n0 1 2\n1 3 4\n"
    Path("a.txt").write_text(text)
    assert load().units == {"P0": "W"}
    Path("a.txt").write_text(text.replace("2 W", "2 kW"))
    assert "has P0 in W and in kW" in refusal()
