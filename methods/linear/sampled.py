"""Stored fields, read at the points that a query asks for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from problems.domain import Domain
from problems.solvers.resample import resample

REMEMBERED = 4  # sets of points


@dataclass(frozen=True, eq=False)
class Sampled:
    """Fields (..., n, c) on a Domain.

    Resampling is linear, so it is done once for a set of points, before a query combines them.
    """

    values: np.ndarray
    domain: Domain

    def at(self, where: Domain) -> np.ndarray:
        if where is self.domain:
            return self.values
        values = self._recent.pop(where, None)
        if values is None:
            values = np.ascontiguousarray(resample(self.values, self.domain, where))
        self._recent[where] = values
        for stale in list(self._recent)[:-REMEMBERED]:
            self._recent.pop(stale, None)
        return values

    def combine(self, coefficients: np.ndarray, where: Domain) -> np.ndarray:
        """Combinations (k, r) of fields (r, n, c), in the fields' precision: (k, points, c)."""
        # Storing every field on more points would cost more than the model.
        if where.size > self.domain.size:
            return resample(self.combine(coefficients, self.domain), self.domain, where)
        fields = self.at(where)
        combined = coefficients.astype(fields.dtype, copy=False) @ fields.reshape(len(fields), -1)
        return combined.reshape(len(coefficients), *fields.shape[1:])

    @cached_property
    def _recent(self) -> dict[Domain, np.ndarray]:
        return {}
