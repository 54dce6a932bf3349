"""The sizes of cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems.simplices import cell_weights

CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


@pytest.mark.parametrize(
    ("kind", "nodes", "size"),
    [
        ("line", [0, 6], 2 * 3**0.5),
        ("triangle", [0, 1, 4], 2),
        ("quad", [0, 1, 6, 7], 4 * 2**0.5),
        ("polygon", [0, 1, 2, 3], 4),
        ("polygon", [0, 1, 6, 7], 4 * 2**0.5),
        ("tetra", [0, 1, 3, 4], 8 / 6),
        ("pyramid", [0, 1, 2, 3, 4], 8 / 3),
        ("wedge", [0, 1, 3, 4, 5, 7], 4),
        ("hexahedron", range(8), 8),
    ],
)
def test_cell_sizes(kind, nodes, size):
    assert_allclose(cell_weights(2.0 * CUBE, [(kind, np.array([nodes]))]), [size])


def test_a_concave_polygon_among_other_cells():
    points = np.array([[2, 1], [1, 1], [1, 2], [0, 2], [0, 0], [2, 0], [4, 0]]) + 5e6
    cells = [("triangle", [[5, 6, 0]]), ("polygon", [range(6)]), ("triangle", [[0, 2, 1]])]
    assert_allclose(
        cell_weights(points, [(kind, np.array(own)) for kind, own in cells]), [1, 3, 0.5]
    )
