"""A mesh's cells as files list them, and as a dataset keeps them."""

import math

import numpy as np

from problems.errors import InputError
from problems.simplices import Blocks, check_numbers, measure

Mesh = tuple[np.ndarray, Blocks]  # the nodes, and the cells

DIMENSIONS = {"vertex": 0, "line": 1} | dict.fromkeys(("triangle", "quad", "polygon"), 2)
DIMENSIONS |= dict.fromkeys(("tetra", "pyramid", "wedge", "hexahedron"), 3)
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
_CORNERS |= {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# Exodus and CalculiX list the middles of the upright edges before those of the top, unlike VTK.
_TO_VTK = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "wedge18": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
    "hexahedron20": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
    "hexahedron27": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20],
}
# A lattice's cells in one, two and three dimensions: their kind, and the order of their corners.
_LATTICE_CELLS = (
    ("line", (0, 1)),
    ("quad", (0, 1, 3, 2)),
    ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
)
_PLANE = {2: "line", 3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLID = {
    2: "line",
    3: "triangle",
    4: "tetra",
    5: "pyramid",
    6: "wedge",
    8: "hexahedron",
    10: "tetra10",
}


def in_vtk_order(shape: str, nodes: np.ndarray) -> tuple[str, np.ndarray]:
    """A block of cells whose nodes are listed as Exodus and CalculiX do."""
    kind = shape if nodes.shape[1] == _CORNERS[shape] else f"{shape}{nodes.shape[1]}"
    return kind, nodes[:, _TO_VTK.get(kind, slice(None))]


def lattice(shape: tuple[int, ...]) -> Blocks:
    """The cells of a structured mesh with so many nodes along each axis, slowest first."""
    numbers = np.arange(math.prod(shape)).reshape(shape).squeeze()
    kind, order = _LATTICE_CELLS[numbers.ndim - 1]
    windows = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim)
    return [(kind, windows.reshape(-1, len(order))[:, order])]


def flattened(points: np.ndarray, cells: Blocks, axes: list[int]) -> tuple | None:
    """Blocks that are one layer thick along the other axes, as their faces or edges along these."""
    others = [axis for axis in range(points.shape[1]) if axis not in axes]
    if not np.ptp(points[:, others], axis=0).any():
        return tuple(cells)
    blocks = []
    for _, nodes in cells:
        across = points[nodes][..., others]
        is_low = (across < across.mean(axis=1, keepdims=True)).all(axis=2)
        if np.ptp(is_low.sum(axis=1)) or is_low[0].sum() <= len(axes):
            return None
        face = nodes[is_low].reshape(len(nodes), -1)
        rays = points[face][..., axes] - points[face][..., axes].mean(axis=1, keepdims=True)
        turn = np.argsort(np.arctan2(rays[..., -1], rays[..., 0]), axis=1)
        kind = {2: "line", 3: "triangle", 4: "quad"}.get(face.shape[1], "polygon")
        blocks.append((kind, np.take_along_axis(face, turn, axis=1)))
    return tuple(blocks)


def from_array(points: np.ndarray, nodes: np.ndarray) -> Blocks:
    """Blocks from a bare table of node numbers, counted from 0 or from 1."""
    if nodes.ndim != 2 or (nodes != np.round(nodes)).any():
        raise InputError(
            f"the cells have shape {nodes.shape}; expected whole node numbers, a row per cell"
        )
    nodes = nodes.astype(int)
    if nodes.shape[1] > 10:
        nodes = nodes.T
    if nodes.min() >= 1 and nodes.max() == len(points):
        nodes = nodes - 1
    check_numbers(points, nodes)
    is_solid = np.count_nonzero(np.ptp(points, axis=0)) == 3
    kinds = _SOLID if is_solid else _PLANE
    kind = kinds.get(nodes.shape[1])
    if kind is None:
        raise InputError(
            f"cells with {nodes.shape[1]} nodes are of no known kind; give --weights instead"
        )
    if kind == "tetra":  # or the quadrilaterals of a surface, which enclose next to no volume
        volume, area = measure(points[nodes]), measure(points[nodes[:, :3]])
        kind = "quad" if np.median(volume) < 0.01 * np.median(area) ** 1.5 else kind
    return [(kind, nodes)]
