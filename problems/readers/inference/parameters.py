"""Which run each piece of the input belongs to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.filenames import Number, match_pattern
from problems.readers.inference.pieces import (
    NO_SIGNALS,
    Piece,
    are_runs,
    is_per_run,
    start_times,
)
from problems.readers.inference.run_table import RunTable, join
from problems.readers.inference.starts import labelled
from problems.readers.inference.times import Timed, find_times
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import blame, left_out

Column = tuple[float, ...]  # a value for each piece
Columns = Mapping[str, Column]


@dataclass(frozen=True)
class Identified:
    """Pieces that have their times and their parameters."""

    pieces: tuple[Piece, ...]
    parameter_names: tuple[str, ...]
    notes: tuple[str, ...]
    changing: tuple[str, ...]  # the numbers that change within a run


def identify(pieces: Sequence[Piece], options: ImportOptions, table: RunTable | None) -> Identified:
    """Find each piece's times and parameters."""
    rows, table_notes = join(table, pieces, options) if table else ([{}] * len(pieces), ())
    others = {tuple(row[name] for name in row if not names.is_time(name)) for row in rows}
    are_whole = options.steady or 1 < len(others) == len(pieces)
    stated = [_with_stated(*pair, are_whole, options) for pair in zip(pieces, rows, strict=True)]
    timed = find_times(stated, options)
    inside = _inside_files(timed, options)
    notes: tuple[str, ...] = ()
    if options.parameters:
        columns = _chosen(timed.pieces, timed.spare_numbers, options)
    else:
        columns, notes = _found(timed.pieces, timed.spare_numbers, inside, options)
    notes += tuple(
        f"took {name} for a parameter; --time {name} makes it the time"
        for name in filter(names.may_be_time, columns)
        if not any(start_times(timed.pieces)) and pieces[0].layout.frames == 1
    )
    unused = {name: values for name, values in inside.items() if values not in columns.values()}
    varying = [name for name in unused if len(set(unused[name])) > 1]
    changing = [name for name in varying if not is_per_run(timed.pieces, unused[name])]
    signals = tuple(name for name in changing if not names.is_bookkeeping(name))
    timed = replace(timed, pieces=_without_single_numbers(timed.pieces, signals))
    found = [_with_parameters(piece, index, columns) for index, piece in enumerate(timed.pieces)]
    if options.initial_states:
        counts = [number.values for number in timed.spare_numbers]
        found = labelled(
            found, [*counts, *(unused[name] for name in varying if name not in changing)]
        )
    return Identified(
        tuple(found),
        parameter_names=tuple(map(names.clean, columns)),
        notes=(*table_notes, *timed.notes, *notes, *_left_out(timed, columns, unused, changing)),
        changing=signals,
    )


def _without_single_numbers(pieces: Sequence[Piece], changing: Sequence[str]) -> tuple[Piece, ...]:
    """A column with one value at all points is a field only if it changes within a run."""
    layouts = {}
    for layout in {piece.layout for piece in pieces}:
        numbers = [name for name in layout.source.uniform if names.clean(name) not in changing]
        fields = tuple(field for field in layout.fields if field.name not in numbers)
        layouts[layout] = replace(layout, fields=fields or layout.fields)
    return tuple(replace(piece, layout=layouts[piece.layout]) for piece in pieces)


def _left_out(timed: Timed, used: Columns, unused: Columns, changing: list[str]) -> tuple[str, ...]:
    """Notes on the numbers that are no parameters."""
    first = timed.pieces[0]
    constant = [name for name in unused if len(set(unused[name])) == 1]
    others = [name for name in (*unused, *first.stated) if name not in (*constant, *changing)]
    others += [
        f"the number after {number.word!r} in the names"
        for number in timed.spare_numbers
        if not (
            number.is_counter(not number.word) or number.values in used.values() or first.stated
        )
    ]
    overruled = [
        f"the files' own {name}"
        for piece in timed.pieces
        for name, value in piece.stated.items()
        if not math.isclose(piece.numbers.get(name, value), value, rel_tol=1e-5)
    ]
    others = [name for name in others if name not in used]
    fields = {names.clean(own.name) for own in first.layout.fields}
    return (
        *left_out(constant, "the same in every run"),
        *left_out((name for name in changing if name not in fields), "changes within a run"),
        *left_out(overruled, "other values are given"),
        *left_out(others, "not taken for a parameter; --parameters can name it"),
    )


