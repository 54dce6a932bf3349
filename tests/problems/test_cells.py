import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from methods.linear.interp import Interpolation
from methods.surrogate import OutsideTrainingWarning, Surrogate
from problems import Domain, InputError
from problems.cells import Cells
from tests.methods.baseline_data import fit, sample


def ring(centred=False, sectors=24):
    """Quadrilaterals between the radii 1 and 2, thin at the inner wall."""
    radii, angles = np.array([1, 1.001, 1.2, 2]), 2 * np.pi * np.arange(sectors) / sectors
    nodes = np.outer(radii, np.exp(1j * angles)).ravel()
    here = np.arange(3 * sectors)
    next_ = here - here % sectors + (here + 1) % sectors
    quads = np.c_[here, here + sectors, next_ + sectors, next_]
    return Domain.mesh(Cells(np.c_[nodes.real, nodes.imag], (("quad", quads),), centred), "xy")


@pytest.mark.parametrize("centred", [False, True])
def test_the_weights_sum_to_the_area(centred):
    domain = ring(centred)
    assert domain.size == (72 if centred else 96)
    assert domain.weights.sum() == pytest.approx(12 * np.sin(np.pi / 12) * (2**2 - 1))


@settings(max_examples=30)
@given(st.floats(0, 3), st.floats(0, 7))
def test_a_ring_holds_its_walls_and_not_its_hole(radius, angle):
    probes = np.outer([radius, 1, 2], [np.cos(angle), np.sin(angle)])
    off, *on_walls = ring().off_the_mesh(probes)
    assert not any(on_walls)
    if not (0.93 < radius < 1 or 2 < radius < 2.15):
        assert off == (not 1 <= radius <= 2)


@pytest.mark.parametrize(
    ("kind", "order"), [("voxel", range(8)), ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])]
)
def test_two_bricks_with_a_gap(kind, order):
    cube = np.array(list(np.ndindex(2, 2, 2)))[list(order), ::-1] * [1.0, 2, 3]
    numbers = np.arange(16).reshape(2, 8)
    domain = Domain.mesh(Cells(np.r_[cube, cube + np.r_[3, 0, 0]], ((kind, numbers),)), "xyz")
    assert domain.weights == pytest.approx(6 / 8)
    within = np.random.default_rng(0).random((200, 3)) * [1, 2, 3]
    assert not domain.off_the_mesh(within).any()
    assert domain.off_the_mesh(within + np.r_[1.5, 0, 0]).all()


def test_a_surface_in_space():
    domain = Domain.mesh(Cells(np.eye(3), (("triangle", np.array([[0, 1, 2]])),)), "xyz")
    probes = np.array([[0.3, 0.3, 0.4], [0.5, 0.5, 0.5], [0.6, 0.6, -0.2]])
    assert domain.off_the_mesh(probes).tolist() == [False, True, True]


def test_a_periodic_axis_wraps_round():
    lines = Cells(np.c_[0:5.0], (("line", np.array([[0, 1], [2, 3], [3, 4]])),))
    domain = replace(Domain.mesh(lines, "x"), periods=(5.0,))
    assert domain.off_the_mesh(np.c_[[5.5, 4.7, -3.5]]).tolist() == [False, False, True]


@pytest.mark.parametrize(("kind", "sees_holes"), [("polyhedron", True), ("vertex", False)])
def test_cells_whose_shape_is_not_known(kind, sees_holes):
    cells = replace(ring().cells, blocks=((kind, ring().cells.blocks[0][1]),))
    with pytest.raises(InputError, match=kind):
        Domain.mesh(cells, "xy")
    probes = np.array([[0, 0.5], [1, 1]])
    assert replace(ring(), cells=cells).off_the_mesh(probes).tolist() == [sees_holes, False]


@pytest.mark.parametrize("centred", [False, True])
def test_a_probe_at_the_rim_of_a_hole_gets_a_warning_and_one_within_is_refused(centred):
    data = sample(lambda x, y, t, a: a * x + t * y, [1, 2], domain=ring(centred))
    model = Surrogate.of("interp", fit(Interpolation(), data), data)
    with warnings.catch_warnings(action="error"):
        model.predict(1.5, points=[[1.99, 0], [0, -1]])
    with pytest.warns(OutsideTrainingWarning, match=r"x = 0\.9, y = 0 is outside") as caught:
        model.predict(1.5, points=[[1.5, 0], [0.9, 0], [0, 0.88]])
    with pytest.raises(InputError, match=r"x = 0\.2, y = 0 is outside the training mesh"):
        model.predict(1.5, points=[[1.5, 0], [0.9, 0], [0.2, 0]])
    assert [(each.filename, "2 of the 3" in str(each.message)) for each in caught] == [
        (__file__, True)
    ]
