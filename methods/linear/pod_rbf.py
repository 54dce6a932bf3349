"""POD coefficients, interpolated over the parameters by radial basis functions."""

from dataclasses import dataclass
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
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

HIGHEST_RANK = 400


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
        return self.basis.decode(self.latent(query), query.where)


@dataclass(frozen=True)
class PodRBF(Method):
    """Rank and kernel, unless given, are chosen by leaving out one training run at a time."""

    rank: int | None = None
    kernel: (
        Literal["linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "gaussian"]
        | None
    ) = None

    def __post_init__(self) -> None:
        check_rank(self.rank)
        require(
            self.kernel in (None, *KERNELS),
            f"kernel is {self.kernel!r}; choose from {', '.join(KERNELS)}",
        )

    def decline(self, data: Trajectories, equation: "Equation | None") -> str | None:
        return rank_too_high(self.rank, data)

    def fit(self, data: Trajectories, equation: "Equation | None", context: Context) -> PodRBFModel:
        basis, states = decompose(
            data.values, data.domain, self.rank or HIGHEST_RANK, field_scales(data)
        )
        options = candidates(data, kernels=[self.kernel] if self.kernel else KERNELS)
        interpolant = best_interpolant(options, inner_products(states))
        if self.rank is None:
            basis = basis.leading(_choose_rank(data, basis, states, interpolant))
        return PodRBFModel(
            basis, LatentTable.fit(data.times, states[..., : basis.rank], interpolant)
        )


def _choose_rank(
    data: Trajectories, basis: Basis, states: np.ndarray, interpolant: Interpolant
) -> int:
    """By the runs left out, or by frames left out where there are too few runs. The basis itself sees them all."""
    norms, frames = basis.squared_norms(data.values), inner_frames(len(data.times))
    if len(states) >= 3:
        folds = list(interpolant.left_out())
        runs = [run for run, _ in folds]
        guess, truth, norms = (
            np.tensordot([weights for _, weights in folds], states, 1),
            states[runs],
            norms[runs],
        )
    elif frames.size:
        guess = time_spline(np.delete(data.times, frames), np.delete(states, frames, axis=1))(
            data.times[frames]
        )
        truth, norms = states[:, frames], norms[:, frames]
    else:
        return basis.rank
    gains = (truth**2 - (guess - truth) ** 2).sum(axis=1).cumsum(axis=1).T  # (r, folds)
    errors = typical_error(norms.sum(axis=1) - gains, norms.sum(axis=1))
    # Leaving a run out doubles the gap, and so overstates the error many times: truncation must stay far below it.
    return smallest_adequate(dict(enumerate(errors, start=1)), slack=1.001)
