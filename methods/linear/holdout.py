"""Holding out part of the training data, to choose ranks and penalties on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from methods.clusters import clusters
from methods.linear.twins import cells
from methods.scaling import ParameterScaling
from problems.split import make_split
from problems.trajectories import Trajectories

MOST_RUNS = 4


def hold_out(
    data: Trajectories, steps_in_time: bool, with_ends: bool = False
) -> tuple[Trajectories, Trajectories]:
    """Data to fit on, and data to check on.

    Whole runs are held out where there are three. With fewer, a model that `steps_in_time` is
    fitted without the last fifth of the frames and checked on all of them, and any other is
    checked on every fifth frame. The runs must be `without_twins`.

    One or two central runs cannot show whether a model follows the parameters at all. With
    `with_ends`, the first and the last run, which it has seen, are then checked too.
    """
    runs, frames = data.values.shape[:2]
    if runs >= 3 and (frames > 1 or data.steady):
        kept, held_out = split_runs(data, MOST_RUNS)
        if with_ends and len(held_out) < 3 and not data.free_starts:
            held_out += [kept[0], kept[-1]]
        return data.select(kept), data.select(held_out)
    if steps_in_time:
        return data.select(frames=range(frames - frames // 5)), data
    inner = inner_frames(frames).tolist()
    if not inner:
        return data, data
    others = np.delete(np.arange(frames), inner).tolist()
    return data.select(frames=others), data.select(frames=inner)


def split_runs(data: Trajectories, most: int) -> tuple[list[int], list[int]]:
    """Runs to fit on, and at most `most` inner ones to check on, whose clusters are left out."""
    scaling = ParameterScaling.of(data)
    coarse = scaling.runs.copy()
    coarse[:, scaling.varying] = cells(scaling)
    inner = np.array(make_split(replace(data, parameters=coarse)).test_runs)
    held_out, runs = inner[spread(len(inner), most)], np.arange(len(coarse))
    labels = runs if data.free_starts else clusters(scaling)
    kept = runs[~np.isin(labels, labels[held_out])]
    return (kept if len(kept) > 1 else np.delete(runs, held_out)).tolist(), held_out.tolist()


def inner_frames(count: int) -> np.ndarray:
    """Every fifth frame, but neither the first nor the last."""
    return np.arange(2, count - 1, 5)


def spread(count: int, most: int) -> np.ndarray:
    """Return at most `most` of `count` indices, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def rank_ladder(ranks: tuple[int, ...], highest: int) -> list[int]:
    return sorted({min(rank, highest) for rank in ranks})


def smallest_adequate(errors: Mapping[int, float], slack: float = 1.05) -> int:
    """The lowest rank whose error is within `slack` of the least."""
    least = min(errors.values())
    return min(rank for rank, error in errors.items() if error <= slack * least)
