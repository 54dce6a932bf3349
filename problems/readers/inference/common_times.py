"""Runs with their own units, epochs or time steps, brought to common times."""

from collections.abc import Sequence
from dataclasses import replace

import cftime
import numpy as np
from scipy.interpolate import make_interp_spline

from problems import names
from problems.errors import InputError
from problems.readers.inference.pieces import Piece
from problems.readers.inference.space import same_line
from problems.units import in_one_unit

_BLOCK = 2**20  # values interpolated at once

Groups = list[list[Piece]]  # the pieces of each run


def on_one_clock(runs: Groups, factor: float) -> tuple[Groups, str]:
    """Times in one unit, since each run's first epoch or else the first of all; and that unit."""
    pieces = [piece for run in runs for piece in run]
    stated = {_clock(piece): piece for piece in pieces if _clock(piece)[0]}
    unit = next(iter(stated), ("",))[0].partition(" since ")[0]
    if len(stated) < 2:
        return runs, unit
    steps = [units.partition(" since ")[0] for units, _ in stated]
    sizes, _ = in_one_unit("the time", [1.0] * len(steps), steps)
    scales = {clock: size / sizes[0] for clock, size in zip(stated, sizes, strict=True)}
    epochs = dict.fromkeys(stated, 0.0)
    try:
        if any(" since " in units for units, _ in stated):
            dates = [cftime.num2date(0, *clock) for clock in stated]
            step = cftime.num2date(1, *next(iter(stated))) - dates[0]
            epochs = {
                own: (date - dates[0]) / step for own, date in zip(stated, dates, strict=True)
            }
    except (ValueError, TypeError) as error:
        found = " and ".join(
            f"{piece} in {clock[0]!r}" for clock, piece in list(stated.items())[:3]
        )
        raise InputError(f"cannot compare the times of {found} ({error})") from None

    def converted(run: list[Piece], among: list[Piece]) -> list[Piece]:
        start = min(epochs.get(_clock(piece), 0) for piece in among)
        shifts = [factor * (epochs.get(_clock(piece), start) - start) for piece in run]
        return [
            replace(piece, times=scales.get(_clock(piece), 1) * piece.known_times + shift)
            for piece, shift in zip(run, shifts, strict=True)
        ]

    result = [converted(run, run) for run in runs]
    if len({min(piece.known_times.min() for piece in run) for run in result}) > 1:
        result = [converted(run, list(stated.values())) for run in runs]
    return result, unit


def _clock(piece: Piece) -> tuple[str, str]:
    """The unit of a piece's times, with any epoch, and its calendar."""
    source, used = piece.layout.source, piece.layout.coordinates.used
    held = [name for name in used if used[name] == "time"] + list(
        filter(names.is_time, source.units)
    )
    units = (source.units.get(names.clean(name), "") for name in held)
    return source.time_units or next(filter(None, units), ""), source.calendar


def looks_truncated(own: Sequence[np.ndarray]) -> bool:
    """Whether runs with different times differ in their span, or only by frames that some lack."""
    starts, ends = [times[0] for times in own], [times[-1] for times in own]
    longest = max(own, key=len)
    if min(map(len, own)) < 3:
        return True
    if all(_positions(longest, times) is not None for times in own):
        are_even = all(np.allclose(np.diff(times), times[1] - times[0], 1e-3, 0) for times in own)
        return not (are_even and same_line(np.array(ends), np.full(len(own), ends[0])))
    step = max(np.diff(times).max() for times in own)
    return bool(max(np.ptp(starts), np.ptp(ends)) > min(step, 0.25 * np.ptp(longest)))


def find_common_times(own: Sequence[np.ndarray]) -> np.ndarray:
    """Times that all runs have, else even ones, unless the steps vary by orders of magnitude."""
    start, end = max(times[0] for times in own), min(times[-1] for times in own)
    if start >= end:
        raise InputError("the runs have no span of time in common; is each one --steady?")
    inside = [times[(times >= start) & (times <= end)] for times in own]
    inside.sort(key=len)
    if len(inside[0]) > 2 and all(_positions(times, inside[0]) is not None for times in own):
        return inside[0]
    typical = np.unique([start, *inside[len(own) // 2], end])
    steps = np.diff(typical)
    return np.linspace(start, end, len(typical)) if 3 * np.median(steps) > steps.mean() else typical


def interpolate(
    values: np.ndarray, own: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Values (times, points, fields) at other times, by cubic splines, and their relative error.

    The error is measured on frames that are left out, from every second and from every fourth
    frame. Its fall from the one to the other, by 16 at most, is continued to the full set.
    """
    if (rows := _positions(own, wanted)) is not None:
        return values[rows], 0.0
    if len(own) < 3:
        raise InputError("has too few frames to be interpolated in time")
    result = np.empty((len(wanted), *values.shape[1:]), values.dtype)
    sums = np.zeros(3)  # of the squares of the values, and of both errors
    width = max(1, _BLOCK // values[:, 0].size)
    for start in range(0, len(weights), width):
        part = slice(start, start + width)
        block = values[:, part].astype(float)
        result[:, part] = _spline(own, block, wanted)
        errors = [_left_out_error(own, block, stride) for stride in (2, 4)]
        sums += [np.square(x).mean(axis=0).sum(axis=1) @ weights[part] for x in (block, *errors)]
    size, second, fourth = np.sqrt(sums)
    fall = np.clip(second / fourth, 1 / 16, 1) if fourth else 1
    return result, float(fall * second / size) if size else 0.0


def _spline(own: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return make_interp_spline(own, values, k=min(3, len(own) - 1))(wanted)


def _left_out_error(times: np.ndarray, values: np.ndarray, stride: int) -> np.ndarray:
    kept = np.arange(len(times)) % stride == 0
    kept[-1] = True
    return _spline(times[kept], values[kept], times[~kept]) - values[~kept]


def _positions(times: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """Where the wanted times stand among these, if all do."""
    rows = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    return rows if same_line(wanted, times[rows]) else None
