"""Which of a source's arrays are the solution, and what their axes mean."""

import math
import re
from dataclasses import dataclass

from problems import names
from problems.errors import InputError
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, Roles
from problems.readers.inference.choices import ways_to_read
from problems.readers.inference.labels import given_parts, given_roles
from problems.readers.inference.lengths import find_readings
from problems.readers.options import is_parameter
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Array

_ROLES = "time, sample, field, point or the name of a coordinate"

# The role and length of each axis that is flattened into one of an array. Mostly there is one.
Factors = tuple[tuple[str, int], ...]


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
    source, arrays = axes.source, axes.source.arrays
    wanted = [*dict.fromkeys(_array_of(axes, name) for name in axes.options.fields)]
    wanted = wanted or list(source.fields)
    candidates = wanted or _candidates(axes)

    read = _given_readings if axes.options.axes else _inferred_readings
    readings = {}
    for name in candidates:
        readings[name], axes = read(axes, name, is_wanted=bool(wanted))
    used = axes.coordinates.used
    fitting = {name: found for name, found in readings.items() if found and name not in used}
    clear = {name: [own for own in found if UNKNOWN not in own] for name, found in fitting.items()}
    clear = {name: found for name, found in clear.items() if found}
    if not wanted:
        clear = {name: clear[name] for name in clear if not names.is_index(name)} or clear
        clear = {name: own for name, own in clear.items() if not arrays[name].is_vector} or clear

    unclear = sorted(set(candidates) - {*clear, *used}, key=lambda own: (-arrays[own].size, own))
    # Without coordinates any small array fits, so the largest has to.
    is_placed = axes.coordinates.lines or axes.coordinates.points or axes.options.axes
    largest = max((arrays[name].size for name in clear), default=0)
    if not clear or (unclear and (wanted or (not is_placed and arrays[unclear[0]].size > largest))):
        matrices = [name for name in candidates if not arrays[name].is_vector]
        raise _no_fit(
            axes,
            {name: fitting.get(name, []) for name in unclear},
            len(matrices) > 1 and not wanted,
        )
    if not wanted:
        _check_belong_together(axes, list(clear))
    for name in sorted(clear, key=lambda own: -len(arrays[own].shape)):
        if len(clear[name]) > 1:
            raise AmbiguityError(
                f"{name} has shape {arrays[name].shape}, "
                "and equal lengths leave open the order of its axes",
                [Reading(f"they are {', '.join(own)}", {"axes": own}) for own in clear[name]],
            )
    return tuple(_field(axes, name, found[0]) for name, found in clear.items()), axes


def _array_of(axes: Axes, field: str) -> str:
    """The array that a name in --fields stands for, or is a component of."""
    arrays, whole = axes.source.arrays, re.sub(r"(_\d+)?(_real|_imag)?$", "", field)
    is_part = not names.matching(field, arrays) and names.matching(whole, arrays)
    return names.find(whole if is_part else field, arrays, "--fields")


def _candidates(axes: Axes) -> list[str]:
    """If only arrays with the names of parameters remain, the largest is the solution."""
    arrays = {
        name: own for name, own in axes.source.arrays.items() if name not in axes.coordinates.used
    }
    largest = sorted(
        (name for name in arrays if arrays[name].size > 1), key=lambda n: arrays[n].size
    )
    return [name for name in arrays if _is_candidate(axes, name)] or largest[-1:]


def _is_candidate(axes: Axes, name: str) -> bool:
    array = axes.source.arrays[name]
    is_coordinate = array.dims == (name,) or name in axes.source.scales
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


def _check_belong_together(axes: Axes, found: list[str]) -> None:
    """Several arrays are all taken only if their labels or their names speak for it."""
    arrays = [axes.source.arrays[name] for name in found]
    is_labelled = all(any(own.dims) for own in arrays)
    is_conventional = all(names.plain(name) in names.FIELDS + names.PARAMETERS for name in found)
    is_series = all(own.is_vector for own in arrays) and axes.size("time") == arrays[0].size
    if len(found) > 1 and not (is_labelled or is_conventional or is_series):
        raise AmbiguityError(
            f"several arrays may be the solution: {names.listing(found)}",
            [Reading("all of them are", {"fields": found})]
            + [Reading(f"only {name} is", {"fields": name}) for name in found[:6]],
        )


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


def _no_fit(axes: Axes, unclear: dict[str, list[Roles]], has_others: bool) -> InputError:
    """The stop for the first array whose axes can be told, else for them all."""
    arrays = axes.source.arrays
    for name, found in unclear.items():
        if ways := ways_to_read(axes, name, found):
            alike = [own for own in unclear if arrays[own].shape == arrays[name].shape]
            choice = {"fields": name} if has_others and alike == [name] else {}
            return AmbiguityError(
                f"{name} has shape {arrays[name].shape}, and nothing says what its axes are; "
                f"--axes does, with {_ROLES} for each, and --columns names a table's columns",
                [Reading(way.meaning, {**way.options, **choice}) for way in ways],
            )
    held = names.listing(f"{name} {array.shape}" for name, array in arrays.items())
    return InputError(
        f"found no array whose axes match the times and coordinates among {held}. "
        f"Name the solution with --fields and its axes with --axes ({_ROLES}), "
        "the others with --time and --coordinates, or a table's with --columns"
    )
