"""Which of a source's arrays are its times, coordinates, cells and weights."""

from dataclasses import dataclass, field

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source


@dataclass
class CoordinateArrays:
    time: Array | None = None
    lines: dict[str, Array] = field(
        default_factory=dict
    )  # by axis: a grid's lines, or a value for each point
    points: Array | None = None  # all coordinates in one matrix
    cells: Array | None = None
    weights: Array | None = None
    used: dict[str, str] = field(
        default_factory=dict
    )  # array name -> "time", an axis, "point", "cells" or "weights"

    @property
    def point_shape(self) -> tuple[int, ...] | None:
        """The shape of a field at one time, if the coordinates list every point rather than span a grid."""
        if self.points is not None:
            return (self.points.shape[0 if self.points.shape[1] <= 3 else 1],)
        shapes = {
            tuple(size for size in line.shape if size > 1) for line in self.lines.values()
        } - {()}
        return shapes.pop() if len(shapes) == 1 else None

    @property
    def cell_count(self) -> int | None:
        if self.cells is None or len(self.cells.shape) != 2:
            return None
        return self.cells.shape[0 if self.cells.shape[1] <= 10 else 1]


def find_coordinates(source: Source, options: ImportOptions) -> CoordinateArrays:
    fields = [
        *source.fields,
        *(name for wanted in options.fields for name in names.matching(wanted, source.arrays)),
    ]
    arrays = {
        name: array
        for name, array in source.arrays.items()
        if name not in (*fields, *options.parameters)
    }
    found = CoordinateArrays()
    if name := _time(source, arrays, options):
        found.time, found.used[name] = arrays.pop(name), "time"
    for role, given, words in (
        ("cells", options.cells, names.CELLS),
        ("weights", options.weights, names.WEIGHTS),
    ):
        known = [
            name
            for name in arrays
            if names.plain(name) in words and arrays[name].is_vector == (role != "cells")
        ]
        known += [name for name in arrays if names.plain(name) == "quadrature_weight"] * (
            role == "weights"
        )
        if (
            name := names.find(given, source.arrays, f"--{role}")
            if given
            else next(iter(known), None)
        ):
            setattr(found, role, source.arrays[name])
            found.used[name] = role
            arrays.pop(name, None)
    chosen = _space(source, arrays, options, found)
    for name in chosen:
        array, axis = source.arrays[name], names.plain(name)
        if len(chosen) == 1 and _is_point_matrix(array):
            found.points, found.used[name] = array, "point"
            continue
        axis = "x" if axis in names.POINTS else axis
        if axis in found.lines:
            raise InputError(
                f"several arrays may be the coordinate {axis}; choose from {chosen} with --coordinates"
            )
        found.lines[axis], found.used[name] = array, axis
    if found.time is not None and not found.time.is_vector:  # as from meshgrid(x, t)
        line = _line_of(found.time)
        if line is None:
            raise InputError(
                f"the times have shape {found.time.shape} and differ between runs or points; see --time"
            )
        found.time = line
        found.lines = {axis: _line_of(array) or array for axis, array in found.lines.items()}
    return found


def _time(source: Source, arrays: dict[str, Array], options: ImportOptions) -> str | None:
    if options.time:
        if not names.matching(options.time, arrays) and (
            names.matching(options.time, source.scalars) or "time" in source.scalars
        ):
            return None
        return names.find(options.time, [*arrays, *source.scalars], "--time") if arrays else None
    known = [
        name
        for name in arrays
        if names.plain(name) in names.TIME and arrays[name].dims != ("point",)
    ]
    has_scalar = any(map(names.is_time, source.scalars))
    sure = list(filter(names.is_time, known))
    known = sure or [
        name
        for name in known
        if not has_scalar and arrays[name].size > 1 and _line_of(arrays[name])
    ]
    known = [name for name in known if arrays[name].size > 1] or known
    known = [name for name in known if arrays[name].is_vector] or known
    if len(known) > 1:
        raise InputError(f"any of {names.listing(known)} may hold the times; choose with --time")
    return next(iter(known), None)


def _space(
    source: Source, arrays: dict[str, Array], options: ImportOptions, found: CoordinateArrays
) -> list[str]:
    if options.coordinates:
        return [names.find(name, source.arrays, "--coordinates") for name in options.coordinates]
    matrices = [
        name
        for name in arrays
        if names.plain(name) in names.POINTS and _is_point_matrix(arrays[name])
    ]
    vectors = names.coordinates_among(name for name in arrays if arrays[name].is_vector)
    known = names.coordinates_among(name for name in arrays if not arrays[name].is_vector)
    on_points = [name for name in matrices if arrays[name].dims[:1] == ("point",)]
    has_lines = any(arrays[name].size > 1 for name in vectors)
    if on_points or (matrices and not has_lines):
        if len(on_points or matrices) > 1:
            raise InputError(
                f"any of {names.listing(matrices)} may hold the points; choose with --coordinates"
            )
        return on_points or matrices
    if has_lines:
        return vectors
    is_meshgrid = len(known) > 1 or (found.time is not None and not found.time.is_vector)
    if (
        known
        and len({arrays[name].shape for name in known}) == 1
        and (is_meshgrid or _is_point_matrix(arrays[known[0]]))
    ):
        return known
    lengths = {
        size
        for array in source.arrays.values()
        if not array.is_vector
        for size in array.shape
        if size > 3
    }
    unnamed = [  # for want of a known name: a sorted vector as long as some axis
        name
        for name, array in arrays.items()
        if array.is_vector
        and array.size in lengths
        and not any(array.dims)
        and not (
            names.is_parameter(name)
            or names.is_bookkeeping(name)
            or names.matching(name, options.parameters)
        )
        and _line_of(array)
    ]
    return unnamed if len(unnamed) == 1 else vectors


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
    line = np.moveaxis(values, varying[0], 0).reshape(values.shape[varying[0]], -1)[:, 0]
    return Array.of(line) if (line[1:] > line[:-1]).all() or (line[1:] < line[:-1]).all() else None
