"""From a file's coordinates to a Domain: sorted axes, grids found among listed points, weights and periods."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from problems.domain import Domain, is_even
from problems.errors import InputError
from problems.readers import cells
from problems.readers.inference.layout import Layout
from problems.readers.source import as_typed


@dataclass(frozen=True)
class Geometry:
    """Coordinates as a file has them: a grid's lines, or a value for each point."""

    columns: dict[str, np.ndarray]
    is_grid: bool

    def equals(self, other: "Geometry") -> bool:
        return (self.is_grid, list(self.columns)) == (other.is_grid, list(other.columns)) and all(
            map(np.array_equal, self.columns.values(), other.columns.values())
        )


def read_geometry(layout: Layout) -> Geometry:
    lines = layout.coordinates.lines
    if not {"point", "cell"} & set(layout.space):
        columns = {
            axis: lines[axis].read() if axis in lines else np.arange(n)
            for axis, n in layout.space.items()
        }
        return Geometry({axis: column.ravel() for axis, column in columns.items()}, is_grid=True)
    axes, points = _nodes(layout)
    if "cell" in layout.space:
        points = cells.centres(points, _cells(layout, points))
    if len(points) != math.prod(layout.space.values()):
        raise InputError(
            f"there are {len(points)} points, but {math.prod(layout.space.values())} values of each field"
        )
    return Geometry(dict(zip(axes, points.T, strict=True)), is_grid=False)


def read_weights(layout: Layout) -> np.ndarray | None:
    coordinates = layout.coordinates
    if coordinates.weights is not None:
        weights, count = coordinates.weights.read(), math.prod(layout.space.values())
        if weights.size not in (0, count):
            raise InputError(
                f"there are {weights.size} weights for {count} points; name the right ones with --weights"
            )
        if coordinates.weights.dims and set(coordinates.weights.dims) == set(layout.space):
            weights = weights.transpose(
                [coordinates.weights.dims.index(axis) for axis in layout.space]
            )
        elif (
            not coordinates.weights.is_vector and len(layout.space) > 1
        ):  # laid out as the fields are
            stored = [role for role in layout.fields[0].roles if role in layout.space]
            weights = weights.reshape([layout.space[axis] for axis in stored])
            weights = weights.transpose([stored.index(axis) for axis in layout.space])
        return weights.ravel().astype(float) if weights.size else None
    if coordinates.cells is None or not {"point", "cell"} & set(layout.space):
        return None
    points = _nodes(layout)[1]
    return (cells.cell_weights if "cell" in layout.space else cells.node_weights)(
        points, _cells(layout, points)
    )


def make_domain(geometry: Geometry, weights: np.ndarray | None = None) -> tuple[Domain, np.ndarray]:
    """The domain, and for each of its points the position in the file. Constant coordinates are dropped."""
    if not all(np.isfinite(column).all() for column in geometry.columns.values()):
        raise InputError("the coordinates hold NaN or infinite values")
    columns = {
        axis: column for axis, column in geometry.columns.items() if _varies(column, geometry)
    }
    columns = columns or dict(list(geometry.columns.items())[:1])
    if geometry.is_grid:
        orders = [np.argsort(column) for column in columns.values()]
        lines = {axis: as_typed(np.sort(column)) for axis, column in columns.items()}
        order = (
            np.arange(math.prod(map(len, orders)))
            .reshape([len(o) for o in orders])[np.ix_(*orders)]
            .ravel()
        )
    else:
        levels = {axis: _levels(column) for axis, column in columns.items()}
        lines, ranks = (
            {axis: line for axis, (line, _) in levels.items()},
            [rank for _, rank in levels.values()],
        )
        shape, count = [len(line) for line in lines.values()], len(ranks[0])
        if (
            math.prod(shape) != count
            or len(np.unique(flat := np.ravel_multi_index(ranks, shape))) != count
        ):
            return Domain.scattered(
                np.stack(list(columns.values()), axis=1), list(columns), weights
            ), np.arange(count)
        order, lines = np.argsort(flat), {axis: as_typed(line) for axis, line in lines.items()}
    domain = Domain.grid(lines)
    return domain if weights is None else replace(domain, weights=weights[order]), order


def align(geometry: Geometry, reference: Domain) -> np.ndarray | None:
    """For each point of the reference, its position in the file; None if the points are others."""
    domain, order = make_domain(geometry)
    if (domain.axes, domain.shape, domain.size) != (
        reference.axes,
        reference.shape,
        reference.size,
    ):
        return None
    if reference.shape:
        return order if all(map(same_line, domain.coordinates, reference.coordinates)) else None
    tolerance = np.minimum(1e-6 * np.abs(reference.points).max(axis=0), 1e-4 * reference.extent)
    if (np.abs(domain.points - reference.points) > tolerance).any():
        order[np.lexsort(reference.points.T.astype(np.float32))] = np.lexsort(
            domain.points.T.astype(np.float32)
        )
    return order if (np.abs(domain.points[order] - reference.points) <= tolerance).all() else None


