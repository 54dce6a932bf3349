"""The units that an import keeps, and the rows of its design table."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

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


def test_runs_in_different_units_are_refused(refusal):
    save_with_attributes("W", "kW")
    assert "has power in kW, but run1.h5 has it in W" in refusal()


def test_a_table_of_snapshots_gives_its_units(load):
    rows = [f"{p},{t},{x},{p * t * x}" for p in (1, 2) for t in TIMES for x in X]
    Path("all.csv").write_text("\n".join(["power,t,x,u", "kW,s,mm,K", *rows]))
    assert load().units == {"power": "kW", "x": "mm", "u": "K"}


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
