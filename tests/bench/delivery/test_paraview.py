"""VTU and PVD files, as VTK itself and meshio read them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bench
from problems import Domain, InputError, read_dataset
from problems.cells import Cells
from problems.readers import ImportOptions, import_files
from problems.vectors import arrays
from tests.bench.delivery.models import TIMES, PodRBF, Surrogate, exact, fit, fitted

pyvista, meshio = pytest.importorskip("pyvista"), pytest.importorskip("meshio")

NODES = np.array([(x, y) for y in (0, 0.5, 1) for x in (0, 1, 2)], float)
BLOCKS = (
    ("quad", np.array([[0, 1, 4, 3], [1, 2, 5, 4]])),
    ("triangle", np.array([[3, 4, 7], [3, 7, 6]])),
    ("polygon", np.array([[4, 5, 8, 7]])),
)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mesh(centred=False):
    return Domain.mesh(Cells(NODES, BLOCKS, centred), ("x", "y"))


def flow(mu, t, points):
    return [mu[0] * points[:, 0], t + points[:, 1], 3.0]


@pytest.mark.parametrize("centred", [False, True])
def test_a_frame_lies_on_the_original_cells_with_its_vectors(centred):
    domain = mesh(centred)
    model = exact(flow, domain, ("U_0", "U_1", 'p<"é">'))
    bench.predict(model, "p.vtu", [0.25], times=[1.5], quantities=["top=max(U_1)"])
    found = meshio.read("p.vtu")
    assert_array_equal(found.points, np.c_[NODES, np.zeros(9)])
    assert [(own.type, own.data.tolist()) for own in found.cells] == [
        (kind, numbers.tolist()) for kind, numbers in BLOCKS
    ]
    grid = pyvista.read("p.vtu")
    data, (x, y) = grid.cell_data if centred else grid.point_data, domain.points.T
    assert set(data) == {"U", 'p<"é">'}
    assert_allclose(data["U"], np.c_[0.25 * x, 1.5 + y, 0 * x])
    numbers = {name: grid.field_data[name].item() for name in grid.field_data}
    assert numbers == {"nu": 0.25, "top": 1.5 + y.max(), "TimeValue": 1.5}


@pytest.mark.parametrize(
    ("axes", "size"), [("x", "Length"), ("yx", "Area"), ("xz", "Area"), ("zyx", "Volume")]
)
def test_a_grid_gets_cells_the_right_way_out_and_its_axes_by_name(axes, size):
    lines = {"x": [0, 1, 3], "y": [0, 2], "z": [0, 1, 2, 5]}
    domain = Domain.grid({axis: lines[axis] for axis in axes})
    model = exact(lambda mu, t, points: [points[:, axes.index("x")]], domain, steady=True)
    bench.predict(model, "p.vtu", [0.2])
    grid = pyvista.read("p.vtu")
    assert_array_equal(grid["u"], grid.points[:, 0])
    assert_allclose(grid.compute_cell_sizes()[size].sum(), domain.weights.sum())
    assert grid.bounds[1::2] == tuple(lines[axis][-1] * (axis in axes) for axis in "xyz")


def test_probes_are_a_cloud_of_vertices():
    bench.predict(exact(domain=mesh()), "p.vtu", [0.2], times=[0], points=[[0.5, 0.25], [1, 1]])
    found = meshio.read("p.vtu")
    assert (found.cells[0].type, found.point_data["u"].tolist()) == ("vertex", [1.75, 3])


@pytest.mark.parametrize(
    "name", ["QuadraticTetrahedron", "Wedge", "Pyramid", "TriQuadraticHexahedron", "Polyhedron"]
)
def test_cells_come_back_as_they_were_imported(name):
    from pyvista.examples import cells

    from problems.readers.formats.blocks import as_frame

    original = getattr(cells, name)()
    frame = as_frame(original)
    nodes, blocks = frame.points, frame.cells
    domain = Domain(
        nodes, np.ones(len(nodes)), tuple("xyz"), (None,) * 3, None, Cells(nodes, blocks)
    )
    bench.predict(exact(domain=domain, steady=True), "p.vtu", [0.2])
    found = pyvista.read("p.vtu")
    assert_allclose(found.volume, original.volume)
    assert name == "Polyhedron" or found.celltypes == original.celltypes


@pytest.mark.parametrize("centred", [False, True])
def test_a_moving_mesh_has_its_predicted_shape(centred):
    def stretch(mu, t, points):
        return [1.0, mu[0] * t * points[:, 0], 0.0, points[:, 1]]

    fields = ("u", "displacement_x", "displacement_y", "displacement_z")
    model = exact(stretch, mesh(centred), fields)
    bench.predict(model, "p.vtu", [0.25], times=[2], quantities=["heat=integral(u)"])
    x, y = NODES.T
    assert_allclose(pyvista.read("p.vtu").points, np.c_[1.5 * x, y, y], atol=1e-12)


def test_a_series_has_every_time_and_a_part_for_each_run():
    bench.predict(exact(), "out/a&b.pvd", [0.2, 0.4])
    reader = pyvista.get_reader("out/a&b.pvd")
    assert reader.time_values == TIMES.tolist()
    reader.set_active_time_value(1.5)
    assert_allclose([part["u"][0] for part in reader.read()], np.exp([-0.3, -0.6]))


def test_steady_designs_are_the_steps_of_a_series():
    bench.predict(exact(steady=True), "p.pvd", [0.2, 0.4])
    reader = pyvista.get_reader("p.pvd")
    reader.set_active_time_value(1)
    assert reader.read()[0].field_data["nu"] == 0.4


def test_one_vtu_file_says_that_it_holds_one_frame():
    with pytest.warns(UserWarning, match=r"only the last time, 2; a \.pvd"):
        bench.predict(exact(), "p.vtu", [0.2])
    assert_allclose(meshio.read("p.vtu").point_data["u"][0], np.exp(-0.4))
    with pytest.raises(InputError, match=r"2 frames .* write p\.pvd"):
        bench.predict(exact(), "p.vtu", [0.2, 0.3], times=[1])


def test_a_series_replaces_only_its_own_frames_and_only_if_forced(rombench):
    fitted().save("model.npz")
    command = ["predict", "model.npz", "--mu", "0.2", "-o", "p.pvd"]
    assert rombench(*command)[0] == 0
    Path("p.pvd").rename("p_frames/notes.txt")
    assert "p_frames exists" in rombench(*command)[2]
    assert rombench(*command, "--times", "1", "--force")[0] == 0
    kept = sorted(file.name for file in Path("p_frames").iterdir())
    assert kept == ["notes.txt", "run0000_frame0000.vtu"]


@pytest.mark.parametrize(
    ("fields", "axes", "expected"),
    [
        ("U_0 U_1 U_2 p", "xy", {"U": [0, 1, 2]}),
        ("U_0 U_1", "xz", {"U": [0, None, 1]}),
        ("s_0 s_1 s_2 s_3 s_4 s_5", "xyz", {"s": [0, 1, 2, 3, 4, 5]}),
        ("uy ux", "xy", {"u": [1, 0, None]}),
        ("velocity_x velocity_z velocity", "xz", {"velocity_vector": [0, None, 1]}),
        ("p u v", "xy", {"u_v": [1, 2, None]}),
        ("u v", "x", {}),
        ("s_xx s_xy s_yy flux c_1 c_2 T T_0 T_1", "xy", {}),
    ],
)
def test_vectors_are_found_by_their_names_and_no_field_is_lost(fields, axes, expected):
    found = arrays(fields.split(), axes)
    assert {name: parts for name, parts in found.items() if len(parts) > 1} == expected
    assert set().union(*found.values()) >= set(range(len(fields.split())))


@pytest.mark.parametrize("place", ["cell_data", "point_data"])
def test_a_prediction_has_the_order_of_the_solvers_files(place):
    original = pyvista.RectilinearGrid([0, 1, 3, 4.0], [0, 2, 3.0]).cast_to_unstructured_grid()
    at = original.cell_centers().points if place == "cell_data" else original.points
    for mu in (1, 2, 3):
        getattr(original, place)["u"] = mu * np.arange(len(at), dtype=float)
        original.save(f"mu={mu}.vtu")
    import_files(".", "data.nc", ImportOptions(steady=True))
    data = read_dataset("data.nc").data
    bench.predict(Surrogate.of("fitted", fit(PodRBF(), data), data), "p.vtu", [3])
    found = pyvista.read("p.vtu")
    assert_allclose(getattr(found, place)["u"], original["u"], atol=1e-9)
    assert_allclose(found.cell_centers().points, original.cell_centers().points)
    assert_allclose((found.cell_centers() if place == "cell_data" else found).points, at)
