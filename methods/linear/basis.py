"""Proper orthogonal decomposition, in little more memory than the snapshots and the modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from methods.batch import BatchModel, Start, states_of
from methods.contract import Method, Physics, Query
from methods.field_scaling import BLOCK, FieldScales, snapshots_in_parts
from methods.linear.polynomials import with_one
from methods.linear.rounding import flushed
from methods.linear.sampled import Sampled
from methods.linear.svd import SVD
from methods.options import Count, Search
from problems.domain import Domain
from problems.memory import check_memory
from problems.problem import Answer
from problems.storage.lazy import blocks, slices
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Basis:
    """Modes that are orthonormal in the quadrature-weighted inner product of the scaled fields.

    Attributes:
        modes: The r modes (r, n, c), of c fields at n points. If the basis is `centred`, the mean
            snapshot follows them as one more.
        scales: What each field (c,) is divided by in the inner product; infinite for a field that
            is to be ignored.
        singular_values: The snapshots' singular value (r,) along each mode, largest first.
        start: The state (n, c) that all training runs start from, if there is one and a model
            has asked for it with `starting_like`.
        centred: Whether a state is the mean snapshot plus a combination of the modes. The mean
            comes last in that sum, so that a large offset is rounded only once.
    """

    modes: Sampled
    scales: np.ndarray
    singular_values: np.ndarray
    start: np.ndarray | None = None
    centred: bool = False

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @property
    def domain(self) -> Domain:
        return self.modes.domain

    @cached_property
    def metric(self) -> np.ndarray:
        return metric(self.domain, self.scales)  # in float64, which holds the square of any unit

    def leading(self, rank: int) -> Self:
        """A basis of fewer modes.

        Args:
            rank: How many of the first modes to keep.
        """
        if rank >= self.rank:
            return self
        values = self.modes.values
        modes = Sampled(values[[*range(rank), -1]] if self.centred else values[:rank], self.domain)
        return replace(self, modes=modes, singular_values=self.singular_values[:rank])

    def starting_like(self, data: Trajectories) -> Self:
        """Return the basis with the runs' first frame as `start`, if they all share it.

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
        modes = self.modes.at(self.domain)
        values = values - modes[-1] if self.centred else values
        weighted = flushed(values.astype(modes.dtype, copy=False), axis=-2) * self.metric
        rows = weighted.astype(modes.dtype, copy=False).reshape(-1, self.metric.size)
        coefficients = rows @ modes[: self.rank].reshape(self.rank, -1).T
        return coefficients.reshape(*values.shape[:-2], self.rank)

    def encode_starts(self, queries: Sequence[Query]) -> np.ndarray:
        """The coefficients (b, r) of the queries' initial states, by `encode_states`.

        Args:
            queries: The b queries whose initial states are wanted.
        """
        return self.encode_states(states_of(queries))

    def encode_states(self, states: np.ndarray) -> np.ndarray:
        """The coefficients (b, r) of initial states. Those of `start` are computed only once.

        Args:
            states: The states (b, n, c).
        """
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
        return self.modes.combine(self.lifted(coefficients), where)

    def lifted(self, coefficients: np.ndarray) -> np.ndarray:
        """The weights of all `modes`: with a 1 for the mean, if the basis is `centred`.

        Args:
            coefficients: The weights (..., r) of the modes proper.
        """
        return with_one(coefficients, first=False) if self.centred else coefficients

    def squared_norms(self, values: np.ndarray) -> np.ndarray:
        """Each snapshot's inner product with itself, in float64.

        Args:
            values: Snapshots (..., n, c) on the basis' own points.
        """
        return _squared_norms(values, self.metric)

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


@dataclass(frozen=True, eq=False)
class BasisModel(BatchModel):
    """A model whose answers combine the modes of a basis. Define `prepare_latent`."""

    basis: Basis

    @property
    def latent_dim(self) -> int:
        return self.basis.rank

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        basis, latent = self.basis, self.prepare_latent(times, start)
        return lambda *batch, **inputs: basis.decode(latent(*batch, **inputs), where)


