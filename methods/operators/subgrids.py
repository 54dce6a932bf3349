"""A fine grid as interleaved coarse ones, which are cheap to train on and lose no point."""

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
        lines = zip(self.domain.coordinates, self.skips, strict=True)
        return tuple(math.ceil(len(line) / skip) for line, skip in lines)

    @cached_property
    def union(self) -> Domain:
        """The grid of all their points."""
        domain, sizes = self.domain, np.multiply(self.shape, self.skips)
        lines = map(_lengthened, domain.coordinates, domain.periods, sizes)
        return Domain.grid(dict(zip(domain.axes, lines, strict=True)), domain.periodic)

    @cached_property
    def indices(self) -> np.ndarray:
        """Where the points of each sub-grid lie in the union: (count, *shape)."""
        # Each axis splits into two: the position within a sub-grid, and that sub-grid's offset.
        split_shape = np.column_stack([self.shape, self.skips]).ravel()
        pairs = np.arange(self.union.size).reshape(split_shape)
        positions, offsets = range(0, pairs.ndim, 2), range(1, pairs.ndim, 2)
        return pairs.transpose(*offsets, *positions).reshape(-1, *self.shape)

    def split(self, values: np.ndarray) -> np.ndarray:
        """Values (..., points, fields) on the domain as (..., count, *shape, fields)."""
        return np.take(resample(values, self.domain, self.union), self.indices, axis=-2)

    def join(self, values: np.ndarray, where: Domain) -> np.ndarray:
        """Values (..., count, *shape, fields) as (..., points, fields) at any points."""
        flat = values.reshape(*values.shape[: -len(self.shape) - 2], -1, values.shape[-1])
        on_union = np.take(flat, self._order, axis=-2)
        return resample(on_union, self.union, where)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.indices, axis=None)


def _lengthened(line: np.ndarray, period: float | None, size: int) -> np.ndarray:
    """An axis with `size` points: a periodic one is refined, and another extended."""
    if size == len(line):
        return line
    if period:
        return line[0] + period * np.arange(size) / size
    return np.append(line, line[-1] + (line[1] - line[0]) * np.arange(1, size - len(line) + 1))
