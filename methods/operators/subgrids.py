"""A fine grid as interleaved coarse ones: training on them is cheap, and together they lose no point."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from problems.domain import Domain
from problems.solvers.resample import resample


@dataclass(frozen=True, eq=False)
class Subgrids:
    """The grids that take every `skips[axis]`-th point of `domain`, at each offset."""

    domain: Domain
    skips: tuple[int, ...]

    @classmethod
    def of(cls, domain: Domain, points: int | None) -> Self:
        """Thin the longest axes until a sub-grid has about `points` points."""
        sizes = np.array([len(line) for line in domain.coordinates])
        skips = np.ones_like(sizes)
        while points and np.prod(sizes // skips) > points:
            skips[np.argmax(sizes // skips)] += 1
        return cls(domain, tuple(skips.tolist()))

    @property
    def count(self) -> int:
        return math.prod(self.skips)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            -(-len(line) // skip)
            for line, skip in zip(self.domain.coordinates, self.skips, strict=True)
        )

    @cached_property
    def union(self) -> Domain:
        """All their points. Where a skip does not divide an axis, a periodic one is refined and another extended."""
        lines = dict(zip(self.domain.axes, self.domain.coordinates, strict=True))
        for name, period, size in zip(
            lines, self.domain.periods, np.multiply(self.shape, self.skips), strict=True
        ):
            line = lines[name]
            if size > len(line) and period:
                lines[name] = line[0] + period * np.arange(size) / size
            elif size > len(line):
                lines[name] = np.append(
                    line, line[-1] + (line[1] - line[0]) * np.arange(1, size - len(line) + 1)
                )
        return Domain.grid(lines, self.domain.periodic)

    @cached_property
    def indices(self) -> np.ndarray:
        """Where the points of each sub-grid lie in the union: (count, *shape)."""
        pairs = np.arange(self.union.size).reshape(
            np.column_stack([self.shape, self.skips]).ravel()
        )
        return pairs.transpose(*range(1, pairs.ndim, 2), *range(0, pairs.ndim, 2)).reshape(
            -1, *self.shape
        )

    def split(self, values: np.ndarray) -> np.ndarray:
        """Values (..., points, fields) on the domain as (..., count, *shape, fields)."""
        return np.take(resample(values, self.domain, self.union), self.indices, axis=-2)

    def join(self, values: np.ndarray, where: Domain) -> np.ndarray:
        """Values (..., count, *shape, fields) as (..., points, fields) at any points."""
        flat = values.reshape(*values.shape[: -len(self.shape) - 2], -1, values.shape[-1])
        return resample(
            np.take(flat, np.argsort(self.indices, axis=None), axis=-2), self.union, where
        )
