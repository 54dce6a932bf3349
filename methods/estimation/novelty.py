"""How unlike the training signals another signal is, and what that does to a model's error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from methods.ranges import input_values
from methods.state_space import StateSpace
from problems.signals import Signal

SPACING = 4.0  # the ratio of neighbouring time constants
FAINT = 1e-3  # of an input's range: what counts as seen, even if no training signal held it
FARTHEST = 4.0  # times the reach of the training signals; beyond it nothing is known of the error


@dataclass(frozen=True, eq=False)
class Novelty:
    """Compares signals by what they leave in first-order lags, from one frame long to a whole run.

    A signal's reach is the largest Mahalanobis distance of those lags from their values in
    training. So it is large if the signal is stronger or faster than the training signals, or if
    it moves inputs apart that always moved together.

    Attributes:
        times: The training times (k,).
        centres: The middle of each input's range (q,).
        ranges: The width of each (q,).
        whitening: Turns a row of lags into one whose length is that distance.
        usual: The largest reach of a training signal.
    """

    times: np.ndarray
    centres: np.ndarray
    ranges: np.ndarray
    whitening: np.ndarray
    usual: float

    @classmethod
    def of(cls, signals: Sequence[Signal], times: np.ndarray) -> Self:
        values = input_values(signals, times[0], times[-1])
        low, high = values.min(axis=0), values.max(axis=0)
        ranges = np.maximum(high - low, FAINT * np.abs(high) + 1e-100)
        plain = cls(times, (low + high) / 2, ranges, np.eye(0), 1.0)
        lags = np.concatenate([plain._lags(each, times) for each in signals])
        products = lags.T @ lags / len(lags) + FAINT**2 * np.eye(lags.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(products)).T
        return replace(plain, whitening=whitening, usual=_longest(lags @ whitening))

    def growth(self, signal: Signal, end: float) -> float:
        """What to multiply the usual error by, up to the time `end`: 1 or more, or NaN."""
        end = min(end, self.times[-1])
        times = np.append(self.times[self.times < end], end)
        reach = _longest(self._lags(signal, times) @ self.whitening) / self.usual
        return max(reach, 1) ** 2 if reach < FARTHEST else math.nan

    def _lags(self, signal: Signal, times: np.ndarray) -> np.ndarray:
        """Return a row for each time: a one, the scaled inputs, and their lags."""
        step, span = np.median(np.diff(self.times)), np.ptp(self.times)
        rates = 1 / (step * SPACING ** np.arange(math.log(span / step, SPACING) // 1 + 1))
        gains = np.kron(rates[:, None], np.diag(1 / self.ranges))
        size, count = gains.shape
        decay, none = -np.diag(rates.repeat(count)), np.zeros((0, size))
        lags = StateSpace(
            decay, gains, none, none[:, :count], np.zeros(size), self.centres, none[:, 0]
        )
        scaled = (signal.at(times, before=True) - self.centres) / self.ranges
        return np.column_stack([np.ones(len(times)), scaled, lags.states(signal, times[0], times)])


def _longest(rows: np.ndarray) -> float:
    return float(np.linalg.norm(rows, axis=1).max())
