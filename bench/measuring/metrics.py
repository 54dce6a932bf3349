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


def score(pairs: Iterable[tuple[np.ndarray, np.ndarray]], weights: np.ndarray) -> Score:
    """From each run's truth and prediction, (times, points, fields), and quadrature weights."""
    errors, norms, squares = [], [], []
    for truth, prediction in pairs:
        difference = np.square(np.subtract(truth, prediction, dtype=float))
        errors.append(weights @ difference)
        norms.append(weights @ np.square(truth, dtype=float))
        squares.append(difference.mean())
    error, norm = np.array(errors), np.array(norms)  # (runs, times, fields)

    def ratios(axis: int | tuple[int, int]) -> np.ndarray:
        top, bottom = error.sum(axis=axis), norm.sum(axis=axis)
        return np.sqrt(np.divide(top, bottom, out=np.full_like(top, np.nan), where=bottom > 0))

    per_run = ratios((1, 2))
    return Score(
        rel_error=_over(np.mean, per_run),
        worst_rel_error=_over(np.max, per_run),
        mse=float(np.mean(squares)),
        per_run=[_over(np.mean, value) for value in per_run[:, None]],
        per_time=[_over(np.mean, values) for values in ratios(2).T],
        per_field=[_over(np.mean, values) for values in ratios(1).T],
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
