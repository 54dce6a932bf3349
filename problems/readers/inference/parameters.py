"""Which run and which times each piece of the input belongs to."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import filenames, names
from problems.readers.formats.text import read_table
from problems.readers.inference.layout import Layout
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import as_typed, blame, parsing

MAX_RUNS = 10**6


@dataclass(eq=False)
class Piece:
    """Some or all frames of one run, in one source."""

    layout: Layout
    sample: dict[str, int]  # where it lies along the source's axes of runs
    numbers: dict[str, float]  # everything that might be a parameter
    declared: set[str]  # those of them that the file or the user says are
    times: np.ndarray | None
    stated: dict[str, float] = field(default_factory=dict)  # by --pattern or --table
    parameters: tuple[float, ...] = ()

    def __str__(self) -> str:
        where = [
            f"{role} {index}"
            for role, index in self.sample.items()
            if self.layout.samples[role] > 1
        ]
        return ", ".join([str(self.layout.source), *where])


@dataclass(frozen=True)
class RunTable:
    """A row of parameters for each file or, if no column names files, for each run in order."""

    path: Path
    files: list[str] | None
    rows: list[dict[str, float]]

    def row(self, piece: Piece, position: int) -> dict[str, float]:
        if self.files is None:
            return self.rows[position]
        path = piece.layout.source.path.absolute()
        places = [path, path.with_suffix(""), path.parent, path / piece.layout.source.group]
        for place in places:
            found = [
                row
                for file, row in zip(self.files, self.rows, strict=True)
                if _ends_with(place, file)
            ]
            if len(found) > 1:
                raise InputError(f"{self.path}: several rows are for {piece}; keep one")
            if found:
                return found[0]
        raise InputError(f"{self.path}: no row is for {piece}; add one, or leave that file out")


def read_run_table(options: ImportOptions) -> RunTable | None:
    if options.table is None:
        return None
    with parsing(path := Path(options.table)):
        table = read_table(path, options.decimal)
        if table.header is None:
            raise InputError("needs a header that names its columns, such as: file,mu")
        titles = {index: names.clean(title) for index, title in enumerate(table.header)}
        named = [
            index
            for index, title in titles.items()
            if title.lower().startswith(("file", "path", "folder"))
        ]
        key = next(iter([*named, *table.words]), None)
        files = (
            None
            if key is None
            else table.words.get(key) or [f"{value:g}" for value in table.values[:, key]]
        )
        columns = {
            index: title
            for index, title in titles.items()
            if index not in (key, *table.words)
            and (names.is_time(title) or not names.is_bookkeeping(title))
        }
        return RunTable(
            path,
            files,
            [{title: row[i] for i, title in columns.items()} for row in table.values.tolist()],
        )


def split_runs(layout: Layout, options: ImportOptions) -> list[Piece]:
    source = layout.source
    if math.prod(layout.samples.values()) > MAX_RUNS:
        raise InputError(
            f"holds {math.prod(layout.samples.values())} runs; the limit is {MAX_RUNS}"
        )
    along = {role: _vectors(layout, role, options) for role in layout.samples}
    samples = [
        dict(zip(layout.samples, index, strict=True))
        for index in np.ndindex(*layout.samples.values())
    ]
    if options.sample is not None and not source.group:
        if options.sample >= len(samples):
            raise InputError(
                f"--sample is {options.sample}, but the samples are 0 to {len(samples) - 1}"
            )
        samples = [samples[options.sample]]
    shared, times = dict(source.scalars), _own_times(layout, options)
    for name, array in source.arrays.items():  # a run's own vector of parameters
        is_parameter = names.is_parameter(name) or names.matching(name, options.parameters)
        if (
            is_parameter
            and not layout.samples
            and array.is_vector
            and 1 < array.size <= 16
            and not any(array.dims)
        ):
            shared |= {
                f"{names.clean(name)}_{i}": x
                for i, x in enumerate(as_typed(array.read()).ravel().tolist())
            }
    pieces = []
    for sample in samples:
        own = {
            name: float(values[index])
            for role, index in sample.items()
            for name, values in along[role].items()
        }
        pieces.append(Piece(layout, sample, shared | own, {*own, *source.parameters}, times))
    return pieces


def identify(
    pieces: list[Piece], options: ImportOptions, table: RunTable | None, notes: list[str]
) -> tuple[str, ...]:
    """Give each piece its times and parameters, and return the parameters' names."""
    if table and table.files is None and len(table.rows) != len(pieces):
        raise InputError(
            f"{table.path}: has {len(table.rows)} rows for {len(pieces)} runs; give a row per run, or a column `file`"
        )
    for position, piece in enumerate(pieces):
        piece.stated |= (
            filenames.match_pattern(options.pattern, piece.layout.source) if options.pattern else {}
        )
        piece.stated |= table.row(piece, position) if table else {}
        for name in [name for name in piece.stated if names.is_time(name) or name == options.time]:
            if piece.layout.frames > 1:
                raise InputError(
                    f"{piece}: has {piece.layout.frames} frames, so {name} cannot be its one time"
                )
            piece.times = np.array([piece.stated.pop(name)])
    in_names = filenames.varying_numbers([piece.layout.source for piece in pieces])
    _fill_times(pieces, in_names, options, notes)
    columns = (
        _chosen(pieces, in_names, options)
        if options.parameters
        else _found(pieces, in_names, options, notes)
    )
    for position, piece in enumerate(pieces):
        piece.parameters = tuple(column[position] for column in columns.values())
        if not np.isfinite(piece.parameters).all():
            raise InputError(f"{piece}: a parameter ({', '.join(columns)}) is NaN or infinite")
    return tuple(map(names.clean, columns))


