"""Means and integrals on a mesh that moves, against exact areas and volumes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems import Domain, InputError, Trajectories
from problems.cells import Cells
from problems.outputs import parse_quantity

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]] * 2) + np.repeat(
    [[0, 0, 0], [0, 0, 1]], 4, axis=0
)


def square(count=8, centred=False):
    nodes = Domain.grid({axis: np.linspace(0, 1, count + 1) for axis in "xy"}).points
    first = np.arange(len(nodes)).reshape(count + 1, -1)[:-1, :-1].reshape(-1, 1)
    quads = first + np.array([0, count + 1, count + 2, 1])
    return Domain.mesh(Cells(nodes, (("quad", quads),), centred), "xy")


def moved(domain, *motions):
    """A frame for each motion, a function of the coordinates. The field u is x at rest."""
    points = domain.points.T
    frames = [np.stack([points[0], *np.broadcast_arrays(*move(*points))], 1) for move in motions]
    shifts = [f"displacement_{axis}" for axis in "xyz"[: frames[0].shape[1] - 1]]
    values = np.insert(frames, 0, 1, axis=2)[None]
    times = np.arange(len(frames), dtype=float)
    return Trajectories(np.ones((1, 1)), times, values, domain, ("a",), ("one", "u", *shifts))


def measured(text, data):
    output = pickle.loads(pickle.dumps(parse_quantity(f"q={text}", data)))
    return output(data.values[0], data.parameters[0])


@pytest.mark.parametrize(("centred", "error"), [(False, 1e-12), (True, 5e-3)])
def test_each_frame_has_the_area_of_its_own_shape(centred, error):
    motions = (lambda x, y: (0 * x, 0), lambda x, y: (x, 2 * y), lambda x, y: (0, x * y))
    data = moved(square(centred=centred), *motions)
    assert_allclose(measured("integral(one)", data), [1, 6, 1.5], rtol=error)
    assert_allclose(measured("mean(u)", data), [1 / 2, 1 / 2, 5 / 9], rtol=5e-3)


def test_a_flat_mesh_may_move_out_of_its_plane():
    data = moved(square(), lambda x, y: (0, 0, 0.75 * x))
    assert_allclose(measured("integral(one)", data), 1.25)


def test_a_sheared_and_stretched_cube_has_its_volume():
    cube = Domain.mesh(Cells(CUBE.astype(float), (("hexahedron", np.arange(8)[None]),)), "xyz")
    assert_allclose(measured("integral(one)", moved(cube, lambda x, y, z: (z, y, z / 2))), 3)


def test_a_thickness_in_the_weights_is_kept():
    domain = square(centred=True)
    data = moved(replace(domain, weights=0.1 * domain.weights), lambda x, y: (x, 0))
    assert_allclose(measured("integral(one)", data), 0.2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cells": None}, "no cells"),
        ({"weights": square().weights * square().points[:, 1]}, "not the sizes of its cells"),
        ({"cells": Cells(square().points, (("polyhedron", np.arange(8)[None]),))}, "polyhedron"),
    ],
)
def test_weights_that_cannot_be_known_are_refused(changes, cause):
    data = moved(replace(square(), **changes), lambda x, y: (x, 0))
    with pytest.raises(InputError, match=cause):
        parse_quantity("q=mean(u)", data)
    assert measured("max(u)", data) == 1


def test_centres_whose_motion_does_not_tell_the_cells_sizes_are_refused():
    data = moved(square(centred=True), lambda x, y: (0.04 * np.sin(20 * x), 0))
    with pytest.raises(InputError, match="too unevenly"):
        measured("mean(u)", data)
