"""Proper orthogonal decomposition, in little more memory than the snapshots and the modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.contract import Query, require
from methods.linear.rounding import flushed
from methods.linear.sampled import Sampled
from methods.linear.svd import SVD
from problems.domain import Domain
from problems.lazy import blocks
from problems.memory import check_memory
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Basis:
    """Modes that are orthonormal in the quadrature-weighted inner product of the scaled fields.

    Attributes:
        modes: The r modes (r, n, c), of c fields at n points.
        scales: What each field (c,) is divided by in the inner product.
        singular_values: The snapshots' singular value (r,) along each mode, largest first.
        start: The state (n, c) that all training runs start from, if there is one and a model
            has asked for it with `starting_like`.
    """

    modes: Sampled
    scales: np.ndarray
    singular_values: np.ndarray
    start: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @property
    def domain(self) -> Domain:
        return self.modes.domain

    @cached_property
    def metric(self) -> np.ndarray:
        return metric(self.domain, self.scales).astype(self.modes.values.dtype)

    def leading(self, rank: int) -> Self:
        """A basis of fewer modes.

        Args:
            rank: How many of the first modes to keep.
        """
        modes = Sampled(self.modes.values[:rank], self.domain)
        return replace(self, modes=modes, singular_values=self.singular_values[:rank])

    def starting_like(self, data: Trajectories) -> Self:
        """With the runs' first frame as `start`, if that does not depend on the parameters.

        Args:
            data: The training runs.
        """
        first = data.values[:, 0]
        return replace(self, start=first[0].copy()) if (first == first[0]).all() else self

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The coefficients (..., r) of the nearest combination of the modes.

        Args:
            values: Snapshots (..., n, c) on the basis' own points.
        """
        values = flushed(values.astype(self.metric.dtype, copy=False), axis=-2)
        modes = self.modes.at(self.domain).reshape(self.rank, -1)
        coefficients = (values * self.metric).reshape(-1, self.metric.size) @ modes.T
        return coefficients.reshape(*values.shape[:-2], self.rank)

    def encode_starts(self, queries: Sequence[Query]) -> np.ndarray:
        """The coefficients (b, r) of initial states. Those of `start` are computed only once.

        Args:
            queries: The b queries whose initial states are wanted.
        """
        states = np.stack([query.initial for query in queries])
        if self.start is not None and (states == self.start).all():
            return np.tile(self._encoded_start, (len(states), 1))
        return self.encode(states)

    @cached_property
    def _encoded_start(self) -> np.ndarray:
        assert self.start is not None
        return self.encode(self.start)

    def decode(self, coefficients: np.ndarray, where: Domain) -> np.ndarray:
        """The values (..., points, c) of combinations of the modes.

        Args:
            coefficients: The weights (..., r) of the modes.
            where: The points to evaluate at.
        """
        return self.modes.combine(coefficients, where)

    def squared_norms(self, values: np.ndarray) -> np.ndarray:
        """Each snapshot's inner product with itself, in float64.

        Args:
            values: Snapshots (..., n, c) on the basis' own points.
        """
        return squared_norms(values, self.metric)

    def squared_error(self, coefficients: np.ndarray, values: np.ndarray) -> float:
        """The squared distance of reduced states from snapshots, summed over runs and frames.

        Args:
            coefficients: The states (m, k, r).
            values: The snapshots (m, k, n, c).
        """
        misses = (
            self.decode(run, self.domain) - wanted
            for run, wanted in zip(coefficients, values, strict=True)
        )
        return float(sum(self.squared_norms(miss).sum() for miss in misses))


def check_rank(rank: int | None) -> None:
    require(rank is None or rank >= 1, f"rank is {rank}; it must be at least 1")


def rank_too_high(rank: int | None, data: Trajectories) -> str | None:
    runs, frames, points, fields = data.values.shape
    for count, what in (
        (runs * frames, "training snapshots"),
        (points * fields, "values in a snapshot"),
    ):
        if rank is not None and rank > count:
            return f"rank {rank} is above the {count} {what}; choose a rank of at most {count}"
    return None


def metric(domain: Domain, scales: np.ndarray) -> np.ndarray:
    """The weight (n, c) of each value in the inner product."""
    return domain.weights[:, None] / scales**2


def field_scales(data: Trajectories) -> np.ndarray:
    """Each field's root mean square over that of the largest; 1 for a field that is zero."""
    squares = np.zeros(len(data.field_names))
    if len(squares) == 1:  # which spares a pass over the data
        return np.ones(1)
    for block in blocks(data.values):
        squares += np.einsum("mknc,mknc,n->c", block, block, data.domain.weights, dtype=float)
    return np.sqrt(np.divide(squares, squares.max(), out=np.ones_like(squares), where=squares > 0))


def decompose(
    values: np.ndarray, domain: Domain, rank: int, scales: np.ndarray | None = None
) -> tuple[Basis, np.ndarray]:
    """The weighted POD of uncentred snapshots, which are read in blocks.

    Args:
        values: Snapshots (..., n, c) of c fields at n points, with any leading axes. They may be
            lazy, and may then be copied to a temporary file in the cache folder.
        domain: Their points, whose quadrature weights give the inner product.
        rank: The most modes to keep. There are fewer if the snapshots span fewer directions, but
            always at least one.
        scales: What to divide each field (c,) by in the inner product; by default 1.

    Returns:
        The basis, in the precision of `values`, and the snapshots' coefficients (..., r) in
        float64.
    """
    scales = np.ones(values.shape[-1]) if scales is None else scales
    svd = SVD.of(values, np.sqrt(metric(domain, scales)).ravel(), rank)
    basis = basis_of(svd, len(svd.singular_values), domain, scales, values.dtype)
    return basis, svd.coefficients.reshape(*values.shape[:-2], -1)


def basis_of(svd: SVD, rank: int, domain: Domain, scales: np.ndarray, dtype: np.dtype) -> Basis:
    """The first modes of an SVD in the `metric` of this domain and these scales."""
    size = rank * domain.size * len(scales) * dtype.itemsize
    check_memory(size, f"{rank} modes", "ask for a lower rank")
    modes = svd.modes(rank, dtype).reshape(rank, domain.size, -1)
    for mode in modes:
        mode[:] = flushed(mode, axis=-2)
    return Basis(Sampled(modes, domain), scales, svd.singular_values[:rank])


def squared_norms(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of snapshots (..., n, c) that may be lazy, with a weight for each value (n, c)."""
    norms = [
        np.einsum("...nc,...nc,nc->...", block, block, weights, dtype=float).ravel()
        for block in blocks(values)
    ]
    return np.concatenate(norms).reshape(values.shape[:-2])
