"""Mesh formats, and the weights that their cells give."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [3, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [1, 3, 2]])  # of areas 1/2 and 3/2
NODE_WEIGHTS = np.array([0.5, 2, 2, 1.5]) / 3
U = np.arange(12.0).reshape(3, 4)


@pytest.mark.parametrize("first", [0, 1])
def test_cells_in_a_file_of_their_own(load, first):
    arrays = {"snapshots": U, "pts": POINTS, "cells": TRIANGLES + first, "time": [[0], [1], [2]]}
    for name, values in arrays.items():
        np.save(name, values)
    data = load()
    assert data.domain.axes == ("x", "y")
    assert_allclose(data.domain.weights, NODE_WEIGHTS)
    np.save("snapshots", U[:, :2])
    assert_allclose(load().domain.weights, [0.5, 1.5])
    assert_allclose(load().domain.points, [[1 / 3, 1 / 3], [4 / 3, 2 / 3]])


@pytest.fixture
def series():
    pytest.importorskip("pyvista")
    meshio = pytest.importorskip("meshio")
    for step, frame in enumerate(U):
        cells = [("triangle", TRIANGLES), ("line", [[0, 1]])]
        nodes = {"p": frame, "v": np.outer(frame, [1, 2, 3])}
        mesh = meshio.Mesh(POINTS, cells, nodes, {"rho": [frame[:2], frame[2:3]]})
        meshio.write(f"s_{step}.vtu", mesh)
    steps = "".join(
        f'<DataSet timestep="{step / 2}" part="0" file="s_{step}.vtu"/>' for step in (2, 0, 1)
    )
    Path("s.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{steps}</Collection></VTKFile>'
    )


def test_vtu_series(load, series):
    data = load()
    assert (data.times.tolist(), data.field_names) == ([0, 0.5, 1], ("p", "v_0", "v_1", "v_2"))
    assert_array_equal(data.values[0], U[..., None] * [1, 1, 2, 3])
    assert_allclose(data.domain.weights, NODE_WEIGHTS)
    assert load(*Path().glob("*.vtu"), dt=0.5).digest == data.digest


def test_vtu_cell_data(load, refusal, series):
    data = load(fields="rho")
    assert_array_equal(data.values[0, ..., 0], U[:, :3])
    assert_allclose(data.domain.weights, [0.5, 1.5, 0])
    assert "mixes node data and cell data" in refusal(fields="rho,p")


def test_a_broken_step_is_named(refusal, series):
    Path("s_1.vtu").write_bytes(Path("s_1.vtu").read_bytes()[:300])
    assert "s_1.vtu): truncated" in refusal()
    Path("s_1.vtu").unlink()
    assert "s_1.vtu): cannot be read" in refusal()


def test_without_pyvista(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    Path("a.vtu").write_text("<VTKFile/>")
    assert 'pip install ".[meshes]"' in refusal()


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
def test_xdmf_series_with_mixed_cells(load, data_format):
    meshio = pytest.importorskip("meshio")
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", data_format=data_format) as writer:
        cells = [("triangle", TRIANGLES[:1]), ("quad", np.array([[0, 1, 3, 2]]))]
        writer.write_points_cells(POINTS, cells)
        for step, frame in enumerate(U):
            writer.write_data(step / 2, point_data={"u": frame})
    data = load()
    assert_array_equal(data.times, [0, 0.5, 1])
    assert_array_equal(data.values[0, ..., 0], U)
    assert_allclose(data.domain.weights, np.array([1, 1, 1, 0]) / 6 + 2 / 4)


def test_xdmf_polyline_with_a_series_per_function(load):
    with h5py.File("a.h5", "w") as file:
        file.update({"x": [[0.0, 0], [3, 0], [1, 0], [6, 0]], "cells": [[0, 2], [2, 1], [1, 3]]})
        for i in range(3):
            file.update({f"T/{i}": U[i, :, None], f"c/{i}": -U[i, :, None]})
    item = '<DataItem Dimensions="{}" Format="HDF">a.h5:/{}</DataItem>'.format
    step = '<Grid><Time Value="{}"/><Attribute Name="{}">{}</Attribute></Grid>'.format
    steps = [step(i, name, item("4 1", f"{name}/{i}")) for name in "Tc" for i in range(3)]
    Path("a.xdmf").write_text(
        "<Xdmf><Domain><Grid>"
        f'<Topology TopologyType="PolyLine" NodesPerElement="2">{item("3 2", "cells")}</Topology>'
        f'<Geometry GeometryType="XY">{item("4 2", "x")}</Geometry>'
        f"</Grid>{''.join(steps)}</Domain></Xdmf>"
    )
    data = load()
    assert_array_equal(data.domain.coordinates, [[0, 1, 3, 6]])
    assert_allclose(data.domain.weights, [0.5, 1.5, 2.5, 1.5])
    assert_array_equal(data.values[0], U[:, [0, 2, 1, 3], None] * [1, -1])


def test_xdmf_cell_data_on_a_lattice(load):
    item = '<DataItem Dimensions="{}">{}</DataItem>'.format
    Path("a.xmf").write_text(
        '<Xdmf><Domain><Grid><Time Value="1"/>'
        '<Topology TopologyType="2DRectMesh" Dimensions="3 4"/>'
        f'<Geometry GeometryType="VXVY">{item(4, "0 1 2 4")}{item(3, "0 1 2")}</Geometry>'
        f'<Attribute Name="u" Center="Cell">{item("2 3", "1 2 3 4 5 6")}</Attribute>'
        "</Grid></Domain></Xdmf>"
    )
    data = load()
    assert data.domain.shape == (3, 2)
    assert_array_equal(data.values.ravel(), [1, 4, 2, 5, 3, 6])
    assert_allclose(data.domain.weights, [1, 1, 1, 1, 2, 2])


MESH = (
    '<Topology Type="Triangle"><DataItem Dimensions="2 3">0 1 2 1 3 2</DataItem></Topology>'
    '<Geometry Type="XY"><DataItem Dimensions="4 2">0 0 1 0 0 1 3 1</DataItem></Geometry>'
)


@pytest.mark.parametrize(
    ("declared", "dtype"),
    [
        ('NumberType="UChar"', "u1"),
        ('NumberType="Char"', "i1"),
        ('DataType="UInt" Precision="2" Endian="Big"', ">u2"),
        ("", "<f4"),
    ],
)
def test_xdmf_number_types(load, declared, dtype):
    values = np.array([1, 2, 200, 4, 5, 6]).astype(dtype)
    values.tofile("u.bin")
    item = f'<DataItem Format="Binary" {declared} Dimensions="4">u.bin</DataItem>'
    grid = f'<Grid>{MESH}<Attribute Name="u">{item}</Attribute></Grid>'
    Path("a.xdmf").write_text(f"<Xdmf><Domain>{grid}</Domain></Xdmf>")
    assert_array_equal(load(steady=True).values.ravel(), values[:4])


@pytest.mark.parametrize(
    "link",
    [
        '<Topology Reference="/Xdmf/Domain/Grid[2]/Topology"/>'
        '<Geometry Reference="XML">/Xdmf/Domain/Grid[2]/Geometry[1]</Geometry>',
        "<include xpointer=\"xpointer(//Grid[@Name='a']/*[self::Topology or self::Geometry])\"/>",
        '<include xpointer="xpointer(/Xdmf/Domain/Grid[2]/*[self::Topology or self::Geometry])"/>',
    ],
)
def test_xdmf_steps_that_point_to_one_of_several_meshes(load, link):
    step = '<Grid>{}<Time Value="{}"/><Attribute Name="u">{}</Attribute></Grid>'.format
    items = [f'<DataItem Dimensions="4">{" ".join(map(str, row))}</DataItem>' for row in U]
    grids = f'<Grid>{MESH.replace("3 1<", "9 9<")}</Grid><Grid Name="a">{MESH}</Grid>'
    grids += "".join(step(link, time, item) for time, item in enumerate(items))
    Path("a.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    data = load()
    assert_array_equal(data.values[0, ..., 0], U)
    assert_allclose(data.domain.weights, NODE_WEIGHTS)
