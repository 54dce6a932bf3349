"""The values of the runs, read one run at a time."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.common_times import interpolate
from problems.readers.inference.layout import Layout
from problems.readers.inference.periods import Periods, ends_repeat, find_periods
from problems.readers.inference.pieces import NO_SIGNALS, Piece, find_rivals
from problems.readers.inference.runs import Run, Runs, read_blocks
from problems.readers.inference.shapes import place
from problems.readers.inference.space import same_line
from problems.readers.inference.units import find_units
from problems.readers.options import ImportOptions
from problems.readers.source import blame
from problems.trajectories import Trajectories

Notes = tuple[str, ...]


def read_runs(runs: Runs, options: ImportOptions) -> Iterator[tuple[Trajectories, Notes]]:
    """Each run in turn. Let go of one before asking for the next, and only one is in memory."""
    parameters, units = runs.parameters, find_units(runs)
    placed = lru_cache(maxsize=1)(partial(place, runs))
    periods = None
    for index, run in enumerate(runs.each):
        values, notes = _read_run(runs, run, placed)
        error = None
        if runs.steady:
            values = values[-1:]
        elif not same_line(runs.times, run.times):
            with blame(run.pieces[0]):
                values, error = interpolate(
                    values, run.times, runs.times, runs.space.domain.weights
                )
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
            runs.field_names,
            dict(periods.of_parameters),
            reference_error=error,
            steady=runs.steady,
            free_starts=runs.free_starts,
            units=units,
        )
        yield data, notes
        del values, data


def _read_run(
    runs: Runs, run: Run, placed: Callable[[Layout], tuple[np.ndarray, np.ndarray | None]]
) -> tuple[np.ndarray, Notes]:
    """The values as (times, points, fields), and notes on the frames that come twice."""
    if rivals := find_rivals(run.pieces):
        with blame(rivals[1]):
            raise InputError(_conflict(runs, run, rivals[1], rivals[0], "in its times"))
    shape = (len(run.times), runs.space.domain.size, len(runs.field_names))
    values = np.empty(shape, runs.contents.dtype)
    owners: dict[tuple[int, int], Piece] = {}
    notes = []
    for piece in run.pieces:
        with blame(piece):
            for row, columns, frame in _frames(runs, run, piece, *placed(piece.layout)):
                owner = owners.get((row, columns.start))
                if owner is None:
                    values[row, :, columns] = frame
                    owners[row, columns.start] = piece
                elif _is_copy(frame, values[row, :, columns]):  # as after a restart
                    notes.append(f"{piece} repeats frames of {owner}; they are kept once")
                else:
                    raise InputError(
                        _conflict(runs, run, piece, owner, f"at time {run.times[row]:g}")
                    )
    return values, tuple(dict.fromkeys(notes))


def _frames(
    runs: Runs, run: Run, piece: Piece, order: np.ndarray, displacement: np.ndarray | None
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Each frame of each of a piece's fields: its row and columns in the run, and its values."""
    is_sorted = np.array_equal(order, np.arange(runs.space.whole.size))
    midpoints = (run.times[1:] + run.times[:-1]) / 2
    rows = np.searchsorted(midpoints, piece.known_times)
    fields, start = runs.contents.by_layout[piece.layout], 0
    for field, is_complex in zip(fields, runs.contents.is_complex, strict=True):
        width = field.size("field") * (2 if is_complex else 1)
        for frames, block in read_blocks(piece, field):
            for row, frame in zip(rows[frames].tolist(), block, strict=True):
                ordered = frame if is_sorted else frame[order]
                if not np.isfinite(ordered).all():
                    gap = piece.layout.source.gaps.get(field.name)
                    raise InputError(
                        f"{field.name} holds NaN, infinite or missing values "
                        f"at time {run.times[row]:g}{f' ({gap})' if gap else ''}; repair it, "
                        "or leave this run or field out. If it exists on part of the domain only, "
                        "naming it with --fields imports that part"
                    )
                yield row, slice(start, start + width), _real_columns(ordered, is_complex)
        start += width
    if displacement is not None:
        yield from ((row, slice(start, None), displacement) for row in rows.tolist())


def _real_columns(frame: np.ndarray, is_complex: bool) -> np.ndarray:
    parts = np.stack([frame.real, frame.imag], axis=-1) if is_complex else frame.real
    return parts.reshape(len(frame), -1)


def _is_copy(new: np.ndarray, kept: np.ndarray) -> bool:
    return bool(np.abs(kept - new).max() <= 2e-7 * np.abs(kept).max())


def _conflict(runs: Runs, run: Run, piece: Piece, owner: Piece, when: str) -> str:
    """The complaint about a piece whose frame differs from the one that the owner gave."""
    if piece is owner:
        return f"holds two different frames {when}; see --time and --axes"
    if run.parameters:
        shared = f"the same parameters{run.setting(runs.parameter_names)}"
    else:
        shared = "no parameters to tell them apart"
    is_one_file = piece.layout.source.path == owner.layout.source.path
    remedy = "pick one with --sample INDEX" if is_one_file else "leave one out"
    if runs.steady and not run.parameters:
        remedy = "give --pattern with {time} if they are the frames of one run"
    states = ". If they differ in their initial states alone, say --initial-states"
    signals = f". Each run holds a signal over time ({names.listing(runs.signals)}): {NO_SIGNALS}"
    return (
        f"differs from {owner} {when}, but they have {shared}; "
        f"{remedy}, or say how the runs differ with --parameters, --pattern or --table"
        f"{signals if runs.signals else states * (not runs.steady)}"
    )


def _check_ends(runs: Runs, run: Run, values: np.ndarray, periods: Periods) -> None:
    for axis in periods.repeating:
        if ends_repeat(values, runs.space.domain, axis) is False:
            raise InputError(
                f"{run.pieces[0]}: the ends of {axis} differ, though they repeat in {runs.first}; "
                f"give the period, as in --periodic {axis}=LENGTH"
            )
