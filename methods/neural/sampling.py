"""Minibatches of snapshots and points, drawn where the fields vary."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from problems.domain import Domain


class Batches(NamedTuple):
    """For s steps on b snapshots of p points each. Summed with `weights`, squared errors estimate the relative one."""

    snapshots: np.ndarray  # (s, b)
    points: np.ndarray  # (s, b, p)
    values: np.ndarray  # (s, b, p, c)
    weights: np.ndarray  # (s, b, p)


@dataclass(frozen=True, eq=False)
class Snapshot:
    points: np.ndarray  # (n,) indices into the Domain, with neighbours in space next to each other
    values: np.ndarray  # (n, c)
    weights: np.ndarray  # (n,) quadrature weights that sum to 1
    cumulative: np.ndarray  # (n + 1,) the distribution function that points are drawn from
    norm: float  # what squared errors are relative to

    @classmethod
    def of_run(
        cls,
        domain: Domain,
        points: np.ndarray,
        values: np.ndarray,
        offset: np.ndarray,
        importance: float,
    ) -> list[Self]:
        """From scaled values (k, n, c) at some `points` of the domain; `offset` undoes their centring."""
        tree = spatial_tree(domain, points)
        order = tree.indices
        weights = domain.weights[points] / domain.weights[points].sum()
        norms = np.array([weights @ ((frame + offset) ** 2).sum(axis=-1) for frame in values])
        norms = np.maximum(norms, 0.01 * norms.mean() or 1.0)  # a snapshot may be all zero
        neighbours = tree.query(
            tree.data, k=[*range(1, min(2 * len(domain.axes) + 1, len(points)) + 1)]
        )[1].T.copy()
        shared = points[order].astype(np.int32), weights[order].astype(np.float32)
        snapshots = []
        for frame, norm in zip(values, norms, strict=True):
            busy = weights * _variation(frame, neighbours)
            density = (
                importance * busy / busy.sum() + (1 - importance) * weights
                if busy.any()
                else weights
            )
            cumulative = np.concatenate([[0], np.cumsum(density[order])]).astype(np.float32)
            snapshots.append(cls(shared[0], frame[order], shared[1], cumulative, float(norm)))
        return snapshots

    def draw(self, quantiles: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, values and weights over probabilities at increasing quantiles; without quantiles, every point."""
        if quantiles is None:
            return self.points, self.values, self.weights / self.norm
        chosen = (
            np.searchsorted(
                self.cumulative, quantiles * self.cumulative[-1] * np.float32(1 - 1e-6), "right"
            )
            - 1
        )
        probability = self.cumulative[chosen + 1] - self.cumulative[chosen]
        return (
            self.points[chosen],
            self.values[chosen],
            self.weights[chosen] / (probability * self.norm),
        )


def draw_batches(
    snapshots: list[Snapshot],
    steps: int,
    size: int,
    points: int | None,
    generator: np.random.Generator,
) -> Batches:
    """Visit the snapshots in shuffled passes, taking one point from each of `points` equally likely strata."""
    passes = math.ceil(steps * size / len(snapshots))
    order = np.concatenate([generator.permutation(len(snapshots)) for _ in range(passes)])[
        : steps * size
    ]
    width, fields = points or len(snapshots[0].points), snapshots[0].values.shape[-1]
    indices, weights = (
        np.empty((len(order), width), np.int32),
        np.empty((len(order), width), np.float32),
    )
    values = np.empty((len(order), width, fields), np.float32)
    total = passes * width
    dealt = (
        generator.permuted(np.arange(total).reshape(width, passes), axis=1).T
        if points
        else np.arange(width)[None]
    )
    visited, starts = np.unique(np.sort(order), return_index=True)
    for number, visits in zip(
        visited, np.split(np.argsort(order, kind="stable"), starts[1:]), strict=True
    ):
        quantiles = (
            (np.arange(total, dtype=np.float32) + generator.random()) / total if points else None
        )
        where, value, weight = snapshots[number].draw(quantiles)
        hands = dealt[generator.permutation(len(dealt))[: len(visits)]]
        indices[visits], values[visits], weights[visits] = (
            where[hands],
            value[hands],
            weight[hands] / (points or 1),
        )
    return Batches(
        *(
            array.reshape(steps, size, *array.shape[1:])
            for array in (order, indices, values, weights)
        )
    )


def spatial_tree(domain: Domain, points: np.ndarray) -> KDTree:
    """A tree of some of the domain's points, in units of cells. Its `indices` walk through them region by region."""
    cells = np.array(domain.shape or 1)
    return KDTree((domain.points[points] - domain.origin) / domain.extent * cells, leafsize=2)


def _variation(frame: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """How much values (n, c) differ from their neighbours', smoothed: on a grid, the size of the gradient."""
    variation = np.sqrt(sum(((frame[near] - frame) ** 2).sum(axis=-1) for near in neighbours))
    for _ in range(3):
        variation = variation[neighbours].mean(axis=0)
    return variation
