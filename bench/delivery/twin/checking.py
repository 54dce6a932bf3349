"""Writes a twin, and runs the finished file against its model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bench.delivery.twin import fmu, mat
from bench.delivery.twin.form import Source
from methods.contract import PredictionError
from methods.surrogate import Surrogate
from problems.errors import InputError
from problems.signals import HOLDS, Signal

# Each has `content(twin, name)`, and `responses(content, signals)` at the signals' own times.
FORMATS = {".fmu": fmu, ".mat": mat}
TOLERANCE = 1e-5  # of an output's range
STEPS = 48  # of each test signal


@dataclass(frozen=True)
class TwinExport:
    """What an FMU or a `.mat` file holds, and how closely it follows its model.

    Attributes:
        distance: The largest difference between the two, over each output's range, under random
            steps and ramps of uneven lengths. It is above 1e-5 only by the model's own rounding.
            An output that never moves is checked, but has no range to count in.
        states: The size of its state.
        inputs: The lowest and the highest training value of each input, in the file's order.
        outputs: The names of its outputs, in order.
        start: The time of its first state, in its own unit.
        start_follows_inputs: Whether that state depends on the first inputs, through `K`.
        time_unit: The length of the dataset's unit of time in the file's, which is the second.
            It is 1 if the dataset states none.
    """

    distance: float
    states: int
    inputs: dict[str, tuple[float, float]]
    outputs: tuple[str, ...]
    start: float
    start_follows_inputs: bool
    time_unit: float


def twin_file(
    surrogate: Surrogate,
    path: Path,
    mu: ArrayLike | Mapping[str, float],
    quantities: Sequence[str],
    points: ArrayLike | None,
    initial: ArrayLike | None,
) -> tuple[bytes, TwinExport]:
    """Return the content for a file of this name, and how closely it follows the model."""
    source = Source(surrogate, mu, quantities, points, initial)
    twin, kind = source.twin(), FORMATS[path.suffix.lower()]
    content = kind.content(twin, path.stem)
    signals = _test_signals(source.ranges, source.times)
    try:
        answers, roundings = zip(*map(source.response, signals), strict=True)
    except PredictionError as error:
        raise InputError(f"cannot export a model that fails on a test signal: {error}") from error
    columns = [list(source.ranges).index(name) for name in twin.inputs]
    in_seconds = [
        Signal(tuple(twin.inputs), each.times * source.seconds, each.values[:, columns], each.hold)
        for each in signals
    ]
    expected, found = np.vstack(answers), np.vstack(kind.responses(content, in_seconds))
    misses, rounding = np.abs(found - expected).max(axis=0), np.max(roundings, axis=0)
    ranges = np.maximum(np.ptp(expected, axis=0), np.finfo(np.float32).tiny)
    distances, excess = misses / ranges, (misses - rounding) / ranges
    if not excess[worst := excess.argmax()] <= TOLERANCE:
        raise InputError(
            f"the export of this {surrogate.method} model does not follow it: "
            f"{list(twin.outputs)[worst]} is off by {distances[worst]:.1e} of its "
            f"range, and the limit is {TOLERANCE:g}. The model's `state_space` may not be what "
            "it predicts with"
        )
    return content, TwinExport(
        float(distances.max(initial=0, where=ranges > rounding)),
        len(twin.system.x0),
        dict(twin.inputs),
        tuple(twin.outputs),
        float(twin.times[0]),
        bool(twin.starting.any()),
        source.seconds,
    )


def _test_signals(ranges: Mapping[str, tuple[float, float]], times: np.ndarray) -> list[Signal]:
    """Return steps and ramps within the training ranges, of about twice the training runs' span."""
    random = np.random.default_rng(0)
    lengths = np.ptp(times) / 4 * 1e-3 ** random.random(STEPS)
    edges = times[0] + np.r_[0, lengths.cumsum()]
    low, high = np.array(list(ranges.values())).T
    return [
        Signal(tuple(ranges), edges, random.uniform(low, high, (len(edges), len(low))), hold)
        for hold in HOLDS
    ]
