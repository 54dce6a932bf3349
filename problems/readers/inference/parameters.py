"""Which run each piece of the input belongs to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.filenames import Number, match_pattern
from problems.readers.inference.pieces import Piece, start_times
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.times import find_times
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import blame

Column = tuple[float, ...]  # a value for each piece
Columns = Mapping[str, Column]


@dataclass(frozen=True)
class Identified:
    """Pieces that have their times and their parameters."""

    pieces: tuple[Piece, ...]
    parameter_names: tuple[str, ...]
    notes: tuple[str, ...]


def identify(pieces: Sequence[Piece], options: ImportOptions, table: RunTable | None) -> Identified:
    """Find each piece's times and parameters."""
    if table and table.run_count not in (None, len(pieces)):
        raise InputError(
            f"{table.path}: has {len(table.rows)} rows for {len(pieces)} runs; "
            "give a row per run, or a column `file`"
        )
    stated = [_with_stated(piece, index, options, table) for index, piece in enumerate(pieces)]
    timed = find_times(stated, options)
    notes: tuple[str, ...] = ()
    if options.parameters:
        columns = _chosen(timed.pieces, timed.spare_numbers, options)
    else:
        columns, notes = _found(timed.pieces, timed.spare_numbers, options)
    return Identified(
        tuple(_with_parameters(piece, index, columns) for index, piece in enumerate(timed.pieces)),
        parameter_names=tuple(map(names.clean, columns)),
        notes=timed.notes + notes,
    )


def _with_stated(
    piece: Piece, position: int, options: ImportOptions, table: RunTable | None
) -> Piece:
    """The piece with the numbers that --pattern and --table give it. One may be its time."""
    stated = match_pattern(options.pattern, piece.layout.source) if options.pattern else {}
    if table:
        stated.update(table.row(piece, position))
    times = piece.times
    for name in [name for name in stated if names.is_time(name) or name == options.time]:
        if piece.layout.frames > 1:
            raise InputError(
                f"{piece}: has {piece.layout.frames} frames, so {name} cannot be its one time"
            )
        times = np.array([stated.pop(name)])
    return replace(piece, stated=stated, times=times)


def _with_parameters(piece: Piece, position: int, columns: Columns) -> Piece:
    parameters = tuple(column[position] for column in columns.values())
    if not np.isfinite(parameters).all():
        raise InputError(f"{piece}: a parameter ({', '.join(columns)}) is NaN or infinite")
    return replace(piece, parameters=parameters)


def _column(pieces: Sequence[Piece], name: str) -> Column:
    column = []
    for piece in pieces:
        numbers = {**piece.numbers, **piece.stated}
        with blame(piece):
            if not names.matching(name, numbers):
                raise InputError(
                    f"has no parameter {name}, only: {names.listing(numbers)}; see --parameters"
                )
            column.append(numbers[names.find(name, numbers, "--parameters")])
    return tuple(column)


def _chosen(pieces: Sequence[Piece], in_names: Sequence[Number], options: ImportOptions) -> Columns:
    """The parameters that --parameters lists."""
    columns: dict[str, Column] = {}
    for name, value in assignments(options.parameters, "--parameters").items():
        if value is None:
            columns.update(_called(name, pieces, in_names))
        else:
            columns[name] = (value,) * len(pieces)
    return columns


def _called(name: str, pieces: Sequence[Piece], in_names: Sequence[Number]) -> Columns:
    """The number of this name, else the entries of such a vector, else one in the files' names."""
    known = {**pieces[0].numbers, **pieces[0].stated}
    if not names.matching(name, known):
        if entries := [key for key in known if _is_entry(key, name)]:
            return {entry: _column(pieces, entry) for entry in entries}
        for number in in_names:
            if number.word.lower() == name.lower():
                return {name: number.values}
    return {name: _column(pieces, name)}


def _is_entry(name: str, vector: str) -> bool:
    stem, _, index = name.rpartition("_")
    return stem == vector and index.isdigit()


def _found(
    pieces: Sequence[Piece], in_names: Sequence[Number], options: ImportOptions
) -> tuple[Columns, tuple[str, ...]]:
    """What --pattern and --table state; if that is not enough, also what differs between runs."""
    stated = {name: _column(pieces, name) for name in pieces[0].stated}
    if stated and _tells_apart(pieces, stated):
        return stated, ()

    sure = _sure_names(pieces)
    inside = _inside_files(pieces, sure, options)
    columns = {**_varying(pieces, inside, sure), **stated}
    from_names = _from_names(pieces, in_names, inside, columns)
    notes = tuple(
        f"took the parameter {name} from the file names; --pattern reads them otherwise"
        for name in from_names
    )
    if columns or from_names:
        return {**columns, **from_names}, notes
    return {name: values for name, values in inside.items() if name in sure}, ()


def _sure_names(pieces: Sequence[Piece]) -> set[str]:
    """The numbers that are declared to be parameters, or that have a parameter's usual name."""
    declared = {name for piece in pieces for name in piece.declared}
    held = {name for piece in pieces for name in piece.numbers}
    return declared | set(filter(names.is_parameter, held))


def _inside_files(pieces: Sequence[Piece], sure: set[str], options: ImportOptions) -> Columns:
    """The numbers in the files that may be parameters."""
    inside: dict[str, Column] = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.numbers):
        if name == options.time or name.lower() in map(str.lower, inside):
            continue
        is_everywhere = all(len(names.matching(name, piece.numbers)) == 1 for piece in pieces)
        if name in sure or (is_everywhere and not names.is_bookkeeping(name)):
            inside[name] = _column(pieces, name)
    return inside


def _varying(pieces: Sequence[Piece], columns: Columns, sure: set[str]) -> Columns:
    """The columns that differ between runs. One with more values than runs changes within a run."""
    most_runs = math.ceil(len(pieces) / len(set(start_times(pieces))))
    counts = {name: len(set(values)) for name, values in columns.items()}
    return {
        name: columns[name]
        for name, count in counts.items()
        if count > 1 and (name in sure or count <= most_runs)
    }


def _from_names(
    pieces: Sequence[Piece], in_names: Sequence[Number], inside: Columns, columns: Columns
) -> Columns:
    """The numbers in the files' names that are marked as parameters, or that tell runs apart."""
    taken = {names.plain(name) for name in (*inside, *columns, *pieces[0].layout.source.arrays)}
    found: dict[str, Column] = {}
    for number in in_names:
        so_far = {**columns, **found}
        is_needed = number.is_parameter or not _tells_apart(pieces, so_far)
        is_in_files = number.word.lower() in map(str.lower, inside)
        is_copy = number.values in so_far.values()
        if is_needed and not (is_in_files or is_copy or number.is_counter):
            name = _free_name(number.word, taken)
            found[name] = number.values
            taken.add(name.lower())
    return found


def _free_name(word: str, taken: set[str]) -> str:
    choices = (word, "mu", *(f"mu_{index}" for index in range(99)))
    free = (name for name in choices if name.lower() not in taken)
    return next(name for name in free if not names.is_bookkeeping(name))


def _tells_apart(pieces: Sequence[Piece], columns: Columns) -> bool:
    return len(set(zip(start_times(pieces), *columns.values(), strict=True))) == len(pieces)
