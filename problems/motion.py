"""Meshes whose shape varies: where their nodes are in a frame, and what their points weigh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from problems import simplices
from problems.cells import Cells
from problems.domain import Domain
from problems.errors import InputError
from problems.trajectories import Trajectories

DISPLACEMENT = "displacement"  # as an import calls the motion of a mesh
TOLERANCE = 0.01  # the share of the whole weight that may be in doubt


def has_displacement(data: Trajectories) -> bool:
    """Whether some fields say how far each point has moved."""
    return {f"{DISPLACEMENT}_{axis}" for axis in data.domain.axes} <= set(data.field_names)


def moves(data: Trajectories) -> bool:
    """Whether this is a mesh whose shape varies."""
    return data.domain.cells is not None and has_displacement(data)


@dataclass(frozen=True, eq=False)
class MovingMesh:
    """The quadrature weights of a mesh, on the shape that each frame gives it.

    Attributes:
        domain: The mesh at rest.
        cells: Its cells.
        fields: The index of the displacement along each axis, then of any out of its plane.
        depth: The weight of a unit of the cells' size, such as the thickness of a flat mesh.
    """

    domain: Domain
    cells: Cells
    fields: list[int]
    depth: float

    @classmethod
    def of(cls, data: Trajectories) -> Self:
        """That of data that `has_displacement`. Refuse one whose weights cannot be known."""
        domain, cells = data.domain, data.domain.cells
        if cells is None:
            raise InputError(
                f"the fields {DISPLACEMENT}_* move the points, and the data has no cells to measure"
            )
        named = dict.fromkeys(f"{DISPLACEMENT}_{axis}" for axis in (*domain.axes, *"xyz"))
        fields = [data.field_names.index(name) for name in named if name in data.field_names]
        sizes = _sizes(cells, cells.nodes)
        depth = float(domain.weights.sum() / sizes.sum())
        is_thick = len(fields) > len(domain.axes) and _differ(sizes, domain.weights)
        if is_thick or _differ(depth * sizes, domain.weights):
            raise InputError("the mesh moves, and its weights are not the sizes of its cells")
        return cls(domain, cells, fields, depth)

    def weights(self, frame: np.ndarray) -> np.ndarray:
        """Each point's weight (n,) in a frame (n, c)."""
        shifts = frame[:, self.fields].astype(float)
        if not self.cells.centred:
            return self._weights_after(shifts)
        # Only the centres' motion is known. A second pass corrects the nodes', and shows its error.
        rough = self._to_nodes(shifts)
        missed = shifts - simplices.centres(rough, self.cells.blocks)
        weights = self._weights_after(rough + self._to_nodes(missed))
        if _differ(self._weights_after(rough), weights):
            raise InputError(
                "the cells' centres move too unevenly to tell the cells' sizes, which a mean or an "
                "integral needs; import data on the nodes, or ask for a min or a max"
            )
        return weights

    def _weights_after(self, shifts: np.ndarray) -> np.ndarray:
        nodes = shifts.copy()
        nodes[:, : len(self.domain.axes)] += self.cells.nodes
        return self.depth * _sizes(self.cells, nodes)

    @cached_property
    def _to_nodes(self) -> Callable[[np.ndarray], np.ndarray]:
        return to_nodes(self.domain)


def to_nodes(domain: Domain) -> Callable[[np.ndarray], np.ndarray]:
    """A map from values (n, c) at the domain's points to those at its nodes.

    From cells' centres it fits a plane to the nearest few, which unlike a mean holds at walls.
    """
    if not (domain.cells and domain.cells.centred):
        return np.asarray
    from scipy.spatial import KDTree

    centres, nodes = domain.points / domain.extent, domain.cells.nodes / domain.extent
    count = min(4 * len(domain.axes), domain.size)
    near = KDTree(centres).query(nodes, np.arange(count) + 1)[1]
    middles = centres[near].mean(axis=1, keepdims=True)
    slopes = np.linalg.pinv(centres[near] - middles, rtol=1e-6)
    return partial(_combine, 1 / count + (nodes[:, None] - middles) @ slopes, near)


def _combine(weights: np.ndarray, near: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (weights @ values[near])[:, 0]


def _sizes(cells: Cells, nodes: np.ndarray) -> np.ndarray:
    weigh = simplices.cell_weights if cells.centred else simplices.node_weights
    if (sizes := weigh(nodes, cells.blocks)) is None:
        kinds = ", ".join(dict.fromkeys(kind for kind, _ in cells.blocks))
        raise InputError(f"the mesh moves, and cells of these kinds cannot be measured: {kinds}")
    return sizes


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).sum() > TOLERANCE * other.sum())
