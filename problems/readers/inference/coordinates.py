"""Which of a source's arrays are its times, coordinates, cells and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Array, Source, as_typed

Arrays = Mapping[str, Array]


@dataclass(frozen=True)
class CoordinateArrays:
    """The arrays that say where and when a field's values lie.

    Attributes:
        time: The times.
        own_times: A row of times for each run, if they differ. `time` is then the first.
        lines: By axis, a grid's lines, or a value for each point.
        points: All coordinates in one matrix.
        cells: Each cell's node numbers.
        weights: The quadrature weights.
        used: What each of these arrays is, by its name: "time", an axis, "point", "cells" or
            "weights".
    """

    time: Array | None = None
    own_times: np.ndarray | None = None
    lines: Arrays = field(default_factory=dict)
    points: Array | None = None
    cells: Array | None = None
    weights: Array | None = None
    used: Mapping[str, str] = field(default_factory=dict)

    @property
    def point_shape(self) -> tuple[int, ...] | None:
        """The shape of a field at one time, if the coordinates can be a list of every point."""
        if self.points is not None:
            rows, columns = self.points.shape
            return (rows if columns <= 3 else columns,)
        shapes = {line.long_shape for line in self.lines.values()} - {()}
        return shapes.pop() if len(shapes) == 1 else None

    @property
    def cell_count(self) -> int | None:
        if self.cells is None or len(self.cells.shape) != 2:
            return None
        rows, columns = self.cells.shape
        return rows if columns <= 10 else columns

    def with_line(self, axis: str, name: str, array: Array) -> Self:
        return replace(self, lines={**self.lines, axis: array}, used={**self.used, name: axis})


def find_coordinates(source: Source, options: ImportOptions) -> CoordinateArrays:
    asked = [name for wanted in options.fields for name in names.matching(wanted, source.arrays)]
    free = _without(source.arrays, *source.fields, *asked, *options.parameters)

    time = _given_time(free, options.time) if options.time else None
    if not options.time:
        time = _time(source, free) or _doubtful_time(source, free, options)
    times = free[time] if time else None
    free = _without(free, time)

    cells = names.find(options.cells, source.arrays, "--cells") if options.cells else _cells(free)
    free = _without(free, cells)

    if options.weights:
        weights: str | None = names.find(options.weights, source.arrays, "--weights")
    else:
        weights = _weights(free)
    free = _without(free, weights)

    roles = ((time, "time"), (cells, "cells"), (weights, "weights"))
    found = CoordinateArrays(
        time=times,
        cells=source.arrays[cells] if cells else None,
        weights=source.arrays[weights] if weights else None,
        used={name: role for name, role in roles if name},
    )
    space = _space(source, free, times, options)
    return _without_meshgrid(_with_space(found, source, space))


def _without(arrays: Arrays, *taken: str | None) -> Arrays:
    return {name: array for name, array in arrays.items() if name not in taken}


def _given_time(arrays: Arrays, given: str) -> str | None:
    """The array that --time names, or None if the source's time is a single number."""
    return names.find(given, arrays, "--time") if names.matching(given, arrays) else None


def _one_of(found: list[str], what: str, option: str) -> str | None:
    if len(set(found)) > 1:
        raise AmbiguityError(
            f"any of {names.listing(found)} may hold the {what}",
            [Reading(f"it is {name}", {option: name}) for name in found],
        )
    return next(iter(found), None)


def _time(source: Source, arrays: Arrays) -> str | None:
    """The array with a time's name, else the one that the file ties to an axis of time."""
    arrays = {name: array for name, array in arrays.items() if array.dims != ("point",)}
    known = list(filter(names.is_time, arrays))
    if not any(arrays[name].size > 1 for name in known):
        known += [name for name in arrays if _lies_along_time(source, name)]
    known = [name for name in known if arrays[name].size > 1] or known
    known = [name for name in known if arrays[name].is_vector] or known
    known = [name for name in known if names.plain(name) in names.TIME] or known
    return _one_of(known, "times", "time")


def _lies_along_time(source: Source, name: str) -> bool:
    """Whether an array is the scale of the time axis, or a sorted one with `time` in its name."""
    array, word = source.arrays[name], names.plain(name)
    if names.is_time(name) or names.is_bookkeeping(name) or not array.is_vector:
        return False
    if names.is_time(source.scales.get(name, "")):
        return True
    is_named = ("time" in word or word.startswith("t_")) and not names.clean(name).startswith("T_")
    is_on_axis = any(names.plain(dim or "") in names.TIME + names.STEP for dim in array.dims)
    return is_named and is_on_axis and (array.size == 1 or _line_of(array) is not None)


def _doubtful_time(source: Source, arrays: Arrays, options: ImportOptions) -> str | None:
    """A sorted `ts` that starts at zero, if an axis is left for it. A `T` needs a decision."""
    if options.steady or any(map(names.is_time, source.scalars)):
        return None
    space = [arrays[name] for name in names.coordinates_among(arrays)]
    for name in filter(names.may_be_time, arrays):
        array = arrays[name]
        shapes = [own.shape for own in source.arrays.values() if not own.is_vector]
        axes = max((shape.count(array.size) for shape in shapes), default=0)
        has_axis = axes > sum(line.size == array.size for line in space)
        has_axis = has_axis if array.is_vector else len(array.long_shape) > len(space)
        if not has_axis or array.dims == ("point",) or (line := _line_of(array)) is None:
            continue
        values = line.read()
        is_meshgrid = not array.is_vector and any(own.shape == array.shape for own in space)
        if values.min() == 0 and (
            is_meshgrid or "time" in options.axes or names.clean(name).islower()
        ):
            return name
        if array.is_vector and not options.axes:
            raise AmbiguityError(
                f"cannot tell whether {name}, from {values.min():g} to {values.max():g}, "
                "holds the times",
                [
                    Reading("it does", {"time": name}),
                    Reading("each value is a steady run", {"steady": True}),
                ],
            )
    return None


