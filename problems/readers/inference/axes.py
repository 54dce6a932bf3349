"""What each axis of an array means: from its label, else from its length."""

import math
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.coordinates import CoordinateArrays
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source

# A role is "time", "field", "point", "cell", "sample", a grid axis, a parameter, or one of these two:
UNIT, UNKNOWN = "1", "?"
Roles = tuple[
    str, ...
]  # one per axis; `field:x` joins the roles of an axis that is several axes flattened


@dataclass
class Axes:
    source: Source
    coordinates: CoordinateArrays
    options: ImportOptions
    runs: int | None  # how many runs a table of parameters lists
    samples: set[str] = field(default_factory=lambda: {"sample"})  # the roles that count runs
    notes: list[str] = field(default_factory=list)

    def given(self, name: str) -> Roles:
        """The roles by --axes. Axes of length one may be left out, and so may `field` for an array without it."""
        shape = self.source.arrays[name].shape
        roles = [":".join(map(self._given_role, word.split(":"))) for word in self.options.axes]
        for wanted in (roles, [role for role in roles if role != "field"]):
            if len(wanted) == len(shape):
                return tuple(wanted)
            if len(wanted) == sum(size > 1 for size in shape):
                return tuple(wanted.pop(0) if size > 1 else UNIT for size in shape)
        raise InputError(f"--axes names {len(roles)} axes, but {name} has shape {shape}")

    def readings(self, array: Array) -> list[Roles]:
        """Every way to give the array's axes their roles."""
        if len(array.shape) > 8:
            return []
        labelled = self._labelled(array)
        found: dict[Roles, None] = {}
        for needed in self._needs(labelled):
            free = [axis for axis, role in enumerate(labelled) if role is None]
            for chosen in permutations(free, len(needed)):
                on_points = [
                    axis for axis, (role, _) in zip(chosen, needed, strict=True) if role == "point"
                ]
                if [array.shape[axis] for axis in chosen] == [
                    size for _, size in needed
                ] and on_points == sorted(on_points):
                    roles = list(labelled)
                    for axis, (role, _) in zip(chosen, needed, strict=True):
                        roles[axis] = role
                    found[self._completed(roles, array.shape)] = None
        explained = [
            roles for roles in found if not {"field", UNKNOWN} & (set(roles) - set(labelled))
        ]
        return self._without_mirror_images(explained or list(found))

    def size(self, role: str) -> int | None:
        """The length of an axis with this role, where something other than the field tells."""
        coordinates = self.coordinates
        if role == "time":
            return coordinates.time.size if coordinates.time else None
        if role == "point":
            return math.prod(coordinates.point_shape) if coordinates.point_shape else None
        if role == "cell":
            return coordinates.cell_count
        if role in self.samples:
            own = [
                self.source.arrays[name].size for name in names.matching(role, self.source.arrays)
            ]
            return next(iter(own or self._run_counts(known_only=True)), None)
        return coordinates.lines[role].size if role in coordinates.lines else None

    def _given_role(self, word: str) -> str:
        if word.lower() in (UNIT, "cell"):
            return word.lower()
        if role := self._role(word):
            return role
        if word == UNKNOWN or not names.plain(word):
            raise InputError(
                f"--axes has {word!r}; write time, sample, field, point or the name of a coordinate"
            )
        return self._as_space(word)

    def _role(self, label: str) -> str | None:
        """The role that an axis' label names."""
        word, used = names.plain(label), self.coordinates.used
        along = {
            role for name, role in used.items() if self.source.arrays[name].dims == (label,)
        } - {"weights"}
        along |= {used[name] for name in names.matching(label, used)} - {"weights", "cells"}
        if word in names.TIME or "time" in along:
            return "time"
        if word in names.POINT_AXIS or len(along) > 1:
            is_cell = word.startswith("cell") and self.coordinates.cell_count and not along
            return "cell" if is_cell else "point"
        if along:
            return along.pop()
        if word in names.FIELD_AXIS or label in self.source.labels:
            return "field"
        if word in names.SAMPLE_AXIS:
            return "sample"
        if names.is_parameter(label) or names.matching(label, self.options.parameters):
            self.samples.add(label)
            return label
        if word in (*names.SPACE, "v"):
            return self._as_space(label)
        return "time" if word in names.STEP else None

    def _as_space(self, label: str) -> str:
        axis = names.plain(label)
        for name in names.matching(label, self.source.arrays)[:1]:
            if self.source.arrays[name].is_vector:
                self.coordinates.lines[axis], self.coordinates.used[name] = (
                    self.source.arrays[name],
                    axis,
                )
        return axis

    def _labelled(self, array: Array) -> list[str | None]:
        dims = array.dims or (None,) * len(array.shape)
        roles = [self._role(label) if label else None for label in dims]
        has_space = any(role not in (None, "time", "field", *self.samples) for role in roles)
        for axis, label in enumerate(dims):
            if roles[axis] is None and label and len(dims) > 1:
                is_described = any(other.dims == (label,) for other in self.source.arrays.values())
                if (
                    is_described and has_space and "time" in roles[axis:]
                ):  # by convention, space comes after time
                    self.samples.add(label)
                    roles[axis] = label
                elif (
                    label in self.source.arrays
                    and "time" in roles
                    and (self.source.fields or not has_space)
                ):
                    roles[axis] = self._as_space(label)
                elif label in self.source.arrays and array.shape[axis] > 1:
                    roles[axis] = UNKNOWN
        return [
            role or (UNIT if size == 1 else None)
            for role, size in zip(roles, array.shape, strict=True)
        ]

    def _needs(self, labelled: list[str | None]) -> list[list[tuple[str, int]]]:
        """The roles and lengths that the unlabelled axes must supply, for each way to read the coordinates."""
        coordinates = self.coordinates
        time = [("time", coordinates.time.size)] if coordinates.time else []
        spaces = []
        if any(
            role not in (None, UNIT, UNKNOWN, "time", "field", *self.samples) for role in labelled
        ):
            lines = [(axis, line.size) for axis, line in coordinates.lines.items()]
            spaces.append(
                lines if None in labelled and not {"point", "cell"} & set(labelled) else []
            )
        else:
            if coordinates.lines and all(line.is_vector for line in coordinates.lines.values()):
                spaces.append([(axis, line.size) for axis, line in coordinates.lines.items()])
            is_one_line = len(spaces) == 1 and sum(size > 1 for _, size in spaces[0]) == 1
            if coordinates.point_shape and not is_one_line:
                spaces.append([("point", size) for size in coordinates.point_shape])
            if coordinates.point_shape and coordinates.cell_count not in (
                None,
                *coordinates.point_shape,
            ):
                spaces.append([("cell", coordinates.cell_count or 0)])
        return [
            [(role, size) for role, size in time + space if size > 1 and role not in labelled]
            for space in spaces
        ]

    def _completed(self, roles: list[str | None], shape: tuple[int, ...]) -> Roles:
        """An axis that no coordinate explains counts runs if parameters match it, or is a short axis of components."""
        spare = [axis for axis, role in enumerate(roles) if role is None]
        for axis in spare:
            size, is_last = shape[axis], math.prod(shape[axis + 1 :]) == 1
            has_time = self.coordinates.time is not None
            is_vector = (
                size <= (9 if has_time else 3) if is_last else has_time and axis > 0 and size <= 3
            )
            own = [
                name
                for name, array in self.source.arrays.items()
                if array.is_vector and array.size == size
            ]
            if (
                len(spare) > 1
                and len(own) == 1
                and names.is_parameter(own[0])
                and own[0] not in roles
            ):
                self.samples.add(own[0])
                roles[axis] = own[0]
            elif not self.samples & set(roles) and size in self._run_counts(known_only=is_vector):
                roles[axis] = "sample"
            else:
                roles[axis] = (
                    "field" if is_vector or size == len(self.options.field_names) else UNKNOWN
                )
        return tuple(map(str, roles))

    def _run_counts(self, known_only: bool) -> list[int]:
        counts = [self.runs] if self.runs else []
        for name, array in self.source.arrays.items():
            is_known = names.is_parameter(name) or names.matching(name, self.options.parameters)
            if name not in self.coordinates.used and array.size > 1:
                if array.is_vector and (is_known or not (known_only or names.is_bookkeeping(name))):
                    counts.append(array.size)
                elif is_known and len(array.shape) == 2:
                    counts += array.shape
        return counts

    def _without_mirror_images(self, readings: list[Roles]) -> list[Roles]:
        """Where axes have the very same coordinates, swapping them changes only their names: keep the first order."""
        lines = self.coordinates.lines

        def same(one: str, other: str) -> bool:
            return one == other or (
                one in lines
                and other in lines
                and np.array_equal(lines[one].read().ravel(), lines[other].read().ravel())
            )

        if len(readings) > 1 and all(all(map(same, readings[0], other)) for other in readings[1:]):
            self.notes.append(
                f"took the axes to be in the order {','.join(readings[0])}; --axes gives another"
            )
            return readings[:1]
        return readings
