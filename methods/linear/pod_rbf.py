"""POD coefficients, interpolated over the parameters by radial basis functions."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from methods.batch import Start
from methods.contract import Context, Physics, streams
from methods.linear.basis import BasisMethod, BasisModel, RunsPOD
from methods.linear.holdout import inner_frames, smallest_adequate
from methods.linear.interpolant import (
    KERNELS,
    Interpolant,
    chosen_interpolant,
    inner_products,
    typical_error,
)
from methods.linear.latent_table import LatentTable, time_spline
from methods.linear.rounding import flushed_fields
from methods.linear.sampled import combine
from methods.linear.twins import without_twins
from methods.options import Search
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

Kernel = Literal["linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "gaussian"]

HIGHEST_RANK = 400
SLACK, CHANCE = 0.001, 0.1  # shares of the error: that truncation may cost, and may gain by luck
MODES_PER_RUN = 7  # that a query combines in the time that it takes to read one decoded run
MOST_DECODED = 2**24  # values of the training runs that a model keeps for one set of queries


@dataclass(frozen=True, eq=False)
class PodRBFModel(BasisModel):
    table: LatentTable

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + self.table.controls.size

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return self.table.prepare(times)

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        """Prepare to combine modes or, equally, decoded runs: fewer terms, but more memory."""
        basis, interpolant = self.basis, self.table.interpolant
        runs, _, rank = self.table.controls.shape
        values = runs * len(times) * where.size * len(basis.scales)
        if MODES_PER_RUN * runs > rank or values > MOST_DECODED:
            return super().prepare(times, where, start)
        states = self.table.runs_at(times)
        if basis.centred:  # each run less the mean, and then the mean
            states = np.pad(states, ((0, 1), (0, 0), (0, 1)))
            states[-1, :, -1] = 1
        decoded = flushed_fields(basis.modes.combine(states, where))
        return lambda parameters: combine(basis.lifted(interpolant.weights(parameters)), decoded)


@dataclass(frozen=True)
class PodRBF(BasisMethod):
    """POD coefficients, interpolated by radial basis functions, and by a spline in time.

    An option that is None is chosen by leaving out one training run, or cluster of them, at a time.

    Attributes:
        rank: The number of modes.
        kernel: The radial basis function, as scipy names it.
    """

    takes = frozenset({"steady"})

    kernel: Annotated[Kernel | None, Search()] = None

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> PodRBFModel:
        data = without_twins(data, ordered=False)
        pod = RunsPOD(data, self.rank or HIGHEST_RANK, orthonormal=False)  # it never encodes
        states, kernels = pod.states, [self.kernel] if self.kernel else KERNELS
        interpolant = chosen_interpolant(data, inner_products(states), kernels=kernels)
        rank = states.shape[-1]
        if self.rank is None:
            rank = _choose_rank(data.times, pod.squared_norms(), states, interpolant)
        basis = pod.basis(rank)
        del pod  # on a long series, it is as large as the states
        return PodRBFModel(basis, LatentTable.fit(data.times, states[..., :rank], interpolant))


def _choose_rank(
    times: np.ndarray, norms: np.ndarray, states: np.ndarray, interpolant: Interpolant
) -> int:
    """Choose the rank on runs left out, or on frames if runs are few. The basis sees them all."""
    frames = inner_frames(len(times))
    # With fewer, the runs that remain barely span the parameters, and every mode seems to hurt.
    if interpolant.cluster_count > len(interpolant.scaling.varying) + 2:
        runs, [weights] = interpolant.left_out([interpolant])
        pairs = (
            (np.tensordot(row, states, 1), states[run])
            for run, row in zip(runs, weights, strict=True)
        )
        norms = norms[runs]
    elif frames.size:
        spline = time_spline(np.delete(times, frames), np.delete(states, frames, axis=1))
        guesses = spline(times[frames])
        pairs = ((guess, run[frames]) for guess, run in zip(guesses, states, strict=True))
        norms = norms[:, frames]
    else:
        return states.shape[-1]
    # In squared error: (folds, r).
    gain_of_mode = np.array([(true**2 - (guess - true) ** 2).sum(axis=0) for guess, true in pairs])
    run_norms = norms.sum(axis=1)
    squared_errors = run_norms - gain_of_mode.cumsum(axis=1).T
    # A scaled field has a norm of 1 in a frame, and round-off is relative to that too.
    errors = typical_error(squared_errors, run_norms + norms.shape[1])
    # Leaving a run out doubles the gap, and so overstates the error many times: truncation must
    # stay far below it.
    best = smallest_adequate(dict(enumerate(errors, start=1)), slack=1 + SLACK)
    if errors.min() < (1 - CHANCE) * errors[-1]:  # the later modes do harm, as those of noise do
        return best
    # Modes that do a little harm across the doubled gap still help across the real one.
    settled = len(np.trim_zeros(np.abs(errors / errors[-1] - 1) > SLACK, "b")) + 1
    return min(settled, 2 * best)
