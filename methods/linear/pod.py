"""Projection on the POD basis: no linear model on that basis does better."""

from dataclasses import dataclass

import numpy as np

from methods.contract import Bound, Context, Physics, Projection, streams
from methods.linear.basis import Basis, decompose, pod_of, rank_too_high
from methods.options import Count
from problems.storage.lazy import slices
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class PodProjection(Projection):
    basis: Basis

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size

    @property
    def latent_dim(self) -> int:
        return self.basis.rank

    def project(self, values: np.ndarray) -> np.ndarray:
        parts = slices(len(values), values[0].size)  # since encoding makes several copies
        coefficients = np.concatenate([self.basis.encode(values[part]) for part in parts])
        return self.basis.decode(coefficients, self.basis.domain)


@dataclass(frozen=True)
class POD(Bound):
    """The leading singular vectors of the snapshots of all times and fields.

    Attributes:
        rank: The number of modes.
        scaled: Whether the snapshots are centred and their fields scaled, which gives the basis
            of the linear models. If not, they are taken as they are, as in the CoLoRA paper.
    """

    takes = Bound.takes | {"inputs"}

    rank: Count = 7
    scaled: bool = True

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if data.steady and self.rank == POD.rank:  # a sweep may well have fewer runs than that
            return None
        return rank_too_high(self.rank, data)

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> PodProjection:
        if self.scaled:
            return PodProjection(pod_of(data, self.rank)[0])
        return PodProjection(decompose(data.values, data.domain, self.rank)[0])
