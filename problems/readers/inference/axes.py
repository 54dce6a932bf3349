"""The roles that an array's axes can have, and what is known of them in one source."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from problems import names
from problems.readers.inference.coordinates import CoordinateArrays
from problems.readers.options import ImportOptions, is_parameter
from problems.readers.source import Source

# A role is "time", "field", "point", "cell", "sample", a grid axis, a parameter, or one of these:
UNIT, UNKNOWN = "1", "?"
# One role per axis. `field:x` joins the roles of an axis that is several axes flattened.
Roles = tuple[str, ...]
# The same while they are being found, with None for an axis that has no role yet.
PartialRoles = tuple[str | None, ...]


@dataclass(frozen=True)
class Axes:
    """What is known of a source's axes.

    One array can show that a vector is a coordinate, or that an axis counts runs, and that holds
    for the arrays after it. So a function that may learn something returns new Axes beside its
    result.

    Attributes:
        source: The arrays.
        coordinates: Those of them that are known to be coordinates.
        options: What the user says.
        runs: How many runs a table of parameters lists.
        samples: The roles that count runs.
    """

    source: Source
    coordinates: CoordinateArrays
    options: ImportOptions
    runs: int | None
    samples: frozenset[str] = frozenset({"sample"})

    def with_sample(self, role: str) -> Self:
        return replace(self, samples=self.samples | {role})

    def with_line(self, label: str) -> Self:
        """With the vector of this name, if there is one, as the coordinate of a grid axis."""
        scales = [name for name, axis in self.source.scales.items() if axis == label]
        found = scales or names.matching(label, self.source.arrays)
        if not found or not self.source.arrays[found[0]].is_vector:
            return self
        name, axis = found[0], names.plain(label)
        coordinates = self.coordinates.with_line(axis, name, self.source.arrays[name])
        return replace(self, coordinates=coordinates)

    def is_space(self, role: str | None) -> bool:
        return role not in (None, "time", "field", *self.samples)

    def size(self, role: str) -> int | None:
        """The length of an axis with this role, where something other than the field tells."""
        coordinates, arrays = self.coordinates, self.source.arrays
        if role == "time":
            return coordinates.time.size if coordinates.time else None
        if role == "point":
            return math.prod(coordinates.point_shape) if coordinates.point_shape else None
        if role == "cell":
            return coordinates.cell_count
        if role in self.samples:
            own = [arrays[name].size for name in names.matching(role, arrays)]
            return next(iter(own or self.run_counts()), None)
        return coordinates.lines[role].size if role in coordinates.lines else None

    def run_counts(self, is_likely: Callable[[str], bool] = lambda name: False) -> list[int]:
        """The numbers of runs that the table and the parameters suggest, and any likely vectors."""
        counts = [self.runs] if self.runs else []
        for name, array in self.source.arrays.items():
            if name in self.coordinates.used or array.size <= 1:
                continue
            is_known = is_parameter(name, self.options) or names.is_start(name)
            if array.is_vector and (is_known or is_likely(name)):
                counts.append(array.size)
            elif is_known and len(array.shape) == 2:
                counts += array.shape
        return counts
