"""The times of each piece: its own, else a number in its file's name, else a count of frames."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.filenames import Number, varying_numbers
from problems.readers.inference.pieces import Piece, is_per_run, start_times
from problems.readers.options import ImportOptions

# Before a number in a file's name, these words say that it is one of a series,
_SERIES = re.compile(r"(out|output|snap|snapshot|dump|plt|plot|save|state|chk|checkpoint|viz)s?")
# and these may name what the file holds, or what was swept.
_STATES = ("density", "pressure", "temp", "temperature", "velocity")


@dataclass(frozen=True)
class Timed:
    """Pieces that all have their times."""

    pieces: tuple[Piece, ...]
    spare_numbers: tuple[Number, ...]  # those in the files' names that may still be parameters
    notes: tuple[str, ...] = ()
    name: str | None = None  # of the number that holds the times, if only its values tell so


def find_times(pieces: Sequence[Piece], options: ImportOptions) -> Timed:
    numbers = varying_numbers([piece.layout.source for piece in pieces])
    are_frames = all(piece.layout.frames == 1 for piece in pieces)
    timeless = [piece for piece in pieces if piece.times is None]
    if not timeless:
        timed = _own_times(pieces, numbers) if are_frames else Timed(tuple(pieces), tuple(numbers))
    elif len(timeless) < len(pieces):
        raise InputError(
            f"{timeless[0]}: holds no times, though other files do; leave it out, or see --time"
        )
    elif are_frames and (name := _doubtful_time(pieces, options)):
        own = [replace(piece, times=np.array([piece.numbers[name]])) for piece in pieces]
        note = f"took {name} for the time; --parameters makes it a parameter"
        timed = replace(_own_times(own, numbers), notes=(note,), name=name)
    elif are_frames:
        timed = _times_from_names(pieces, numbers, options)
    else:
        timed = _counted_frames(pieces, numbers, options)
    scaled = tuple(_scaled(piece, options.dt or 1.0) for piece in timed.pieces)
    return replace(timed, pieces=scaled)


def _doubtful_time(pieces: Sequence[Piece], options: ImportOptions) -> str | None:
    """A `ts` in each file, or the `T` of a table in capitals, if it starts as a time does."""
    name = "T" if all(map(str.isupper, pieces[0].layout.source.arrays)) else "ts"
    if options.steady or name in options.parameters or any(name not in p.numbers for p in pieces):
        return None
    values = [piece.numbers[name] for piece in pieces]
    folders = [piece.layout.source.path.parent for piece in pieces]
    per_folder = len(set(zip(folders, values, strict=True)))
    is_frame = per_folder > len(set(folders)) and not pieces[0].stated
    return name if is_frame and names.starts_like_time(name, values) else None


def _own_times(pieces: Sequence[Piece], numbers: list[Number]) -> Timed:
    """Single frames as they are. A number that follows from their times only counts the files."""
    times = start_times(pieces)

    def is_free(number: Number) -> bool:
        follows = len(set(zip(number.values, times, strict=True))) == len(set(times))
        is_swept = number.is_parameter and len(set(number.values)) == len(pieces)
        is_swept = is_swept and number.word not in pieces[0].layout.source.arrays
        return not follows or is_swept or is_per_run(pieces, number.values)

    return Timed(tuple(pieces), tuple(filter(is_free, numbers)))


def _times_from_names(
    pieces: Sequence[Piece], numbers: list[Number], options: ImportOptions
) -> Timed:
    number = _time_in_names(pieces, numbers, options)
    spare = list(numbers)
    if number:
        spare.remove(number)
        times = number.values
        note = (
            "took the times from the file names, as frames of a series; --pattern reads them "
            "otherwise, --dt scales them, and --steady or --table makes each file a run"
        )
    elif len(pieces) == 1 and not options.steady:
        raise InputError(
            f"{pieces[0]}: holds one frame and no time. Give all the files of the series, "
            "name the times with --time, --axes or --pattern, or say --steady"
        )
    else:
        times = (0.0,) * len(pieces)
        note = "found no times: the runs are steady"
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
        is_field = number.word in ("T", *pieces[0].layout.source.arrays) and not number.is_marked
        is_field = is_field and _fills_folders(number, pieces) and not options.steady
        return (number.is_parameter and not is_field) or is_asked or number.values in stated

    free = [number for number in numbers if not is_parameter(number)]
    named = [number for number in free if names.plain(number.word) in names.TIME + names.STEP]
    swept = [*pieces[0].stated, *filter(names.is_quantity, pieces[0].numbers)]
    runs = {tuple(map({**piece.numbers, **piece.stated}.get, swept)) for piece in pieces}
    if named or options.steady or len(runs) == len(pieces):
        return next(reversed(named), None)
    if options.dt or options.equation:  # which only a series has
        return next(reversed(free), None)
    held = [name for name in pieces[0].numbers if not names.is_bookkeeping(name)]
    if len(numbers) > 1 or len({tuple(map(p.numbers.get, held)) for p in pieces}) == len(pieces):
        free = [number for number in free if not _counts_runs(number, pieces)]
    if free and not (_fills_folders(free[-1], pieces) or _is_series(free[-1], pieces)):
        word, values = free[-1].word, sorted(set(free[-1].values))
        raise InputError(
            f"{pieces[0]}: cannot tell whether the number after {word!r} in the names "
            f"({names.listing((f'{value:g}' for value in values), 4)}) is a time or a parameter; "
            f"say --steady if it is a parameter, or give --pattern with {{time}} for it"
        )
    return next(reversed(free), None)


def _counts_runs(number: Number, pieces: Sequence[Piece]) -> bool:
    """Whether a number is that of `case_1`, `case_2`, and so on, unlike that of `sim_0000`."""
    values, word = np.unique(number.values), number.word.lower()
    is_count = len(values) == len(pieces) and bool(np.diff(values).min() == 1)
    is_frame = number.is_padded and word in ("sim", "simulation")
    return word in names.RUN_WORDS and is_count and not is_frame


def _fills_folders(number: Number, pieces: Sequence[Piece]) -> bool:
    """Whether a number returns in several folders, each of which holds several files."""
    folders = {piece.layout.source.path.parent for piece in pieces}
    return len(set(number.values)) < len(pieces) and 1 < len(folders) < len(pieces)


def _is_series(number: Number, pieces: Sequence[Piece]) -> bool:
    """Whether a number counts frames, by its word and its values."""
    word, values = number.word.lower(), np.unique(number.values)
    step = values[1] - values[0]
    is_even, is_long = np.allclose(np.diff(values), step), len(values) > 12
    returns = len(values) < len(pieces)  # for each value of a parameter
    if _SERIES.fullmatch(word) or (is_long and (is_even or values[0] == 0)):
        return True
    if names.is_quantity(number.word):  # which comes here only padded, or as 0, 1, 2
        return is_even and (number.is_padded or returns or word not in ("angle", "aoa"))
    if number.is_padded or (values[0] == 0 and (is_even or returns or not number.may_count)):
        return True
    if word in _STATES:
        return is_even and (returns or step < min(1, values[0] / 10))
    return is_even or returns or is_long or values[0] == 0 or not number.may_count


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
