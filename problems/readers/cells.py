"""Quadrature weights from a mesh's cells, which have VTK's node orders and meshio's names."""

import math
from collections.abc import Sequence

import numpy as np

from problems.errors import InputError

# Blocks of cells: a kind, and the node numbers as (cells, nodes per cell).
Cells = Sequence[tuple[str, np.ndarray]]

# Each kind's corners, cut into simplices. Cells of higher order count as straight-sided.
_SIMPLICES: dict[str, list[tuple[int, ...]]] = {
    "vertex": [(0,)],
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "pixel": [(0, 1, 2), (1, 3, 2)],
    "tetra": [(0, 1, 2, 3)],
    "pyramid": [(0, 1, 2, 4), (0, 2, 3, 4)],
    "wedge": [(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)],
    "hexahedron": [
        (0, 1, 2, 6),
        (0, 2, 3, 6),
        (0, 3, 7, 6),
        (0, 7, 4, 6),
        (0, 4, 5, 6),
        (0, 5, 1, 6),
    ],
}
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


def node_weights(points: np.ndarray, cells: Cells) -> np.ndarray | None:
    """Each cell's size, shared equally among its nodes. None if the sizes are not known."""
    sizes = _sizes(points, cells)
    if sizes is None:
        return None
    weights = np.zeros(len(points))
    for (_, nodes), size in zip(cells, sizes, strict=True):
        per_cell = nodes.shape[1]
        shares = np.repeat(size / per_cell, per_cell)
        weights += np.bincount(nodes.ravel(), shares, minlength=len(points))
    return weights


def cell_weights(points: np.ndarray, cells: Cells) -> np.ndarray | None:
    sizes = _sizes(points, cells)
    return None if sizes is None else np.concatenate(sizes)


def centres(points: np.ndarray, cells: Cells) -> np.ndarray:
    return np.concatenate([points[nodes].mean(axis=1, dtype=float) for _, nodes in cells])


def from_array(points: np.ndarray, nodes: np.ndarray) -> Cells:
    """Cells from a bare table of node numbers, counted from 0 or from 1."""
    if nodes.ndim != 2 or (nodes != np.round(nodes)).any():
        raise InputError(
            f"the cells have shape {nodes.shape}; expected whole node numbers, a row per cell"
        )
    nodes = nodes.astype(int)
    if nodes.shape[1] > 10:
        nodes = nodes.T
    if nodes.min() >= 1 and nodes.max() == len(points):
        nodes = nodes - 1
    _check(points, nodes)
    is_solid = np.count_nonzero(np.ptp(points, axis=0)) == 3
    kinds = _SOLID if is_solid else _PLANE
    kind = kinds.get(nodes.shape[1])
    if kind is None:
        raise InputError(
            f"cells with {nodes.shape[1]} nodes are of no known kind; give --weights instead"
        )
    if kind == "tetra":  # or the quadrilaterals of a surface, which enclose next to no volume
        volume, area = _measure(points[nodes]), _measure(points[nodes[:, :3]])
        kind = "quad" if np.median(volume) < 0.01 * np.median(area) ** 1.5 else kind
    return [(kind, nodes)]


def _check(points: np.ndarray, nodes: np.ndarray) -> None:
    if nodes.min() < 0 or nodes.max() >= len(points):
        raise InputError(
            f"the cells use nodes {nodes.min()} to {nodes.max()}, "
            f"but there are {len(points)} points"
        )


def _sizes(points: np.ndarray, cells: Cells) -> list[np.ndarray] | None:
    """Lengths, areas or volumes by block. Cells of lower dimension, such as faces, have none."""
    sizes, dimensions = [], []
    for kind, nodes in cells:
        _check(points, nodes)
        simplices = _simplices(kind, nodes.shape[1])
        if not simplices:
            return None
        dimensions.append(len(simplices[0]) - 1)
        sizes.append(np.sum([_measure(points[nodes[:, simplex]]) for simplex in simplices], axis=0))
    top = max(dimensions, default=0)
    if not top:
        return None
    return [size * (dimension == top) for size, dimension in zip(sizes, dimensions, strict=True)]


def _simplices(kind: str, node_count: int) -> list[tuple[int, ...]]:
    shape = kind.rstrip("0123456789")
    if shape == "polygon":
        return [(0, corner, corner + 1) for corner in range(1, node_count - 1)]
    return _SIMPLICES.get(shape, [])


def _measure(corners: np.ndarray) -> np.ndarray:
    """The sizes of simplices (cells, corners, coordinates), in a space of any dimension."""
    edges = corners[:, 1:].astype(float) - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])
