"""The roles of axes that have no label, from their lengths."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import permutations

from problems import names
from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, PartialRoles, Roles
from problems.readers.inference.labels import labelled_roles
from problems.readers.source import Array

_MAX_AXES = 8  # since every order of them is tried
_MOST_COMPONENTS = 3  # that an axis without a label is known to hold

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
    return [roles for roles in found if guesses.isdisjoint(roles)] or found, axes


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
        return spaces if coordinates.lines else [[]]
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
    has_space = any(map(axes.is_space, set(roles) - {UNIT}))
    are_driven = axes.options.initial_states or bool(axes.options.input_names)
    is_ensemble = has_space and (are_driven if has_time else axes.options.steady)
    for axis in spare:
        size, is_last = shape[axis], math.prod(shape[axis + 1 :]) == 1
        is_short = size <= _MOST_COMPONENTS and axis > 0 and (has_time or is_last)
        is_free = has_space and (axes.options.steady or (has_time and axis == 0))
        is_likely = partial(_may_be_parameter, is_short=is_short, is_free=is_free)
        parameter = _parameter_of_length(axes, size) if len(spare) > 1 else None
        if parameter and parameter not in roles:
            roles[axis], axes = parameter, axes.with_sample(parameter)
        elif axes.samples.isdisjoint(roles) and size in axes.run_counts(is_likely):
            roles[axis] = "sample"
        elif is_short or size == len(axes.options.field_names):
            roles[axis] = "field"
        elif axis == 0 and is_ensemble and len(spare) == 1 and axes.samples.isdisjoint(roles):
            roles[axis] = "sample"
        else:
            roles[axis] = UNKNOWN
    return tuple(map(str, roles)), axes


def _may_be_parameter(name: str, is_short: bool, is_free: bool) -> bool:
    """Any name will do along an axis that is free for runs, and none along that of components."""
    if is_short or names.is_bookkeeping(name) or names.is_numerics(name):
        return False
    return is_free or (names.is_quantity(name) and not names.may_be_time(name))


def _parameter_of_length(axes: Axes, size: int) -> str | None:
    """The name of the only vector of this length, if that is a parameter."""
    arrays = axes.source.arrays
    found = [name for name, array in arrays.items() if array.is_vector and array.size == size]
    return found[0] if len(found) == 1 and names.is_parameter(found[0]) else None
