"""Carrying fields from one set of points, or times, to another."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from problems.domain import Domain, is_even

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.spatial import Delaunay


def resample(values: np.ndarray, source: Domain, target: Domain) -> np.ndarray:
    """Interpolate fields to other points.

    On a grid the interpolant is trigonometric along evenly spaced periodic axes, and linear along
    the others. On scattered points it is linear in the Delaunay triangulation. Outside the source,
    the nearest value stands in.

    Args:
        values: The fields (..., n, c) at the points of `source`.
        source: Where they are known.
        target: Where they are wanted.
    """
    if source.same_points(target):
        return values
    if source.shape is None:
        return _scattered(values, source, target)
    fields = np.moveaxis(values, -1, -2)
    batch = fields.shape[:-1]
    matrices = [matrix.astype(values.dtype) for matrix in axis_matrices(source, target)]
    result = apply_matrices(
        fields.reshape(-1, *source.shape), matrices, on_grid=target.shape is not None
    )
    return np.moveaxis(result.reshape(*batch, target.size), -2, -1)


def grid_resampler(source: Domain, target: Domain, dtype: str) -> Callable[..., np.ndarray]:
    """The quickest function from fields (..., c, *shape) on a grid to values (..., n, c)."""
    carry: Callable[[np.ndarray], np.ndarray]
    if source.same_points(target):
        carry = _flatten
    else:
        matrices, on_grid = axis_matrices(source, target), target.shape is not None
        if all(map(_only_picks, matrices)):
            picks = [matrix.argmax(axis=1) for matrix in matrices]
            carry = partial(_pick, np.ix_(*picks) if on_grid else picks)
        else:
            matrices = [matrix.astype(dtype) for matrix in matrices]
            carry = partial(apply_matrices, matrices=matrices, on_grid=on_grid)

    def resample_fields(fields: np.ndarray) -> np.ndarray:
        batch, shape = fields.shape[: -len(source.axes)], fields.shape[-len(source.axes) :]
        return carry(fields.reshape(-1, *shape)).reshape(*batch, -1).swapaxes(-1, -2)

    return resample_fields


def state_resampler(source: Domain, grid: Domain, dtype: str) -> Callable[..., np.ndarray]:
    """The way back: from values (m, n, c) at any points to fields (m, c, *shape) on a grid."""
    from_grid = grid_resampler(source, grid, dtype) if source.shape else None

    def resample_states(states: np.ndarray) -> np.ndarray:
        states, (runs, _, fields) = states.astype(dtype, copy=False), states.shape
        if from_grid is None:
            values = resample(states, source, grid)
        else:
            values = from_grid(states.swapaxes(1, 2).reshape(runs, fields, *source.shape or ()))
        return values.swapaxes(1, 2).reshape(runs, fields, *grid.shape or ())

    return resample_states


def axis_matrices(source: Domain, target: Domain) -> list[np.ndarray]:
    """For each axis of the grid `source`, the matrix that interpolates to `target` along it."""
    wanted = target.points.T if target.shape is None else target.coordinates
    return [
        interpolation_matrix(*axis)
        for axis in zip(source.coordinates, wanted, source.periods, strict=True)
    ]


def apply_matrices(
    fields: np.ndarray, matrices: list[np.ndarray], on_grid: bool, chunk: int = 256
) -> np.ndarray:
    """Fields (b, *shape), in NumPy or JAX, at the target of `axis_matrices`: (b, n)."""
    *others, last = matrices
    lines = fields.reshape(-1, last.shape[1])
    if on_grid:
        result, done = lines @ last.T, len(last)
        for matrix in reversed(others):
            result = matrix @ result.reshape(-1, matrix.shape[1], done)
            done *= len(matrix)
        return result.reshape(len(fields), -1)
    parts = []
    for start in range(0, len(last), chunk):
        points = slice(start, start + chunk)
        part = last[points] @ lines.T
        for matrix in reversed(others):
            part = (part.reshape(len(part), -1, matrix.shape[1]) @ matrix[points, :, None])[..., 0]
        parts.append(part.T)
    return fields.__array_namespace__().concatenate(parts, axis=-1)


def interpolation_matrix(
    known: np.ndarray, wanted: np.ndarray, period: float | None = None
) -> np.ndarray:
    """The matrix (wanted, known) of interpolation along one axis, which may be time.

    Args:
        known: The increasing coordinates at which values are known.
        wanted: The coordinates at which they are wanted.
        period: The axis' period. With one, evenly spaced values are interpolated
            trigonometrically. All others are interpolated linearly.
    """
    count = len(known)
    if period and is_even(known, period):
        turns = np.outer((wanted - known[0]) / period, np.arange(count // 2 + 1))
        return np.fft.irfft(np.exp(-2j * np.pi * turns), count)
    if period:
        wanted = known[0] + (wanted - known[0]) % period
        known = np.append(known, known[0] + period)
    position = np.interp(wanted, known, np.arange(len(known)))
    left, rows = position.astype(int), np.arange(len(wanted))
    matrix = np.zeros((len(wanted), count))
    matrix[rows, (left + 1) % count] = position - left
    matrix[rows, left % count] += 1 - (position - left)
    return matrix


def local_interpolation(grid: Domain, points: np.ndarray) -> "csr_array":
    """The sparse matrix from a uniform periodic grid to many points (n, d), by local cubics."""
    from scipy.sparse import csr_array

    count, nodes = len(points), np.arange(-1, 3)
    weights, columns = np.ones((count, 1)), np.zeros((count, 1), np.int32)
    for line, period, wanted in zip(grid.coordinates, grid.extent, points.T, strict=True):
        left, share = np.divmod((wanted[:, None] - line[0]) / period * len(line), 1)
        lagrange = share ** np.arange(4) @ np.linalg.inv(np.vander(nodes, increasing=True))
        neighbours = ((left + nodes) % len(line)).astype(np.int32)
        weights = (weights[:, :, None] * lagrange[:, None]).reshape(count, -1)
        columns = (len(line) * columns[:, :, None] + neighbours[:, None]).reshape(count, -1)
    rows = np.arange(count + 1, dtype=np.int32) * weights.shape[1]
    return csr_array((weights.ravel(), columns.ravel(), rows), (count, grid.size))


def _only_picks(matrix: np.ndarray) -> bool:
    """Whether each point wanted is a known one."""
    return np.allclose(matrix, matrix.round(), rtol=0, atol=1e-12)


def _pick(indices: Sequence[np.ndarray], fields: np.ndarray) -> np.ndarray:
    return _flatten(fields).take(np.ravel_multi_index(indices, fields.shape[1:]).ravel(), axis=1)


def _flatten(fields: np.ndarray) -> np.ndarray:
    return fields.reshape(len(fields), -1)


def point_weights(source: Domain, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points from which `resample` interpolates to one place (d,), and their weights."""
    target = source.at(place[None])
    if source.shape is None:
        [points], [weights] = _corners(source, target)
        return points, weights
    weights = reduce(np.multiply.outer, (row for [row] in axis_matrices(source, target))).ravel()
    return np.flatnonzero(weights), weights[weights != 0]


