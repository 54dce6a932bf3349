"""A model's own predictions, kept in a basis that grows. Tables and exports are made of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from methods.linear.rounding import flushed, flushed_fields
from problems.memory import check_memory

# In steps of the model's own numbers: what no mode is spent on, which is more than the root mean
# square of a rounding (0.29); and what is no distance, since interpolation magnifies that.
NOISE, UNRESOLVED = 0.4, 2


@dataclass(frozen=True)
class Yardstick:
    """What a difference is relative to. No offset, unit or larger field can hide one.

    Attributes:
        means: Each field's mean (c,).
        scales: Its root mean square about that; or the size of the largest, if it does not vary.
        varies: Whether it is more than a constant and round-off.
        steps: The gap (c,) between two of the model's own numbers, at each field's mean.
    """

    means: np.ndarray
    scales: np.ndarray
    varies: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, runs: Iterable[np.ndarray], varies: np.ndarray) -> Self:
        """From some predictions (k, n, c), given which fields vary anywhere at all."""
        moments = []
        for run in runs:
            means, precision = run.mean((0, 1), dtype=float), run.dtype
            moments.append((means, _root_mean_square(run - means) ** 2))
        means, variances = np.swapaxes(moments, 0, 1)
        mean, variation = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        size, steps = np.hypot(mean, variation), np.spacing(np.abs(mean).astype(precision))
        varies = varies & (variation > 0)
        return cls(
            mean, np.where(varies, variation, size.max() or 1.0), varies, steps.astype(float)
        )

    def shares(self, run: np.ndarray) -> np.ndarray:
        """Of each scale (c,), the part that counts in this run: less where its field is small."""
        return np.where(self.varies, np.clip(_root_mean_square(run) / self.scales, 0.01, 1), 1)

    def distance(self, run: np.ndarray, other: np.ndarray) -> float:
        """That of the worst field, beyond the model's own rounding."""
        beyond = np.sqrt(
            np.maximum(_root_mean_square(other - run) ** 2 - (UNRESOLVED * self.steps) ** 2, 0)
        )
        return float((beyond / (self.scales * self.shares(run))).max())

    def coarsened(self, accuracy: float) -> Self:
        """With scales so large that the model's rounding is a distance below this accuracy."""
        least = NOISE * self.steps / accuracy
        noisy = np.count_nonzero(least > self.scales / 2)  # whose squares add up
        return replace(self, scales=np.maximum(self.scales, least * np.sqrt(noisy)))


class Samples:
    """Runs as reduced states. Each adds the modes that it needs, and is then let go.

    Attributes:
        yardstick: What distances are relative to.
        accuracy: The distance that a run may lose to truncation.
        modes: Orthonormal rows (r, n c), in the yardstick's units.
        sizes: For each run, the norm of a difference that is at most a distance of 1 from it.
    """

    def __init__(self, yardstick: Yardstick, accuracy: float) -> None:
        self.yardstick = yardstick.coarsened(accuracy)  # or modes would be spent on noise
        self.accuracy = accuracy
        self._states: list[np.ndarray] = []
        self.modes = np.empty((0, 0))
        self.sizes: list[float] = []

    def add(self, run: np.ndarray) -> None:
        frames = ((run - self.yardstick.means) / self.yardstick.scales).reshape(len(run), -1)
        size = self.yardstick.shares(run).min() * np.sqrt(run[..., 0].size)
        if not self._states:
            self.modes = np.full((1, frames.shape[1]), frames.shape[1] ** -0.5)
        states = frames @ self.modes.T
        rest = frames - states @ self.modes
        if np.linalg.norm(rest) > self.accuracy * size:
            # With room to spare, or else the next run would need more again.
            new = self._further_modes(rest, self.accuracy * size / 2)
            self.modes, states = np.vstack([self.modes, new]), np.hstack([states, frames @ new.T])
        self._states.append(states)
        self.sizes.append(size)

    def states(self, advice: str) -> np.ndarray:
        """Those of all runs (m, k, r). The advice is for a user whose memory is too small."""
        shape = (len(self._states), len(self._states[0]), len(self.modes))
        check_memory(8 * int(np.prod(shape)), "the model's predictions", advice)
        padded = np.zeros(shape)
        for row, states in zip(padded, self._states, strict=True):
            row[:, : states.shape[1]] = states
        return padded

    def fields(self, modes: np.ndarray) -> np.ndarray:
        """Modes (r, n c) as fields (r, n, c), in the model's units."""
        yardstick = self.yardstick
        fields = modes.reshape(len(modes), -1, len(yardstick.scales))
        return fields * (yardstick.scales * yardstick.varies)

    def compacted(self, offset: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The runs less `offset`, as states (m, k, r) times fields (r, n, c), in float32.

        Each run chose its modes without knowing of the next, so fewer do for all, at the same
        accuracy once more.
        """
        states = self.states("use fewer runs or frames")
        rows = states.reshape(-1, len(self.modes))
        turn = np.linalg.svd(rows, full_matrices=False)[2]
        states = states @ turn.T
        rank = self.needed(np.square(states).sum(axis=1))
        fields = self.fields(turn[:rank] @ self.modes)
        means = np.zeros_like(fields[:1]) + self.yardstick.means - (0 if offset is None else offset)
        states = np.concatenate([states[..., :rank], np.ones_like(states[..., :1])], axis=-1)
        fields = np.concatenate([fields, means], dtype=np.float32)
        return flushed(states.astype(np.float32), axis=-1), flushed_fields(fields)

    def needed(self, squares: np.ndarray) -> int:
        """How many leading terms keep the accuracy, given each run's squares (m, terms) of them."""
        tails = np.sqrt(np.cumsum(squares[:, ::-1], axis=1))
        return max(int((tails > self.accuracy * np.c_[self.sizes]).any(axis=0).sum()), 1)

    def _further_modes(self, rest: np.ndarray, allowed: float) -> np.ndarray:
        vectors, sizes, _ = np.linalg.svd(rest.T, full_matrices=False)
        tails = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1])
        new = vectors[:, tails > allowed]
        return np.linalg.qr(new - self.modes.T @ (self.modes @ new))[0].T


def _root_mean_square(run: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("knc,knc->c", run, run, dtype=float) / run[..., 0].size)
