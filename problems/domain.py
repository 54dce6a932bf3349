"""Where fields are sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from problems import simplices
from problems.cells import Cells
from problems.errors import InputError
from problems.regions import Region, among


@dataclass(frozen=True, eq=False)
class Domain:
    """Points with quadrature weights. Build one with `grid`, `mesh` or `scattered`.

    Attributes:
        points: The coordinates (n, d); in C order on a grid. A periodic axis never holds its end
            point twice.
        weights: Each point's quadrature weight (n,), by which errors are summed.
        axes: The name of each axis.
        periods: The period of each axis, or None where it has none.
        shape: The points along each axis of a tensor grid; None for scattered points.
        cells: The cells of the mesh that the points come from, if they are known.
        regions: The named parts and boundaries, which quantities may be taken over.
    """

    points: np.ndarray
    weights: np.ndarray
    axes: tuple[str, ...]
    periods: tuple[float | None, ...]
    shape: tuple[int, ...] | None = None
    cells: Cells | None = None
    regions: dict[str, Region] = field(default_factory=dict)

    def __post_init__(self) -> None:
        points, weights = self.points, self.weights
        if points.shape != (len(weights), len(self.axes)) or not points.size:
            raise InputError(
                f"points have shape {points.shape}; expected {len(weights)} rows, one per weight, "
                f"and a column for each of the axes {', '.join(self.axes)}"
            )
        if not np.isfinite(points).all():
            raise InputError("the coordinates hold NaN or infinite values")
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise InputError("quadrature weights must be finite, not negative, and not all zero")
        for name, region in self.regions.items():
            if region.points.min() < 0 or region.points.max() >= len(points):
                raise InputError(f"region {name} has points beyond the {len(points)} that exist")

    @classmethod
    def grid(
        cls, coordinates: Mapping[str, ArrayLike], periods: Mapping[str, float] | None = None
    ) -> Self:
        """A tensor grid, with trapezoidal weights.

        Args:
            coordinates: Each axis' name and its increasing coordinates.
            periods: The period of each axis that has one. Leave out the end point of such an axis.
        """
        lines = [np.asarray(line, float) for line in coordinates.values()]
        axis_periods = _periods(tuple(coordinates), periods)
        weights = np.ones(())
        for name, line, period in zip(coordinates, lines, axis_periods, strict=True):
            weights = np.multiply.outer(weights, _trapezoid(name, line, period))
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
        return cls(points, weights.ravel(), tuple(coordinates), axis_periods, weights.shape)

    @classmethod
    def box(cls, bounds: Mapping[str, tuple[float, float]], resolution: int) -> Self:
        """A uniform grid on a box that is periodic along every axis.

        Args:
            bounds: Each axis' name and interval. The upper end is not a grid point.
            resolution: The points per axis.
        """
        coordinates = {
            name: np.linspace(low, high, resolution, endpoint=False)
            for name, (low, high) in bounds.items()
        }
        return cls.grid(coordinates, {name: high - low for name, (low, high) in bounds.items()})

    @classmethod
    def scattered(
        cls,
        points: ArrayLike,
        axes: Sequence[str],
        weights: ArrayLike | None = None,
        periods: Mapping[str, float] | None = None,
    ) -> Self:
        """Points in any order.

        Args:
            points: The coordinates (n, d). A flat list is n points on one axis, or else one point.
            axes: The name of each axis.
            weights: Each point's quadrature weight; equal by default.
            periods: The period of each axis that has one.
        """
        points = np.asarray(points, float)
        if points.ndim == 1:
            points = points[:, None] if len(axes) == 1 else points[None]
        if weights is None:
            weights = np.ones(len(points)) / max(len(points), 1)
        return cls(points, np.asarray(weights, float), tuple(axes), _periods(tuple(axes), periods))

    @classmethod
    def mesh(cls, cells: Cells, axes: Sequence[str]) -> Self:
        """A mesh's nodes, or its cells' centres, weighted by the cells' lengths, areas or volumes.

        Each cell is shared equally among its nodes, and counts as straight-sided.

        Args:
            cells: The mesh.
            axes: The name of each axis.

        Raises:
            InputError: If a cell is of an unknown kind, or names a node that does not exist.
        """
        mesh = cells.nodes, cells.blocks
        weights = (simplices.cell_weights if cells.centred else simplices.node_weights)(*mesh)
        if weights is None:
            kinds = ", ".join(kind for kind, _ in cells.blocks) or "none"
            raise InputError(f"cannot measure cells of these kinds: {kinds}")
        points = simplices.centres(*mesh) if cells.centred else cells.nodes
        return replace(cls.scattered(points, axes, weights), cells=cells)

    def off_the_mesh(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in a hole of the mesh, or beside it. Without cells, none does.

        A point within a twentieth of a cell's size of that cell counts as on the mesh.

        Args:
            points: Their coordinates (n, d).
        """
        if self.cells is None:
            return np.zeros(len(points), bool)
        nodes, points = self.cells.nodes, np.array(points, float)
        for axis, period in enumerate(self.periods):
            if period:  # the cells may leave out the seam, where the last ones then stand in
                low, high = nodes[:, axis].min(), nodes[:, axis].max()
                points[:, axis] = np.minimum(low + (points[:, axis] - low) % period, high)
        return ~simplices.covered(nodes, self.cells.blocks, points)

    def in_solver_order(self) -> tuple[Self, np.ndarray | slice]:
        """The same points in the order of the solver's files, and where each stands here."""
        cells = self.cells
        if cells is None or cells.numbering is None:
            return self, slice(None)
        numbering, order = cells.numbering, np.argsort(cells.numbering)
        if cells.centred:
            cells = Cells(cells.nodes, tuple(simplices.in_order(cells.blocks, order)), centred=True)
        else:
            blocks = tuple((kind, numbering[nodes]) for kind, nodes in cells.blocks)
            cells = Cells(cells.nodes[order], blocks)
        points, weights = self.points[order], self.weights[order]
        regions = among(self.regions, order)
        return type(self)(points, weights, self.axes, self.periods, None, cells, regions), order

    def at(self, points: ArrayLike) -> Self:
        """Other points of the same space, equally weighted.

        Args:
            points: Their coordinates (n, d).
        """
        return self.scattered(points, self.axes, periods=self.periodic)

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.points)

    @property
    def periodic(self) -> dict[str, float]:
        """The period of each axis that has one."""
        return {
            name: period for name, period in zip(self.axes, self.periods, strict=True) if period
        }

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis of a grid."""
        if self.shape is None:
            raise ValueError("scattered points have no grid lines")
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        return tuple(
            self.points[::stride, axis][: self.shape[axis]] for axis, stride in enumerate(strides)
        )

    @property
    def is_uniform(self) -> bool:
        """Whether this is a grid that is evenly spaced along every axis."""
        return self.shape is not None and all(map(is_even, self.coordinates, self.periods))

    @property
    def origin(self) -> np.ndarray:
        """The lowest coordinate along each axis."""
        return self.points.min(axis=0)

    @property
    def extent(self) -> np.ndarray:
        """The period or the span of each axis; 1 where all points share a coordinate."""
        spans = np.ptp(self.points, axis=0)
        return np.array(
            [period or span or 1.0 for period, span in zip(self.periods, spans, strict=True)]
        )

    def same_points(self, other: "Domain") -> bool:
        """Whether two domains hold the same points in the same order.

        Args:
            other: The domain to compare with.
        """
        return self is other or np.array_equal(self.points, other.points)


def is_even(line: np.ndarray, period: float | None) -> bool:
    """Whether coordinates are evenly spaced, across the seam too, as far as float32 can tell."""
    gaps = np.diff(line, append=line[0] + period) if period else np.diff(line)
    return len(gaps) == 0 or bool(np.ptp(gaps) <= 1e-3 * gaps.mean())


def _periods(
    axes: tuple[str, ...], periods: Mapping[str, float] | None
) -> tuple[float | None, ...]:
    periods = periods or {}
    if unknown := set(periods) - set(axes):
        raise InputError(
            f"no axis is called {', '.join(sorted(unknown))}; the axes are {', '.join(axes)}"
        )
    return tuple(float(periods[name]) if name in periods else None for name in axes)


def _trapezoid(name: str, line: np.ndarray, period: float | None) -> np.ndarray:
    if line.ndim != 1 or not line.size or not (np.diff(line) > 0).all():
        raise InputError(f"the coordinates of axis {name} must be a list of increasing numbers")
    if len(line) == 1:
        return np.array([period or 1.0])
    seam = line[0] + period - line[-1] if period else 0.0
    if period and seam < 1e-3 * np.diff(line).min():
        raise InputError(
            f"periodic axis {name} reaches its end point {line[0] + period:g}; leave that point out"
        )
    gaps = np.concatenate([[seam], np.diff(line), [seam]])
    return (gaps[:-1] + gaps[1:]) / 2
