"""Whether a prediction lies beyond the training parameters, times, points or inputs."""

from collections.abc import Sequence

import numpy as np

from methods.contract import Query
from problems.ranges import beyond, outside_the_domain
from problems.signals import Signal
from problems.trajectories import Trajectories


def outside_training(
    frames: Trajectories, known_times: np.ndarray, mu: np.ndarray, query: Query
) -> list[str]:
    """The warnings on a query at parameters (b, p), to a model with these first frames and times.

    Raises:
        InputError: If a point is farther outside the training points than they are apart.
    """
    messages = [
        _out_of_range(name, asked, known, "designs")
        for name, asked, known in zip(
            frames.parameter_names, mu.T, frames.parameters.T, strict=True
        )
        if name not in frames.parameter_periods
    ]
    if query.inputs:  # which the model follows for as long as they last
        asked = input_values([query.inputs], query.start_time, query.times[-1])
        known = input_values(frames.inputs, *known_times[[0, -1]])
        for name, *columns in zip(frames.input_names, asked.T, known.T, strict=True):
            messages.append(_out_of_range(name, np.unique(columns[0]), columns[1], "values"))
    else:
        messages.append(_out_of_range("time", query.times, known_times, "times"))
    if not frames.domain.same_points(query.where):
        messages.append(outside_the_domain(frames.domain, query.where))
    return list(filter(None, messages))


def input_values(signals: Sequence[Signal], start: float, end: float) -> np.ndarray:
    """The values (j, q) that the signals take between two times, their extremes among them."""
    span = np.array([start, end])
    return np.vstack(
        [rows for each in signals for rows in (each.at(start), *each.pieces(span)[1:])]
    )


def _out_of_range(name: str, asked: np.ndarray, known: np.ndarray, things: str) -> str:
    """A warning on the values outside the known range, or nothing."""
    excess = beyond(asked, known)
    if not (count := np.count_nonzero(excess)):
        return ""
    worst = f"{name} = {asked[excess.argmax()]:g}"
    others = f"; in all, {count:,} of the {len(asked):,} {things} are" * int(count > 1)
    return f"{worst} is outside the training range [{known.min():g}, {known.max():g}]{others}"