def _with_stated(
    piece: Piece, row: Mapping[str, float], is_run: bool, options: ImportOptions
) -> Piece:
    """The piece with the numbers that --pattern and --table give it. One may be its time."""
    matched = match_pattern(options.pattern, piece.layout.source) if options.pattern else {}
    stated, times = {**matched, **row}, piece.times
    needs_time = times is None and piece.layout.frames == 1 and not is_run

    def is_time(name: str) -> bool:  # in a table, `t` may also be a thickness
        is_sure = name in matched or names.plain(name) == "time" or needs_time
        return name == options.time or (names.is_time(name) and is_sure)

    for name in list(filter(is_time, stated)):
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
                if names.matching(name, [own.split(" in ")[0] for own in piece.layout.signals]):
                    raise InputError(f"{name} varies with time; {NO_SIGNALS}")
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
    pieces: Sequence[Piece], in_names: Sequence[Number], held: Columns, options: ImportOptions
) -> tuple[Columns, tuple[str, ...]]:
    """What --pattern and --table state; if that is not enough, also what differs between runs."""
    stated = {name: _column(pieces, name) for name in pieces[0].stated}
    if stated and _tells_apart(pieces, stated):
        return stated, ()

    source = pieces[0].layout.source
    declared = {name for piece in pieces for name in piece.declared}
    spare = [name for name in held if name in source.settings or names.is_numerics(name)]
    spare = [name for name in spare if name not in declared]
    sure = {name for name in held if name in declared or names.is_parameter(name)} - set(spare)
    inside = {
        name: values
        for name, values in held.items()
        if name in sure or not (name in spare or names.is_bookkeeping(name))
    }

    def differs(name: str) -> bool:
        is_fixed = name in sure or options.steady or is_per_run(pieces, held[name])
        return len(set(held[name])) > 1 and is_fixed

    columns = {name: held[name] for name in filter(differs, inside)} | stated
    if options.initial_states:  # whose runs are numbered in any way
        in_names = [number for number in in_names if not number.may_count]
    from_names = _from_names(pieces, in_names, inside, columns, options.steady)
    notes = tuple(
        f"took the parameter {name} from the file names; --pattern reads them otherwise"
        for name in from_names
    )
    columns |= from_names
    if not (options.initial_states or _tells_apart(pieces, columns)):
        columns |= {name: held[name] for name in filter(differs, spare)}
    return columns or {name: values for name, values in inside.items() if name in sure}, notes


def _inside_files(timed: Timed, options: ImportOptions) -> Columns:
    """The numbers that all files hold, besides the time. One that is a parameter must be in all."""
    pieces = timed.pieces
    inside: dict[str, Column] = {}
    declared = {name for piece in pieces for name in piece.declared}
    for name in dict.fromkeys(name for piece in pieces for name in piece.numbers):
        is_time = name in (options.time, timed.name) or (
            names.is_time(name) and pieces[0].layout.frames == 1
        )
        if (is_time and name not in declared) or _is_respelled(name, inside, pieces[0]):
            continue
        is_needed = name in declared or names.is_parameter(name)
        is_needed = is_needed and not (options.parameters or pieces[0].stated)
        if is_needed or all(len(names.matching(name, piece.numbers)) == 1 for piece in pieces):
            inside[name] = _column(pieces, name)
    return inside


def _is_respelled(name: str, known: Columns, first: Piece) -> bool:
    """Whether this is another file's spelling of a known name. In one file, dT is not dt."""
    return name not in first.numbers and name.lower() in map(str.lower, known)


def _from_names(
    pieces: Sequence[Piece],
    in_names: Sequence[Number],
    inside: Columns,
    columns: Columns,
    is_steady: bool,
) -> Columns:
    """The numbers in the files' names that are marked as parameters, or that tell runs apart."""
    taken = {names.plain(name) for name in (*inside, *columns, *pieces[0].layout.source.arrays)}
    found: dict[str, Column] = {}
    for number in in_names:
        so_far = {**columns, **found}
        is_needed = number.is_parameter or not _tells_apart(pieces, so_far)
        is_in_files = number.word.lower() in map(str.lower, inside)
        is_copy = number.values in so_far.values()
        if is_needed and not (is_in_files or is_copy or number.is_counter(is_strict=is_steady)):
            name = _free_name(number.word, taken)
            found[name] = number.values
            taken.add(name.lower())
    return found


def _free_name(word: str, taken: set[str]) -> str:
    choices = (word, "mu", *(f"mu_{index}" for index in range(99)))
    free = (name for name in choices if name.lower() not in taken)
    return next(name for name in free if not names.is_bookkeeping(name))


def _tells_apart(pieces: Sequence[Piece], columns: Columns) -> bool:
    keys = (tuple(column[index] for column in columns.values()) for index in range(len(pieces)))
    return are_runs(pieces, keys)
