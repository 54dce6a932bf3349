"""From a file's coordinates to a Domain: sorted axes, grids among listed points, and weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from problems import names, simplices
from problems.cells import Cells
from problems.domain import Domain
from problems.errors import InputError
from problems.readers import cells
from problems.readers.inference.layout import Layout
from problems.readers.source import Array, as_typed

Columns = Mapping[str, np.ndarray]  # by axis
Grid = tuple[Columns, np.ndarray]  # sorted lines, and each grid point's position in the file


@dataclass(frozen=True)
class Geometry:
    """Coordinates as a file has them: a grid's lines, or a value for each point."""

    columns: Columns
    is_grid: bool

    def equals(self, other: "Geometry") -> bool:
        if self.is_grid != other.is_grid or list(self.columns) != list(other.columns):
            return False
        return all(map(np.array_equal, self.columns.values(), other.columns.values()))


@dataclass(frozen=True, eq=False)
class Space:
    """The points of one source, to which those of all others are matched."""

    geometry: Geometry
    domain: Domain  # without periods
    order: np.ndarray  # for each point of the whole domain, its position in the file
    has_weights: bool  # whether the file gives weights, or cells
    notes: tuple[str, ...]
    mesh: cells.Mesh | None
    whole: Domain  # the same, with any points at which the fields are undefined
    part: np.ndarray | slice  # where the domain's points stand among those


def find_space(layout: Layout) -> Space:
    geometry, weights = read_geometry(layout), read_weights(layout)
    domain, order = make_domain(geometry, weights)
    notes = [
        f"found no coordinates for {axis}: its entries are numbered from 0"
        for axis, size in layout.space.items()
        if size > 1 and not _has_coordinates(layout, axis)
    ]
    if domain.shape is None and weights is None:
        notes.append(
            "found no cells, so all points weigh the same; --cells or --weights changes that"
        )
    if mesh := read_mesh(layout):
        domain = replace(domain, cells=_kept_cells(layout, mesh, geometry, domain, order))
    has_weights = weights is not None
    return Space(geometry, domain, order, has_weights, tuple(notes), mesh, domain, slice(None))


def restricted(space: Space, defined: np.ndarray) -> Space:
    """The space with only these of its points."""
    whole, kept = space.whole, np.flatnonzero(defined)
    geometry = Geometry(dict(zip(whole.axes, whole.points[kept].T, strict=True)), is_grid=False)
    domain, order = make_domain(geometry, whole.weights[kept])
    return replace(space, domain=domain, part=kept[order])


def read_mesh(layout: Layout) -> cells.Mesh | None:
    """The nodes and cells of the fields' points, if the file has cells."""
    if layout.source.mesh and not layout.is_grid and "points" in layout.coordinates.used:
        return layout.source.mesh()
    if layout.coordinates.cells is None or layout.is_grid:
        return None
    _, points = _nodes(layout)
    return points, _cells(layout, points)


def _kept_cells(
    layout: Layout, mesh: cells.Mesh, geometry: Geometry, domain: Domain, order: np.ndarray
) -> Cells | None:
    """The mesh along the domain's axes, and in the order of its points."""
    nodes, blocks = mesh
    if not any(kind != "vertex" for kind, _ in blocks):
        return None
    numbering = order if (np.diff(order) != 1).any() else None
    if "cell" not in layout.space and not layout.source.is_on_cells:
        numbers = np.argsort(order)
        blocks, _ = simplices.by_kind([(kind, numbers[own]) for kind, own in blocks])
        return Cells(domain.points, tuple(blocks), numbering=numbering)
    axes = [list(geometry.columns).index(axis) for axis in domain.axes]
    flat = cells.flattened(nodes, simplices.in_order(blocks, order), axes)
    return Cells(nodes[:, axes].astype(float), flat, True, numbering) if flat else None


def read_geometry(layout: Layout) -> Geometry:
    if layout.is_grid:
        lines = layout.coordinates.lines
        columns = {
            axis: lines[axis].read().ravel() if axis in lines else np.arange(size)
            for axis, size in layout.space.items()
        }
        return Geometry(columns, is_grid=True)
    axes, points = _nodes(layout)
    if "cell" in layout.space:
        points = simplices.centres(points, _cells(layout, points))
    count = math.prod(layout.space.values())
    if len(points) != count:
        raise InputError(f"there are {len(points)} points, but {count} values of each field")
    return Geometry(dict(zip(axes, points.T, strict=True)), is_grid=False)


def read_weights(layout: Layout) -> np.ndarray | None:
    """The weight of each point in the file's order, if the file gives weights or cells."""
    if layout.coordinates.weights is not None:
        return _stored_weights(layout, layout.coordinates.weights)
    mesh = read_mesh(layout)
    weigh = simplices.cell_weights if "cell" in layout.space else simplices.node_weights
    return weigh(*mesh) if mesh else None


def make_domain(geometry: Geometry, weights: np.ndarray | None = None) -> tuple[Domain, np.ndarray]:
    """The domain, without constant coordinates, and each of its points' position in the file."""
    if not all(np.isfinite(column).all() for column in geometry.columns.values()):
        raise InputError("the coordinates hold NaN or infinite values")
    columns = _varying_columns(geometry)
    grid = _sorted_grid(columns) if geometry.is_grid else _grid_among_points(columns)
    if grid is None:
        points = np.stack(list(columns.values()), axis=1)
        return Domain.scattered(points, list(columns), weights), np.arange(len(points))
    lines, order = grid
    domain = Domain.grid(lines)
    if weights is not None:
        domain = replace(domain, weights=weights[order])
    return domain, order


