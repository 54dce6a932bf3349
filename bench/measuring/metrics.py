"""Errors of predictions against held-out truth. docs/measuring.md gives the formulas."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np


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


def score(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]],
    weights: np.ndarray,
    means: np.ndarray | float = 0.0,
) -> Score:
    """From each run's truth and prediction, (times, points, fields), and quadrature weights.

    `means` are those of the fields in the training data, for the centered error.
    """
    errors, norms, variations, squares = [], [], [], []
    for truth, prediction in pairs:
        difference = np.square(np.subtract(truth, prediction, dtype=float))
        errors.append(weights @ difference)
        norms.append(weights @ np.square(truth, dtype=float))
        variations.append(weights @ np.square(np.subtract(truth, means, dtype=float)))
        squares.append(difference.mean())
    error, norm, variation = map(np.array, (errors, norms, variations))  # (runs, times, fields)
    variation[variation < 1e-24 * norm] = 0  # a constant field, but for the rounding of its mean

    def ratios(size: np.ndarray, axis: int | tuple[int, int]) -> np.ndarray:
        top, bottom = error.sum(axis=axis), size.sum(axis=axis)
        return np.sqrt(np.divide(top, bottom, out=np.full_like(top, np.nan), where=bottom > 0))

    per_run = ratios(norm, (1, 2))
    centered = [_over(np.mean, values) for values in ratios(variation, 1).T]
    return Score(
        rel_error=_over(np.mean, per_run),
        worst_rel_error=_over(np.max, per_run),
        mse=float(np.mean(squares)),
        per_run=[_over(np.mean, value) for value in per_run[:, None]],
        per_time=[_over(np.mean, values) for values in ratios(norm, 2).T],
        per_field=[_over(np.mean, values) for values in ratios(norm, 1).T],
        centered_error=max((each for each in centered if each is not None), default=None),
    )


def invariant_drift(
    values: np.ndarray, weights: np.ndarray, densities: Iterable[Callable[[Any], Any]]
) -> float:
    """The largest relative change of any conserved quantity along (times, points, fields)."""
    return float(
        np.max(
            [0.0, *(np.abs(invariant_change(values, weights, each)).max() for each in densities)]
        )
    )


def invariant_change(
    values: np.ndarray, weights: np.ndarray, density: Callable[[Any], Any]
) -> np.ndarray:
    """The relative change of one conserved quantity at each time."""
    local = np.asarray(density(list(np.moveaxis(values.astype(float), -1, 0))))
    total, size = local @ weights, np.abs(local[0]) @ weights
    scale = abs(total[0]) if abs(total[0]) > 1e-3 * size else size  # a quantity may cancel to zero
    return (total - total[0]) / (scale or 1)


def _over(reduce: Callable[[np.ndarray], Any], values: np.ndarray) -> float | None:
    defined = values[~np.isnan(values)]
    return float(reduce(defined)) if defined.size else None
