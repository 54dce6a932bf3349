"""Which of a source's arrays are the solution, and how to read them as (times, points, components)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, Roles
from problems.readers.inference.coordinates import CoordinateArrays, find_coordinates
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source

_ROLES = "time, sample, field, point or the name of a coordinate"


@dataclass(frozen=True)
class Field:
    name: str
    array: Array
    axes: tuple[
        tuple[tuple[str, int], ...], ...
    ]  # for each axis, the role and length of each of its factors

    def size(self, role: str) -> int:
        return math.prod(size for factors in self.axes for other, size in factors if other == role)

    @property
    def roles(self) -> list[str]:
        return [role for factors in self.axes for role, _ in factors]

    def __str__(self) -> str:
        roles = ",".join(":".join(role for role, _ in factors) for factors in self.axes)
        return f"{self.name} {self.array.shape} as {roles}"


@dataclass(frozen=True, eq=False)
class Layout:
    source: Source
    coordinates: CoordinateArrays
    fields: list[Field]
    samples: dict[str, int]  # the axes that count runs, with their lengths
    frames: int
    space: dict[str, int]  # the axes of a grid, or just "point" or "cell"
    notes: list[str]

    def read(self, field: Field, sample: Mapping[str, int], frames: slice) -> np.ndarray:
        """Some frames of one run, as (frames, points, components). An axis that the field lacks is repeated."""
        wanted = {role: slice(index, index + 1) for role, index in sample.items()} | {
            "time": frames
        }
        wanted = {role: part for role, part in wanted.items() if field.size(role) > 1}
        everything = slice(None)
        block = field.array.read(
            tuple(
                wanted.get(factors[0][0], everything) if len(factors) == 1 else everything
                for factors in field.axes
            )
        )
        shape, index = [], []
        for length, factors in zip(block.shape, field.axes, strict=True):
            shape += [size for _, size in factors] if len(factors) > 1 else [length]
            index += [
                wanted.get(role, everything) if len(factors) > 1 else everything
                for role, _ in factors
            ]
        block = block.reshape(shape)[tuple(index)]
        order = [*self.samples, UNIT, "time", *self.space, "field"]
        block = block.transpose(
            np.argsort([order.index(role) for role in field.roles], kind="stable")
        )
        block = block.reshape(-1, *map(field.size, self.space), field.size("field"))
        count = len(range(self.frames)[frames])
        block = np.broadcast_to(block, (count, *self.space.values(), field.size("field")))
        return block.reshape(count, -1, field.size("field"))

    def component_names(self, field: Field) -> list[str]:
        name, count = names.clean(field.name), field.size("field")
        for dim in filter(None, field.array.dims):
            if len(labels := self.source.labels.get(dim, ())) == count and len(self.fields) == 1:
                return [names.clean(label) for label in labels]
        return [name] if count == 1 else [f"{name}_{index}" for index in range(count)]


def find_layout(source: Source, options: ImportOptions, runs: int | None = None) -> Layout:
    coordinates = find_coordinates(source, options)
    axes = Axes(source, coordinates, options, runs)
    chosen = _choose(axes)
    fields = [_field(name, roles, axes) for name, roles in chosen.items()]
    roles = list(
        dict.fromkeys(
            role for field in fields for role in field.roles if role not in (UNIT, "field")
        )
    )
    sizes = {role: max(field.size(role) for field in fields) for role in roles}
    for role, size in sizes.items():
        expected = None if role == "sample" else axes.size(role)
        for field in fields:
            if field.size(role) not in (1, size) or (
                role in field.roles and expected not in (None, size)
            ):
                raise InputError(
                    f"{field} has {field.size(role)} entries along {role}, but {expected or size} are expected"
                )
    space = [role for role in roles if role != "time" and role not in axes.samples]
    if all(role in names.SPACE for role in space):
        space.sort(key=names.SPACE.index)
    if options.coordinates and set(space) <= set(coordinates.lines):
        space.sort(key=list(coordinates.lines).index)
    if len(space) > 1 and {"point", "cell"} & set(space):
        raise InputError(
            f"the fields lie on different points ({', '.join(space)}); choose some with --fields"
        )
    if "time" not in sizes and coordinates.time and coordinates.time.size > 1:
        raise InputError(
            f"there are {coordinates.time.size} times, but no axis of {fields[0]} is time; see --axes"
        )
    unused = [
        name
        for name, array in source.arrays.items()
        if name not in chosen
        and name not in coordinates.used
        and not array.is_vector
        and not names.is_parameter(name)
    ]
    notes = [*source.notes, *axes.notes]
    notes += (
        [f"left out {names.listing(unused)}; --fields chooses the arrays"]
        if unused and not options.fields
        else []
    )
    samples = {role: sizes[role] for role in roles if role in axes.samples}
    lengths = {role: sizes[role] for role in space} or {"point": 1}
    return Layout(source, coordinates, fields, samples, sizes.get("time", 1), lengths, notes)


def _choose(axes: Axes) -> dict[str, Roles]:
    source, options = axes.source, axes.options
    wanted = [names.find(name, source.arrays, "--fields") for name in options.fields] or list(
        source.fields
    )
    candidates = wanted or [
        name
        for name, array in source.arrays.items()
        if name not in axes.coordinates.used
        and (array.size > 1 or array.dims == ("point",))
        and array.dims != (name,)
        and (
            any(array.dims)
            or not (names.is_parameter(name) or names.matching(name, options.parameters))
        )
    ]
    readings = {name: _readings(name, axes, is_wanted=bool(wanted)) for name in candidates}
    fitting = {
        name: found
        for name, found in readings.items()
        if found and name not in axes.coordinates.used
    }
    clear = {
        name: kept
        for name, found in fitting.items()
        if (kept := [r for r in found if UNKNOWN not in r])
    }
    if missing := [name for name in wanted if name not in clear] if clear else candidates or [""]:
        raise InputError(_why_not(axes, [name for name in missing if name], fitting))
    is_labelled = all(all(source.arrays[name].dims or [None]) for name in clear)
    is_conventional = all(names.plain(name) in names.FIELDS for name in clear)
    if len(clear) > 1 and not (wanted or is_labelled or is_conventional):
        raise InputError(
            f"several arrays may be the solution: {names.listing(clear)}; choose one or more with --fields, "
            f"as in --fields {','.join(list(clear)[:2])}"
        )
    for name, found in clear.items():
        if len(found) > 1:
            choices = " or ".join(f"--axes {','.join(roles)}" for roles in found[:6])
            raise InputError(
                f"{name} has shape {source.arrays[name].shape}, and equal lengths leave open which axis is which; "
                f"say {choices}"
            )
    return {name: found[0] for name, found in clear.items()}


def _readings(name: str, axes: Axes, is_wanted: bool) -> list[Roles]:
    array = axes.source.arrays[name]
    if axes.options.axes:
        try:
            _field(name, roles := axes.given(name), axes)
        except InputError:
            if (
                is_wanted
                or sum(not other.is_vector for other in axes.source.arrays.values())
                == 1
                > array.is_vector
            ):
                raise
            return []
        return [roles]
    if not (found := axes.readings(array)) and is_wanted and array.dims and all(array.dims):
        time, axes.coordinates.time = (
            axes.coordinates.time,
            None,
        )  # a field that is constant in time
        found, axes.coordinates.time = axes.readings(array), time
    return found


def _field(name: str, roles: Roles, axes: Axes) -> Field:
    array, sized = axes.source.arrays[name], []
    single = [
        part for role in roles for part in role.split(":") if part not in (UNIT, "field", "point")
    ]
    if len(set(single)) < len(single):
        raise InputError(
            f"the axes {','.join(roles)} of {name} repeat a name; give each its own with --axes"
        )
    for role, length in zip(roles, array.shape, strict=True):
        parts = role.split(":")
        sizes = [axes.size(part) for part in parts]
        if len(parts) > 1 and sizes.count(None) > 1 and "field" in parts:
            sizes[parts.index("field")] = len(axes.options.field_names) or None
        known = math.prod(filter(None, sizes))
        if len(parts) > 1 and sizes.count(None) > 1:
            raise InputError(
                f"cannot split {role} of {name}: give coordinates, or count the fields with --field-names"
            )
        is_checked = axes.options.axes and role not in ("sample", "point")
        if (len(parts) > 1 or is_checked) and (
            length % known if None in sizes else length != known
        ):
            raise InputError(
                f"{name} has shape {array.shape}, but {role} calls for {known} entries; check --axes"
            )
        if role == UNIT and length > 1:
            raise InputError(
                f"{name} has shape {array.shape}, but --axes marks an axis of length {length} as 1"
            )
        lengths = [size or length // known for size in sizes] if len(parts) > 1 else [length]
        sized.append(tuple(zip(parts, lengths, strict=True)))
    return Field(name, array, tuple(sized))


def _why_not(axes: Axes, candidates: list[str], fitting: Mapping[str, list[Roles]]) -> str:
    arrays, coordinates = axes.source.arrays, axes.coordinates
    for name in candidates:
        if name in fitting:
            roles = fitting[name][0]
            return (
                f"cannot tell what the axis of length {arrays[name].shape[roles.index(UNKNOWN)]} of {name} is; "
                f"give --axes {','.join(roles)} with {_ROLES} in place of {UNKNOWN}"
            )
    grid = [axis for axis, line in coordinates.lines.items() if line.size > 1 and line.is_vector]
    spaces = [["point"]] if coordinates.point_shape and len(grid) != 1 else []
    for space in filter(None, [grid, *spaces]):
        count = math.prod(axes.size(role) or 1 for role in space)
        for name in candidates:
            shape = [size for size in arrays[name].shape if size > 1]
            long = [size for size in shape if size != axes.size("time")]
            if len(long) == 1 and long[0] % count == 0 and (long[0] > count or len(space) > 1):
                factors = ["field"] * (long[0] > count) + space
                first, second = (
                    ",".join(":".join(order) if size in long else "time" for size in shape)
                    for order in (factors, factors[::-1])
                )
                return (
                    f"{name} has shape {arrays[name].shape}: it seems to stack {' and '.join(factors)} in one vector. "
                    f"Say in which order, slowest first: --axes {first} or --axes {second}"
                )
    held = names.listing(f"{name} {array.shape}" for name, array in arrays.items())
    return (
        f"found no array whose axes match the times and coordinates among {held}. Name the solution with --fields "
        f"and its axes with --axes ({_ROLES}), the others with --time and --coordinates, or a table's with --columns"
    )
