"""Splits with fewer training runs, for the study of data efficiency."""

from dataclasses import replace

import numpy as np

from problems.errors import InputError
from problems.split import Split
from problems.trajectories import Trajectories

SPACINGS = ("farthest", "even")


def thinned(split: Split, data: Trajectories, count: int, spacing: str) -> Split:
    """Keep at most `count` training runs: the `farthest` from any test run, or an `even` pick.

    The first is the CoLoRA paper's rule, and clusters them. Ties go to the earlier run.
    """
    if split.train_runs == split.test_runs:
        raise InputError("the number of training runs can vary only where whole runs are held out")
    runs = np.array(split.train_runs)
    if spacing == "farthest":
        order = np.argsort(
            -_distances(data, runs, list(split.test_runs)).min(axis=1).round(6), kind="stable"
        )
        chosen = order[:count]
    else:
        order = (
            np.lexsort(data.parameters[runs].T[::-1])
            if data.parameter_names
            else np.arange(len(runs))
        )
        chosen = order[np.linspace(0, len(runs) - 1, min(count, len(runs))).round().astype(int)]
    return replace(split, name=spacing, train_runs=tuple(np.sort(runs[chosen]).tolist()))


def _distances(data: Trajectories, some: np.ndarray, others: list[int]) -> np.ndarray:
    """Return distances between runs, in each parameter's range, the short way round a period."""
    gaps = np.abs(data.parameters[some, None] - data.parameters[others])
    periods = np.array([data.parameter_periods.get(name, np.inf) for name in data.parameter_names])
    spans = np.ptp(data.parameters, axis=0)
    return np.linalg.norm(
        np.minimum(gaps % periods, periods - gaps % periods) / np.where(spans > 0, spans, 1),
        axis=-1,
    )
