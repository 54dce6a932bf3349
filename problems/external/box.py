"""The ranges of a sweep's parameters, and points that fill them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

Point = tuple[float, ...]

DIGITS = 5  # of a design's values, after those that the range begins with


class Range(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    low: float
    high: float
    log: bool = False
    unit: str = ""

    def __post_init__(self) -> None:
        if not (self.low < self.high and math.isfinite(self.high - self.low)):
            raise ValueError("low and high must be finite numbers, with low below high")
        if self.log and self.low <= 0:
            raise ValueError("a logarithmic range must be positive")

    def at(self, share: float) -> float:
        """The value at this share of the range, rounded so that it reads well."""
        low, span = self.low, self.high - self.low
        value = low * (self.high / low) ** share if self.log else low + span * share
        digits = DIGITS - math.floor(math.log10(min(value, span) if self.log else span))
        return min(max(round(value, digits), low), self.high)

    def holds(self, value: float) -> bool:
        return shortened(self.low) <= value <= shortened(self.high)


@dataclass(frozen=True)
class Box:
    ranges: Mapping[str, Range]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def units(self) -> dict[str, str]:
        return {name: own.unit for name, own in self.ranges.items() if own.unit}

    @property
    def ends(self) -> dict[str, tuple[float, float]]:
        return {name: (own.low, own.high) for name, own in self.ranges.items()}

    def holds(self, point: Point) -> bool:
        return all(map(Range.holds, self.ranges.values(), point))

    def design(self, count: int) -> list[Point]:
        """The first points of one Sobol sequence, so that a larger count extends a smaller one."""
        from scipy.stats import qmc

        shares = qmc.Sobol(len(self.ranges), seed=0).random_base2(count.bit_length())[:count]
        columns = [sorted(self.names).index(name) for name in self.names]  # in any order of lines
        rows = shares[:, columns].tolist()
        return distinct([list(map(Range.at, self.ranges.values(), row)) for row in rows])


def shortened(value: float) -> float:
    """To twelve digits. Its text then fits the 20 characters of a number in CalculiX."""
    return float(f"{value:.12g}") + 0.0  # and -0 becomes 0


def distinct(rows: Sequence[Sequence[float]] | np.ndarray) -> list[Point]:
    """Points as a solver gets them, without repeats."""
    return list(dict.fromkeys(tuple(map(shortened, row)) for row in rows))
