"""Shifted POD (Reiss, Schulze, Sesterhenn and Mehrmann, 2018), with one moving frame."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Annotated, Literal

import numpy as np

from methods.batch import BatchModel, Start, stacked
from methods.contract import Context, Model, Physics, Query
from methods.field_scaling import FieldScales
from methods.linear.basis import BasisMethod
from methods.linear.holdout import split_runs
from methods.linear.interpolant import (
    KERNELS,
    ORDERS,
    chosen_interpolant,
    inner_products,
)
from methods.linear.latent_table import LatentTable
from methods.linear.pod_rbf import PodRBF, PodRBFModel
from methods.linear.shifts import Shifter, wrapped
from methods.linear.twins import without_twins
from methods.options import Search
from methods.scaling import ParameterScaling
from problems.domain import Domain
from problems.problem import Answer
from problems.solvers.resample import resample
from problems.trajectories import Trajectories

PATHS = ("tracked", "linear", "shared")
MOST_TURNING = 4  # periodic parameters that are tried for whether they turn the solution


@dataclass(frozen=True, eq=False)
class ShiftedModel(BatchModel):
    """u(t, x) = shape(t, x - shift(t)). After the last training time the shape coasts on.

    Attributes:
        shapes: The model of the solution in the moving frame.
        shifter: The grid.
        shifts: The frame's path, less the part that `turning` gives.
        turning: The shift (p, s) for a unit of each periodic parameter that is itself a position.
        times: The last two training times.
    """

    forecasts = True

    shapes: PodRBFModel
    shifter: Shifter
    shifts: LatentTable
    turning: np.ndarray
    times: np.ndarray

    @property
    def parameter_count(self) -> int:
        return self.shapes.parameter_count + self.shifts.controls.size

    @property
    def latent_dim(self) -> int:
        return self.shapes.latent_dim + len(self.shifter.axes)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        parts = self.shapes.prepare_latent(times, start), self._prepare_path(times)
        return lambda parameters: np.concatenate([part(parameters) for part in parts], axis=-1)

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        shifter, grid = self.shifter, self.shifter.grid
        shapes, path = self.shapes.prepare(times, grid, start), self._prepare_path(times)

        def solve_one(mu: np.ndarray) -> np.ndarray:
            return resample(shifter.moved(shapes(mu), path(mu)), grid, where)

        return lambda parameters: stacked([solve_one(mu) for mu in parameters])

    def _prepare_path(self, times: np.ndarray) -> Answer:
        """Return the function from parameters (..., p) to the frame's shifts (..., k, s)."""
        runs, turning = self.shifts.runs_at(times), self.turning
        if len(self.times) > 1:
            speeds = np.diff(self.shifts.runs_at(self.times), axis=1) / np.diff(self.times)
            runs += np.maximum(times - self.times[-1], 0)[:, None] * speeds
        path = self.shifts.interpolant.through(runs)
        return lambda parameters: path(parameters) + (parameters @ turning)[..., None, :]


