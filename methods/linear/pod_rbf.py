"""POD coefficients, interpolated over the parameters by radial basis functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from methods.contract import Context, Method, Model, Query, require
from methods.linear.basis import Basis, check_rank, decompose, field_scales, rank_too_high
from methods.linear.holdout import inner_frames, smallest_adequate
from methods.linear.interpolant import (
    KERNELS,
    Interpolant,
    best_interpolant,
    candidates,
    inner_products,
    typical_error,
)
from methods.linear.latent_table import LatentTable, time_spline
from methods.linear.rounding import flushed_fields
from methods.linear.sampled import Prepared, combine
from problems.domain import Domain
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

Kernel = Literal["linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "gaussian"]

HIGHEST_RANK = 400
MODES_PER_RUN = 7  # that a query combines in the time that it takes to read one decoded run
MOST_DECODED = 2**24  # values of the training runs that a model keeps for one set of queries


@dataclass(frozen=True, eq=False)
class PodRBFModel(Model):
    basis: Basis
    table: LatentTable

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + self.table.controls.size

    @property
    def latent_dim(self) -> int:
        return self.basis.rank

    def latent(self, query: Query) -> np.ndarray:
        return self.table.at(query.parameters, query.times)

    def predict(self, query: Query) -> np.ndarray:
        return self.predict_batch([query])[0]

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        times, where = queries[0].times, queries[0].where
        parameters = np.array([query.parameters for query in queries])
        if self._decodes_runs_first(times, where):
            key = (times.tobytes(), where)
            runs = self._decoded.get(key, lambda: self._decode_runs(times, where))
            return combine(self.table.interpolant.weights(parameters), runs)
        return self.basis.decode(self.table.at(parameters, times), where)

    def _decodes_runs_first(self, times: np.ndarray, where: Domain) -> bool:
        """An answer combines modes or, equally, decoded runs: fewer terms, but more memory."""
        runs, _, rank = self.table.controls.shape
        values = runs * len(times) * where.size * len(self.basis.scales)
        return MODES_PER_RUN * runs <= rank and values <= MOST_DECODED

    def _decode_runs(self, times: np.ndarray, where: Domain) -> np.ndarray:
        return flushed_fields(self.basis.decode(self.table.runs_at(times), where))

    @cached_property
    def _decoded(self) -> Prepared[np.ndarray]:
        return Prepared()


@dataclass(frozen=True)
class PodRBF(Method):
    """POD coefficients, interpolated by radial basis functions, and by a spline in time.

    An option that is None is chosen by leaving out one training run at a time.

    Attributes:
        rank: The number of modes.
        kernel: The radial basis function, as scipy names it.
    """

    rank: int | None = None
    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        check_rank(self.rank)
        require(
            self.kernel in (None, *KERNELS),
            f"kernel is {self.kernel!r}; choose from {', '.join(KERNELS)}",
        )

    def decline(self, data: Trajectories, equation: "Equation | None") -> str | None:
        return rank_too_high(self.rank, data)

    def fit(self, data: Trajectories, equation: "Equation | None", context: Context) -> PodRBFModel:
        rank = self.rank or HIGHEST_RANK
        basis, states = decompose(data.values, data.domain, rank, field_scales(data))
        options = candidates(data, kernels=[self.kernel] if self.kernel else KERNELS)
        interpolant = best_interpolant(options, inner_products(states))
        if self.rank is None:
            basis = basis.leading(_choose_rank(data, basis, states, interpolant))
        table = LatentTable.fit(data.times, states[..., : basis.rank], interpolant)
        return PodRBFModel(basis, table)


def _choose_rank(
    data: Trajectories, basis: Basis, states: np.ndarray, interpolant: Interpolant
) -> int:
    """By runs left out, or by frames where there are too few runs. The basis sees them all."""
    norms, frames = basis.squared_norms(data.values), inner_frames(len(data.times))
    if len(states) >= 3:
        folds = list(interpolant.left_out())
        runs = [run for run, _ in folds]
        guess = np.tensordot([weights for _, weights in folds], states, 1)
        truth, norms = states[runs], norms[runs]
    elif frames.size:
        spline = time_spline(np.delete(data.times, frames), np.delete(states, frames, axis=1))
        guess = spline(data.times[frames])
        truth, norms = states[:, frames], norms[:, frames]
    else:
        return basis.rank
    gain_of_mode = (truth**2 - (guess - truth) ** 2).sum(axis=1)  # in squared error: (folds, r)
    run_norms = norms.sum(axis=1)
    errors = typical_error(run_norms - gain_of_mode.cumsum(axis=1).T, run_norms)
    # Leaving a run out doubles the gap, and so overstates the error many times: truncation must
    # stay far below it.
    return smallest_adequate(dict(enumerate(errors, start=1)), slack=1.001)
