"""The values of the runs, read one run at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from problems.errors import InputError
from problems.readers.inference import space
from problems.readers.inference.layout import Layout
from problems.readers.inference.periods import Periods, ends_repeat, find_periods
from problems.readers.inference.pieces import Piece
from problems.readers.inference.runs import Run, Runs, read_blocks
from problems.readers.options import ImportOptions
from problems.readers.source import blame
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class LoadedRun:
    data: Trajectories
    notes: tuple[str, ...]  # what only its values show


def read_runs(runs: Runs, options: ImportOptions) -> Iterator[LoadedRun]:
    """Each run in turn. Let go of one before asking for the next, and only one is in memory."""
    parameters = runs.parameters
    point_order = lru_cache(maxsize=1)(partial(_point_order, runs))
    periods = None
    for index, run in enumerate(runs.each):
        values, notes = _read_run(runs, run, point_order)
        if periods is None:
            with blame(runs.first):
                periods = find_periods(runs, values, options)
            notes += periods.notes
        _check_ends(runs, run, values, periods)
        kept = len(periods.keep)
        if kept < runs.space.domain.size:
            for row in range(len(values)):  # in place, since a run may be large
                values[row, :kept] = values[row, periods.keep]
        data = Trajectories(
            parameters[index : index + 1],
            runs.times,
            values[None, :, :kept],
            periods.domain,
            runs.parameter_names,
            runs.contents.field_names,
            dict(periods.of_parameters),
        )
        yield LoadedRun(data, notes)
        del values, data


def _point_order(runs: Runs, layout: Layout) -> np.ndarray:
    """For each point of the runs' domain, its position in this source."""
    if layout is runs.first.layout:
        return runs.space.order
    geometry = space.read_geometry(layout)
    if geometry.equals(runs.space.geometry):
        return runs.space.order
    order = space.align(geometry, runs.space.domain)
    if order is None:
        own, _ = space.make_domain(geometry)
        raise InputError(
            f"is on a different grid ({space.describe(own)}) "
            f"from {runs.first} ({space.describe(runs.space.domain)}); "
            "bring all runs and times to the same points"
        )
    return order


def _read_run(
    runs: Runs, run: Run, point_order: Callable[[Layout], np.ndarray]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The values as (times, points, fields), and notes on the frames that come twice."""
    points = math.prod(runs.first.layout.space.values())
    shape = (len(runs.times), points, len(runs.contents.field_names))
    values = np.empty(shape, runs.contents.dtype)
    owners: dict[tuple[int, int], Piece] = {}
    notes = []
    for piece in run.pieces:
        with blame(piece):
            for row, columns, frame in _frames(runs, piece, point_order(piece.layout)):
                owner = owners.get((row, columns.start))
                if owner is None:
                    values[row, :, columns] = frame
                    owners[row, columns.start] = piece
                elif _is_copy(frame, values[row, :, columns]):  # as after a restart
                    notes.append(f"{piece} repeats frames of {owner}; they are kept once")
                else:
                    raise InputError(_conflict(runs, run, piece, owner, runs.times[row]))
    return values, tuple(dict.fromkeys(notes))


def _frames(runs: Runs, piece: Piece, order: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Each frame of each of a piece's fields: its row and columns in the run, and its values."""
    is_sorted = bool((order[1:] > order[:-1]).all())
    midpoints = (runs.times[1:] + runs.times[:-1]) / 2
    rows = np.searchsorted(midpoints, piece.known_times)
    fields, start = runs.contents.by_layout[piece.layout], 0
    for field, is_complex in zip(fields, runs.contents.is_complex, strict=True):
        width = field.size("field") * (2 if is_complex else 1)
        for frames, block in read_blocks(piece, field):
            for row, frame in zip(rows[frames].tolist(), block, strict=True):
                if not np.isfinite(frame).all():
                    raise InputError(
                        f"{field.name} holds NaN, infinite or missing values "
                        f"at time {runs.times[row]:g}; repair it, or leave this run or field out"
                    )
                ordered = frame if is_sorted else frame[order]
                yield row, slice(start, start + width), _real_columns(ordered, is_complex)
        start += width


def _real_columns(frame: np.ndarray, is_complex: bool) -> np.ndarray:
    parts = np.stack([frame.real, frame.imag], axis=-1) if is_complex else frame.real
    return parts.reshape(len(frame), -1)


def _is_copy(new: np.ndarray, kept: np.ndarray) -> bool:
    return bool(np.abs(kept - new).max() <= 2e-7 * np.abs(kept).max())


def _conflict(runs: Runs, run: Run, piece: Piece, owner: Piece, time: float) -> str:
    """The complaint about a piece whose frame differs from the one that the owner gave."""
    if piece is owner:
        return f"holds two different frames for time {time:g}; see --time and --axes"
    if run.parameters:
        shared = f"the same parameters{run.setting(runs.parameter_names)}"
    else:
        shared = "no parameters to tell them apart"
    is_one_file = piece.layout.source.path == owner.layout.source.path
    remedy = "pick one with --sample INDEX" if is_one_file else "leave one out"
    return (
        f"differs from {owner} at time {time:g}, but they have {shared}; "
        f"{remedy}, or say how the runs differ with --parameters, --pattern or --table"
    )


def _check_ends(runs: Runs, run: Run, values: np.ndarray, periods: Periods) -> None:
    for axis in periods.repeating:
        if ends_repeat(values, runs.space.domain, axis) is False:
            raise InputError(
                f"{run.pieces[0]}: the ends of {axis} differ, though they repeat in {runs.first}; "
                f"give the period, as in --periodic {axis}=LENGTH"
            )
