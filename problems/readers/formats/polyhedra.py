"""Cells that are given by their faces: their volumes, and their nodes in VTK's order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from problems.simplices import Blocks, in_order

# By the sizes of its faces, a cell's kind, the size of its base, and its number of other nodes.
_SHAPES = {
    (3, 3, 3, 3): ("tetra", 3, 1),
    (3, 3, 3, 3, 4): ("pyramid", 4, 1),
    (3, 3, 4, 4, 4): ("wedge", 3, 3),
    (4, 4, 4, 4, 4, 4): ("hexahedron", 4, 4),
}


@dataclass(frozen=True)
class Faces:
    """Every cell's faces, in the order of the cells, and each cell's from the smallest on.

    Attributes:
        cells: Each face's cell.
        widths: Each face's number of corners.
        nodes: The corners of all faces, which run anticlockwise as seen from outside their cell.
        following: For each corner, where the next one of its face stands.
    """

    cells: np.ndarray
    widths: np.ndarray
    nodes: np.ndarray
    following: np.ndarray

    @classmethod
    def of(
        cls,
        offsets: np.ndarray,
        nodes: np.ndarray,
        faces: np.ndarray,
        cells: np.ndarray,
        is_inward: np.ndarray,
    ) -> Self:
        """From a list of faces, in which face i has `nodes[offsets[i] : offsets[i + 1]]`.

        Each entry of `faces` bounds that of `cells`, and may have its normal point into it.
        """
        order = np.lexsort((np.diff(offsets)[faces], cells))
        faces, widths = faces[order], np.diff(offsets)[faces[order]]
        first, width = np.repeat(np.cumsum(widths) - widths, widths), np.repeat(widths, widths)
        turn = np.arange(len(first)) - first
        listed = np.where(np.repeat(is_inward[order], widths), width - 1 - turn, turn)
        corners = nodes[np.repeat(offsets[faces], widths) + listed]
        return cls(cells[order], widths, corners, first + (turn + 1) % width)

    def volumes(self, points: np.ndarray, count: int) -> np.ndarray:
        """Sums of tetrahedra from a cell's middle, which are signed so that it may be concave.

        A cell whose faces do not all run the same way round is taken to be convex.
        """
        cells = np.repeat(self.cells, self.widths)
        faces = np.repeat(np.arange(len(self.cells)), self.widths)
        rays = pd.DataFrame(points[self.nodes], dtype=float)
        rays -= rays.groupby(cells).transform("mean")
        middles, ends = rays.groupby(faces).transform("mean").to_numpy(), rays.to_numpy()
        signed = np.einsum("ij,ij->i", middles, np.cross(ends, ends[self.following])) / 6
        edges = pd.DataFrame({"cell": cells, "from": self.nodes, "to": self.nodes[self.following]})
        is_mixed = np.isin(cells, cells[edges.duplicated()])
        return np.abs(np.bincount(cells, np.where(is_mixed, np.abs(signed), signed), count))

    def blocks(self) -> Blocks:
        """The cells, of which those that have no usual shape list their nodes in any order."""
        counts = np.bincount(self.cells)
        corners = np.bincount(self.cells, self.widths).astype(int)
        first_face, first = np.cumsum(counts) - counts, np.cumsum(corners) - corners
        blocks, numbers = [], []
        for widths, (kind, base, others) in _SHAPES.items():
            own = np.flatnonzero(counts == len(widths))
            own = own[
                (self.widths[first_face[own, None] + range(len(widths))] == widths).all(axis=1)
            ]
            places = first[own, None] + range(sum(widths))
            blocks.append((kind, self._usual_nodes(places, widths.index(base) * 3, base, others)))
            numbers.append(own)

        is_other = np.ones(len(counts), bool)
        is_other[np.concatenate(numbers)] = False
        cells, span = np.repeat(self.cells, self.widths), int(self.nodes.max()) + 1
        cells, nodes = np.divmod(np.unique((cells * span + self.nodes)[is_other[cells]]), span)
        sizes = np.bincount(cells)
        for size in np.unique(sizes[cells]):
            blocks.append(("polyhedron", nodes[sizes[cells] == size].reshape(-1, size)))
            numbers.append(np.flatnonzero(sizes == size))
        return in_order(blocks, np.argsort(np.concatenate(numbers)))

    def _usual_nodes(self, places: np.ndarray, start: int, base: int, others: int) -> np.ndarray:
        """A base that faces inward, and then the nodes to which its side faces lead from it."""
        tails, heads = self.nodes[places], self.nodes[self.following[places]]
        columns = list(tails[:, start : start + base].T[::-1])
        for corner in range(others):
            is_edge = (tails == columns[(corner - 1) % base][:, None]) & (
                heads == columns[corner][:, None]
            )
            edge = places[np.arange(len(places)), is_edge.argmax(axis=1)]
            columns.append(self.nodes[self.following[self.following[edge]]])
        return np.stack(columns, axis=1)