@dataclass(frozen=True)
class BasisMethod(Method):
    """A method that works on a POD basis, whose `rank` the data must be able to give."""

    rank: Annotated[Count | None, Search(2, 256, log=True)] = None

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        return super().decline(data, equation) or rank_too_high(self.rank, data)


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
    """The `Basis.scales` that give each field a norm near 1, and one of round-off no weight."""
    scales = FieldScales.of(data, bounded=False)
    sizes = np.where(scales.varies, scales.scale, np.inf if scales.varies.any() else 1.0)
    return sizes * np.sqrt(data.domain.weights.sum())


class RunsPOD:
    """The POD that the methods share: of the scaled fields, about the mean snapshot.

    Attributes:
        states: The snapshots' coefficients (m, k, r), in float64.
    """

    def __init__(self, data: Trajectories, rank: int, orthonormal: bool = True) -> None:
        self._data, self._scales = data, field_scales(data)
        self._mean, self._metric = _mean_snapshot(data), metric(data.domain, self._scales)
        roots = np.sqrt(self._metric).ravel()
        self._svd = SVD.of(data.values, roots, rank, self._mean.ravel(), orthonormal)
        self.states = self._svd.coefficients.reshape(*data.values.shape[:2], -1)

    def basis(self, rank: int | None = None) -> Basis:
        """The first modes, or all. They take the most memory, and are formed only here."""
        data, rank = self._data, rank or self.states.shape[-1]
        basis = _basis_of(self._svd, rank, data.domain, self._scales, data.values.dtype)
        modes, ignored = basis.modes.values, np.isinf(self._scales)
        modes[:-1, :, ignored], modes[-1][:, ignored] = 0, np.median(self._mean[:, ignored], axis=0)
        return basis

    def squared_norms(self) -> np.ndarray:
        """Return each snapshot's squared distance (m, k) from the mean."""
        parts = snapshots_in_parts(self._data)
        norms = [_squared_norms(frames - self._mean, self._metric) for frames in parts]
        return np.concatenate(norms).reshape(self.states.shape[:2])


def pod_of(data: Trajectories, rank: int) -> tuple[Basis, np.ndarray]:
    """The centred basis of at most `rank` modes, and the snapshots' coefficients (m, k, r)."""
    pod = RunsPOD(data, rank)
    return pod.basis(), pod.states


def _mean_snapshot(data: Trajectories) -> np.ndarray:
    """Return the mean snapshot in float64, rounded as the data is. A constant value stays exact."""
    first = np.asarray(data.values[0, 0], float)
    total = sum((frames - first).sum(axis=0) for frames in snapshots_in_parts(data))
    count = data.values.shape[0] * data.values.shape[1]
    return (first + total / count).astype(data.values.dtype).astype(float)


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
    basis = _basis_of(svd, len(svd.singular_values), domain, scales, values.dtype)
    return basis, svd.coefficients.reshape(*values.shape[:-2], -1)


def _basis_of(svd: SVD, rank: int, domain: Domain, scales: np.ndarray, dtype: np.dtype) -> Basis:
    """The first modes of an SVD in the `metric` of this domain and these scales."""
    size = rank * domain.size * len(scales) * dtype.itemsize
    check_memory(size, f"{rank} modes", "ask for a lower rank")
    modes = svd.modes(rank, dtype).reshape(-1, domain.size, len(scales))
    for mode in modes:
        mode[:] = flushed(mode, axis=-2)
    return Basis(
        Sampled(modes, domain), scales, svd.singular_values[:rank], centred=len(modes) > rank
    )


def _squared_norms(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the norms of snapshots (..., n, c), which may be lazy, under weights (n, c)."""
    rows = (block.reshape(-1, weights.size) for block in blocks(values))
    parts = (each[part] for each in rows for part in slices(len(each), weights.size, BLOCK))
    norms = [np.square(part, dtype=float) @ weights.ravel() for part in parts]
    return np.concatenate(norms).reshape(values.shape[:-2])
