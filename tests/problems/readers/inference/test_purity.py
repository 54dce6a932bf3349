"""An import changes nothing that one of its steps was given, and finds the same things twice."""

import dataclasses
import inspect
import sys
from collections.abc import Mapping
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray

import problems.readers
from problems.readers import ImportOptions, inspect_files
from problems.readers.files import list_files, read_sources
from problems.readers.inference.companions import combine
from problems.readers.inference.runs import find_runs
from problems.readers.inference.values import read_runs
from problems.readers.tables import read_run_table

READERS = str(Path(problems.readers.__file__).parent)
T, X = np.array([0, 0.5]), np.linspace(0, 1, 5)
U = np.sin(2 * np.pi * X + T[:, None])


def labels_that_name_a_parameter_and_a_coordinate():
    variables = {"u": (("load", "time", "x", "v"), np.ones((2, 2, 5, 3)))}
    coordinates = {"load": [1, 2], "time": T, "x": X, "v": [0, 1, 2]}
    xarray.Dataset(variables, coordinates).to_netcdf("a.nc", engine="scipy")
    return ImportOptions()


def a_field_that_is_constant_in_time():
    variables = {"u": (("a", "b"), U), "depth": ("b", X), "t": ("n", T), "x": ("m", X)}
    xarray.Dataset(variables).to_netcdf("a.nc", engine="scipy")
    return ImportOptions(fields="u,depth")


def a_grid_of_parameters():
    values = np.ones((3, 6, 2, 5, 4), complex)
    np.savez("a.npz", u=values, nu=[1, 2, 3], beta=range(6), t=T, x=X, y=2 * X[:4])
    return ImportOptions()


def given_axes_and_stacked_steps():
    with h5py.File("a.h5", "w") as file:
        file.update({"u/0": U[0], "u/1": U[1], "xi": X, "xj": X, "mu": 1})
    return ImportOptions(axes="time,xi")


def times_and_parameters_in_the_names_of_bare_arrays():
    np.save("x", X)
    for mu in (1, 2):
        for step, frame in enumerate(U):
            np.save(f"u_mu{mu}_{step}", mu * frame)
    return ImportOptions(dt=0.5)


def a_periodic_run_that_comes_twice():
    for name in "ab":
        np.savez(name, u=U, t=T, x=X)
    return ImportOptions(periodic="x")


def text_with_a_table_of_runs():
    for name in "ab":
        Path(f"{name}.csv").write_text("x;u;remark\n0;1,5;\n1;2,5;last\n2;3;\n")
    Path("runs.csv").write_text("file,time,k\na,0,1\nb,1,1\n")
    return ImportOptions(table="runs.csv")


def xdmf_with_a_reference():
    Path("a.xmf").write_text(
        '<Xdmf><DataItem Dimensions="2">0 1</DataItem><Domain><Grid><Time Value="1"/>'
        '<Topology TopologyType="2DRectMesh" Dimensions="2 2"/><Geometry GeometryType="VXVY">'
        '<DataItem Reference="/Xdmf/DataItem"/><DataItem Reference="/Xdmf/DataItem"/></Geometry>'
        '<Attribute Name="u"><DataItem Dimensions="2 2">1 2 3 4</DataItem></Attribute>'
        "</Grid></Domain></Xdmf>"
    )
    return ImportOptions()


@pytest.fixture(
    params=[
        labels_that_name_a_parameter_and_a_coordinate,
        a_field_that_is_constant_in_time,
        a_grid_of_parameters,
        given_axes_and_stacked_steps,
        times_and_parameters_in_the_names_of_bare_arrays,
        a_periodic_run_that_comes_twice,
        text_with_a_table_of_runs,
        xdmf_with_a_reference,
    ]
)
def options(request):
    """The options for some files, which are written to the current folder."""
    return request.param()


def snapshot(value):
    """A deep copy of a value that can be compared. Functions and open files count as nothing."""
    if isinstance(value, str | int | float | Path | np.dtype):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, ElementTree.Element):
        return ElementTree.tostring(value)
    if isinstance(value, set | frozenset):
        return frozenset(value)
    if isinstance(value, list | tuple):
        return [snapshot(item) for item in value]
    if isinstance(value, Mapping) and not isinstance(value, h5py.Group):
        return snapshot(list(value.items()))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [snapshot(getattr(value, field.name)) for field in dataclasses.fields(value)]
    return None


@contextmanager
def watching(folder):
    """For each function in the folder that is called, whether it ever changed an argument."""
    changed, before = {}, {}

    def watch(frame, event, result):
        code = frame.f_code
        if not code.co_filename.startswith(folder) or code.co_name.startswith("<"):
            return
        if event == "call":
            arguments = [frame.f_locals.get(name) for name in inspect.getargs(code).args]
            before[frame] = arguments, snapshot(arguments)
        elif event == "return":
            arguments, earlier = before.pop(frame)
            name = code.co_qualname
            changed[name] = changed.get(name, False) or snapshot(arguments) != earlier

    previous = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield changed
    finally:
        sys.setprofile(previous)


@pytest.mark.slow
def test_no_function_changes_its_arguments(options):
    with watching(READERS) as changed:
        assert inspect_files(".", options).obstacle is None
    assert "find_layout" in changed
    assert [name for name in changed if changed[name]] == []


def test_the_same_sources_give_the_same_findings_twice(options):
    sources = read_sources(list_files(["."], exclude=[options.table]), options)
    table = read_run_table(options)
    given = snapshot([sources, options, table])

    def findings():
        runs = find_runs(combine(sources, options), options, table)
        first, second = (snapshot(list(read_runs(runs, options))) for _ in range(2))
        assert first == second
        return snapshot(runs), first

    assert findings() == findings()
    assert snapshot([sources, options, table]) == given
