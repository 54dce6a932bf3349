"""Which of a source's arrays are the solution, and what their axes mean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, Roles
from problems.readers.inference.labels import given_parts, given_roles
from problems.readers.inference.lengths import MOST_COMPONENTS, find_readings
from problems.readers.options import is_parameter
from problems.readers.source import Array

_ROLES = "time, sample, field, point or the name of a coordinate"

# The role and length of each axis that is flattened into one of an array. Mostly there is one.
Factors = tuple[tuple[str, int], ...]
Readings = Mapping[str, list[Roles]]  # by array, the ways to give its axes their roles


@dataclass(frozen=True)
class Field:
    name: str
    array: Array
    axes: tuple[Factors, ...]

    def size(self, role: str) -> int:
        return math.prod(size for factors in self.axes for other, size in factors if other == role)

    @property
    def roles(self) -> list[str]:
        return [role for factors in self.axes for role, _ in factors]

    def __str__(self) -> str:
        roles = ",".join(":".join(role for role, _ in factors) for factors in self.axes)
        return f"{self.name} {self.array.shape} as {roles}"


def find_fields(axes: Axes) -> tuple[tuple[Field, ...], Axes]:
    """The arrays that are asked for, or else those that fit the times and coordinates."""
    source = axes.source
    asked = [names.find(name, source.arrays, "--fields") for name in axes.options.fields]
    wanted = asked or list(source.fields)
    candidates = wanted or [name for name in source.arrays if _is_candidate(axes, name)]

    read = _given_readings if axes.options.axes else _inferred_readings
    readings = {}
    for name in candidates:
        readings[name], axes = read(axes, name, is_wanted=bool(wanted))
    used = axes.coordinates.used
    fitting = {name: found for name, found in readings.items() if found and name not in used}
    clear = _without_unknown_axes(fitting) or _with_leading_runs(axes, fitting)
    if not wanted:
        clear = {name: clear[name] for name in clear if not names.is_index(name)} or clear

    if not clear:
        raise InputError(_why_not(axes, candidates, fitting))
    if missing := [name for name in wanted if name not in clear]:
        raise InputError(_why_not(axes, missing, fitting))
    if not wanted:
        _check_belong_together(axes, list(clear))
    chosen = {name: _only_reading(axes, name, found) for name, found in clear.items()}
    return tuple(_field(axes, name, roles) for name, roles in chosen.items()), axes


def _is_candidate(axes: Axes, name: str) -> bool:
    array = axes.source.arrays[name]
    is_coordinate = (
        name in axes.coordinates.used or array.dims == (name,) or name in axes.source.scales
    )
    is_number = array.size <= 1 and array.dims != ("point",)
    is_setting = not any(array.dims) and is_parameter(name, axes.options)
    if is_setting and not names.matching(name, axes.options.parameters):  # `alpha` may be a field
        is_setting = array.is_vector or axes.coordinates.time is None
    return not (is_coordinate or is_number or is_setting)


def _given_readings(axes: Axes, name: str, is_wanted: bool) -> tuple[list[Roles], Axes]:
    """The reading by --axes. A misfit is an error only for an array that is surely meant."""
    parts, axes = given_parts(axes)
    try:
        roles = given_roles(axes, parts, name)
        _field(axes, name, roles)
    except InputError:
        matrices = [other for other, array in axes.source.arrays.items() if not array.is_vector]
        if is_wanted or matrices == [name]:
            raise
        return [], axes
    return [roles], axes


def _inferred_readings(axes: Axes, name: str, is_wanted: bool) -> tuple[list[Roles], Axes]:
    array = axes.source.arrays[name]
    found, axes = find_readings(axes, array, axes.coordinates.time)
    if not found and is_wanted and array.is_labelled:  # it may be constant in time
        return find_readings(axes, array, time=None)
    return found, axes


def _without_unknown_axes(readings: Readings) -> Readings:
    clear = {}
    for name, found in readings.items():
        if kept := [roles for roles in found if UNKNOWN not in roles]:
            clear[name] = kept
    return clear


def _with_leading_runs(axes: Axes, readings: Readings) -> Readings:
    """As a last resort, a first axis counts runs if it is too long to count components."""
    fewest = 2 if axes.options.initial_states else MOST_COMPONENTS + 1
    return _without_unknown_axes(
        {
            name: [
                ("sample", *rest)
                for first, *rest in found
                if first == UNKNOWN and "time" in rest and "sample" not in rest
            ]
            for name, found in readings.items()
            if axes.source.arrays[name].shape[0] >= fewest and not axes.options.steady
        }
    )


def _check_belong_together(axes: Axes, found: list[str]) -> None:
    """Several arrays are all taken only if their labels or their names speak for it."""
    is_labelled = all(any(axes.source.arrays[name].dims) for name in found)
    is_conventional = all(names.plain(name) in names.FIELDS + names.PARAMETERS for name in found)
    if len(found) > 1 and not (is_labelled or is_conventional):
        raise InputError(
            f"several arrays may be the solution: {names.listing(found)}; "
            f"choose one or more with --fields, as in --fields {','.join(found[:2])}"
        )


def _only_reading(axes: Axes, name: str, readings: list[Roles]) -> Roles:
    if len(readings) > 1:
        choices = " or ".join(f"--axes {','.join(roles)}" for roles in readings[:6])
        raise InputError(
            f"{name} has shape {axes.source.arrays[name].shape}, "
            f"and equal lengths leave open which axis is which; say {choices}"
        )
    return readings[0]


def _field(axes: Axes, name: str, roles: Roles) -> Field:
    parts = [part for role in roles for part in role.split(":")]
    single = [part for part in parts if part not in (UNIT, "field", "point")]
    if len(set(single)) < len(single):
        raise InputError(
            f"the axes {','.join(roles)} of {name} repeat a name; give each its own with --axes"
        )
    array, sized = axes.source.arrays[name], []
    for role, length in zip(roles, array.shape, strict=True):
        find_factors = _flattened_axis if ":" in role else _plain_axis
        sized.append(find_factors(axes, name, role, length))
    return Field(name, array, tuple(sized))


def _plain_axis(axes: Axes, name: str, role: str, length: int) -> Factors:
    is_checked = axes.options.axes and role not in ("sample", "point")
    expected = axes.size(role)
    if is_checked and expected is not None and length != (expected or 1):
        raise _wrong_length(axes, name, role, expected or 1)
    if role == UNIT and length > 1:
        raise InputError(
            f"{name} has shape {axes.source.arrays[name].shape}, "
            f"but --axes marks an axis of length {length} as 1"
        )
    return ((role, length),)


def _flattened_axis(axes: Axes, name: str, role: str, length: int) -> Factors:
    """The factors of an axis such as `field:x`. One length may follow from the others."""
    parts = role.split(":")
    sizes = [axes.size(part) for part in parts]
    if sizes.count(None) > 1 and "field" in parts:
        sizes[parts.index("field")] = len(axes.options.field_names) or None
    if sizes.count(None) > 1:
        raise InputError(
            f"cannot split {role} of {name}: "
            "give coordinates, or count the fields with --field-names"
        )
    known = math.prod(filter(None, sizes))
    fits = length % known == 0 if None in sizes else length == known
    if not fits:
        raise _wrong_length(axes, name, role, known)
    lengths = [size or length // known for size in sizes]
    return tuple(zip(parts, lengths, strict=True))


def _wrong_length(axes: Axes, name: str, role: str, expected: int) -> InputError:
    shape = axes.source.arrays[name].shape
    return InputError(
        f"{name} has shape {shape}, but {role} calls for {expected} entries; check --axes"
    )


def _why_not(axes: Axes, candidates: list[str], fitting: Readings) -> str:
    """The most helpful reason why none of these arrays can be read as a field."""
    arrays = axes.source.arrays
    for name in candidates:
        if name in fitting:
            roles = fitting[name][0]
            length = arrays[name].shape[roles.index(UNKNOWN)]
            return (
                f"cannot tell what the axis of length {length} of {name} is; "
                f"give --axes {','.join(roles)} with {_ROLES} in place of {UNKNOWN}, "
                "or say --steady if it counts steady runs"
            )
    for space in _possible_spaces(axes):
        for name in candidates:
            if advice := _stacking_advice(axes, name, space):
                return advice
    held = names.listing(f"{name} {array.shape}" for name, array in arrays.items())
    return (
        f"found no array whose axes match the times and coordinates among {held}. "
        f"Name the solution with --fields and its axes with --axes ({_ROLES}), "
        "the others with --time and --coordinates, or a table's with --columns"
    )


def _possible_spaces(axes: Axes) -> list[list[str]]:
    lines = axes.coordinates.lines
    grid = [axis for axis, line in lines.items() if line.size > 1 and line.is_vector]
    spaces = [grid] if grid else []
    if axes.coordinates.point_shape and len(grid) != 1:
        spaces.append(["point"])
    return spaces


def _stacking_advice(axes: Axes, name: str, space: list[str]) -> str | None:
    """What to say, if the array seems to have several axes flattened into one."""
    array = axes.source.arrays[name]
    besides_time = [size for size in array.long_shape if size != axes.size("time")]
    if len(besides_time) != 1:
        return None
    (length,) = besides_time
    points = math.prod(axes.size(role) or 1 for role in space)
    factors = ["field", *space] if length > points else space
    if length % points or len(factors) == 1:
        return None

    def spelled(order: list[str]) -> str:
        return ",".join(":".join(order) if size == length else "time" for size in array.long_shape)

    return (
        f"{name} has shape {array.shape}: it seems to stack {' and '.join(factors)} in one vector. "
        "Say in which order, slowest first: "
        f"--axes {spelled(factors)} or --axes {spelled(factors[::-1])}"
    )