def align(geometry: Geometry, reference: Domain) -> np.ndarray | None:
    """For each point of the reference, its position in the file; None if the points are others."""
    domain, order = make_domain(geometry)
    is_alike = domain.axes == reference.axes and domain.shape == reference.shape
    if not is_alike or domain.size != reference.size:
        return None
    if reference.shape:
        return order if all(map(same_line, domain.coordinates, reference.coordinates)) else None
    tolerance = np.minimum(1e-6 * np.abs(reference.points).max(axis=0), 1e-4 * reference.extent)
    if (np.abs(domain.points - reference.points) > tolerance).any():
        order[_sorting(reference.points)] = _sorting(domain.points)
    return order if (np.abs(domain.points[order] - reference.points) <= tolerance).all() else None


def same_line(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether increasing coordinates agree as well as float32 and float64 copies of them would."""
    tolerance = min(1e-6 * np.abs(one).max(), 0.05 * np.diff(one).min(initial=np.inf))
    return len(one) == len(other) and bool(np.abs(one - other).max() <= tolerance)


def describe(domain: Domain) -> str:
    low, high = domain.points.min(axis=0), domain.points.max(axis=0)
    ranges = [
        f"{axis} from {start:.7g} to {end:.7g}" + (f" with period {period:.7g}" if period else "")
        for axis, start, end, period in zip(domain.axes, low, high, domain.periods, strict=True)
    ]
    if domain.shape:
        return f"a grid of {' x '.join(map(str, domain.shape))} points, {', '.join(ranges)}"
    return f"{domain.size} scattered points, {', '.join(ranges)}"


def _has_coordinates(layout: Layout, axis: str) -> bool:
    if axis in ("point", "cell"):
        return bool(layout.coordinates.points or layout.coordinates.lines)
    return axis in layout.coordinates.lines


def _stored_weights(layout: Layout, array: Array) -> np.ndarray | None:
    weights, count = array.read(), math.prod(layout.space.values())
    if weights.size not in (0, count):
        raise InputError(
            f"there are {weights.size} weights for {count} points; "
            "name the right ones with --weights"
        )
    if array.dims and set(array.dims) == set(layout.space):
        weights = weights.transpose([array.dims.index(axis) for axis in layout.space])
    elif not array.is_vector and len(layout.space) > 1:  # laid out as the fields are
        stored = [role for role in layout.fields[0].roles if role in layout.space]
        weights = weights.reshape([layout.space[axis] for axis in stored])
        weights = weights.transpose([stored.index(axis) for axis in layout.space])
    return weights.ravel().astype(float) if weights.size else None


def _nodes(layout: Layout) -> tuple[list[str], np.ndarray]:
    """The names of the axes, and the points as (points, axes)."""
    coordinates, lines = layout.coordinates, layout.coordinates.lines
    if coordinates.points is not None:
        points = coordinates.points.read()
        points = points if points.shape[1] <= 3 else points.T
        return list("xyz"[: points.shape[1]]), points
    if not lines:
        axis = "place" if "x" in map(names.clean, layout.source.arrays) else "x"
        return [axis], np.arange(math.prod(layout.space.values()), dtype=float)[:, None]
    if coordinates.point_shape is None and any(line.size > 1 for line in lines.values()):
        raise InputError(
            f"the coordinates {', '.join(lines)} differ in length; choose with --coordinates"
        )
    columns = np.broadcast_arrays(*(line.read().ravel() for line in lines.values()))
    return list(lines), np.stack(columns, axis=1)


def _cells(layout: Layout, points: np.ndarray) -> simplices.Blocks:
    if layout.coordinates.cells is None:
        raise InputError(
            "the fields lie on cells, but no array lists the cells' nodes; name it with --cells"
        )
    return cells.from_array(points, layout.coordinates.cells.read())


def _varying_columns(geometry: Geometry) -> Columns:
    """The coordinates that are not constant, or the first if all are."""
    columns = geometry.columns
    varying = {axis: column for axis, column in columns.items() if _varies(column, geometry)}
    return varying or dict(list(columns.items())[:1])


def _varies(column: np.ndarray, geometry: Geometry) -> bool:
    if geometry.is_grid:
        return len(column) > 1
    widest = max(np.ptp(other) for other in geometry.columns.values())
    return bool(np.ptp(column) > 1e-14 * max(widest, np.abs(column).max()))


def _sorted_grid(columns: Columns) -> Grid:
    lines = {axis: as_typed(np.sort(column)) for axis, column in columns.items()}
    shape = [len(column) for column in columns.values()]
    positions = np.arange(math.prod(shape)).reshape(shape)
    orders = [np.argsort(column) for column in columns.values()]
    return lines, positions[np.ix_(*orders)].ravel()


def _grid_among_points(columns: Columns) -> Grid | None:
    """The grid that listed points fill, if they hit each of its points once."""
    levels, ranks = zip(*map(_levels, columns.values()), strict=True)
    shape, count = [len(line) for line in levels], len(ranks[0])
    if math.prod(shape) != count:
        return None
    places = np.ravel_multi_index(ranks, shape)
    if len(np.unique(places)) != count:
        return None
    return dict(zip(columns, map(as_typed, levels), strict=True)), np.argsort(places)


def _levels(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, but for round-off, and which of them each entry is."""
    values, ranks = np.unique(column, return_inverse=True)
    is_new = np.concatenate([[True], np.diff(values) > 1e-11 * np.ptp(values)])
    return values[is_new], (np.cumsum(is_new) - 1)[ranks]


def _sorting(points: np.ndarray) -> np.ndarray:
    """The order of points by their coordinates, the same for float32 and float64 copies."""
    return np.lexsort(points.T.astype(np.float32))
