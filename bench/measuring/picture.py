"""A mesh's values at the pixels of a picture: of a flat mesh, or of a cut through a solid one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from problems.cells import Cells
from problems.domain import Domain
from problems.simplices import as_simplices

OVERLAP = 0.01  # of a simplex, since those of cells with bent faces leave gaps

# Cells of second order, cut so that every node counts.
_FINER: dict[str, list[tuple[int, ...]]] = {
    "triangle6": [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    "quad8": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 6), (4, 6, 7)],
    "quad9": [(corner, 4 + (corner - turn) % 4, 8) for corner in range(4) for turn in (0, 1)],
}


@dataclass(frozen=True, eq=False)
class Picture:
    """Values are linear between a mesh's nodes, or constant in its cells.

    Attributes:
        pixels: A grid, with a weight of zero where there is no mesh.
        points: The mesh's points that make each pixel (pixels, j).
        shares: Their shares in it (pixels, j).
    """

    pixels: Domain
    points: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, domain: Domain, count: int) -> Self | None:
        """With about `count` pixels. None unless known cells fill a plane or a solid."""
        if domain.cells is None:
            return None
        nodes = domain.cells.nodes.astype(float)
        varying = np.flatnonzero(np.ptp(nodes, axis=0))
        if len(varying) not in (2, 3):
            return None
        lines = _lines(nodes, count)
        grid = Domain.grid(dict(zip(domain.axes, lines, strict=True)))
        points = np.zeros((grid.size, len(varying) + 1), int)
        shares, covered = np.zeros(points.shape), np.zeros(grid.size, bool)
        for corners, owners in _simplices(domain.cells, len(varying)):
            simplex, pixel = _in_boxes(nodes[corners], lines)
            found = _barycentric(
                nodes[:, varying][corners[simplex]], grid.points[pixel][:, varying]
            )
            inside = found.min(axis=1) >= -OVERLAP
            simplex, pixel = simplex[inside], pixel[inside]
            points[pixel] = owners[simplex, None] if domain.cells.centred else corners[simplex]
            shares[pixel], covered[pixel] = found[inside], True
        if not covered.any():
            return None
        # Blank pixels copy another, so that the range of the values stays as it is.
        points[~covered], shares[~covered] = points[covered.argmax()], shares[covered.argmax()]
        return cls(replace(grid, weights=covered.astype(float)), points, shares)

    def show(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values (n, c) from the mesh's points to the pixels."""
        return np.einsum("pj,pjc->pc", self.shares, values[self.points])


def _lines(nodes: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the pixels' centres along the two longest axes, and the middle of any other."""
    low, spans = nodes.min(axis=0), np.ptp(nodes, axis=0)
    across, up = np.argsort(-spans, kind="stable")[:2]
    ratio, sizes = min(spans[across] / spans[up], 8), np.ones(len(spans), int)
    sizes[[across, up]] = np.sqrt([count * ratio, count / ratio])
    return [a + b * (np.arange(n) + 0.5) / n for a, b, n in zip(low, spans, sizes, strict=True)]


def _simplices(cells: Cells, dimension: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of simplices of this dimension: their nodes, and the cell that each is part of."""
    first = 0
    for kind, numbers in cells.blocks:
        for simplex in _FINER.get(kind) or as_simplices(kind, numbers.shape[1]):
            if len(simplex) == dimension + 1:
                yield numbers[:, simplex], first + np.arange(len(numbers))
        first += len(numbers)


def _in_boxes(corners: np.ndarray, lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs of a simplex and a pixel in the box about it, as two lists of indices."""
    simplex, pixel = np.arange(len(corners)), np.zeros(len(corners), int)
    for axis, line in enumerate(lines):
        along = corners[simplex, :, axis]
        first = line.searchsorted(along.min(axis=1))
        counts = line.searchsorted(along.max(axis=1), "right") - first
        steps = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        simplex, pixel = simplex.repeat(counts), (pixel * len(line) + first).repeat(counts) + steps
    return simplex, pixel


def _barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return each point's barycentric coordinates in its simplex; NaN if that has collapsed."""
    edges = (corners[:, 1:] - corners[:, :1]).mT
    edges[np.linalg.det(edges) == 0] = np.nan
    shares = np.linalg.solve(edges, (points - corners[:, 0])[..., None])[..., 0]
    return np.column_stack([1 - shares.sum(axis=1), shares])