def _scattered(values: np.ndarray, source: Domain, target: Domain) -> np.ndarray:
    corners, weights = _corners(source, target)
    result = first = values.take(corners[:, 0], axis=-2)
    for points, shares in zip(corners.T[1:], weights.T[1:], strict=True):
        if shares.any():
            result = result + shares[:, None] * (values.take(points, axis=-2) - first)
    return result.astype(values.dtype, copy=False)


def _corners(source: Domain, target: Domain) -> tuple[np.ndarray, np.ndarray]:
    """For each target the corners (q, d + 1) of its simplex of scattered points, and weights."""
    from scipy.spatial import KDTree

    varying = np.ptp(source.points, axis=0) > 0
    known, wanted = ((d.points - source.origin) / source.extent for d in (source, target))
    wanted = np.where([bool(period) for period in source.periods], wanted % 1, wanted)
    distance, nearest = KDTree(known).query(wanted)
    corners = np.repeat(nearest[:, None], varying.sum() + 1, axis=1)
    weights, rows = np.zeros(corners.shape), np.flatnonzero(distance > 1e-12)
    wanted = wanted[rows][:, varying]
    if rows.size and varying.sum() == 1:
        line, first = np.unique(known[:, varying], return_index=True)
        position = np.interp(wanted[:, 0], line, np.arange(len(line)))
        corners[rows] = first[np.c_[np.floor(position), np.ceil(position)].astype(int)]
        weights[rows, 1] = position % 1
    elif rows.size and varying.any() and (mesh := _triangulation(source)):
        found = mesh.find_simplex(wanted)
        rows, wanted, found = rows[found >= 0], wanted[found >= 0], found[found >= 0]
        maps = mesh.transform[found]
        corners[rows] = np.roll(mesh.simplices[found], 1, axis=1)
        weights[rows, 1:] = np.einsum("qij,qj->qi", maps[:, :-1], wanted - maps[:, -1])
    weights[:, 0] = 1 - weights.sum(axis=1)
    return corners, weights


@lru_cache(maxsize=1)  # each probe of a quantity asks for it
def _triangulation(source: Domain) -> "Delaunay | None":
    from scipy.spatial import Delaunay, QhullError

    points = (source.points - source.origin) / source.extent
    try:
        return Delaunay(points[:, np.ptp(source.points, axis=0) > 0])
    except QhullError:  # the points lie on a line or plane, and have no inside
        return None
