"""Proper orthogonal decomposition, in little more memory than the snapshots and the modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.contract import Query, require
from methods.linear.rounding import flushed, flushed_fields
from methods.linear.sampled import Sampled
from problems.domain import Domain
from problems.trajectories import Trajectories

# The least singular value, relative to the first, that a float64 Gram matrix tells from round-off.
SMALLEST = 1e-7
EXACT_UP_TO = 2000  # snapshots
KRYLOV_DEPTH, OVERSAMPLING, TRIAL_RANK = 4, 20, 50
BLOCK_ENTRIES = 2**22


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
        return np.einsum("...nc,...nc,nc->...", values, values, self.metric, dtype=float)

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
    squares = np.einsum(
        "mknc,mknc,n->c", data.values, data.values, data.domain.weights, dtype=float
    )
    return np.sqrt(np.divide(squares, squares.max(), out=np.ones_like(squares), where=squares > 0))


def decompose(
    values: np.ndarray, domain: Domain, rank: int, scales: np.ndarray | None = None
) -> tuple[Basis, np.ndarray]:
    """The weighted POD of uncentred snapshots, which are read in blocks and never copied.

    Args:
        values: Snapshots (..., n, c) of c fields at n points, with any leading axes.
        domain: Their points, whose quadrature weights give the inner product.
        rank: The most modes to keep. There are fewer if the snapshots span fewer directions, but
            always at least one.
        scales: What to divide each field (c,) by in the inner product; by default 1.

    Returns:
        The basis, in the precision of `values`, and the snapshots' coefficients (..., r) in
        float64.
    """
    scales = np.ones(values.shape[-1]) if scales is None else scales
    roots = np.sqrt(metric(domain, scales)).ravel()
    snapshots = values.reshape(-1, roots.size)
    squares, vectors = _leading_eigenpairs(snapshots, roots, min(rank, *snapshots.shape))
    if squares[0] > 0:
        kept = squares > SMALLEST**2 * squares[0]
        sizes, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        modes, singular_values, coefficients = _modes(snapshots, roots, sizes, vectors)
    else:
        modes = np.full((1, roots.size), 1 / np.linalg.norm(roots))
        singular_values, coefficients = np.zeros(1), np.zeros((len(snapshots), 1))
    modes = flushed_fields(modes.astype(values.dtype, copy=False).reshape(-1, *values.shape[-2:]))
    basis = Basis(Sampled(modes, domain), scales, singular_values)
    return basis, coefficients.reshape(*values.shape[:-2], -1)


def gram(rows: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The inner products of rows whose entries are weighted by `roots`, in float64."""
    total = np.zeros((len(rows), len(rows)))
    for part in _column_blocks(rows):
        block = rows[:, part] * roots[part]
        total += block @ block.T
    return total


def _column_blocks(matrix: np.ndarray) -> Iterator[slice]:
    width = max(BLOCK_ENTRIES // len(matrix), 64)
    return (slice(start, start + width) for start in range(0, matrix.shape[1], width))


def _leading_eigenpairs(
    snapshots: np.ndarray, roots: np.ndarray, rank: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of the Gram matrix, largest first. For many snapshots, in time linear in their number."""
    from scipy import linalg

    if len(snapshots) <= max(EXACT_UP_TO, KRYLOV_DEPTH * (rank + OVERSAMPLING)):
        squares, vectors = linalg.eigh(gram(snapshots, roots), driver="evd")
    else:
        # Smooth snapshots span far fewer directions, and then the rest need not be sought.
        if rank > 2 * TRIAL_RANK:
            squares, vectors = _leading_eigenpairs(snapshots, roots, TRIAL_RANK)
            if squares[-1] <= SMALLEST**2 * squares[0]:
                return squares, vectors
        squares, vectors = _ritz_pairs(snapshots, roots, rank + OVERSAMPLING)
    return squares[::-1][:rank], vectors[:, ::-1][:, :rank]


def _ritz_pairs(
    snapshots: np.ndarray, roots: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of the Gram matrix in a block Krylov space, without forming it."""
    from scipy import linalg

    space, images = np.zeros((len(snapshots), 0)), []
    image = np.random.default_rng(0).standard_normal((len(snapshots), width))
    for _ in range(KRYLOV_DEPTH):
        directions = linalg.qr(np.hstack([space, image]), mode="economic")[0][:, -width:]
        space, image = np.hstack([space, directions]), np.zeros_like(image)
        for part in _column_blocks(snapshots):
            block = snapshots[:, part] * roots[part]
            image += block @ (block.T @ directions)
        images.append(image)
    squares, vectors = linalg.eigh(space.T @ np.hstack(images), driver="evd")
    return squares, space @ vectors


def _modes(
    snapshots: np.ndarray, roots: np.ndarray, sizes: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The snapshots' SVD within the span of `vectors`. It regains digits the Gram matrix lost."""
    from scipy import linalg

    modes, combination = np.empty((len(sizes), roots.size)), (vectors / sizes).T
    for part in _column_blocks(snapshots):
        modes[:, part] = combination @ snapshots[:, part].astype(float, copy=False)
    factor = linalg.cholesky(gram(modes, roots), lower=True)
    left, singular_values, right = linalg.svd(sizes[:, None] * factor)
    rotation = linalg.solve_triangular(factor.T, right.T).T
    for part in _column_blocks(modes):
        modes[:, part] = rotation @ modes[:, part]
    return modes, singular_values, vectors @ (left * singular_values)
