"""How a source's fields lie in its arrays, and how to read them as (times, points, components)."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.inference.axes import UNIT, Axes
from problems.readers.inference.coordinates import CoordinateArrays, find_coordinates
from problems.readers.inference.fields import Field, find_fields
from problems.readers.options import ImportOptions, is_parameter
from problems.readers.source import Array, Source, left_out

_EVERYTHING = slice(None)


@dataclass(frozen=True, eq=False)
class Layout:
    source: Source
    coordinates: CoordinateArrays
    fields: tuple[Field, ...]
    samples: Mapping[str, int]  # the axes that count runs, with their lengths
    frames: int
    space: Mapping[str, int]  # the axes of a grid, or just "point" or "cell"
    notes: tuple[str, ...]
    inputs: Mapping[str, str]  # the unused arrays that may have acted on a run, with their kind

    @property
    def is_grid(self) -> bool:
        return "point" not in self.space and "cell" not in self.space

    def read(self, field: Field, sample: Mapping[str, int], frames: slice) -> np.ndarray:
        """Frames of a run, as (frames, points, components), repeated along axes that they lack."""
        wanted = {role: slice(index, index + 1) for role, index in sample.items()}
        block = _read_factors(field, wanted | {"time": frames})

        order = [*self.samples, UNIT, "time", *self.space, "field"]
        places = [order.index(role) for role in field.roles]
        block = block.transpose(np.argsort(places, kind="stable"))

        count, components = len(range(self.frames)[frames]), field.size("field")
        block = block.reshape(-1, *map(field.size, self.space), components)
        block = np.broadcast_to(block, (count, *self.space.values(), components))
        return block.reshape(count, -1, components)

    def component_names(self, field: Field) -> list[str]:
        name, count = names.clean(field.name), field.size("field")
        for dim in filter(None, field.array.dims):
            labels = self.source.labels.get(dim, ())
            if len(labels) == count and len(self.fields) == 1:
                return [names.clean(label) for label in labels]
        return [name] if count == 1 else [f"{name}_{index}" for index in range(count)]


def find_layout(source: Source, options: ImportOptions, runs: int | None = None) -> Layout:
    """The layout of a source. `runs` is how many runs a table of parameters lists."""
    coordinates = find_coordinates(source, options)
    fields, axes = find_fields(Axes(source, coordinates, options, runs))
    sizes = _shared_sizes(axes, fields)
    space = _space(axes, list(sizes))
    if "time" not in sizes and coordinates.time and coordinates.time.size > 1:
        raise InputError(
            f"there are {coordinates.time.size} times, "
            f"but no axis of {fields[0]} is time; see --axes"
        )
    samples = {role: size for role, size in sizes.items() if role in axes.samples}
    unused = _unused(axes, fields, samples)
    points, runs = math.prod(sizes[role] for role in space), math.prod(samples.values())
    kinds = {points: "input field"} if points > 1 and not options.fields else {}
    clocks = [name for name in unused if names.may_be_clock(name) and source.arrays[name].is_vector]
    lengths = (
        [sizes["time"], *(source.arrays[own].size for own in clocks)] if "time" in sizes else []
    )
    kinds |= dict.fromkeys(lengths, "signal")
    kinds = {size * runs: kind for size, kind in kinds.items()} | kinds
    kinds = (
        dict.fromkeys(range(2, 17) if runs == 1 and not options.fields else (), "vector") | kinds
    )
    inputs = {
        name: kinds[source.arrays[name].size]
        for name in unused
        if source.arrays[name].size in kinds
        and not (names.is_bookkeeping(name) or names.is_numerics(name))
        and not (name in clocks and source.arrays[name].size != sizes.get("time"))
    }
    for name in (
        own for own in unused if inputs.get(own) != "input field"
    ):  # several signals side by side
        shape = Counter(source.arrays[name].long_shape) - Counter(samples.values())
        rest = shape - Counter(lengths[:1])
        if rest.total() == 1 < shape.total() and max(rest) <= 16 and max(rest) != points:
            inputs[name] = "signal"
    why = "not among --fields" if options.fields else "no field here; --fields chooses the arrays"
    return Layout(
        source,
        axes.coordinates,
        fields,
        samples=samples,
        frames=sizes.get("time", 1),
        space={role: sizes[role] for role in space} or {"point": 1},
        notes=(*source.notes, *left_out(unused, why)),
        inputs=inputs,
    )


def _read_factors(field: Field, wanted: Mapping[str, slice]) -> np.ndarray:
    """The wanted part of a field, with an axis for each of its roles."""

    def part(role: str) -> slice:
        return wanted.get(role, _EVERYTHING) if field.size(role) > 1 else _EVERYTHING

    # A plain axis is cut as it is read. A flattened one is read whole, unfolded, and then cut.
    in_file = [part(factors[0][0]) if len(factors) == 1 else _EVERYTHING for factors in field.axes]
    block = field.array.read(tuple(in_file))
    shape, in_memory = [], []
    for length, factors in zip(block.shape, field.axes, strict=True):
        if len(factors) == 1:
            shape.append(length)
            in_memory.append(_EVERYTHING)
        else:
            shape += [size for _, size in factors]
            in_memory += [part(role) for role, _ in factors]
    return block.reshape(shape)[tuple(in_memory)]


def _shared_sizes(axes: Axes, fields: Sequence[Field]) -> dict[str, int]:
    """The length of each axis of runs, time or space, on which fields and coordinates agree."""
    roles = [role for field in fields for role in field.roles if role not in (UNIT, "field")]
    sizes = {role: max(field.size(role) for field in fields) for role in roles}
    for role, size in sizes.items():
        expected = None if role == "sample" else axes.size(role)
        for field in fields:
            fits_fields = field.size(role) in (1, size)
            fits_coordinates = role not in field.roles or expected in (None, size)
            if not (fits_fields and fits_coordinates):
                raise InputError(
                    f"{field} has {field.size(role)} entries along {role}, "
                    f"but {expected or size} are expected"
                )
    return sizes


def _space(axes: Axes, roles: list[str]) -> list[str]:
    """The axes of space, in the order of --coordinates, else in the usual one."""
    space, lines = list(filter(axes.is_space, roles)), list(axes.coordinates.lines)
    if axes.options.coordinates and set(space) <= set(lines):
        space.sort(key=lines.index)
    elif set(space) <= set(names.SPACE):
        space.sort(key=names.SPACE.index)
    if len(space) > 1 and ("point" in space or "cell" in space):
        raise InputError(
            f"the fields lie on different points ({', '.join(space)}); choose some with --fields"
        )
    return space


def _unused(axes: Axes, fields: Sequence[Field], samples: Mapping[str, int]) -> list[str]:
    """The arrays that are neither fields nor coordinates, nor numbers that may be parameters."""
    used = {*axes.coordinates.used, *axes.source.uniform, *(field.name for field in fields)}

    def holds_numbers(name: str, array: Array) -> bool:
        if is_parameter(name, axes.options) and array.size > 1 and len(array.long_shape) < 3:
            is_short = array.is_vector and array.size <= 16 and not any(array.dims)
            return any(size in array.shape for size in samples.values()) or is_short
        return array.size == 1 or (array.is_vector and array.size in samples.values())

    arrays = axes.source.arrays.items()
    return [name for name, array in arrays if name not in used and not holds_numbers(name, array)]
