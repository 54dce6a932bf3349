"""The values of the runs, read one run at a time."""

import hashlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from problems.errors import InputError
from problems.readers.inference.common_times import interpolate
from problems.readers.inference.differences import OWN_STARTS
from problems.readers.inference.layout import Layout
from problems.readers.inference.periods import Periods, ends_repeat, find_periods
from problems.readers.inference.pieces import Piece, find_rivals
from problems.readers.inference.runs import Run, Runs, read_blocks
from problems.readers.inference.shapes import place
from problems.readers.inference.space import same_line
from problems.readers.inference.units import find_units
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import blame, left_out
from problems.trajectories import Trajectories

Notes = tuple[str, ...]


def read_runs(runs: Runs, options: ImportOptions) -> Iterator[tuple[Trajectories, Notes]]:
    """Each run in turn. Let go of one before asking for the next, and only one is in memory."""
    parameters, units = runs.parameters, find_units(runs)
    placed = lru_cache(maxsize=1)(partial(place, runs))
    periods, starts = None, dict[bytes, Run]()
    for index, run in enumerate(runs.each):
        values, notes = _read_run(runs, run, placed)
        times, error = runs.times[run.part], None
        if runs.steady:
            values = values[-1:]
        elif run.series is not None and same_line(times, run.times[1:]):  # they start late
            values = values[1:]
        elif not same_line(times, run.times):
            with blame(run.pieces[0]):
                values, error = interpolate(values, run.times, times, runs.space.domain.weights)
        if runs.differences.free_starts or run.signal:
            _check_is_new(runs, run, values[0], starts)
        if periods is None:
            with blame(runs.first):
                periods = find_periods(runs, values, options)
            notes += periods.notes
        _check_ends(runs, run, values, periods)
        kept = len(periods.keep)
        if kept < runs.space.domain.size:
            for row in range(len(values)):  # in place, since a run may be large
                values[row, :kept] = values[row, periods.keep]
        if run.series is not None:
            uniform = np.broadcast_to(run.series[:, None], (*values.shape[:2], run.series.shape[1]))
            values = np.concatenate([values, uniform], axis=-1, dtype=values.dtype)
        data = Trajectories(
            parameters[index : index + 1],
            times,
            values[None, :, :kept],
            periods.domain,
            runs.parameter_names,
            runs.field_names,
            dict(periods.of_parameters),
            reference_error=error,
            steady=runs.steady,
            free_starts=runs.differences.free_starts,
            units=units,
            inputs=(run.signal,) if run.signal else (),
            series_names=runs.series_names,
        )
        yield data, notes
        del values, data


def _check_is_new(runs: Runs, run: Run, frame: np.ndarray, known: dict[bytes, Run]) -> None:
    """Refuse a run with the parameters, the first frame and the signal of an earlier one."""
    causes = [np.array(run.parameters), frame]
    causes += [run.signal.times, run.signal.values] if run.signal else []
    key = hashlib.sha256(b"".join((own + 0.0).tobytes() for own in causes))  # -0 becomes 0
    if (owner := known.setdefault(key.digest(), run)) is not run:
        raise AmbiguityError(
            f"{run.pieces[0]}: starts from the same state as {owner.pieces[0]}"
            f"{', with the same inputs' * bool(run.signal)}; leave out a copy, "
            "or say how they differ with --parameters, --pattern or --table",
            runs.differences.other_runs(run.pieces) if run.signal else (),
        )


def _read_run(
    runs: Runs, run: Run, placed: Callable[[Layout], tuple[np.ndarray, np.ndarray | None]]
) -> tuple[np.ndarray, Notes]:
    """The values as (times, points, fields), and notes on the frames that come twice."""
    if rivals := find_rivals(run.pieces):
        with blame(rivals[1]):
            raise _conflict(runs, run, rivals[1], rivals[0], "in its times")
    width = sum(runs.contents.widths)
    shape = (len(run.times), runs.space.domain.size, width + len(runs.moving))
    values = np.empty(shape, runs.contents.dtype)
    owners: dict[tuple[int, int], Piece] = {}
    notes: list[str] = []
    for piece in run.pieces:
        with blame(piece):
            for row, columns, frame in _frames(runs, run, piece, *placed(piece.layout)):
                owner = owners.get((row, columns.start))
                if owner is None:
                    values[row, :, columns] = frame
                    owners[row, columns.start] = piece
                elif _is_copy(frame, values[row, :, columns]):  # as after a restart
                    notes += left_out([f"frames of {piece}"], f"copies of those of {owner}")
                else:
                    raise _conflict(runs, run, piece, owner, f"at time {run.times[row]:g}")
    if other := next((piece for piece in run.pieces if piece.part != run.part), None):
        raise InputError(f"{other}: repeats the run of {run.pieces[0]}; leave one out")
    if runs.contents.chosen != tuple(range(width)):
        values = values[..., [*runs.contents.chosen, *range(width, shape[-1])]]
    return values, tuple(dict.fromkeys(notes))


def _frames(
    runs: Runs, run: Run, piece: Piece, order: np.ndarray, displacement: np.ndarray | None
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Each frame of each of a piece's fields: its row and columns in the run, and its values."""
    is_sorted = np.array_equal(order, np.arange(runs.space.whole.size))
    midpoints = (run.times[1:] + run.times[:-1]) / 2
    rows = np.searchsorted(midpoints, piece.known_times)
    fields, start = runs.contents.by_layout[piece.layout], 0
    for field, width in zip(fields, runs.contents.widths, strict=True):
        is_complex = width > field.size("field")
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


def _conflict(runs: Runs, run: Run, piece: Piece, owner: Piece, when: str) -> InputError:
    """The complaint about a piece whose frame differs from the one that the owner gave."""
    source, other = piece.layout.source, owner.layout.source
    if str(piece) == str(owner):
        return InputError(f"holds two different frames {when}, which comes twice; see --time")
    setting = run.setting(runs.parameter_names)
    shared = f"the same parameters{setting}" if setting else "no parameters to tell them apart"
    readings = [*runs.differences.more_parameters(), *[OWN_STARTS] * (not runs.steady)]
    readings += runs.differences.columns_as_inputs()
    if source.path == other.path and not runs.steady:
        readings.append(Reading("only the first sample counts", {"sample": 0}))
    cause = (
        f"differs from {owner} {when}, but they have {shared}; leave one out, "
        "or say how the runs differ with --parameters, --pattern or --table"
    )
    return AmbiguityError(". ".join([cause, *runs.differences.on_arrays()]), readings)


def _check_ends(runs: Runs, run: Run, values: np.ndarray, periods: Periods) -> None:
    for axis in periods.repeating:
        if ends_repeat(values, runs.space.domain, axis) is False:
            raise InputError(
                f"{run.pieces[0]}: the ends of {axis} differ, though they repeat in {runs.first}; "
                f"give the period, as in --periodic {axis}=LENGTH"
            )
