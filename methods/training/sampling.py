"""Minibatches of snapshots and points, drawn where the fields vary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from problems.domain import Domain

LEAST_NORM = 1e-3  # of scaled fields, so that no snapshot weighs over 30 times an ordinary one
FLAT = 1e-12  # a norm that is only rounding


class Samples(NamedTuple):
    """The points drawn for s steps, p from each of b snapshots.

    Squared errors, summed with `weights`, estimate a snapshot's squared error, relative to
    its variance in space.
    """

    snapshots: np.ndarray  # (s, b)
    points: np.ndarray  # (s, b, p)
    values: np.ndarray  # (s, b, p, c)
    weights: np.ndarray  # (s, b, p)


class PointOrder:
    """Sorts some points of a Domain region by region. Its methods take unsorted values."""

    def __init__(self, domain: Domain, points: np.ndarray) -> None:
        tree = spatial_tree(domain, points)
        stencil = min(2 * len(domain.axes) + 1, len(points))
        self._neighbours = tree.query(tree.data, k=[*range(1, stencil + 1)])[1].T.copy()
        self._shares = domain.weights[points] / domain.weights[points].sum()
        self.indices = tree.indices
        self.points = points[self.indices].astype(np.int32)
        self.weights = self._shares[self.indices].astype(np.float32)

    def norms(self, values: np.ndarray) -> np.ndarray:
        """Return the variance in space of each frame of values (k, n, c), over all fields."""
        centred = (frame - self._shares @ frame for frame in values)
        return np.array([self._shares @ (frame**2).sum(axis=-1) for frame in centred])

    def cumulative(self, frame: np.ndarray, importance: float) -> np.ndarray:
        """Return a distribution function that puts `importance` where the frame (n, c) varies."""
        busy, density = self._shares * _variation(frame, self._neighbours), self._shares
        if busy.any():
            density = importance * busy / busy.sum() + (1 - importance) * self._shares
        return np.concatenate([[0], np.cumsum(density[self.indices])]).astype(np.float32)


def floored(norms: np.ndarray) -> np.ndarray:
    """Raise the norms of a run's flat snapshots, so that errors can be divided by them."""
    return np.maximum(norms, max(0.01 * norms.mean(), LEAST_NORM) if norms.max() > FLAT else 1.0)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One frame of one run, ready to be sampled."""

    points: np.ndarray  # (n,) indices into the Domain, with neighbours in space next to each other
    values: np.ndarray  # (n, c)
    weights: np.ndarray  # (n,) quadrature weights that sum to 1
    cumulative: np.ndarray  # (n + 1,) the distribution function that points are drawn from
    norm: float  # what squared errors are relative to

    def draw(self, quantiles: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the points at increasing quantiles, or all, with their values and weights."""
        if quantiles is None:
            return self.points, self.values, self.weights / self.norm
        levels = quantiles * self.cumulative[-1] * np.float32(1 - 1e-6)
        chosen = np.searchsorted(self.cumulative, levels, "right") - 1
        probability = self.cumulative[chosen + 1] - self.cumulative[chosen]
        weights = self.weights[chosen] / (probability * self.norm)
        return self.points[chosen], self.values[chosen], weights


def draw_samples(
    snapshots: Sequence[Snapshot],
    steps: int,
    size: int,
    points: int | None,
    generator: np.random.Generator,
) -> Samples:
    """Visit the snapshots in shuffled passes, with a point from each of `points` equal strata.

    A snapshot is sampled once for all its visits, and the samples are dealt out like cards.
    """
    passes = math.ceil(steps * size / len(snapshots))
    shuffled = [generator.permutation(len(snapshots)) for _ in range(passes)]
    order = np.concatenate(shuffled)[: steps * size]
    width, fields = points or len(snapshots[0].points), snapshots[0].values.shape[-1]
    indices = np.empty((len(order), width), np.int32)
    weights = np.empty((len(order), width), np.float32)
    values = np.empty((len(order), width, fields), np.float32)

    total = passes * width
    if points:
        strata = np.arange(total).reshape(width, passes)
        dealt = generator.permuted(strata, axis=1).T
    else:
        dealt = np.arange(width)[None]

    visited, starts = np.unique(np.sort(order), return_index=True)
    visits_of_each = np.split(np.argsort(order, kind="stable"), starts[1:])
    for number, visits in zip(visited, visits_of_each, strict=True):
        quantiles = None
        if points:
            quantiles = (np.arange(total, dtype=np.float32) + generator.random()) / total
        where, value, weight = snapshots[number].draw(quantiles)
        hands = dealt[generator.permutation(len(dealt))[: len(visits)]]
        indices[visits] = where[hands]
        values[visits] = value[hands]
        weights[visits] = weight[hands] / (points or 1)

    arrays = (order, indices, values, weights)
    return Samples(*(array.reshape(steps, size, *array.shape[1:]) for array in arrays))


def stratified(domain: Domain, density: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return a point from each of p regions that hold equal shares of a density (n,).

    The `offsets` (..., p), from 0 to 1, say how far through its region each point lies.
    """
    order, count = _spatial_order(domain), offsets.shape[-1]
    cumulative = np.cumsum(density[order], dtype=float)
    return order[np.searchsorted(cumulative, (np.arange(count) + offsets) / count * cumulative[-1])]


@lru_cache(maxsize=2)
def _spatial_order(domain: Domain) -> np.ndarray:
    return spatial_tree(domain, np.arange(domain.size)).indices


def spatial_tree(domain: Domain, points: np.ndarray) -> KDTree:
    """Return a tree of some points, in cells. Its `indices` visit them region by region."""
    cells = np.array(domain.shape or 1)
    return KDTree((domain.points[points] - domain.origin) / domain.extent * cells, leafsize=2)


def _variation(frame: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return how much values (n, c) differ from their neighbours', smoothed."""
    variation = np.sqrt(sum(((frame[near] - frame) ** 2).sum(axis=-1) for near in neighbours))
    for _ in range(3):
        variation = variation[neighbours].mean(axis=0)
    return variation
