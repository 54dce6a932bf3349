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
        ripple: The most that a training signal moved between frames, over its range. The runs do
            not show how the system follows more than that.
        price: The error, over the usual one, that is allowed for each unit of further ripple.
    """

    times: np.ndarray
    centres: np.ndarray
    ranges: np.ndarray
    whitening: np.ndarray
    usual: float
    ripple: float = 0.0
    price: float = 0.0

    @classmethod
    def of(cls, signals: Sequence[Signal], times: np.ndarray) -> Self:
        values = input_values(signals, times[0], times[-1])
        low, high = values.min(axis=0), values.max(axis=0)
        ranges = np.maximum(high - low, FAINT * np.abs(high) + 1e-100)
        plain = cls(times, (low + high) / 2, ranges, np.eye(0), 1.0)
        lags = np.concatenate([plain._lags(each, times) for each in signals])
        products = lags.T @ lags / len(lags) + FAINT**2 * np.eye(lags.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(products)).T
        ripple = max(plain._ripple(each, times) for each in signals)
        return replace(plain, whitening=whitening, usual=_longest(lags @ whitening), ripple=ripple)

    def growth(self, signal: Signal, end: float) -> float:
        """What to multiply the usual error by, up to the time `end`: 1 or more, or NaN."""
        end = min(end, self.times[-1])
        times = np.append(self.times[self.times < end], end)
        reach = _longest(self._lags(signal, times) @ self.whitening) / self.usual
        unseen = self.price * max(self._ripple(signal, times) - self.ripple, 0)
        return math.hypot(max(reach, 1) ** 2, unseen) if reach < FARTHEST else math.nan

    def wiggled(self, signal: Signal, size: float) -> Signal:
        """A signal's means between the frames, with a wiggle that only fast dynamics follow."""
        thirds = np.interp(
            np.arange(3 * len(self.times) - 2) / 3, range(len(self.times)), self.times
        )
        values = signal.means(self.times)[:, None] + size * np.outer([1, -2, 1], self.ranges)
        values = values.reshape(-1, len(self.ranges))
        if signal.times[0] < thirds[0]:  # a prediction may start before the first frame
            thirds = np.append(signal.times[0], thirds)
            values = np.vstack([signal.means(thirds[:2]), values])
        return Signal(signal.names, thirds, np.vstack([values, values[-1]]), "step")

    def _ripple(self, signal: Signal, times: np.ndarray) -> float:
        """Return the root mean square of the inputs about their means between frames."""
        if len(times) < 2:
            return 0.0
        edges, starts, ends = signal.pieces(times)
        means = signal.means(times)[np.searchsorted(times, edges[:-1], "right") - 1]
        starts, ends = (starts - means) / self.ranges, (ends - means) / self.ranges
        squares = np.diff(edges) @ (starts**2 + starts * ends + ends**2) / 3
        return math.sqrt(squares.mean() / np.ptp(times))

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