def _ends_with(path: Path, ending: str) -> bool:
    return (
        path.as_posix()
        .lower()
        .endswith("/" + ending.replace("\\", "/").lower().strip("/").removeprefix("./"))
    )


def _vectors(layout: Layout, role: str, options: ImportOptions) -> dict[str, np.ndarray]:
    """The variables that have a value for each entry of an axis of runs."""
    count, fields = layout.samples[role], {field.name: field for field in layout.fields}
    dims = {role} | {
        dim
        for field in layout.fields
        for dim, axis in zip(field.array.dims, field.axes, strict=False)
        if axis[0][0] == role
    }
    found: dict[str, np.ndarray] = {}
    for name, array in layout.source.arrays.items():
        is_known = names.is_parameter(name) or bool(names.matching(name, options.parameters))
        if (
            name in fields
            or name in layout.coordinates.used
            or (names.is_bookkeeping(name) and not is_known)
        ):
            continue
        if array.is_vector and array.size == count:
            is_labelled = name == role or dims & set(array.dims) - {None}
            if is_labelled or (not any(array.dims) and len(layout.samples) == 1):
                found[names.clean(name)] = as_typed(array.read()).ravel()
        elif (
            is_known and len(array.shape) == 2 and count in array.shape and array.size <= 64 * count
        ):
            matrix = as_typed(array.read())
            matrix = (
                matrix.T
                if array.shape[0] == count and not dims & set(array.dims[1:]) - {None}
                else matrix
            )
            found |= {f"{names.clean(name)}_{index}": column for index, column in enumerate(matrix)}
    return found


def _own_times(layout: Layout, options: ImportOptions) -> np.ndarray | None:
    if layout.coordinates.time is not None:
        return as_typed(layout.coordinates.time.read()).ravel()
    scalars = layout.source.scalars
    known = names.matching(options.time or "", scalars) if options.time else []
    known += sorted(
        filter(names.is_time, scalars), key=lambda name: names.TIME.index(names.plain(name))
    )
    return np.array([scalars[known[0]]]) if known and layout.frames == 1 else None


def _fill_times(
    pieces: list[Piece], in_names: list[filenames.Number], options: ImportOptions, notes: list[str]
) -> None:
    """Where files hold no times, take them from the names, or count the frames."""
    timeless = [piece for piece in pieces if piece.times is None]
    if timeless and len(timeless) < len(pieces):
        raise InputError(
            f"{timeless[0]}: holds no times, though other files do; leave it out, or see --time"
        )
    if timeless and all(piece.layout.frames == 1 for piece in pieces):
        stated = [[piece.stated[name] for piece in pieces] for name in pieces[0].stated]
        free = [
            number
            for number in in_names
            if not (
                number.values in stated
                or number.is_parameter
                or names.matching(number.word, options.parameters)
            )
        ]
        free.sort(key=lambda number: names.plain(number.word) in names.TIME + names.STEP)
        if free:
            in_names.remove(free[-1])
            notes.append(
                "took the times from the file names; --pattern reads them otherwise, and --dt scales them"
            )
        elif len(pieces) == 1:
            raise InputError(
                f"{pieces[0]}: holds one frame and no time. Give all the files of the series, or name the times with "
                "--time, --axes or --pattern"
            )
        else:
            notes.append("found no times: each run is one frame, at time 0")
        for position, piece in enumerate(pieces):
            piece.times = np.array([free[-1].values[position] if free else 0.0])
    elif timeless:
        notes += (
            []
            if options.dt
            else ["found no times: the frames are numbered from 0; --dt gives their spacing"]
        )
        for piece in pieces:
            piece.times = np.arange(piece.layout.frames, dtype=float)
    elif all(
        piece.layout.frames == 1 for piece in pieces
    ):  # numbers that only count the files' own times
        times = _starts(pieces)
        in_names[:] = [
            n for n in in_names if len(set(zip(n.values, times, strict=True))) > len(set(times))
        ]
    for piece in pieces:
        assert piece.times is not None
        piece.times = piece.times * (options.dt or 1.0)
        if not np.isfinite(piece.times).all():
            raise InputError(f"{piece}: the times hold NaN or infinite values")


