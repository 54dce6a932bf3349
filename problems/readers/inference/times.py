"""The times of each piece: its own, else a number in its file or its name, else a count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.inference.pieces import Piece
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading


def find_times(
    pieces: Sequence[Piece], variables: Sequence[Variable], options: ImportOptions
) -> tuple[list[Piece], Variable | None]:
    """The pieces with their times, and the variable that holds these, if one does."""
    known = {own.name: own for own in variables}
    asked = [name for wanted in options.parameters for name in names.matching(wanted, known)]
    free = [own for own in variables if own.name not in asked]
    timeless = [piece for piece in pieces if piece.times is None]
    clock = next((own for own in free if own.kind is Kind.TIME and own.origin < Origin.NAME), None)
    if options.time and not clock and timeless:
        arrays = [name for name in timeless[0].layout.source.arrays if name not in known]
        clock = known.get(names.find(options.time, [*known, *arrays], "--time"))
    series = next((piece for piece in pieces if piece.layout.frames > 1), None)
    if clock and series:
        frames = series.layout.frames
        raise InputError(f"{series}: has {frames} frames, so {clock.name} cannot be its one time")
    if not clock and 0 < len(timeless) < len(pieces):
        raise InputError(
            f"{timeless[0]}: holds no times, though other files do; leave it out, or see --time"
        )
    if not clock and timeless and not series:
        clock = _clock_of_frames(pieces, variables, [own for own in free if own.count > 1], options)
    if clock:
        clock.check_spelling(is_time=True)

    timed = []
    for index, piece in enumerate(pieces):
        own = np.arange(piece.layout.frames) if piece.times is None else piece.times
        times = (np.array([clock.values[index]]) if clock else own) * (options.dt or 1.0)
        if not np.isfinite(times).all():
            raise InputError(f"{piece}: the times hold NaN or infinite values")
        timed.append(replace(piece, times=times))
    return timed, clock


def _clock_of_frames(
    pieces: Sequence[Piece], known: Sequence[Variable], free: list[Variable], options: ImportOptions
) -> Variable | None:
    """What orders single frames in time. Without anything, they are steady runs."""
    parameters = [own for own in known if own not in free or own.kind is Kind.PARAMETER]
    free = [own for own in free if not any(own.values == other.values for other in parameters)]
    if sure := [own for own in reversed(free) if own.kind is Kind.TIME]:
        return min(sure, key=lambda own: (not own.unit, names.time_rank(own.word)))
    steady = Reading("each frame is a steady run", {"steady": True})
    if options.steady:
        return None
    if len(pieces) == 1:
        raise AmbiguityError(
            f"{pieces[0]}: holds one frame and no time. Give all the files of the series, "
            "name the times with --time, --axes or --pattern, or say --steady",
            [steady],
        )

    numbers = [own for own in free if own.kind in (Kind.NUMBER, Kind.COUNT, Kind.LABEL)]
    possible = [own for own in numbers if own.is_in_names or names.may_be_time(own.name)]
    others = [own for own in possible if not own.is_run]
    if not others:  # the files are called runs, and any number in them may tell these apart
        parameters += [own for own in numbers if own.kind is Kind.NUMBER]
    if not possible or _count(parameters) == len(pieces):
        return None
    possible = others or possible
    if len(possible) == 1 and (options.dt or options.equation):
        return possible[0]
    raise AmbiguityError(
        f"{pieces[0]}: holds no time, and nothing says whether "
        f"{' or '.join(map(str, possible))} is a time or a parameter",
        [*(Reading(f"{own.name} is the time", {"time": own.name}) for own in possible), steady]
        + [reading for own in possible if own.may_be_decimals for reading in own.readings],
    )


def _count(variables: Sequence[Variable]) -> int:
    return len(set(zip(*(own.values for own in variables), strict=True)))