@dataclass(frozen=True)
class ShiftedPOD(BasisMethod):
    """POD in a frame that moves with the solution. Shifts and coefficients are interpolated.

    An option that is None is chosen on training runs that are left out.

    Attributes:
        rank: The number of modes.
        path: The frame's path in each run: as `tracked` there, fitted as `linear` in the
            parameters, or `shared` by all runs.
    """

    takes = frozenset({"steady"})

    path: Annotated[Literal["tracked", "linear", "shared"] | None, Search()] = None

    def remark(self) -> str:
        return "one moving frame, where the published method may have several"

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if not Shifter(data.domain).axes:
            return "needs a grid with an evenly spaced periodic axis, to move the fields along"
        return None

    def memory_needed(self, data: Trajectories) -> int:
        return super().memory_needed(data) + 3 * data.values.nbytes

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        data = without_twins(data)
        shifter, scales = Shifter(data.domain), FieldScales.of(data, bounded=False)
        starts, turning = _starts(data, shifter, scales)
        paths = []
        for start, run in zip(starts, data.values, strict=True):
            steps = [shifter.between(*pair, scales) for pair in pairwise(run)]
            paths.append(np.cumsum([start, *steps], axis=0))
            context.progress(len(paths), 2 * len(starts))
        options = _smoothed(np.array(paths), ParameterScaling.of(data))
        if self.path:
            chosen = options[self.path]
        elif len(paths) < 3:
            chosen = options["tracked"]
        else:
            chosen = min(options.values(), key=lambda each: self._error(data, each, turning))
        return self._fit_along(data, chosen, turning)

    def _fit_along(
        self, data: Trajectories, paths: np.ndarray, turning: np.ndarray
    ) -> ShiftedModel:
        shifter, still = Shifter(data.domain), np.empty_like(data.values)
        for run, (mu, frames) in enumerate(zip(data.parameters, data.values, strict=True)):
            still[run] = shifter.moved(frames, -paths[run] - mu @ turning)
        shapes = PodRBF(self.rank).fit(replace(data, values=still), None, Context())
        # The offset makes all paths equally long: an error counts whatever the way travelled.
        products = inner_products(paths - paths.mean(axis=0))
        products += 1e3 * products.max()
        interpolant = chosen_interpolant(data, products, list(ORDERS), KERNELS)
        table = LatentTable.fit(data.times, paths, interpolant)
        return ShiftedModel(shapes, shifter, table, turning, data.times[-2:])

    def _error(self, data: Trajectories, paths: np.ndarray, turning: np.ndarray) -> float:
        """The squared error on some training runs, of a model of the others."""
        (kept, held_out), total = split_runs(data, len(paths)), 0.0
        model = self._fit_along(data.select(kept), paths[kept], turning)
        for run in held_out:
            truth = data.values[run]
            query = Query(data.parameters[run], data.times[0], truth[0], data.times, data.domain)
            total += model.shapes.basis.squared_norms(model.predict(query) - truth).sum()
        return total


def _smoothed(paths: np.ndarray, scaling: ParameterScaling) -> dict[str, np.ndarray]:
    """The runs' paths (m, k, s), in each of the ways in which they may depend on the parameters.

    Where a field also turns or stretches, its tracked path is too erratic to interpolate.
    """
    terms = np.column_stack([np.ones(len(paths)), scaling.embed(scaling.unit(scaling.runs))])
    linear = np.tensordot(terms @ np.linalg.pinv(terms), paths, 1)
    shared = np.broadcast_to(paths.mean(axis=0), paths.shape)
    return dict(zip(PATHS, (paths, linear, shared), strict=True))


def _starts(
    data: Trajectories, shifter: Shifter, scales: FieldScales
) -> tuple[np.ndarray, np.ndarray]:
    """Return the runs' first shifts (m, s) less the part that turning gives, and the turning.

    A shift is known only up to whole periods, so each run is matched with a near one.
    """
    scaling, firsts = ParameterScaling.of(data), data.values[:, 0]
    runs, parents = _tree(scaling.embed(scaling.unit(scaling.runs)))
    pairs = list(zip(parents, runs, strict=True))
    starts = np.zeros((len(firsts), len(shifter.axes)))
    found = [shifter.between(firsts[parent], firsts[run], scales) for parent, run in pairs]
    steps, changes = np.reshape(found, starts[1:].shape), scaling.runs[runs] - scaling.runs[parents]
    turning = np.transpose([_turning(along, changes, scaling.periods) for along in steps.T])
    for (parent, run), step in zip(pairs, wrapped(steps - changes @ turning), strict=True):
        starts[run] = starts[parent] + step
    return starts, turning


def _turning(steps: np.ndarray, changes: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Choose, along one axis, no turn or a whole one either way in each parameter's period."""
    tried = np.flatnonzero(periods)[:MOST_TURNING]
    options = np.zeros((3 ** len(tried), len(periods)))
    options[:, tried] = np.array(list(product((0, 1, -1), repeat=len(tried)))) / periods[tried]
    return min(options, key=lambda option: np.square(wrapped(steps - changes @ option)).sum())


def _tree(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest tree from point 0: the other points, each after its parent; and the parents."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    lengths = 1 + np.linalg.norm(points[:, None] - points, axis=-1)  # a length of 0 means no edge
    order, parents = breadth_first_order(minimum_spanning_tree(lengths), 0, directed=False)
    return order[1:], parents[order[1:]]