def _column(pieces: list[Piece], name: str) -> list[float]:
    column = []
    for piece in pieces:
        numbers = piece.numbers | piece.stated
        with blame(piece):
            if not names.matching(name, numbers):
                raise InputError(
                    f"has no parameter {name}, only: {names.listing(numbers)}; see --parameters"
                )
            column.append(numbers[names.find(name, numbers, "--parameters")])
    return column


def _chosen(
    pieces: list[Piece], in_names: list[filenames.Number], options: ImportOptions
) -> dict[str, list[float]]:
    columns = {}
    known = pieces[0].numbers | pieces[0].stated
    for name, value in assignments(options.parameters, "--parameters").items():
        entries = [
            key
            for key in known
            if key.rpartition("_")[0] == name and key.rpartition("_")[2].isdigit()
        ]
        named = [number.values for number in in_names if number.word.lower() == name.lower()]
        if value is not None:
            columns[name] = [value] * len(pieces)
        elif names.matching(name, known) or not (entries or named):
            columns[name] = _column(pieces, name)
        else:
            columns |= {entry: _column(pieces, entry) for entry in entries} or {name: named[0]}
    return columns


def _found(
    pieces: list[Piece], in_names: list[filenames.Number], options: ImportOptions, notes: list[str]
) -> dict[str, list[float]]:
    """What --pattern and --table state; else the numbers that differ between runs, in the files or in their names."""
    if pieces[0].stated:
        columns = {name: _column(pieces, name) for name in pieces[0].stated}
        if _tells_apart(pieces, columns):
            return columns
    declared = {name for piece in pieces for name in piece.declared}
    inside: dict[str, list[float]] = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.numbers):
        is_sure = name in declared or names.is_parameter(name)
        is_everywhere = all(len(names.matching(name, piece.numbers)) == 1 for piece in pieces)
        is_seen = name.lower() in map(str.lower, inside) or name == options.time
        if not is_seen and (is_sure or (is_everywhere and not names.is_bookkeeping(name))):
            inside[name] = _column(pieces, name)
    most_runs = math.ceil(
        len(pieces) / len(set(_starts(pieces)))
    )  # more values than this change within a run
    columns = {
        name: values
        for name, values in inside.items()
        if len(set(values)) > 1
        and (name in declared or names.is_parameter(name) or len(set(values)) <= most_runs)
    }
    columns |= {name: _column(pieces, name) for name in pieces[0].stated}
    taken = {names.plain(name) for name in (*inside, *columns, *pieces[0].layout.source.arrays)}
    for number in in_names:
        word, values = number.word, number.values
        is_needed = number.is_parameter or not _tells_apart(pieces, columns)
        is_stale = word.lower() in map(str.lower, inside)
        if is_needed and not (is_stale or number.is_counter or values in columns.values()):
            spare = (
                name
                for name in (word, "mu", *(f"mu_{i}" for i in range(99)))
                if name.lower() not in taken
            )
            name = next(name for name in spare if not names.is_bookkeeping(name))
            columns[name] = values
            taken.add(name.lower())
            notes.append(
                f"took the parameter {name} from the file names; --pattern reads them otherwise"
            )
    return columns or {
        name: values
        for name, values in inside.items()
        if name in declared or names.is_parameter(name)
    }


def _tells_apart(pieces: list[Piece], columns: dict[str, list[float]]) -> bool:
    return len(set(zip(_starts(pieces), *columns.values(), strict=True))) == len(pieces)


def _starts(pieces: list[Piece]) -> list[float]:
    return [float(piece.times.min()) for piece in pieces if piece.times is not None]
