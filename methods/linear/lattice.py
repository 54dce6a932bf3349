"""Evenly spaced parameter values, and the cubic through the four nearest along each axis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from methods.linear.sampled import combine
from methods.scaling import ParameterScaling
from problems.trajectories import Trajectories

FEWEST_NODES = 5
LOGARITHMIC_RATIO = 5  # a positive parameter that spans more is spaced evenly in its logarithm


@dataclass(frozen=True)
class Axis:
    """The nodes of one parameter, at the positions 0 to `count - 1`."""

    parameter: int
    low: float
    high: float
    periodic: bool
    count: int = FEWEST_NODES

    @property
    def logarithmic(self) -> bool:
        return not self.periodic and 0 < LOGARITHMIC_RATIO * self.low < self.high

    def value(self, position: float) -> float:
        share = position / (self.count - 1)
        if self.logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + share * (self.high - self.low)

    def position(self, value: float) -> float | None:
        """Return a value's position, or None outside the nodes."""
        span = self.high - self.low
        share = (value - self.low) / span
        if self.periodic:
            share %= 1
        if not -1e-6 <= share <= 1 + 1e-6:
            return None
        if self.logarithmic:
            share = math.log(max(value / self.low, 1)) / math.log(self.high / self.low)
        return share * (self.count - 1)

    def neighbours(self, position: float) -> tuple[int, np.ndarray]:
        """The first of the four nearest nodes, and their weights."""
        first = min(max(int(position) - 1, 0), self.count - 4)
        a, b, c, d = (position - first - node for node in range(4))
        return first, np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])


@dataclass(frozen=True, eq=False)
class Lattice:
    """An axis for each parameter that varies in the training runs."""

    axes: tuple[Axis, ...]
    fixed: np.ndarray  # (p,), of which the entries without an axis count

    @classmethod
    def over(cls, data: Trajectories) -> Self:
        """The coarsest one that covers the training runs, or the whole period."""
        scaling, axes = ParameterScaling.of(data), []
        for index in scaling.varying.tolist():
            low, period = float(scaling.runs[:, index].min()), float(scaling.periods[index])
            high = low + period if period else float(scaling.runs[:, index].max())
            axes.append(Axis(index, low, high, period > 0))
        return cls(tuple(axes), scaling.runs[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    def refined(self, along: int) -> Self:
        """Return the lattice with a new node between each two of one axis."""
        axes = list(self.axes)
        axes[along] = replace(axes[along], count=2 * axes[along].count - 1)
        return replace(self, axes=tuple(axes))

    def parameters(self, positions: Sequence[float]) -> np.ndarray:
        values = self.fixed.copy()
        for axis, position in zip(self.axes, positions, strict=True):
            values[axis.parameter] = axis.value(position)
        return values

    def positions(self, parameters: np.ndarray) -> list[float] | None:
        """Return the parameters' position on each axis, or None outside the lattice."""
        found = [axis.position(float(parameters[axis.parameter])) for axis in self.axes]
        inside = [position for position in found if position is not None]
        return inside if len(inside) == len(found) else None

    def midpoints(self, along: int, most: int) -> Iterator[list[float]]:
        """Positions between the nodes of one axis, from end to end, and on those of the others."""
        gaps = np.unique(np.linspace(0, self.shape[along] - 2, most).round())
        for turn, gap in enumerate(gaps):
            positions = [float(turn % 3 * (count - 1) // 2) for count in self.shape]
            positions[along] = gap + 0.5
            yield positions

    def read(self, values: np.ndarray, positions: Sequence[float]) -> np.ndarray:
        """Interpolate between the nodes of `values` (*shape, ...)."""
        return _read(values, list(map(Axis.neighbours, self.axes, positions)))


def _read(values: np.ndarray, neighbours: Sequence[tuple[int, np.ndarray]]) -> np.ndarray:
    """Interpolate the table, last axis first, where four neighbours make one product."""
    (first, weights), *inner = neighbours
    rows = values[first : first + 4]
    return combine(weights, np.stack([_read(row, inner) for row in rows]) if inner else rows)