def same_line(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether increasing coordinates agree as well as float32 and float64 copies of them would."""
    return len(one) == len(other) and bool(np.abs(one - other).max() <= _line_tolerance(one))


def _line_tolerance(line: np.ndarray) -> float:
    return float(min(1e-6 * np.abs(line).max(), 0.05 * np.diff(line).min(initial=np.inf)))


def describe(domain: Domain) -> str:
    low, high = domain.points.min(axis=0), domain.points.max(axis=0)
    ranges = [
        f"{axis} from {start:.7g} to {end:.7g}" + (f" with period {period:.7g}" if period else "")
        for axis, start, end, period in zip(domain.axes, low, high, domain.periods, strict=True)
    ]
    kind = (
        f"a grid of {' x '.join(map(str, domain.shape))}"
        if domain.shape
        else f"{domain.size} scattered"
    )
    return f"{kind} points, {', '.join(ranges)}"


def ends_repeat(values: np.ndarray, domain: Domain, axis: str) -> bool | None:
    """Whether values (times, points, fields) are the same at both ends of an axis; None if too flat there to tell."""
    index = domain.axes.index(axis)
    planes = np.moveaxis(values.reshape(len(values), *(domain.shape or ()), -1), index + 1, 0)
    first, second, previous, last = (planes[plane].astype(float) for plane in (0, 1, -2, -1))

    def largest(differences: np.ndarray) -> np.ndarray:
        return np.abs(differences).reshape(-1, values.shape[-1]).max(axis=0)

    seam, step = (
        largest(last - first),
        np.maximum(largest(second - first), largest(last - previous)),
    )
    noise = (
        8
        * np.finfo(values.dtype).eps
        * np.maximum(values.max(axis=(0, 1)), -values.min(axis=(0, 1)))
    )
    if ((seam > 0.05 * step) & (seam > noise)).any():
        return False
    return True if (seam < 0.05 * step).any() else None


def find_period(values: np.ndarray, domain: Domain, axis: str) -> float:
    """The span of the axis if the values repeat at its ends, else one step more."""
    advice = f"give the period, as in --periodic {axis}=LENGTH"
    if domain.shape is None or len(line := domain.coordinates[domain.axes.index(axis)]) < 3:
        raise InputError(f"the period of {axis} cannot be derived from these points; {advice}")
    span = line[-1] - line[0]
    step = span / (len(line) - 1)
    is_centred = (
        is_even(line, None) and abs(line[0] - step / 2) < 1e-3 * step
    )  # ends that are equal by symmetry only
    repeats = False if is_centred else ends_repeat(values, domain, axis)
    if repeats is None:
        raise InputError(
            f"the fields are too flat at the ends of {axis} to tell whether the last point repeats the first; "
            f"say --periodic {axis}={span:.9g} if it does, or --periodic {axis}={span + step:.9g} if not"
        )
    if not repeats and not is_even(line, None):
        raise InputError(f"{axis} is unevenly spaced and its ends differ; {advice}")
    return float(span if repeats else span + step)


def make_periodic(
    domain: Domain, periods: Mapping[str, float], own_weights: bool
) -> tuple[Domain, np.ndarray]:
    """The domain with periods and without repeated end points, and which of its points remain."""
    keep = np.arange(domain.size).reshape(domain.shape or -1)
    weights = domain.weights.reshape(keep.shape).copy()
    lines = dict(zip(domain.axes, domain.coordinates, strict=True)) if domain.shape else {}
    for axis, period in periods.items():
        index = domain.axes.index(axis)
        span = np.ptp(domain.points[:, index])
        tolerance = 0.01 * np.diff(lines[axis]).min(initial=period) if lines else 1e-6 * span
        if not span - tolerance <= period < np.inf or period <= 0:
            raise InputError(f"{axis} spans {span:.9g}, so its period cannot be {period:.9g}")
        if period <= span + tolerance:
            if not lines:
                raise InputError(
                    f"these scattered points lie on both ends of the periodic axis {axis}; drop one end"
                )
            along = np.moveaxis(weights, index, 0)
            along[0] += along[-1]
            lines[axis], keep, weights = (
                lines[axis][:-1],
                np.delete(keep, -1, index),
                np.delete(weights, -1, index),
            )
    if not lines:
        return Domain.scattered(domain.points, domain.axes, domain.weights, periods), keep
    grid = Domain.grid(lines, periods)
    return replace(grid, weights=weights.ravel()) if own_weights else grid, keep.ravel()


def _nodes(layout: Layout) -> tuple[list[str], np.ndarray]:
    coordinates = layout.coordinates
    if coordinates.points is not None:
        points = coordinates.points.read()
        points = points if points.shape[1] <= 3 else points.T
        return list("xyz"[: points.shape[1]]), points
    if not coordinates.lines:
        return ["x"], np.arange(math.prod(layout.space.values()), dtype=float)[:, None]
    if coordinates.point_shape is None and any(
        line.size > 1 for line in coordinates.lines.values()
    ):
        raise InputError(
            f"the coordinates {', '.join(coordinates.lines)} differ in length; choose with --coordinates"
        )
    columns = np.broadcast_arrays(*(line.read().ravel() for line in coordinates.lines.values()))
    return list(coordinates.lines), np.stack(columns, axis=1)


def _cells(layout: Layout, points: np.ndarray) -> cells.Cells:
    if layout.coordinates.cells is None:
        raise InputError(
            "the fields lie on cells, but no array lists the cells' nodes; name it with --cells"
        )
    return cells.from_array(points, layout.coordinates.cells.read())


def _varies(column: np.ndarray, geometry: Geometry) -> bool:
    if geometry.is_grid:
        return len(column) > 1
    return bool(np.ptp(column) > 1e-14 * max(np.ptp(other) for other in geometry.columns.values()))


def _levels(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, but for round-off, and which of them each entry is."""
    values, ranks = np.unique(column, return_inverse=True)
    is_new = np.concatenate([[True], np.diff(values) > 1e-11 * np.ptp(values)])
    return values[is_new], (np.cumsum(is_new) - 1)[ranks]
