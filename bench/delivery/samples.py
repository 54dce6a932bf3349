"""A model's own predictions over the box of its parameters, kept in a basis that grows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from methods.scaling import ParameterScaling
from problems.errors import InputError
from problems.memory import check_memory, format_bytes

MOST_CORNERS = 64
MOST_BYTES = 2**31 - 2**26  # of an ONNX file, which is one protocol buffer
OVERHANG = 0.05  # of the box, by which points are spread beyond it and then moved onto its faces
# In steps of the model's own numbers: what no mode is spent on, which is more than the root mean
# square of a rounding (0.29); and what is no distance, since interpolation magnifies that.
NOISE, UNRESOLVED = 0.4, 2
SMALLER = "export fewer --times or --points, or raise --tolerance"


class Box:
    """Parameter values within the training ranges. None is handed out twice."""

    def __init__(self, scaling: ParameterScaling) -> None:
        from scipy.stats import qmc

        self._scaling = scaling.with_logarithms()
        self._sequence = qmc.Halton(len(scaling.varying), seed=0)
        self._seen: set[bytes] = set()
        self.low = scaling.runs.min(axis=0)
        self.high = np.where(
            scaling.periods > 0, self.low + scaling.periods, scaling.runs.max(axis=0)
        )

    def corners(self) -> np.ndarray:
        count = len(self._scaling.varying)
        if 2**count > MOST_CORNERS:
            return self._placed(np.random.default_rng(0).integers(2, size=(MOST_CORNERS, count)))
        return self._placed(np.array(list(product((0, 1), repeat=count))))

    def spread(self, count: int) -> np.ndarray:
        """About this many more, in the gaps between the earlier ones and on the faces."""
        unit = self._sequence.random(count) * (1 + 2 * OVERHANG) - OVERHANG
        return self.unseen(self._placed(unit.clip(0, 1)))

    def random(self, count: int) -> np.ndarray:
        return self._placed(np.random.default_rng(1).random((count, len(self._scaling.varying))))

    def unseen(self, parameters: np.ndarray) -> np.ndarray:
        """Those that differ from each other, and from all that came here before."""
        points = self._scaling.embed(self._scaling.unit(parameters)).round(7) + 0.0  # no -0
        new = {point.tobytes(): index for index, point in enumerate(points)}
        kept = [index for key, index in new.items() if key not in self._seen]
        self._seen.update(new)
        return parameters[kept]

    def _placed(self, unit: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(unit), len(self.low)))
        shares[:, self._scaling.varying] = unit
        is_logarithmic = self._scaling.logarithmic
        ratios = np.divide(self.high, self.low, out=np.ones(len(self.low)), where=is_logarithmic)
        linear = self.low + shares * (self.high - self.low)
        return np.where(is_logarithmic, self.low * ratios**shares, linear).clip(self.low, self.high)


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
        itemsize: The bytes of a number in the exported file.
        modes: Orthonormal rows (r, n c), in the yardstick's units.
        sizes: For each run, the norm of a difference that is at most a distance of 1 from it.
    """

    def __init__(self, yardstick: Yardstick, accuracy: float, itemsize: int) -> None:
        self.yardstick = yardstick.coarsened(accuracy)  # or modes would be spent on noise
        self.accuracy, self.itemsize = accuracy, itemsize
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
            check_size((self.modes.size + new.size) * self.itemsize)
            self.modes, states = np.vstack([self.modes, new]), np.hstack([states, frames @ new.T])
        self._states.append(states)
        self.sizes.append(size)

    def states(self) -> np.ndarray:
        """Those of all runs (m, k, r)."""
        shape = (len(self._states), len(self._states[0]), len(self.modes))
        check_memory(8 * int(np.prod(shape)), "the model's predictions", SMALLER)
        padded = np.zeros(shape)
        for row, states in zip(padded, self._states, strict=True):
            row[:, : states.shape[1]] = states
        return padded

    def _further_modes(self, rest: np.ndarray, allowed: float) -> np.ndarray:
        vectors, sizes, _ = np.linalg.svd(rest.T, full_matrices=False)
        tails = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1])
        new = vectors[:, tails > allowed]
        return np.linalg.qr(new - self.modes.T @ (self.modes @ new))[0].T


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"too large: the export would take {format_bytes(size)} or more, "
            f"and an ONNX file holds 2 GiB; {SMALLER}"
        )


def _root_mean_square(run: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("knc,knc->c", run, run, dtype=float) / run[..., 0].size)
