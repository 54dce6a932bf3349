"""Stored fields, read at the points that a query asks for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from methods.batch import Recent
from methods.linear.rounding import flushed, flushed_fields
from problems.domain import Domain
from problems.solvers.resample import resample


@dataclass(frozen=True, eq=False)
class Sampled:
    """Fields (r, ..., n, c) on a Domain.

    Resampling is linear, so it is done once for a set of points, before a query combines them.
    """

    values: np.ndarray
    domain: Domain

    def at(self, where: Domain) -> np.ndarray:
        """The fields at these points, with no subnormal numbers."""
        if where is self.domain:
            return self._flushed
        return self._resampled.get(where, lambda: self._resample(where))

    def no_larger(self, where: Domain) -> Domain:
        """The points to combine the fields at: storing them at more would outgrow the model."""
        return where if where.size <= self.domain.size else self.domain

    def combine(self, coefficients: np.ndarray, where: Domain) -> np.ndarray:
        """Combinations (..., r) of fields (r, n, c), in the fields' precision: (..., points, c)."""
        stored = self.no_larger(where)
        return resample(combine(coefficients, self.at(stored)), stored, where)

    def _resample(self, where: Domain) -> np.ndarray:
        if self.domain.same_points(where):
            return self._flushed
        return flushed_fields(np.ascontiguousarray(resample(self._flushed, self.domain, where)))

    @cached_property
    def _flushed(self) -> np.ndarray:
        return flushed_fields(self.values)

    @cached_property
    def _resampled(self) -> Recent[np.ndarray]:
        return Recent()


def combine(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Sums of terms (r, ...) with weights (..., r), in the terms' precision, as one product."""
    rows = flushed(weights.reshape(-1, len(terms)).astype(terms.dtype, copy=False), axis=1)
    sums = rows @ terms.reshape(len(terms), -1)
    return sums.reshape(*weights.shape[:-1], *terms.shape[1:])
