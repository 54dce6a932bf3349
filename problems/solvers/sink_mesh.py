"""Trilinear elements on a heat sink: two chips under paste, a base and six fins.

Lengths are in millimetres, so conductivities are in W/(mm K) and capacities in J/(mm^3 K).
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product
from typing import Self

import numpy as np
from scipy import sparse

from problems.cells import Cells
from problems.domain import Domain
from problems.errors import InputError
from problems.regions import Region

SILICON, PASTE, ALUMINIUM = (0.130, 1.63e-3), (0.005, 2e-3), (0.200, 2.43e-3)
CHIPS = (((6, 16), (8, 16)), ((28, 34), (24, 32)))
BASE, COOLED_FROM = (
    4,
    8,
)  # the heights where the aluminium starts, and where faces start to cool
# Each part's interval along x, y and z, and its conductivity and capacity. The chips come first.
PARTS = (
    *(((*chip, (0, 2)), SILICON) for chip in CHIPS),
    *(((*chip, (2, BASE)), PASTE) for chip in CHIPS),
    (((0, 42), (0, 40), (BASE, 8)), ALUMINIUM),
    *((((x, x + 2), (0, 40), (8, 28)), ALUMINIUM) for x in range(0, 41, 8)),
)
BOXES, MATERIALS = (np.array(each) for each in zip(*PARTS, strict=True))
CORNERS = np.array(list(product((0, 1), repeat=3)))
VTK_ORDER = [0, 4, 6, 2, 1, 5, 7, 3]
LINE_MASS, LINE_STIFFNESS = np.array([[2, 1], [1, 2]]) / 6, np.array([[1, -1], [-1, 1]])
ROUNDING = 1e-4  # mm; a point this near to the sink is on it


@dataclass(frozen=True)
class SinkMesh:
    """The cells of a tensor grid that lie in the sink. Nodes are sorted by z, then x, then y.

    Attributes:
        lines: The grid's coordinates along each axis, among which are the ends of every part.
    """

    lines: tuple[tuple[float, ...], ...]

    @classmethod
    def spaced(cls, *spacings: float | dict[int, float]) -> Self:
        """Cut the intervals between the parts' ends evenly, into cells of at most these lengths.

        A mapping gives the length from each of its coordinates on.
        """
        lines = []
        for ends, spacing in zip(map(np.unique, BOXES.swapaxes(0, 1)), spacings, strict=True):
            lengths = spacing if isinstance(spacing, dict) else {0: spacing}
            ends, line = np.union1d(ends, list(lengths)), [0.0]
            for low, high in pairwise(ends):
                length = lengths[max(start for start in lengths if start <= low)]
                count = int(np.ceil((high - low) / length - 1e-9))
                line += np.linspace(low, high, count + 1)[1:].tolist()
            lines.append(tuple(line))
        return cls(tuple(lines))

    @classmethod
    def of(cls, domain: Domain) -> Self:
        """The mesh whose nodes are a domain's points."""
        mesh = cls(tuple(tuple(np.unique(line).tolist()) for line in domain.points.T))
        if not np.array_equal(mesh.nodes, domain.points):
            raise InputError("a state of the heat sink must be given at the nodes of its mesh")
        return mesh

    @cached_property
    def _parts(self) -> np.ndarray:
        """The part that each cell of the grid lies in, or -1."""
        centres = np.ix_(*(np.add(line[1:], line[:-1]) / 2 for line in self.lines))
        parts = np.full([each.size for each in centres], -1)
        for number, box in enumerate(BOXES):
            inside = (
                (low < at) & (at < high) for at, (low, high) in zip(centres, box, strict=True)
            )
            parts[reduce(np.logical_and, inside)] = number
        return parts

    @cached_property
    def indices(self) -> np.ndarray:
        """Each cell's place in the grid (cells, 3)."""
        return np.argwhere(self._parts >= 0)

    @cached_property
    def _numbers(self) -> np.ndarray:
        """The number of the node at each point of the grid, or -1."""
        is_node = np.zeros([len(line) for line in self.lines], bool)
        is_node[*(self.indices[:, None] + CORNERS).T] = True
        numbers = np.full(is_node.shape, -1)
        numbers.transpose(2, 0, 1)[is_node.transpose(2, 0, 1)] = np.arange(is_node.sum())
        return numbers

    @cached_property
    def cells(self) -> np.ndarray:
        """Each cell's nodes (cells, 8), in the order of `CORNERS`."""
        return self._numbers[*(self.indices[:, None] + CORNERS).T].T

    @cached_property
    def nodes(self) -> np.ndarray:
        """The coordinates (n, 3)."""
        z, x, y = np.nonzero(self._numbers.transpose(2, 0, 1) >= 0)
        return np.column_stack([np.take(*pair) for pair in zip(self.lines, (x, y, z), strict=True)])

    @cached_property
    def _sides(self) -> np.ndarray:
        return self.nodes[self.cells[:, -1]] - self.nodes[self.cells[:, 0]]

    def domain(self) -> Domain:
        cells = Cells(self.nodes, (("hexahedron", self.cells[:, VTK_ORDER]),))
        weights = self._shared(self.cells, self._sides.prod(axis=1))
        regions = {
            f"chip_{number}": Region(np.flatnonzero(own), (own / weights)[own > 0])
            for number, own in enumerate(self._chip_volumes, start=1)
        }
        return Domain(self.nodes, weights, ("x", "y", "z"), 3 * (None,), None, cells, regions)

    def matrices(self, low: float = 0, high: float = np.inf) -> list[sparse.csr_array]:
        """The mass and the stiffness (n, n) of the cells between two heights."""
        heights = self.nodes[self.cells[:, 0], 2]
        kept = (low <= heights) & (heights < high)
        cells, sides = self.cells[kept], self._sides[kept]
        conductivities, capacities = MATERIALS[self._parts[*self.indices[kept].T]].T
        volumes = sides.prod(axis=1)
        slopes = [
            reduce(np.kron, [LINE_STIFFNESS if axis == along else LINE_MASS for axis in range(3)])
            for along in range(3)
        ]
        mass = np.multiply.outer(capacities * volumes, reduce(np.kron, 3 * [LINE_MASS]))
        stiffness = np.tensordot((conductivities * volumes)[:, None] / sides**2, slopes, 1)
        places = np.reshape(np.broadcast_arrays(cells[:, :, None], cells[:, None]), (2, -1))
        shape, places = 2 * (len(self.nodes),), places.astype(np.int32)
        return [sparse.csr_array((each.ravel(), places), shape) for each in (mass, stiffness)]

    @cached_property
    def chips(self) -> np.ndarray:
        """The loads (2, n) of a watt in each chip, which are also the weights of its mean."""
        return self._chip_volumes / self._chip_volumes.sum(axis=1, keepdims=True)

    @cached_property
    def _chip_volumes(self) -> np.ndarray:
        parts, volumes = self._parts[*self.indices.T], self._sides.prod(axis=1)
        return np.array([self._shared(self.cells, volumes * (parts == chip)) for chip in (0, 1)])

    @cached_property
    def areas(self) -> np.ndarray:
        """Each node's share (n,) of the cooled faces, in square metres."""
        is_air, areas = np.pad(self._parts < 0, 1, constant_values=True), np.zeros(len(self.nodes))
        for axis, side in product(range(3), (0, 1)):
            beyond = self.indices + 1 + (2 * side - 1) * np.eye(3, dtype=int)[axis]
            faces = self.cells[:, CORNERS[:, axis] == side]
            is_cooled = is_air[*beyond.T] & (self.nodes[faces[:, 0], 2] >= COOLED_FROM)
            areas += self._shared(faces, is_cooled * np.delete(self._sides, axis, 1).prod(axis=1))
        return 1e-6 * areas

    def _shared(self, cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Share each cell's amount equally among its nodes."""
        count = cells.shape[1]
        return np.bincount(cells.ravel(), amounts.repeat(count) / count, len(self.nodes))

    def sampling(self, points: np.ndarray) -> sparse.csr_array:
        """The matrix from the values at the nodes to those at some points (m, 3) of the sink."""
        clipped = np.clip(points[:, None], BOXES[..., 0], BOXES[..., 1])
        distances = np.abs(clipped - points[:, None]).max(axis=2)
        if (outside := distances.min(axis=1) > ROUNDING).any():
            raise InputError(f"the point {points[outside][0].tolist()} is not in the heat sink")
        points = clipped[np.arange(len(points)), distances.argmin(axis=1)]
        lines = zip(points.T, self.lines, strict=True)
        places = np.column_stack([np.interp(at, line, range(len(line))) for at, line in lines])
        corners = places.astype(int)[:, None] + CORNERS
        weights = (1 - np.abs(corners - places[:, None])).prod(axis=2)
        rows, used = np.nonzero(weights > 1e-12)
        columns = self._numbers[*corners[rows, used].T]
        shape = (len(points), len(self.nodes))
        return sparse.csr_array((weights[rows, used], (rows, columns)), shape)
