"""The points of a Domain as interleaved graphs, each of which spans all of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from methods.operators.subgrids import Subgrids
from methods.training.sampling import spatial_tree
from problems.domain import Domain
from problems.solvers.resample import resample


class Edges(NamedTuple):
    """The k edges that end at each of n nodes."""

    sources: np.ndarray  # (..., k, n) the nodes that they come from
    offsets: np.ndarray  # (..., k, n, d) x_i - x_j, the short way round a periodic axis


@dataclass(frozen=True, eq=False)
class Graphs:
    """g graphs of n nodes. A thinner graph is cheaper, and its messages travel farther.

    Attributes:
        domain: The data's points.
        union: The points of all graphs: `domain`, or a grid that is a little larger.
        members: Where each graph's nodes lie in `union` (g, n).
        cell: The unit of distance along each axis (d,).
    """

    domain: Domain
    union: Domain
    members: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, domain: Domain, nodes: int | None) -> Self:
        """Deal the points into graphs of about `nodes` nodes. None makes one graph."""
        if domain.shape is None:
            count = math.ceil(domain.size / (nodes or domain.size))
            # The points' own order is best where it hides a grid, as of latitudes and longitudes.
            own = np.arange(domain.size)
            hands = [_dealt(order, count) for order in (spatial_tree(domain, own).indices, own)]
            members = max(hands, key=lambda members: _spacing(domain.points[members[0]]))
            return cls(domain, domain, members, np.ones(len(domain.axes)))
        grids = Subgrids.of(domain, nodes)
        members = grids.indices.reshape(grids.count, -1)
        return cls(domain, grids.union, members, grids.union.extent / grids.shape)

    def edges(self, neighbours: int) -> Edges:
        """Return the edges from each node's nearest neighbours, with offsets of order one."""
        ranks = list(range(2, min(neighbours + 1, self.members.shape[1]) + 1))
        periods = np.array([period or 0.0 for period in self.union.periods]) / self.cell
        points = ((self.union.points - self.union.origin) / self.cell)[self.members]
        wraps = periods > 0
        points[..., wraps] %= periods[wraps]
        sources = np.array([KDTree(own, boxsize=periods).query(own, ranks)[1].T for own in points])
        offsets = np.array([own - own[near] for own, near in zip(points, sources, strict=True)])
        offsets[..., wraps] -= periods[wraps] * np.round(offsets[..., wraps] / periods[wraps])
        length = np.linalg.norm(offsets, axis=-1).mean() or 1.0
        return Edges(sources.astype(np.int32), (offsets / length).astype(np.float32))

    def split(self, values: np.ndarray) -> np.ndarray:
        """Values (..., points, c) on the domain as (..., g, n, c)."""
        return np.take(resample(values, self.domain, self.union), self.members, axis=-2)

    def join(self, values: np.ndarray, where: Domain) -> np.ndarray:
        """Values (..., g, n, c) as (..., points, c) at any points."""
        flat = values.reshape(*values.shape[:-3], -1, values.shape[-1])
        places = np.unique(self.members, return_index=True)[1]
        return resample(np.take(flat, places, axis=-2), self.union, where)


def _dealt(order: np.ndarray, count: int) -> np.ndarray:
    """Indices dealt into `count` equal hands. The first few fill up the last round."""
    return np.sort(np.pad(order, (0, -len(order) % count), mode="wrap").reshape(-1, count).T)


def _spacing(points: np.ndarray) -> float:
    """The mean distance to the nearest neighbour, which is larger for more even points."""
    return float(KDTree(points).query(points, [2])[0].mean())
