"""The sets that a solver's files name, as regions of a mesh's nodes or cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from problems import names, simplices
from problems.regions import Region

# The corners of each side of a shape, in the order in which Exodus numbers the sides.
SIDES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [
        *[(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3)],
        *[(0, 3, 2, 1), (4, 5, 6, 7)],
    ],
}
# The nodes that follow a shape's corners in VTK's order, each as the corners that it lies between.
_BETWEEN = {
    "triangle": "01 12 02",
    "quad": "01 12 23 03",
    "tetra": "01 12 02 03 13 23",
    "pyramid": "01 12 23 03 04 14 24 34 0123",
    "wedge": "01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567",
}
NEAR = 1e-2  # of a face's size: how far apart the middles of two copies of it may be


@dataclass(frozen=True, eq=False)
class _Sides:
    """One side of each of some like cells.

    Attributes:
        number: Which side, counted from 1.
        cells: The numbers of the cells (f,).
        nodes: The nodes on each one's side (f, w), of which the first are its corners.
        width: The number of those corners.
    """

    number: int
    cells: np.ndarray
    nodes: np.ndarray
    width: int

    def among(self, chosen: np.ndarray) -> "_Sides":
        return _Sides(self.number, self.cells[chosen], self.nodes[chosen], self.width)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.width]

    def areas(self, points: np.ndarray) -> np.ndarray:
        """Areas or lengths; and 1 for the end of a line."""
        kind = ("vertex", "line", "triangle", "quad")[self.width - 1]
        areas = simplices.cell_weights(points, [(kind, self.corners)])
        return np.ones(len(self.cells)) if areas is None else areas


@dataclass(frozen=True, eq=False)
class MeshOfSets:
    """A mesh, with what turns its cells, their sides and its nodes into regions.

    Attributes:
        points: The nodes (n, d).
        cells: The cells.
        on_cells: Whether the data is on the cells, and not on the nodes.
        sizes: Gives each cell's size, where its nodes do not tell it.
    """

    points: np.ndarray
    cells: simplices.Blocks
    on_cells: bool
    sizes: Callable[[], np.ndarray] | None = None

    def part(self, cells: np.ndarray) -> Region | None:
        """The region of some cells. A node on its edge belongs to it in part."""
        chosen = np.isin(np.arange(sum(len(nodes) for _, nodes in self.cells)), cells)
        if self.on_cells:
            return _region(chosen.astype(float), "part")
        if (sizes := self._sizes) is None:
            return None
        own, whole = (
            np.asarray(simplices.node_weights(self.points, self.cells, each))
            for each in (sizes * chosen, sizes)
        )
        return _region(own / np.where(whole > 0, whole, 1), "part")

    def boundary(self, sides: Iterable[_Sides], shares: np.ndarray | None = None) -> Region | None:
        """The region of some sides. Each gives its area to its cell, or else to its corners."""
        if not (listed := [each for each in sides if each.cells.size]):
            return None
        areas = np.concatenate([each.areas(self.points) for each in listed])
        areas = areas if shares is None else areas * shares
        if self.on_cells:
            cells = np.concatenate([each.cells for each in listed])
            return _region(np.bincount(cells, areas), "boundary")
        widths = np.concatenate([np.full(len(each.cells), each.width) for each in listed])
        corners = np.concatenate([each.corners.ravel() for each in listed])
        weights = np.bincount(corners, np.repeat(areas / widths, widths), len(self.points))
        nodes = _nodes_of(listed)
        return Region(nodes, weights[nodes], "boundary") if weights.any() else None

    def alike(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each kind of cell, with the numbers of those cells and their nodes."""
        blocks, numbers = self._by_kind
        for (kind, nodes), own in zip(blocks, numbers, strict=True):
            yield kind, own, nodes

    def sides(self) -> Iterator[_Sides]:
        """All sides of the cells that have one of the usual shapes."""
        for kind, cells, nodes in self.alike():
            shape = kind.rstrip("0123456789")
            count, others = len(set().union(*SIDES.get(shape, ()))), _BETWEEN.get(shape, "").split()
            if not count or nodes.shape[1] > count + len(others) + 1:  # above the second order
                continue
            others = others[: nodes.shape[1] - count]
            for number, corners in enumerate(SIDES[shape], 1):
                on_it = [set(map(int, each)) <= set(corners) for each in others]
                columns = [*corners, *(count + np.flatnonzero(on_it))]
                yield _Sides(number, cells, nodes[:, columns], len(corners))

    @cached_property
    def _by_kind(self) -> tuple[simplices.Blocks, list[np.ndarray]]:
        blocks, places = simplices.by_kind(self.cells)
        ends = np.cumsum([len(nodes) for _, nodes in blocks])
        return blocks, np.split(np.argsort(places), ends[:-1])

    @cached_property
    def _sizes(self) -> np.ndarray | None:
        known = simplices.cell_weights(self.points, self.cells)
        return self.sizes() if known is None and self.sizes else known


