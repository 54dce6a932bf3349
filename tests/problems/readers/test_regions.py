"""The regions and boundaries that solvers' files name."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems import InputError
from problems.outputs import parse_quantity
from problems.readers.formats.calculix_sets import named_sets
from problems.readers.regions import MeshOfSets, NodeSet, SideSet
from problems.readers.source import parsing
from tests.problems.readers.formats.test_exodus import NODES, QUADS, U, titles, write

JOB = """\
** two bricks
*Node, nset=All
1, 0, 0, 0
2, 1, 0, 0
*INCLUDE, INPUT=more.inp
*ELEMENT, TYPE=C3D8, ELSET=Bricks
5, 1, 2, 3, 4,
   5, 6, 7, 8
9, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=odd, GENERATE
1, 3, 2
*NSET, NSET=Both
ODD, 2,
*SURFACE, NAME=Top
bricks, S2
"""
NAMES = {"ALL", "BRICKS", "ODD", "BOTH", "TOP"}


def value_of(expression, data):
    return parse_quantity(f"q={expression}", data)(data.values[0], data.parameters[0])[0]


def sets(right=2):
    """Two blocks, the top and the right side, and sets of nodes on the bottom and two corners."""
    lists = {"elem_ss1": [1, 2], "side_ss1": [3, 3], "elem_ss2": [right], "side_ss2": [2]}
    lists |= {"node_ns1": [1, 2, 3], "node_ns2": [1, 6], "ss_prop1": [10, 20]}
    named = {"eb": ("chip", "board"), "ss": ("top side", ""), "ns": ("chip", "corners")}
    variables = {name: (f"num_{name}", np.int32(values)) for name, values in lists.items()}
    return variables | {
        f"{kind}_names": titles(kind, *own)[f"name_{kind}_var"] for kind, own in named.items()
    }


BLOCKS = ("QUAD4", QUADS[:1]), ("QUAD4", QUADS[1:])


def test_the_sets_of_exodus_weigh_as_their_cells_and_faces(load):
    write("a.e", blocks=BLOCKS, more=sets(), u=U)
    data = load()  # u = x + 3 y, with cells from x = 0 to 0.5 and on to 2
    expected = {"1, chip": 0.5, "u, board": 1.5 * 2.75, "u, top_side": 8, "u, sideset_20": 3.5}
    for arguments, value in (expected | {"u, chip_nodes": 2}).items():
        assert value_of(f"integral({arguments})", data) == pytest.approx(value)
    assert value_of("mean(u, corners)", data) == pytest.approx(2.5)
    assert "boundaries top_side, sideset_20, chip_nodes" in load.summary


def test_a_boundary_of_cell_data_has_its_cells_values_and_its_faces_areas(load):
    more = sets() | titles("elem", "heat")
    for block, value in ((1, 10), (2, 30)):
        more[f"vals_elem_var1eb{block}"] = ("time_step", f"num_el_in_blk{block}"), value + U[:, :1]
    write("a.e", blocks=BLOCKS, more=more)
    assert value_of("mean(heat, top_side)", load()) == pytest.approx((10 * 0.5 + 30 * 1.5) / 2)
    assert "left out the region corners" in load.summary


def test_a_region_that_differs_between_runs_is_left_out(load):
    for run in (1, 2):
        write(f"mu={run}.e", blocks=BLOCKS, more=sets(right=run), u=run * U)
    assert "sideset_20" not in (regions := load().domain.regions) and "top_side" in regions
    assert "the region sideset_20: not the same points in mu=2.e" in load.summary


def test_the_sets_of_processes_are_joined(load):
    for rank, own in enumerate(QUADS[::-1]):
        lists = {"node_num_map": own + 1, "elem_num_map": [2 - rank], "node_ns1": [1, 2]}
        lists |= {"elem_ss1": [1], "side_ss1": [3]}
        more = {name: (f"num_{name}", np.int32(values)) for name, values in lists.items()}
        write(f"a.e.2.{rank}", NODES[own], [("QUAD4", np.arange(4)[None])], more=more, u=U[:, own])
    data = load()
    found = [value_of(f"integral(u, {name})", data) for name in ("sideset_1", "nodeset_1")]
    assert found == pytest.approx([8, 2])


@pytest.mark.parametrize("place", ["point_data", "cell_data"])
def test_the_blocks_of_vtk_name_parts_and_boundaries(load, place):
    pyvista = pytest.importorskip("pyvista")

    def box(xs, ys=(0, 1, 3)):
        grid = pyvista.RectilinearGrid(np.array(xs, float), np.array(ys, float), np.array([0.0, 2]))
        places = grid.points if place == "point_data" else grid.cell_centers().points
        getattr(grid, place)["T"] = places[:, 1]
        return grid.cast_to_unstructured_grid()

    faces = pyvista.MultiBlock({"inlet": box([0]), "joint": box([1]), "astray": box([7])})
    pyvista.MultiBlock({"fin": box([0, 1]), "base": box([1, 2, 5]), "b": faces}).save("a.vtm")
    data = load("a.vtm", steady=True)
    expected = {"1, fin": 6, "T, base": 36, "T, inlet": 9, "T, joint": 9}
    assert {each: value_of(f"integral({each})", data) for each in expected} == pytest.approx(
        expected
    )
    assert "left out the region astray" in load.summary


def test_nodes_on_a_corner_of_the_boundary_weigh_as_its_outer_faces():
    mesh = MeshOfSets(NODES, [("triangle", np.array([[0, 1, 3], [1, 4, 3], [1, 2, 4]]))], False)
    region = NodeSet("corner", np.array([3, 0, 1, 2])).region(mesh)
    assert (region.kind, region.weights.tolist()) == ("boundary", [0.75, 1, 0.75, 0.5])


def test_a_side_of_the_second_order_has_the_nodes_on_its_edges():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corners, (corners[[0, 1, 0, 0, 1, 2]] + corners[[1, 2, 2, 3, 3, 3]]) / 2])
    mesh = MeshOfSets(points, [("tetra10", np.arange(10)[None])], False)
    region = SideSet("floor", np.array([0]), np.array([4])).region(mesh)
    assert region.points.tolist() == np.flatnonzero(points[:, 2] == 0).tolist()
    assert region.weights.sum() == pytest.approx(0.5)


def read_job(folder, text):
    (folder / "job.inp").write_text(text)
    (folder / "more.inp").write_text("3, 1, 1, 0\n")
    with parsing("job"):
        return {own.name: own for own in named_sets(folder / "job.inp", np.array, np.array)}


@pytest.mark.parametrize("text", [JOB, JOB.replace("\n", " \r\n\r\n")])
def test_a_calculix_job_names_its_sets(tmp_path, text):
    found = read_job(tmp_path, text)
    nodes = {name: found[name].nodes.tolist() for name in ("ALL", "ODD", "BOTH")}
    assert nodes == {"ALL": [1, 2, 3], "ODD": [1, 3], "BOTH": [1, 2, 3]}
    assert found["BRICKS"].cells.tolist() == found["TOP"].cells.tolist() == [5, 9]
    assert found["TOP"].sides.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*NSET, NSET=a\nb", "uses the set B before"),
        ("*NSET, NSET=a, GENERATE\n1, 100000000000000", "a set of its job"),
    ],
)
def test_a_faulty_job_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_job(tmp_path, text)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(JOB.splitlines()), max_size=12))
def test_any_job_gives_sets_or_an_input_error(lines):
    with tempfile.TemporaryDirectory() as folder:
        try:
            assert set(read_job(Path(folder), "\n".join(lines))) <= NAMES
        except InputError as error:
            assert str(error).startswith("job: ")
