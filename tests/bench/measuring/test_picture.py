import numpy as np
import pytest

from bench.measuring.picture import Picture
from bench.measuring.previews import preview
from bench.presentation.figures.canvas import Canvas
from problems import Domain, Trajectories, read_dataset, write_dataset
from problems.cells import Cells
from problems.solvers.channel_mesh import channel_mesh

CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def drawn(domain, values, tmp_path):
    """The Canvas of a stored preview, and the coordinates and values that its pixels show."""
    frames = np.broadcast_to(values, (1, 2, *values.shape))
    fields = tuple("abc"[: values.shape[1]])
    run = Trajectories(np.zeros((1, 1)), np.arange(2.0), frames, domain, ("mu",), fields)
    write_dataset(tmp_path / "preview.nc", preview(run))
    small = read_dataset(tmp_path / "preview.nc").data
    canvas = Canvas.of(small.domain)
    shown = np.where(canvas.points[..., None] < 0, np.nan, small.values[0, 0][canvas.points])
    return canvas, small.domain.points[canvas.points], shown


@pytest.mark.parametrize(("kind", "nodes"), [("quad9", 9), ("quad8", 8), ("quad", 4)])
def test_a_flat_mesh_is_drawn_to_scale_with_its_hole(kind, nodes, tmp_path):
    mesh = channel_mesh(8)
    domain = Domain.mesh(Cells(mesh.nodes, ((kind, mesh.cells[:, :nodes]),)), ("x", "y"))
    canvas, places, shown = drawn(domain, mesh.nodes, tmp_path)
    blank = canvas.points < 0
    np.testing.assert_allclose(shown[~blank], places[~blank], atol=1e-6)
    assert blank.mean() == pytest.approx(np.pi * 0.05**2 / (2.2 * 0.41), rel=0.03)
    assert np.linalg.norm(places[~blank] - 0.2, axis=1).min() > 0.0495
    assert canvas.aspect == pytest.approx(0.41 / 2.2, rel=0.02)


@pytest.mark.parametrize("centred", [False, True])
def test_a_solid_mesh_is_cut_through_its_middle(centred, tmp_path):
    nodes = np.vstack([CUBE, CUBE + np.array([1, 1, 0])])  # two cubes that share an edge
    cells = Cells(nodes.astype(float), (("hexahedron", np.arange(16).reshape(2, 8)),), centred)
    domain = Domain.mesh(cells, ("x", "y", "z"))
    canvas, places, shown = drawn(domain, domain.points, tmp_path)
    blank = canvas.points < 0
    assert canvas.cut == "z = 0.5" and blank.mean() == pytest.approx(0.5, abs=0.02)
    away = ~blank & (np.abs(places[..., :2] - 1).min(axis=-1) > 1e-6)
    expected = np.floor(places) + 0.5 if centred else places
    np.testing.assert_allclose(shown[away], expected[away], atol=1e-6)


def test_cells_that_fill_nothing_give_no_picture():
    shell = Cells(CUBE.astype(float), (("triangle", np.array([[0, 1, 6], [0, 6, 7]])),))
    assert Picture.of(Domain.mesh(shell, ("x", "y", "z")), 100) is None
    collapsed = Cells(CUBE[:4, :2].astype(float), (("quad", np.array([[0, 1, 2, 2]])),))
    picture = Picture.of(Domain.mesh(collapsed, ("x", "y")), 10_000)
    assert picture.pixels.weights.mean() == pytest.approx(0.5, abs=0.02)
