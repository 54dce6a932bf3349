"""Errors of predictions against held-out truth. docs/measuring.md gives the formulas."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from problems.storage.lazy import slices


@dataclass(frozen=True)
class Score:
    """A relative error is None where the truth is zero, and means leave those out."""

    rel_error: float | None
    worst_rel_error: float | None
    mse: float
    per_run: list[float | None]
    per_time: list[float | None]
    per_field: list[float | None]
    centered_error: float | None = None
    rel_error_in: float | None = None  # of the early frames alone


def score(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]],
    weights: np.ndarray,
    means: np.ndarray | float = 0.0,
) -> Score:
    """Score each run's prediction (times, points, fields), with these quadrature weights.

    `means` are those of the fields in the training data, for the centered error.
    """
    return score_in_parts(([pair] for pair in pairs), weights, means)


def score_in_parts(
    runs: Iterable[Iterable[tuple[np.ndarray, np.ndarray]]],
    weights: np.ndarray,
    means: np.ndarray | float = 0.0,
    varies: np.ndarray | bool = True,
    early_frames: int = 0,
) -> Score:
    """Score runs whose truth and prediction come in blocks of frames.

    A field that never `varies` by more than round-off has no centered error, and no relative
    error of its own if it is zero but for that. The first `early_frames` get an error apart.
    """

    def integrals(truth: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        def square(other: np.ndarray | float) -> np.ndarray:
            difference = np.subtract(truth, other, dtype=float)
            return np.square(difference, out=difference)

        norm, variation, missed = weights @ square(0.0), weights @ square(means), square(prediction)
        return np.array([weights @ missed, norm, variation, np.ones(len(weights)) @ missed])

    each_run = [np.concatenate(list(starmap(integrals, parts)), axis=1) for parts in runs]
    error, norm, variation, squares = np.stack(each_run, axis=1)  # (runs, times, fields)
    is_zero = np.logical_not(varies) & (variation.sum(axis=(0, 1)) > norm.sum(axis=(0, 1)) / 4)
    norm *= ~is_zero
    variation *= varies & (variation >= 1e-24 * norm)  # less is the rounding of a mean

    def ratios(size: np.ndarray, axis: int | tuple[int, int]) -> np.ndarray:
        top, bottom = error[:, : size.shape[1]].sum(axis=axis), size.sum(axis=axis)
        return np.sqrt(np.divide(top, bottom, out=np.full_like(top, np.nan), where=bottom > 0))

    per_run = ratios(norm, (1, 2))
    centered = [_over(np.mean, values) for values in ratios(variation, 1).T]
    return Score(
        rel_error=_over(np.mean, per_run),
        worst_rel_error=_over(np.max, per_run),
        mse=float(np.mean(squares / len(weights))),
        per_run=[_over(np.mean, value) for value in per_run[:, None]],
        per_time=[_over(np.mean, values) for values in ratios(norm, 2).T],
        per_field=[_over(np.mean, values) for values in ratios(norm, 1).T],
        centered_error=max((each for each in centered if each is not None), default=None),
        rel_error_in=_over(np.mean, ratios(norm[:, :early_frames], (1, 2))),
    )


def invariant_drift(
    values: np.ndarray, weights: np.ndarray, densities: Iterable[Callable[[Any], Any]]
) -> float:
    """Return the largest relative change of a conserved quantity along (times, points, fields)."""
    return float(
        np.max(
            [0.0, *(np.abs(invariant_change(values, weights, each)).max() for each in densities)]
        )
    )


def invariant_change(
    values: np.ndarray, weights: np.ndarray, density: Callable[[Any], Any]
) -> np.ndarray:
    """Return the relative change of one conserved quantity at each time."""

    def local(frames: slice) -> np.ndarray:
        return np.asarray(density(list(np.moveaxis(values[frames].astype(float), -1, 0))))

    total = np.concatenate([local(part) @ weights for part in slices(len(values), values[0].size)])
    size = np.abs(local(slice(1))[0]) @ weights
    scale = abs(total[0]) if abs(total[0]) > 1e-3 * size else size  # a quantity may cancel to zero
    return (total - total[0]) / (scale or 1)


def _over(reduce: Callable[[np.ndarray], Any], values: np.ndarray) -> float | None:
    defined = values[~np.isnan(values)]
    return float(reduce(defined)) if defined.size else None
