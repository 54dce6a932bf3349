"""Whether runs solve an equation: it is integrated from one frame, and compared with a later one.

That is done on finer and finer grids, until one reproduces the later frame. If none does, the
last two tell how much of the residual may be due to the grids, to noise or to chaos. Only a
residual far beyond that counts, so data that is too coarse to tell always passes.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import jax
import numpy as np
from scipy.integrate import LSODA, RK45
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.spatial import KDTree

from problems.device import Device, use_device
from problems.domain import Domain
from problems.equation import Equation
from problems.errors import InputError
from problems.solvers.resample import resample
from problems.solvers.stencil import halo, periodic_rhs
from problems.trajectories import Trajectories

TOLERANCE = 0.25  # the residual that passes, as a share of the change between the two frames
MARGIN = 3  # how many times its own uncertainty a residual must be, to count
ENOUGH_CHANGE = 0.3  # between the two frames, as a share of a field's variation in space
MOST_POINTS, MOST_PER_AXIS, FEWEST_PER_AXIS = 2**15, 1024, 8
MOST_EVALUATIONS, MOST_WORK = 8000, 2**23  # of one integration: calls, and calls times points
MOST_IMPLICIT = 400  # unknowns, up to which a stiff equation gets implicit steps
BLURS = (0, 1 / 32)  # of each axis. Large features can be judged where small ones are unresolved.


def check_residual(equation: Equation, data: Trajectories, run: int) -> None:
    """Refuse an equation that a run clearly does not solve. This reads a few frames only."""
    sampler, parameters = _Sampler(data.domain), data.parameters[run]
    if len(data.times) < 2 or not sampler.grids:
        return
    for first, last in _intervals(data, run):
        frames = sampler.on_finest(np.array([data.values[run, first], data.values[run, last]]))
        start, end = data.times[[first, last]].tolist()
        with use_device(Device()), jax.enable_x64(True), np.errstate(all="ignore"):
            shares = _Trial(equation, sampler, parameters, frames, end - start).contradictions()
        if shares.any():
            pairs = zip(data.parameter_names, parameters, strict=True)
            place = "".join(f"at {name} = {value:g}, " for name, value in pairs)
            raise InputError(
                f"the data does not solve the equation {equation.name}: {place}integrated from "
                f"time {start:g} to {end:g}, it misses {data.field_names[shares.argmax()]} "
                f"by {shares.max():.0%} of its change. Check the order and the units of the "
                "parameters, the coordinates and the times (--dt scales these), or import the runs "
                "without --equation"
            )


def _intervals(data: Trajectories, run: int) -> Iterator[tuple[int, int]]:
    """From the first frame and from the middle one, to one that differs enough from it."""
    count = len(data.times)
    for first in sorted({0, (count - 1) // 2}):
        start, last = data.values[run, first].astype(float), first + 1
        while last < count - 1:
            change = np.sqrt(np.mean((data.values[run, last] - start) ** 2, axis=0))
            if (change > ENOUGH_CHANGE * start.std(axis=0)).any():
                break
            last = min(2 * last - first, count - 1)
        yield first, last


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Uniform grids over a domain of any kind, none of them finer than the data."""

    domain: Domain

    @cached_property
    def grids(self) -> list[Domain]:
        """Each twice as fine as the last. There are none if the data has too few points."""
        domain, dimension = self.domain, len(self.domain.axes)
        most = min(MOST_PER_AXIS, int(MOST_POINTS ** (1 / dimension) + 1e-9))
        if domain.shape:
            gaps = np.array([np.diff(line).max(initial=0) for line in domain.coordinates])
            ends = [not period for period in domain.periods]
            counts = np.rint(domain.extent / np.where(gaps, gaps, np.inf)) + ends
        else:
            counts = np.full(dimension, min(domain.size, MOST_POINTS) ** (1 / dimension) / 1.25)
        counts = np.minimum(counts, most).astype(int)
        if counts.min() < FEWEST_PER_AXIS:
            return []
        halvings = max(1, int(np.log2(counts.min() / (2 * FEWEST_PER_AXIS))))
        return [self._grid(-(-counts // 2**level)) for level in range(halvings, -1, -1)]

    def _grid(self, counts: np.ndarray) -> Domain:
        domain = self.domain
        axes = zip(domain.axes, domain.origin, domain.extent, domain.periods, counts, strict=True)
        lines = {
            name: np.linspace(low, low + extent, count, endpoint=not period)
            for name, low, extent, period, count in axes
        }
        return Domain.grid(lines, domain.periodic)

    @cached_property
    def _thinned(self) -> tuple[np.ndarray, Domain]:
        """Few enough of the data's points to interpolate from quickly: their indices and Domain."""
        domain, finest = self.domain, self.grids[-1]
        if not domain.shape:
            kept = np.sort(np.random.default_rng(0).permutation(domain.size)[:MOST_POINTS])
            return kept, domain.at(domain.points[kept])
        axes = zip(domain.shape, finest.coordinates, strict=True)
        picks = [np.arange(0, size, max(1, size // (2 * len(line)))) for size, line in axes]
        lines = [line[pick] for line, pick in zip(domain.coordinates, picks, strict=True)]
        grid = Domain.grid(dict(zip(domain.axes, lines, strict=True)), domain.periodic)
        return np.ravel_multi_index(np.ix_(*picks), domain.shape).ravel(), grid

    def on_finest(self, frames: np.ndarray) -> np.ndarray:
        kept, source = self._thinned
        return resample(frames[:, kept].astype(float), source, self.grids[-1])

    def rim(self, grid: Domain, width: int) -> np.ndarray:
        """Whether each point is within some cells of a wall, a hole or a place without data."""
        outside = np.zeros(grid.size, bool)
        if not self.domain.shape:
            cell = grid.extent / grid.shape
            distance, _ = KDTree(self._thinned[1].points / cell).query(grid.points / cell)
            outside = (distance > 1.5) | self.domain.off_the_mesh(grid.points)
        modes = ["wrap" if period else "constant" for period in grid.periods]
        return maximum_filter(
            outside.reshape(grid.shape), 2 * width + 1, mode=modes, cval=1
        ).ravel()


@dataclass(frozen=True, eq=False)
class _Solution:
    """Where an integration on some grid ends, as fields (n, c) on the finest."""

    grid: Domain
    end: np.ndarray
    drift: np.ndarray  # what may have been left to do, if it was cut short
    evaluations: int


@dataclass(frozen=True, eq=False)
class _Trial:
    """Two frames (2, n, c) on the finest grid, and the equation that should connect them."""

    equation: Equation
    sampler: _Sampler
    parameters: np.ndarray
    frames: np.ndarray
    duration: float

    def contradictions(self) -> np.ndarray:
        """For each field, its residual over its change if that is beyond doubt; otherwise 0."""
        none = np.zeros(self.frames.shape[-1])
        solutions: list[_Solution] = []
        everywhere = ~self._rim(self._finest)
        for grid in self.sampler.grids:
            if len(solutions) > 1 and 2 * solutions[-1].evaluations > _budget(grid):
                break
            solutions.append(self._solve(grid))
            if not any(self._shares(solutions[-1], everywhere, blur).any() for blur in BLURS):
                return none
        coarse, fine = solutions[-2:]
        end = self.frames[1]
        unresolved = end - resample(
            resample(end, self._finest, coarse.grid), coarse.grid, self._finest
        )
        doubts = (fine.end - coarse.end, fine.drift, unresolved)
        if not any(self._shares(fine, everywhere, blur, doubts).any() for blur in BLURS):
            return none
        inside, from_walls = self._reach_of_walls(coarse.grid)
        found = [self._shares(fine, inside, blur, (*doubts, from_walls)) for blur in BLURS]
        return np.max(found, axis=0) if inside.mean() > 0.1 else none

    def _shares(
        self, solution: _Solution, inside: np.ndarray, blur: float, doubts: tuple = ()
    ) -> np.ndarray:
        """Each field's residual over its change, or 0 if tolerance or doubts cover it."""
        grid, (start, end) = self._finest, self.frames
        modes = ["wrap" if period else "nearest" for period in grid.periods]
        widths = blur * np.array(grid.shape)

        def size(fields: np.ndarray) -> np.ndarray:
            masked = np.where(inside[:, None], fields, 0).T.reshape(-1, *grid.shape or ())
            blurred = [gaussian_filter(field, widths, mode=modes) for field in masked]
            return np.sqrt([np.mean(field**2) for field in blurred])

        residual = size(solution.end - end)
        change = np.maximum(size(end - start), size(solution.end - start))
        magnitudes = np.abs(self.frames).max(axis=(0, 1))
        floor = 0.01 * end.std(axis=0) + 1e-6 * magnitudes + 1e-9 * magnitudes.max()
        doubt = np.linalg.norm([floor, *map(size, doubts)], axis=0)
        if doubts:
            return np.where(residual > TOLERANCE * change + MARGIN * doubt, residual / change, 0)
        return np.where(residual <= TOLERANCE * change + floor, 0, 1)

    def _reach_of_walls(self, grid: Domain) -> tuple[np.ndarray, np.ndarray]:
        """The points that no boundary condition dominates, and how much one may still alter them.

        What happened at the walls between the frames is unknown, so both extremes are tried.
        """
        rim = self._rim(grid)
        if not rim.any():
            return np.ones(self._finest.size, bool), np.zeros_like(self.frames[0])
        low, high = self.frames.min(axis=(0, 1)), self.frames.max(axis=(0, 1))
        raised, lowered = self._solve(grid, high), self._solve(grid, low)
        response = np.abs(raised.end - lowered.end) + np.abs(raised.drift) + np.abs(lowered.drift)
        response /= np.where(high > low, high - low, np.inf)
        is_reached = ~(response < 0.2).all(axis=1)
        is_reached |= resample(rim[:, None].astype(float), grid, self._finest)[:, 0] > 0.5
        start, end = resample(self.frames, self._finest, grid)[:, rim]
        return ~is_reached, response * np.abs(end - start).max(axis=0) / 4

    def _solve(self, grid: Domain, at_walls: np.ndarray | None = None) -> _Solution:
        """Near the walls the fields go evenly from frame to frame, or have the given values."""
        (start, end), rim = resample(self.frames, self._finest, grid), self._rim(grid)[:, None]
        given = (end - start) / self.duration if at_walls is None else np.zeros(())
        start = start if at_walls is None else np.where(rim, at_walls, start)
        rhs = partial(_compiled(self.equation, grid, self._accuracy), self.parameters)

        def rates(time: float, state: np.ndarray) -> np.ndarray:
            return np.where(rim, given, rhs(state.reshape(start.shape))).ravel()

        spans = np.ptp(self.frames, axis=(0, 1)) + 1e-9 * np.abs(self.frames).max() + 1e-100
        errors = np.broadcast_to(3e-5 * spans, start.shape).ravel()
        states, evaluations = _integrate(rates, start.ravel(), self.duration, errors, _budget(grid))
        state, drift = resample(states.reshape(2, *start.shape), grid, self._finest)
        return _Solution(grid, state, drift, evaluations)

    def _rim(self, grid: Domain) -> np.ndarray:
        return self.sampler.rim(grid, halo(self.equation, self._accuracy))

    @property
    def _accuracy(self) -> int:
        """The order of the stencils. At a wall, narrow ones leave more points to judge."""
        return 8 if all(self._finest.periods) else 4

    @property
    def _finest(self) -> Domain:
        return self.sampler.grids[-1]


def _budget(grid: Domain) -> int:
    return min(MOST_EVALUATIONS, MOST_WORK // grid.size)


def _integrate(
    rates: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    duration: float,
    errors: np.ndarray,
    budget: int,
) -> tuple[np.ndarray, int]:
    """The last state and what it would still drift, NaN after a failure; and the calls made."""
    scheme = LSODA if len(start) <= MOST_IMPLICIT else RK45
    solver = scheme(rates, 0, start, duration, rtol=1e-9, atol=errors, first_step=1e-6 * duration)
    halfway = solver.t, start
    with warnings.catch_warnings(action="ignore"):  # of failures, which the status tells too
        while solver.status == "running" and solver.nfev < budget and np.isfinite(solver.y).all():
            halfway = (solver.t, solver.y.copy()) if solver.nfev < budget / 2 else halfway
            solver.step()
    if solver.status == "failed" or solver.t <= halfway[0]:
        return np.full((2, len(start)), np.nan), solver.nfev
    drift = (solver.y - halfway[1]) * (duration - solver.t) / (solver.t - halfway[0])
    return np.array([solver.y, drift]), solver.nfev


def _compiled(equation: Equation, grid: Domain, accuracy: int) -> Callable[..., jax.Array]:
    return _on_lines(equation, tuple(tuple(line.tolist()) for line in grid.coordinates), accuracy)


@lru_cache(maxsize=8)
def _on_lines(equation: Equation, lines: tuple, accuracy: int) -> Callable[..., jax.Array]:
    """The right-hand side of fields (n, c) on the grid of these lines, as if it were periodic."""

    @jax.jit
    def rates(parameters: jax.Array, state: jax.Array) -> jax.Array:
        fields = state.T.reshape(-1, *map(len, lines))
        found = periodic_rhs(equation, fields, list(map(np.array, lines)), parameters, accuracy)
        return found.reshape(len(fields), -1).T

    return rates