@dataclass(frozen=True, eq=False)
class NamedSet(ABC):
    """What a file has given a name. A number is -1 for a member that the results lack."""

    name: str
    suffix = ""  # for its name, if another kind of set has that too

    @abstractmethod
    def region(self, mesh: MeshOfSets) -> Region | None:
        """Its region, or None if it cannot be placed on the mesh."""


@dataclass(frozen=True, eq=False)
class CellSet(NamedSet):
    cells: np.ndarray
    suffix = "cells"

    def region(self, mesh: MeshOfSets) -> Region | None:
        return None if (self.cells < 0).any() else mesh.part(self.cells)


@dataclass(frozen=True, eq=False)
class Patch(NamedSet):
    """Faces, as their cells and areas, of data on the cells."""

    cells: np.ndarray
    areas: np.ndarray
    suffix = "faces"

    def region(self, mesh: MeshOfSets) -> Region | None:
        return _region(np.bincount(self.cells, self.areas), "boundary")


@dataclass(frozen=True, eq=False)
class SideSet(NamedSet):
    """Faces, as their cells and the numbers of their `SIDES`."""

    cells: np.ndarray
    sides: np.ndarray
    suffix = "faces"

    def region(self, mesh: MeshOfSets) -> Region | None:
        found = [
            each.among(np.isin(each.cells, self.cells[self.sides == each.number]))
            for each in mesh.sides()
        ]
        wanted = len(np.unique(np.c_[self.cells, self.sides], axis=0))
        return mesh.boundary(found) if sum(len(each.cells) for each in found) == wanted else None


@dataclass(frozen=True, eq=False)
class FaceSet(NamedSet):
    """Faces, as the mean (f, d) of each one's nodes. One between two cells counts half for each."""

    middles: np.ndarray
    suffix = "faces"

    def region(self, mesh: MeshOfSets) -> Region | None:
        from scipy.spatial import KDTree

        tree, found, faces = KDTree(self.middles), [], [np.zeros(0, int)]
        for each in mesh.sides():
            places = mesh.points[each.nodes].astype(float)
            edges = np.diff(places[:, : each.width], axis=1)
            reach = NEAR * np.linalg.norm(edges, axis=2).min(axis=1) if edges.size else 0.0
            gaps, nearest = tree.query(places.mean(axis=1), distance_upper_bound=np.max(reach))
            found.append(each.among(gaps <= reach))
            faces.append(nearest[gaps <= reach])
        counts = np.bincount(matched := np.concatenate(faces), minlength=len(self.middles))
        return mesh.boundary(found, 1 / counts[matched]) if counts.all() else None


@dataclass(frozen=True, eq=False)
class NodeSet(NamedSet):
    """Nodes, which stand for the cells that they make up; or else for the faces that they do."""

    nodes: np.ndarray
    suffix = "nodes"

    def region(self, mesh: MeshOfSets) -> Region | None:
        members = np.unique(self.nodes)
        if not members.size or members[0] < 0:
            return None
        has = np.isin(np.arange(len(mesh.points)), members)
        within = [(cells, nodes, has[nodes].all(axis=1)) for _, cells, nodes in mesh.alike()]
        used = [nodes[chosen].ravel() for _, nodes, chosen in within]
        if within and len(np.unique(np.concatenate(used))) == len(members):
            return mesh.part(np.concatenate([cells[chosen] for cells, _, chosen in within]))
        sides = [each.among(has[each.nodes].all(axis=1)) for each in mesh.sides()]
        counts = _copies(sides)
        outer = [each.among(own == 1) for each, own in zip(sides, counts, strict=True)]
        if len(_nodes_of(outer)) == len(members):
            return mesh.boundary(outer)
        if len(_nodes_of(sides)) == len(members):
            return mesh.boundary(sides, 1 / np.concatenate(counts))
        return None if mesh.on_cells else Region(members, np.ones(len(members)), "nodes")


def regions_of(sets: Iterable[NamedSet], mesh: MeshOfSets) -> dict[str, Region | None]:
    """Each set's region. A later set of the same name is told apart, unless it says the same."""
    regions: dict[str, Region | None] = {}
    for each in sets:
        name, region = names.clean(names.without_slash(each.name)), each.region(mesh)
        while name in regions and not have_same_points(regions[name], region):
            name += f"_{each.suffix}"
        regions.setdefault(name, region)
    return regions


def have_same_points(one: Region | None, other: Region | None) -> bool:
    return bool(one and other and np.array_equal(np.sort(one.points), np.sort(other.points)))


def _region(weights: np.ndarray, kind: Literal["part", "boundary"]) -> Region | None:
    points = np.flatnonzero(weights)
    return Region(points, weights[points], kind) if points.size else None


def _nodes_of(sides: Iterable[_Sides]) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0, int), *(each.nodes.ravel() for each in sides)]))


def _copies(sides: list[_Sides]) -> list[np.ndarray]:
    """How often each face is among these sides: twice, if it lies between two cells."""
    padded = [np.pad(each.corners + 1, ((0, 0), (0, 4 - each.width))) for each in sides]
    keys = np.sort(np.concatenate([np.zeros((0, 4), int), *padded]), axis=1)
    _, kinds, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.split(counts[kinds.ravel()], np.cumsum([len(each) for each in padded]))[:-1]
