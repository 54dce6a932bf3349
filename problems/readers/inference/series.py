"""The results that --series names, such as forces, at the times of each run's frames."""

from dataclasses import replace

import numpy as np

from problems.errors import InputError
from problems.readers.inference.runs import Run, Runs
from problems.readers.inference.signals import Samples, read_samples
from problems.readers.options import ImportOptions
from problems.readers.source import blame, left_out

ROUNDING = 1e-5  # of a time, which a solver may print with six digits


def with_series(runs: Runs, options: ImportOptions) -> Runs:
    """Return the runs with their series. A first frame goes if a series starts after it."""
    found, units, titles = [], dict(runs.units), list[str]()
    for name in options.series:
        each, stated = read_samples(runs, name, options)
        units |= {key: unit for key, unit in stated.items() if unit and key != "time"}
        titles += each[0].names
        found.append(each)
    if not found:
        return runs
    first = min(times[0] for times in runs.times.values())
    is_late = any(_is_after(own.times[0], first) for each in found for own in each)
    if is_late and min(map(len, runs.times.values())) > 2:  # as a force needs a first step
        note = left_out([f"the time {first:g}"], "the series start after it")
        times = {part: own[1:] for part, own in runs.times.items()}
        runs = replace(runs, times=times, notes=runs.notes + note)
    joined = [
        replace(run, series=np.hstack([_at_frames(runs, run, own) for own in samples]))
        for run, *samples in zip(runs.each, *found, strict=True)
    ]
    return replace(runs, each=tuple(joined), series_names=tuple(titles), units=units)


def _at_frames(runs: Runs, run: Run, own: Samples) -> np.ndarray:
    """The values (k, components), joined by lines. A steady run has the last ones."""
    name, times, frames = own.series.name, own.times, runs.times[run.part]
    with blame(own.series.file):
        if not (np.isfinite(times).all() and (np.diff(times) >= 0).all()):
            raise InputError(f"the times of {name} must increase")
        start, end = (times[0], run.times[-1]) if runs.steady else frames[[0, -1]]
        if _is_after(times[0], start) or _is_after(end, times[-1]):
            raise InputError(
                f"{name} is known from time {times[0]:g} to {times[-1]:g}, "
                f"but the run has frames from {run.times[0]:g} to {run.times[-1]:g}"
            )
        values = own.values[-1:] if runs.steady else _interpolated(own, frames)
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN, infinite or missing values")
    return values


def _interpolated(own: Samples, frames: np.ndarray) -> np.ndarray:
    times = own.times
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, frames)
    gaps = np.abs(times[nearest] - frames)
    is_known = gaps <= np.minimum(ROUNDING * np.abs(frames), 1e-2 * np.ptp(frames) / len(frames))
    widths = np.diff(times, prepend=times[0])[np.searchsorted(times[:-1], frames)]
    if (is_bridged := ~is_known & (widths > 1.5 * np.diff(frames).max(initial=0))).any():
        raise InputError(
            f"{own.series.name} has no row near time {frames[is_bridged][0]:g}; "
            "write it at least as often as the fields"
        )
    between = np.column_stack([np.interp(frames, times, column) for column in own.values.T])
    return np.where(is_known[:, None], own.values[nearest], between)


def _is_after(time: float, other: float) -> bool:
    return bool(time - other > ROUNDING * abs(other))
