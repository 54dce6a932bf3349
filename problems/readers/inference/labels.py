"""The roles of axes that have names: labels in the file, or the words of --axes."""

from problems import names
from problems.errors import InputError
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, PartialRoles, Roles
from problems.readers.options import is_parameter
from problems.readers.source import Array


def labelled_roles(axes: Axes, array: Array) -> tuple[PartialRoles, Axes]:
    """The roles that the array's own labels tell, by their meaning or else by their place."""
    dims = array.dims or (None,) * len(array.shape)
    roles: list[str | None] = []
    for label in dims:
        role, axes = _by_meaning(axes, label) if label else (None, axes)
        roles.append(role)

    has_space = any(map(axes.is_space, roles))
    for axis, label in enumerate(dims):
        if roles[axis] is not None or not label or len(dims) == 1:
            continue
        is_described = any(other.dims == (label,) for other in axes.source.arrays.values())
        is_array = label in axes.source.arrays
        has_scale = label in axes.source.scales.values()
        # By convention, parameters come before time and space comes after it.
        if is_described and has_space and ("time" in roles[axis:] or axes.options.steady):
            roles[axis], axes = label, axes.with_sample(label)
        elif "time" in roles and (
            has_scale or (is_array and (axes.source.fields or not has_space))
        ):
            roles[axis], axes = names.plain(label), axes.with_line(label)
        elif is_array and array.shape[axis] > 1:
            roles[axis] = UNKNOWN

    sized = zip(roles, array.shape, strict=True)
    return tuple(role or (UNIT if size == 1 else None) for role, size in sized), axes


def given_parts(axes: Axes) -> tuple[Roles, Axes]:
    """The role of each name in --axes. They end with UNKNOWN at a name that is no role."""
    parts = []
    for word in _given_words(axes):
        role, axes = _given_role(axes, word)
        parts.append(role)
        if role == UNKNOWN:
            break
    return tuple(parts), axes


def given_roles(axes: Axes, parts: Roles, name: str) -> Roles:
    """The roles of an array by --axes, which may leave out axes of length one, and `field`."""
    if UNKNOWN in parts:
        word = _given_words(axes)[parts.index(UNKNOWN)]
        raise InputError(
            f"--axes has {word!r}; write time, sample, field, point or the name of a coordinate"
        )
    remaining = iter(parts)
    roles = [":".join(next(remaining) for _ in word.split(":")) for word in axes.options.axes]
    without_field = [role for role in roles if role != "field"]

    array = axes.source.arrays[name]
    for wanted in (roles, without_field):
        if len(wanted) == len(array.shape):
            return tuple(wanted)
        if len(wanted) == len(array.long_shape):
            remaining = iter(wanted)
            return tuple(next(remaining) if size > 1 else UNIT for size in array.shape)
    raise InputError(f"--axes names {len(roles)} axes, but {name} has shape {array.shape}")


def _given_words(axes: Axes) -> list[str]:
    return [part for word in axes.options.axes for part in word.split(":")]


def _given_role(axes: Axes, word: str) -> tuple[str, Axes]:
    if word.lower() in (UNIT, "cell"):
        return word.lower(), axes
    role, axes = _by_meaning(axes, word)
    if role:
        return role, axes
    if not names.plain(word):
        return UNKNOWN, axes
    return names.plain(word), axes.with_line(word)


def _by_meaning(axes: Axes, label: str) -> tuple[str | None, Axes]:
    """The role that a label names, if any."""
    word, along = names.plain(label), _coordinates_along(axes, label)
    is_doubtful = names.may_be_time(label) and label in axes.source.arrays
    if (word in names.TIME and not is_doubtful) or "time" in along:
        return "time", axes
    if word in names.POINT_AXIS or len(along) > 1:
        is_cell = word.startswith("cell") and axes.coordinates.cell_count and not along
        return ("cell" if is_cell else "point"), axes
    if along:
        return along.pop(), axes
    if word in names.FIELD_AXIS or label in axes.source.labels:
        return "field", axes
    if word in names.SAMPLE_AXIS:
        return "sample", axes
    if is_parameter(label, axes.options):
        return label, axes.with_sample(label)
    if word in (*names.SPACE, "v"):
        return word, axes.with_line(label)
    return ("time" if word in names.STEP else None), axes


def _coordinates_along(axes: Axes, label: str) -> set[str]:
    """The roles of the coordinates that lie along an axis of this label, or that have its name."""
    used, arrays = axes.coordinates.used, axes.source.arrays
    along = {role for name, role in used.items() if arrays[name].dims == (label,)}
    named = {used[name] for name in names.matching(label, used)}
    return (along - {"weights"}) | (named - {"weights", "cells"})
