"""A mesh's cells as files list them, and as a dataset keeps them."""

import numpy as np

from problems.errors import InputError
from problems.simplices import Blocks, check_numbers, measure

Mesh = tuple[np.ndarray, Blocks]  # the nodes, and the cells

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
