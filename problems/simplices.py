"""The geometry of cells, which have VTK's node orders and meshio's names, by way of simplices."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from problems.errors import InputError
from problems.storage.lazy import slices

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Blocks of cells: a kind, and the node numbers as (cells, nodes per cell).
Blocks = Sequence[tuple[str, np.ndarray]]

# How far a point may lie from a cell and count as in it, as a share of the cell's size. A
# curved wall lies about so far from its straight facets if sixteen of them make a circle.
SLACK = 0.05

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
_SIMPLICES["voxel"] = [
    tuple((0, 1, 3, 2, 4, 5, 7, 6)[corner] for corner in each) for each in _SIMPLICES["hexahedron"]
]


def by_kind(cells: Blocks) -> tuple[Blocks, np.ndarray]:
    """One block for each kind and number of nodes, and where each cell stands among these."""
    alike: dict[tuple[str, int], list[np.ndarray]] = {}
    for kind, nodes in cells:
        alike.setdefault((kind, nodes.shape[1]), []).append(nodes)
    ranks = [list(alike).index((kind, nodes.shape[1])) for kind, nodes in cells]
    lengths = np.array([len(nodes) for _, nodes in cells], int)
    order = np.argsort(np.repeat(ranks, lengths), kind="stable")
    blocks = tuple((kind, np.concatenate(own)) for (kind, _), own in alike.items())
    return blocks, np.argsort(order, kind="stable")


def in_order(cells: Blocks, order: np.ndarray) -> Blocks:
    """The cells in another order, with a new block wherever their kind changes."""
    cells, places = by_kind(cells)
    starts = np.cumsum([0, *(len(nodes) for _, nodes in cells)])
    blocks = np.searchsorted(starts, places[order], side="right") - 1
    changes = np.flatnonzero(np.diff(blocks)) + 1
    parts = zip(blocks[[0, *changes]], np.split(places[order], changes), strict=True)
    return [(cells[block][0], cells[block][1][own - starts[block]]) for block, own in parts]


def node_weights(
    points: np.ndarray, cells: Blocks, sizes: np.ndarray | None = None
) -> np.ndarray | None:
    """Each cell's size, shared equally among its nodes. None if the sizes are not known."""
    sizes = cell_weights(points, cells) if sizes is None else sizes
    if sizes is None:
        return None
    widths = np.concatenate([np.full(len(nodes), nodes.shape[1]) for _, nodes in cells])
    corners = np.concatenate([nodes.ravel() for _, nodes in cells])
    return np.bincount(corners, np.repeat(sizes / widths, widths), minlength=len(points))


def cell_weights(points: np.ndarray, cells: Blocks) -> np.ndarray | None:
    """Lengths, areas or volumes. Cells of lower dimension, such as faces, have none."""
    if not cells:
        return None
    blocks, places = by_kind(cells)
    sizes, dimensions = [], []
    for kind, nodes in blocks:
        check_numbers(points, nodes)
        simplices = as_simplices(kind, nodes.shape[1])
        if not simplices:
            return None
        dimensions.append(len(simplices[0]) - 1)
        parts = (measure(points[nodes[:, simplex]]) for simplex in simplices)
        sizes.append(_polygon_areas(points[nodes]) if kind == "polygon" else sum(parts))
    if not (top := max(dimensions)):
        return None
    pairs = zip(sizes, dimensions, strict=True)
    return np.concatenate([size * (dimension == top) for size, dimension in pairs])[places]


def centres(points: np.ndarray, cells: Blocks) -> np.ndarray:
    blocks, places = by_kind(cells)
    return np.concatenate([points[nodes].mean(axis=1, dtype=float) for _, nodes in blocks])[places]


def covered(nodes: np.ndarray, cells: Blocks, probes: np.ndarray) -> np.ndarray:
    """Whether each probe lies in a cell, or within `SLACK` of one.

    A polyhedron's faces are not kept, so the box about it stands in. Bare vertices rule out none.
    """
    from scipy.spatial import KDTree

    blocks, _ = by_kind([block for block in cells if "vertex" not in block[0]])
    tree, found = KDTree(probes), np.full(len(probes), not blocks)
    for kind, numbers in blocks:
        simplices = as_simplices(kind, numbers.shape[1])
        for part in slices(len(numbers), 1, 2**12):
            corners = nodes[numbers[part]].astype(float)
            owners, asked = _in_boxes(corners, tree)
            for simplex in simplices:
                owners, asked = owners[~found[asked]], asked[~found[asked]]
                found[asked[_in_simplex(corners[:, simplex][owners], probes[asked])]] = True
            found[asked] |= not simplices
    return found


def _in_boxes(corners: np.ndarray, tree: "KDTree") -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a cell and a probe in the box about it, as two lists of indices."""
    middles, halves = (corners.min(axis=1) + corners.max(axis=1)) / 2, np.ptp(corners, axis=1) / 2
    halves += 2 * SLACK * halves.max(axis=1, keepdims=True)
    lists = tree.query_ball_point(middles, halves.max(axis=1), p=np.inf)
    owners = np.repeat(np.arange(len(corners)), list(map(len, lists)))
    asked = np.fromiter(chain.from_iterable(lists), int)
    within = (np.abs(tree.data[asked] - middles[owners]) <= halves[owners]).all(axis=1)
    return owners[within], asked[within]


def _in_simplex(corners: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Whether each probe is within the slack of every face of its own simplex, and of its plane."""
    edges, offsets = corners[:, 1:] - corners[:, :1], probes - corners[:, 0]
    size = np.ptp(corners, axis=1).max(axis=1)[:, None]
    ridge = (1e-14 * size[..., None] ** 2 + 1e-200) * np.eye(edges.shape[1])  # if it has collapsed
    slopes = np.linalg.solve(edges @ edges.mT + ridge, edges)  # of the barycentric coordinates
    shares = np.einsum("ped,pd->pe", slopes, offsets)
    aside = np.linalg.norm(offsets - np.einsum("pe,ped->pd", shares, edges), axis=1)
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    steepness = np.linalg.norm(np.hstack([slopes.sum(axis=1, keepdims=True), slopes]), axis=2)
    return (aside <= SLACK * size[:, 0]) & (shares >= -SLACK * size * steepness).all(axis=1)


def check_numbers(points: np.ndarray, nodes: np.ndarray) -> None:
    if nodes.min() < 0 or nodes.max() >= len(points):
        raise InputError(
            f"the cells use nodes {nodes.min()} to {nodes.max()}, "
            f"but there are {len(points)} points"
        )


def _polygon_areas(corners: np.ndarray) -> np.ndarray:
    """By the shoelace formula in each plane of two axes, which holds for concave polygons too."""
    rays = corners.astype(float) - corners[:, :1]
    swept = rays.mT @ np.roll(rays, -1, axis=1)
    return np.linalg.norm(swept - swept.mT, axis=(1, 2)) / math.sqrt(8)


def as_simplices(kind: str, node_count: int) -> list[tuple[int, ...]]:
    """A kind of cell as simplices of its corners; none if it is unknown."""
    shape = kind.rstrip("0123456789")
    if shape == "polygon":
        return [(0, corner, corner + 1) for corner in range(1, node_count - 1)]
    return _SIMPLICES.get(shape, [])


def measure(corners: np.ndarray) -> np.ndarray:
    """The sizes of simplices (cells, corners, coordinates), in a space of any dimension."""
    edges = corners[:, 1:].astype(float) - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])
