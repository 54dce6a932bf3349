"""A Domain as VTK's points and cells."""

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.simplices import Blocks
from problems.vectors import directions

# VTK's number for each shape, by its count of nodes; and under None, for any other count.
_TYPES: dict[str, dict[int | None, int]] = {
    "vertex": {1: 1, None: 2},
    "line": {2: 3, 3: 21, None: 68},
    "triangle": {3: 5, 6: 22, 7: 34, None: 69},
    "quad": {4: 9, 6: 30, 8: 23, 9: 28, None: 70},
    "polygon": {None: 7},
    "pixel": {4: 8},
    "voxel": {8: 11},
    "tetra": {4: 10, 10: 24, None: 71},
    "pyramid": {5: 14, 13: 27, 19: 37},
    "wedge": {6: 13, 12: 31, 15: 26, 18: 32, None: 73},
    "hexahedron": {8: 12, 20: 25, 24: 33, 27: 29, None: 72},
    "polyhedron": {None: 41},  # the convex hull of its nodes, since its faces are not kept
}
_POLYLINE = 4
# A grid's cell in each dimension, and its corners in VTK's order.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_LATTICE: dict[int, tuple[str, list]] = {
    0: ("vertex", [()]),
    1: ("line", [(0,), (1,)]),
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*corner, level) for level in (0, 1) for corner in _SQUARE]),
}


def nodes_of(domain: Domain) -> np.ndarray:
    """The nodes (nodes, 3), at zero along any axis that the domain lacks."""
    if len(domain.axes) > 3:
        raise InputError(
            f"VTK has room for three axes, not {', '.join(domain.axes)}; write a .nc or .csv file"
        )
    known = domain.cells.nodes if domain.cells else domain.points
    nodes = np.zeros((len(known), 3))
    nodes[:, directions(domain.axes)] = known
    return nodes


def cells_of(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's count of nodes and their numbers, all in one list; and each cell's type."""
    blocks = domain.cells.blocks if domain.cells else _plain_cells(domain)
    lists = [np.insert(own.astype(np.int64), 0, own.shape[1], axis=1).ravel() for _, own in blocks]
    types = [np.full(len(own), _type(kind, own.shape[1]), np.uint8) for kind, own in blocks]
    return np.concatenate(lists), np.concatenate(types)


def _plain_cells(domain: Domain) -> Blocks:
    """Those between the lines of a grid, or else a vertex at each point."""
    numbers = np.arange(domain.size)
    if domain.shape is None:
        return [("vertex", numbers[:, None])]
    numbers = numbers.reshape(domain.shape).transpose(np.argsort(directions(domain.axes))).squeeze()
    kind, corners = _LATTICE[numbers.ndim]
    sides = (slice(None, -1), slice(1, None))
    columns = [np.ravel(numbers[tuple(sides[side] for side in corner)]) for corner in corners]
    return [(kind, np.stack(columns, axis=1))]


def _type(kind: str, nodes: int) -> int:
    if kind.startswith("vtk_type_"):
        return int(kind.removeprefix("vtk_type_"))
    if kind == "line" and nodes > 2:
        return _POLYLINE
    types = _TYPES.get(kind.rstrip("0123456789"), {})
    if (found := types.get(nodes, types.get(None))) is None:
        raise InputError(f"VTK has no {kind} cell of {nodes} nodes; write a .nc or .csv file")
    return found
