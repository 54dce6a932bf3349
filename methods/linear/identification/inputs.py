"""Input signals as numbers of order one, cut into the straight pieces that are integrated."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from methods.linear.polynomials import with_one
from problems.signals import Signal
from problems.solvers.modal import modal_states
from problems.trajectories import Trajectories

CONSTANT = 1e-9  # of an input's size: a range that is round-off
COLLINEAR = 1e-4  # of the inputs' deviations: what printing them with a few digits may leave


class Drive(NamedTuple):
    """A scaled signal up to some times. Its first input is the constant 1, and v others follow.

    Attributes:
        elapsed: The times (k,) since the start.
        values: The inputs (k, 1 + v) at those times.
        steps: The lengths (s,) of the straight pieces.
        starts: The inputs (1 + v, s) at the start of each piece.
        ends: The same at the end of each piece.
        edges: The index (k,) of each time among the pieces' edges.
    """

    elapsed: np.ndarray
    values: np.ndarray
    steps: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    edges: np.ndarray

    def responses(self, rates: np.ndarray) -> np.ndarray:
        """The solutions (1 + v, j, k) of x' = rate x + input from zero, for rates (j,)."""
        starts, ends = self.starts[:, None], self.ends[:, None]
        return modal_states(rates, self.steps, starts, ends, np.zeros(1))[..., self.edges]

    def integrals(self) -> np.ndarray:
        """The integrals (k, v) of the inputs since the start."""
        areas = np.zeros((1 + len(self.steps), len(self.starts)))
        areas[1:] = (self.steps * (self.starts + self.ends) / 2).T
        return areas.cumsum(axis=0)[self.edges, 1:]

    def means(self, rates: np.ndarray) -> np.ndarray:
        """The means (k - 1, j, v) between the times, with weights that fade at real rates (j,)."""
        responses = self.responses(rates).real
        fading = np.exp(np.outer(rates, np.diff(self.elapsed)))
        added = responses[..., 1:] - fading * responses[..., :-1]
        return (added[1:] / added[0]).T


@dataclass(frozen=True, eq=False)
class InputScaling:
    """Maps q inputs to the v uncorrelated combinations of them that varied in training.

    Attributes:
        mean: Each input's mean (q,) over the training runs and their time.
        mixing: The map (q, v) from the inputs less their means to combinations of variance 1.
    """

    mean: np.ndarray
    mixing: np.ndarray

    @classmethod
    def of(cls, data: Trajectories) -> Self:
        """Measure the signals by Simpson's rule, which is exact however they are sampled."""
        samples, shares = [], []
        for signal in data.inputs:
            edges, starts, ends = signal.pieces(data.times[[0, -1]])
            samples += [starts, (starts + ends) / 2, ends]
            shares += [share * np.diff(edges) for share in (1, 4, 1)]
        values, weights = np.concatenate(samples), np.concatenate(shares)
        mean = np.average(values, axis=0, weights=weights)
        varies = np.ptp(values, axis=0) > CONSTANT * np.abs(values).max(axis=0)
        centred = (values - mean) * np.sqrt(weights / weights.sum())[:, None]
        factors = varies / np.where(varies, np.linalg.norm(centred, axis=0), 1)
        _, sizes, directions = np.linalg.svd(centred * factors, full_matrices=False)
        kept = sizes > COLLINEAR
        return cls(mean, factors[:, None] * directions[kept].T / sizes[kept])

    def drive(self, signal: Signal, start: float, times: np.ndarray) -> Drive:
        """The scaled signal from `start` up to increasing times (k,), none of them earlier."""
        edges, starts, ends = signal.pieces(np.append(start, times))
        values = np.concatenate([signal.at(times), starts, ends])
        scaled = with_one((values - self.mean) @ self.mixing)
        at_starts, at_ends = scaled[len(times) :].reshape(2, len(starts), scaled.shape[1])
        steps, places = edges[1:] - edges[:-1], edges.searchsorted(times)
        return Drive(times - start, scaled[: len(times)], steps, at_starts.T, at_ends.T, places)
