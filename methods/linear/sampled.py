"""Stored fields, read at the points that a query asks for."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from methods.linear.rounding import flushed, flushed_fields
from problems.domain import Domain
from problems.solvers.resample import resample

Value = TypeVar("Value")

REMEMBERED = 4  # sets of points, or of times


class Prepared(Generic[Value]):
    """What a model has worked out for the last few sets of points or times.

    Parameters are never part of a key, so a new value of them costs as much as a repeated one.
    """

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, prepare: Callable[[], Value]) -> Value:
        value = self._values.pop(key, None)
        self._values[key] = value = prepare() if value is None else value
        for stale in list(self._values)[:-REMEMBERED]:
            self._values.pop(stale, None)
        return value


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
    def _resampled(self) -> Prepared[np.ndarray]:
        return Prepared()


def combine(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Sums of terms (r, ...) with weights (..., r), in the terms' precision, as one product."""
    rows = flushed(weights.reshape(-1, len(terms)).astype(terms.dtype, copy=False), axis=1)
    sums = rows @ terms.reshape(len(terms), -1)
    return sums.reshape(*weights.shape[:-1], *terms.shape[1:])
