"""Exodus II."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

T = np.array([0, 0.1, 0.3])
NODES = np.array([(x, y) for y in (0, 1) for x in (0, 0.5, 2)], float)
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
U = np.add.outer(T, NODES @ [1, 3]) + 1e-9


def write(path, nodes=NODES, blocks=(("QUAD4", QUADS),), times=T, engine="scipy", more=(), **nodal):
    variables = {"time_whole": ("time_step", np.array(times, float)), **dict(more)}
    variables |= {
        f"coord{axis}": ("num_nodes", line) for axis, line in zip("xyz", nodes.T, strict=False)
    }
    for block, (kind, cells) in enumerate(blocks, 1):
        dims = f"num_el_in_blk{block}", f"num_nod_per_el{block}"
        variables[f"connect{block}"] = dims, np.int32(cells + 1), {"elem_type": kind}
    for number, values in enumerate(nodal.values(), 1):
        variables[f"vals_nod_var{number}"] = ("time_step", "num_nodes"), values
    variables |= titles("nod", *nodal) if nodal else {}
    xarray.Dataset(variables).to_netcdf(path, engine=engine)


def titles(place, *names):
    return {f"name_{place}_var": (f"num_{place}_var", np.array(names, "S33"), {}, {"dtype": "S1"})}


def by_place(data):
    """The values in the order of NODES."""
    return data.values[0][:, np.lexsort(data.domain.points.T)]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_names_and_precision_are_the_files(load, refusal, engine):
    blocks = ("QUAD4", QUADS[:1]), ("BAR2", QUADS[:, :2]), ("quad", QUADS[1:])
    nodes = NODES / 10 + [0, 5e6]
    write("a.e", nodes, blocks, T, engine, titles("glo", "drag"), disp_x=U, strain_xy=-U)
    write("mesh.e", times=[])
    data = load()
    assert (data.field_names, data.times.tolist()) == (("disp_x", "strain_xy"), T.tolist())
    assert data.domain.coordinates[1].tolist() == [5e6, 5000000.1]
    assert_array_equal(by_place(data), np.stack([U, -U], axis=-1))
    assert data.domain.weights.sum() == pytest.approx(0.02)
    for note in ("drag: a global variable", "block 2: a boundary", "mesh.e: a mesh without data"):
        assert note in load.summary
    Path("a.e").write_bytes(Path("a.e").read_bytes()[:-20])
    assert "a.e: truncated" in refusal()


def test_nodes_in_contact_stay_distinct(load):
    nodes, blocks = (
        np.vstack([NODES, NODES + np.array([2, 0])]),
        [("QUAD", QUADS + k) for k in (0, 6)],
    )
    write("a.e", nodes, blocks, temp=np.hstack([U, U + 100]))
    assert_array_equal(load().values[0, ..., 0], np.hstack([U, U + 100]))


def test_two_different_frames_at_one_time(refusal):
    write("a.e", times=[0, 1, 1], u=U)
    assert "time 1" in refusal()


def test_values_in_the_cells_of_each_block(load):
    more = titles("elem", "stress")
    for block in (1, 2):
        more[f"vals_elem_var1eb{block}"] = ("time_step", f"num_el_in_blk{block}"), U[:, [block]]
    write("a.e", blocks=[("QUAD4", QUADS[:1]), ("TRI3", QUADS[1:, :3])], more=more)
    data = load()
    assert_array_equal(data.values[0, ..., 0], U[:, 1:3])
    assert_allclose(data.domain.weights, [0.5, 0.75])


def test_the_files_of_processes_are_joined(load, refusal):
    for rank, own in enumerate(QUADS[::-1]):
        maps = {"node_num_map": ("num_nodes", np.int32(own + 1))}
        maps["elem_num_map"] = "num_elem", np.int32([2 - rank])
        write(f"a.e.2.{rank}", NODES[own], [("QUAD4", np.arange(4)[None])], more=maps, u=U[:, own])
    joined = load()
    write("a.e", u=U)
    assert joined.digest == load().digest
    Path("a.e").unlink()
    Path("a.e.2.1").unlink()
    assert "one of 2 processes, and a.e.2.1 is missing" in refusal()


def test_the_middles_of_edges_come_in_vtks_order(load):
    corners = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    low, high, up = (
        [(k + a, (k + b) % 4 + c) for k in range(4)]
        for a, b, c in ((0, 1, 0), (4, 1, 4), (0, 0, 4))
    )
    points = np.vstack([corners, corners[low + up + high].mean(axis=1)])
    write("a.e", points, [("HEX20", np.arange(20)[None])], u=np.outer(1 + T, points[:, 0]))
    cells = load().domain.cells
    ((kind, nodes),) = cells.blocks
    assert kind == "hexahedron20"
    assert_array_equal(cells.nodes[nodes[0, 8:]], corners[low + high + up].mean(axis=1))
