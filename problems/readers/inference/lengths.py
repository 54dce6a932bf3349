"""The roles of axes that have no label, from their lengths."""

import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from problems.readers import names
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, PartialRoles, Roles
from problems.readers.inference.coordinates import CoordinateArrays
from problems.readers.inference.labels import labelled_roles
from problems.readers.source import Array

_MAX_AXES = 8  # since every order of them is tried
MOST_COMPONENTS = 9

Needs = list[tuple[str, int]]  # roles that some axes must have, with their lengths


def find_readings(axes: Axes, array: Array, time: Array | None) -> tuple[list[Roles], Axes]:
    """Every way to give the array's axes their roles, if it is to have these times."""
    if len(array.shape) > _MAX_AXES:
        return [], axes
    labelled, axes = labelled_roles(axes, array)
    found = []
    for needs in _needs(axes, labelled, time):
        for placed in _placements(labelled, needs, array.shape):
            roles, axes = _completed(axes, placed, array.shape, has_time=time is not None)
            found.append(roles)
    found = list(dict.fromkeys(found))

    guesses = {"field", UNKNOWN} - set(labelled)
    readings = [roles for roles in found if guesses.isdisjoint(roles)] or found
    if _are_mirror_images(readings, axes.coordinates):
        note = f"took the axes to be in the order {','.join(readings[0])}; --axes gives another"
        return readings[:1], axes.with_note(note)
    return readings, axes


def _needs(axes: Axes, labelled: PartialRoles, time: Array | None) -> list[Needs]:
    """What the unlabelled axes must supply, for each way to read the coordinates."""
    times = [("time", time.size)] if time else []
    return [
        [(role, size) for role, size in times + space if size > 1 and role not in labelled]
        for space in _spaces(axes, labelled)
    ]


def _spaces(axes: Axes, labelled: PartialRoles) -> list[Needs]:
    """The ways to read the coordinates: as a grid, as points, or as the corners of cells."""
    coordinates = axes.coordinates
    grid = [(axis, line.size) for axis, line in coordinates.lines.items()]
    if any(axes.is_space(role) for role in labelled if role not in (UNIT, UNKNOWN)):
        is_settled = None not in labelled or "point" in labelled or "cell" in labelled
        return [[]] if is_settled else [grid]

    is_grid = bool(grid) and all(line.is_vector for line in coordinates.lines.values())
    spaces = [grid] if is_grid else []
    if not coordinates.point_shape:
        return spaces
    is_one_line = is_grid and sum(size > 1 for _, size in grid) == 1
    if not is_one_line:
        spaces.append([("point", size) for size in coordinates.point_shape])
    cells = coordinates.cell_count
    if cells is not None and cells not in coordinates.point_shape:
        spaces.append([("cell", cells)])
    return spaces


def _placements(
    labelled: PartialRoles, needs: Needs, shape: tuple[int, ...]
) -> Iterator[PartialRoles]:
    """Each way to give the needed roles to unlabelled axes of the right lengths."""
    free = [axis for axis, role in enumerate(labelled) if role is None]
    needed_roles, needed_sizes = [role for role, _ in needs], [size for _, size in needs]
    for chosen in permutations(free, len(needs)):
        if [shape[axis] for axis in chosen] != needed_sizes:
            continue
        placed = dict(zip(chosen, needed_roles, strict=True))
        # The axes of a meshgrid are all `point`, and must keep their order.
        on_points = [axis for axis, role in placed.items() if role == "point"]
        if on_points == sorted(on_points):
            yield tuple(placed.get(axis, role) for axis, role in enumerate(labelled))


def _completed(
    axes: Axes, placed: PartialRoles, shape: tuple[int, ...], has_time: bool
) -> tuple[Roles, Axes]:
    """An axis that is left over counts runs if parameters match it, else components if short."""
    roles = list(placed)
    spare = [axis for axis, role in enumerate(roles) if role is None]
    for axis in spare:
        size, is_short = shape[axis], _may_hold_components(shape, axis, has_time)
        parameter = _parameter_of_length(axes, size) if len(spare) > 1 else None
        if parameter and parameter not in roles:
            roles[axis], axes = parameter, axes.with_sample(parameter)
        elif axes.samples.isdisjoint(roles) and size in axes.run_counts(known_only=is_short):
            roles[axis] = "sample"
        elif is_short or size == len(axes.options.field_names):
            roles[axis] = "field"
        else:
            roles[axis] = UNKNOWN
    return tuple(map(str, roles)), axes


def _may_hold_components(shape: tuple[int, ...], axis: int, has_time: bool) -> bool:
    is_last = math.prod(shape[axis + 1 :]) == 1
    if is_last:
        return shape[axis] <= (MOST_COMPONENTS if has_time else 3)
    return has_time and axis > 0 and shape[axis] <= 3


def _parameter_of_length(axes: Axes, size: int) -> str | None:
    """The name of the only vector of this length, if that is a parameter."""
    arrays = axes.source.arrays
    found = [name for name, array in arrays.items() if array.is_vector and array.size == size]
    return found[0] if len(found) == 1 and names.is_parameter(found[0]) else None


def _are_mirror_images(readings: list[Roles], coordinates: CoordinateArrays) -> bool:
    """Whether the readings only swap axes that have the very same coordinates."""
    lines = coordinates.lines

    def same(one: str, other: str) -> bool:
        if one == other:
            return True
        if one not in lines or other not in lines:
            return False
        return np.array_equal(lines[one].read().ravel(), lines[other].read().ravel())

    return len(readings) > 1 and all(all(map(same, readings[0], other)) for other in readings[1:])