def _cells(arrays: Arrays) -> str | None:
    named = [name for name in arrays if names.plain(name) in names.CELLS]
    return next((name for name in named if not arrays[name].is_vector), None)


def _weights(arrays: Arrays) -> str | None:
    named = [name for name in arrays if names.plain(name) in names.WEIGHTS]
    vectors = [name for name in named if arrays[name].is_vector]
    of_a_dataset = [name for name in named if names.plain(name) == "quadrature_weight"]
    return next(iter(vectors or of_a_dataset), None)


def _space(source: Source, arrays: Arrays, time: Array | None, options: ImportOptions) -> list[str]:
    """The names of the arrays that hold the coordinates."""
    is_resolved = source.mesh and not any(
        names.matching(own, source.arrays) for own in options.coordinates
    )
    if options.coordinates and not is_resolved:  # as it is by Tecplot's reader
        return [names.find(name, source.arrays, "--coordinates") for name in options.coordinates]
    lines = {name: name for name in arrays if arrays[name].is_vector and name not in source.scales}
    lines |= {axis: name for name, axis in source.scales.items() if name in arrays}
    vectors = [lines[title] for title in names.coordinates_among(lines)]
    has_lines = any(arrays[name].size > 1 for name in vectors)
    if matrix := _point_matrix(arrays, has_lines):
        return [matrix]
    sizes = {array.size for array in source.arrays.values()} - {1}
    if time and time.is_vector and sizes == {time.size}:  # a series: its x and y are no place
        return [name for name in vectors if arrays[name].size == 1]
    if has_lines:
        return vectors
    return _meshgrids(source, arrays, time) or vectors


def _point_matrix(arrays: Arrays, has_lines: bool) -> str | None:
    """The matrix of all points. Beside a grid's lines, only one that is labelled so counts."""
    matrices = [
        name
        for name, array in arrays.items()
        if names.plain(name) in names.POINTS and _is_point_matrix(array)
    ]
    chosen = [name for name in matrices if arrays[name].dims[:1] == ("point",)]
    if not chosen and not has_lines:
        chosen = matrices
    return _one_of(chosen, "points", "coordinates")


def _meshgrids(source: Source, arrays: Arrays, time: Array | None) -> list[str]:
    """Matrices with a coordinate's name: a meshgrid, or a lone `x` that holds all coordinates."""
    known = names.coordinates_among(name for name in arrays if not arrays[name].is_vector)
    if len({arrays[name].shape for name in known}) != 1:
        return []
    is_meshgrid = len(known) > 1 or (time is not None and not time.is_vector)
    is_alone = sum(own.size > 1 and own is not time for own in source.arrays.values()) == 1
    return known if is_meshgrid or (_is_point_matrix(arrays[known[0]]) and not is_alone) else []


def _with_space(found: CoordinateArrays, source: Source, chosen: list[str]) -> CoordinateArrays:
    if len(chosen) == 1 and _is_point_matrix(source.arrays[chosen[0]]):
        return replace(
            found, points=source.arrays[chosen[0]], used={**found.used, chosen[0]: "point"}
        )
    for name in chosen:
        axis = names.plain(source.scales.get(name, name))
        axis = "x" if axis in names.POINTS else axis
        if axis in found.lines:
            raise InputError(
                f"several arrays may be the coordinate {axis}; "
                f"choose from {chosen} with --coordinates"
            )
        found = found.with_line(axis, name, source.arrays[name])
    return found


def _without_meshgrid(found: CoordinateArrays) -> CoordinateArrays:
    """Times and lines as vectors, where they come as from meshgrid(x, t)."""
    if found.time is None or found.time.is_vector:
        return found
    time = _line_of(found.time)
    if time is None:
        rows = as_typed(found.time.read()).squeeze()
        if rows.ndim == 2 and (np.diff(rows) > 0).all():
            return replace(found, time=Array.of(rows[0]), own_times=rows)
        raise InputError(f"the times have shape {found.time.shape}; expected a row for each run")
    lines = {axis: _line_of(array) or array for axis, array in found.lines.items()}
    return replace(found, time=time, lines=lines)


def _is_point_matrix(array: Array) -> bool:
    return len(array.shape) == 2 and not array.is_vector and min(array.shape) <= 3


def _line_of(array: Array) -> Array | None:
    """The array as a vector, if it is sorted along one axis and constant along the others."""
    if array.dtype.kind == "c":
        return None
    values = array.read()
    varying = [axis for axis in range(values.ndim) if np.ptp(values, axis=axis).any()]
    if len(varying) != 1:
        return None
    (axis,) = varying
    line = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)[:, 0]
    is_sorted = (line[1:] > line[:-1]).all() or (line[1:] < line[:-1]).all()
    return Array.of(line) if is_sorted else None
