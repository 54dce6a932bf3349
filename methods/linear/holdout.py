"""Holding out part of the training data, to choose ranks and penalties on."""

from collections.abc import Mapping

import numpy as np

from problems.split import make_split
from problems.trajectories import Trajectories

MOST_RUNS = 4


def hold_out(data: Trajectories, steps_in_time: bool) -> tuple[Trajectories, Trajectories]:
    """Data to fit on, and data to check on.

    Whole runs are held out where there are three. With fewer, a model that `steps_in_time` is
    fitted without the last fifth of the frames and checked on all of them, and any other is
    checked on every fifth frame.
    """
    runs, frames = data.values.shape[:2]
    if runs >= 3 and (frames > 1 or data.steady):
        inner_runs = np.array(make_split(data).test_runs)
        held_out = inner_runs[spread(len(inner_runs), MOST_RUNS)]
        kept = np.delete(np.arange(runs), held_out)
        return data.select(kept.tolist()), data.select(held_out.tolist())
    if steps_in_time:
        return data.select(frames=range(frames - frames // 5)), data
    held_out = inner_frames(frames)
    if not held_out.size:
        return data, data
    kept = np.delete(np.arange(frames), held_out)
    return data.select(frames=kept.tolist()), data.select(frames=held_out.tolist())


def inner_frames(count: int) -> np.ndarray:
    """Every fifth frame, but neither the first nor the last."""
    return np.arange(2, count - 1, 5)


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` indices, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def rank_ladder(ranks: tuple[int, ...], highest: int) -> list[int]:
    return sorted({min(rank, highest) for rank in ranks})


def smallest_adequate(errors: Mapping[int, float], slack: float = 1.05) -> int:
    """The lowest rank whose error is within `slack` of the least."""
    least = min(errors.values())
    return min(rank for rank, error in errors.items() if error <= slack * least)
