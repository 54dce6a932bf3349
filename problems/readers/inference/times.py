"""The times of each piece: its own, else a number in its file's name, else a count of frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.filenames import Number, varying_numbers
from problems.readers.inference.pieces import Piece, start_times
from problems.readers.options import ImportOptions


@dataclass(frozen=True)
class Timed:
    """Pieces that all have their times."""

    pieces: tuple[Piece, ...]
    spare_numbers: tuple[Number, ...]  # those in the files' names that may still be parameters
    notes: tuple[str, ...] = ()


def find_times(pieces: Sequence[Piece], options: ImportOptions) -> Timed:
    numbers = varying_numbers([piece.layout.source for piece in pieces])
    timeless = [piece for piece in pieces if piece.times is None]
    if not timeless:
        timed = _own_times(pieces, numbers)
    elif len(timeless) < len(pieces):
        raise InputError(
            f"{timeless[0]}: holds no times, though other files do; leave it out, or see --time"
        )
    elif _are_single_frames(pieces):
        timed = _times_from_names(pieces, numbers, options)
    else:
        timed = _counted_frames(pieces, numbers, options)
    scaled = tuple(_scaled(piece, options.dt or 1.0) for piece in timed.pieces)
    return replace(timed, pieces=scaled)


def _are_single_frames(pieces: Sequence[Piece]) -> bool:
    return all(piece.layout.frames == 1 for piece in pieces)


def _own_times(pieces: Sequence[Piece], numbers: list[Number]) -> Timed:
    """The pieces as they are. A number that follows from a frame's time only counts the files."""
    if _are_single_frames(pieces):
        times = start_times(pieces)
        numbers = [number for number in numbers if not _follows_from(times, number)]
    return Timed(tuple(pieces), tuple(numbers))


def _follows_from(times: list[float], number: Number) -> bool:
    return len(set(zip(number.values, times, strict=True))) == len(set(times))


def _times_from_names(
    pieces: Sequence[Piece], numbers: list[Number], options: ImportOptions
) -> Timed:
    number = _time_in_names(pieces, numbers, options)
    spare = list(numbers)
    if number:
        spare.remove(number)
        times = number.values
        note = (
            "took the times from the file names; "
            "--pattern reads them otherwise, and --dt scales them"
        )
    elif len(pieces) == 1:
        raise InputError(
            f"{pieces[0]}: holds one frame and no time. Give all the files of the series, "
            "or name the times with --time, --axes or --pattern"
        )
    else:
        times = (0.0,) * len(pieces)
        note = "found no times: each run is one frame, at time 0"
    pairs = zip(pieces, times, strict=True)
    timed = tuple(replace(piece, times=np.array([time])) for piece, time in pairs)
    return Timed(timed, tuple(spare), (note,))


def _time_in_names(
    pieces: Sequence[Piece], numbers: list[Number], options: ImportOptions
) -> Number | None:
    """The last number that is called a time or a step, else the last that is no parameter."""
    stated = [tuple(piece.stated[name] for piece in pieces) for name in pieces[0].stated]

    def is_parameter(number: Number) -> bool:
        is_asked = bool(names.matching(number.word, options.parameters))
        return number.is_parameter or is_asked or number.values in stated

    free = [number for number in numbers if not is_parameter(number)]
    named = [number for number in free if names.plain(number.word) in names.TIME + names.STEP]
    return next(reversed(named or free), None)


def _counted_frames(
    pieces: Sequence[Piece], numbers: list[Number], options: ImportOptions
) -> Timed:
    counted = [
        replace(piece, times=np.arange(piece.layout.frames, dtype=float)) for piece in pieces
    ]
    note = "found no times: the frames are numbered from 0; --dt gives their spacing"
    return Timed(tuple(counted), tuple(numbers), () if options.dt else (note,))


def _scaled(piece: Piece, factor: float) -> Piece:
    times = piece.known_times * factor
    if not np.isfinite(times).all():
        raise InputError(f"{piece}: the times hold NaN or infinite values")
    return replace(piece, times=times)
