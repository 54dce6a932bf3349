"""The design table, which gives runs their parameters, and the key that joins its rows to them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.text import TextTable
from problems.readers.inference.filenames import Number, varying_numbers
from problems.readers.inference.pieces import Piece
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import blame, left_out, without_suffix

_FILE = re.compile(r"(.*_)?(file|folder|dir|directory)s?_?(name|path)?|path(_?name)?")
_RUN = re.compile(
    r"(run|case|job|sample|sim|simulation|design|design_?point|dp|experiment|trial|member"
    r"|test|scenario|variant|config|configuration|realization|load_?case|eval|versuch|lauf)"
    r"[-_]?(id|idx|index|name|number|num|no|nr)?|id|no|nr|number|name"
)
_ROW_COUNT = re.compile(r"|index|idx|unnamed.*")  # as pandas writes


@dataclass(frozen=True)
class RunTable:
    """A table with a row for each run, or for each file."""

    path: Path
    table: TextTable
    titles: tuple[str, ...]

    @property
    def run_count(self) -> int | None:
        """How many runs one file may hold."""
        return None if self.titled(_FILE) else len(self.table.values)

    @property
    def numbers(self) -> dict[str, list[float]]:
        columns = zip(self.titles, self.table.values.T.tolist(), strict=True)
        return {title: values for title, values in columns if title not in self.words}

    @property
    def words(self) -> dict[str, list[str]]:
        return {self.titles[column]: cells for column, cells in self.table.words.items()}

    @property
    def units(self) -> dict[str, str]:
        return {self.titles[column]: unit for column, unit in self.table.units.items()}

    def titled(self, kind: re.Pattern[str]) -> list[str]:
        filled = [*self.numbers, *(title for title, cells in self.words.items() if any(cells))]
        return sorted(title for title in filled if kind.fullmatch(title.lower()))

    def texts(self, title: str) -> list[str]:
        return self.words.get(title) or [f"{value:.12g}" for value in self.numbers[title]]


@dataclass(frozen=True)
class Key:
    """What joins rows to pieces: a value for each row, and one for each piece."""

    titles: tuple[str, ...]  # of the columns that are no parameters
    rows: Sequence[object]
    pieces: Sequence[object]
    how: str


def find_run_table(path: Path, table: TextTable) -> RunTable:
    if table.header is None:
        raise InputError("needs a header that names its columns, such as: file,mu")
    table.check_no_gaps()
    short = list(map(names.clean, table.header))  # which L/D and H/D would share
    full = [names.clean(title.replace("/", "_")) for title in table.header]
    titles = tuple(a if short.count(a) == 1 else b for a, b in zip(short, full, strict=True))
    for column, title in enumerate(titles):
        if column and not title and column not in table.words:
            raise InputError(f"column {column + 1} has no title; give it one")
        if title and titles.count(title) > 1:
            raise InputError(f"several columns are called {title}; give each its own title")
    return RunTable(path, table, titles)


def is_design(table: RunTable, others: Sequence[Path]) -> bool:
    """Whether a table that lies among the runs lists them: by name, or by a number each."""
    known = {ending for path in others for ending in _endings(path, "") if ending}
    keys = [title for title, cells in table.words.items() if known & set(map(_tidy, cells))]
    rows = len(table.table.values)
    has_axis = any(names.plain(title) == "x" or names.is_time(title) for title in table.titles)
    if not has_axis or rows == len(others):
        keys += table.titled(_FILE) + table.titled(_RUN)
    return any(1 < len(set(table.texts(key))) == rows for key in keys)


def join(
    table: RunTable, pieces: Sequence[Piece], options: ImportOptions
) -> tuple[list[Mapping[str, float]], tuple[str, ...]]:
    """Each piece's parameters, and notes on how they were found and on what was left out."""
    with blame(table.path):
        key = next(_keys(table, pieces), None) or _key_by_order(table, pieces)
        rows = _rows(key, pieces)
        notes = [f"joined {table.path} to the runs {key.how}", *table.table.notes]
        asked = assignments(options.parameters, "--parameters")
        for column in table.table.words:
            title = table.titles[column]
            is_wanted = not asked or names.matching(title, asked)
            remedy = "naming the others with --parameters" if is_wanted else None
            notes += () if title in key.titles else table.table.without_words(column, remedy)

    unused = sorted(set(table.table.lines) - {table.table.lines[row] for row in rows})
    notes += left_out((f"line {line} of {table.path}" for line in unused), "no run has that key")
    numbers = {title: column for title, column in table.numbers.items() if title not in key.titles}
    dropped = [title for title in numbers if is_record(title) and not names.matching(title, asked)]
    notes += left_out((title or "the first column" for title in dropped), names.NO_PARAMETER)
    kept = {title: values for title, values in numbers.items() if title not in dropped}
    return [{title: values[row] for title, values in kept.items()} for row in rows], tuple(notes)


def is_key(title: str) -> bool:
    """Whether a column of this title names the runs or their files."""
    return any(kind.fullmatch(names.clean(title).lower()) for kind in (_FILE, _RUN))


def is_record(title: str) -> bool:
    """Whether a column only tells which run this is, or how it went. A `step` may be a height."""
    if names.is_time(title) or title.lower() == "step":
        return False
    return names.is_bookkeeping(title) or bool(_RUN.fullmatch(title.lower()))


def _keys(table: RunTable, pieces: Sequence[Piece]) -> Iterator[Key]:
    """The keys that fit, the surest first: names, the runs' numbers, values that both hold."""
    sources = [piece.layout.source for piece in pieces]
    titles = dict.fromkeys([*table.titled(_FILE), *table.titled(_RUN), *sorted(table.words)])
    for spell, title in product((_tidy, _stem), titles):
        cells = list(map(spell, table.texts(title)))
        known = set(cells) - {""}
        endings = (map(spell, _endings(source.path, source.group)) for source in sources)
        found = [next((name for name in own if name in known), None) for own in endings]
        fits = any(found) if spell is _tidy else all(found) and len(set(found)) > 1
        if fits and (title in table.words or _FILE.fullmatch(title.lower())):
            yield Key((title,), cells, found, f"by the names in its column {title}")

    for title, cells in sorted(table.words.items()):  # the `B` of case_B.csv
        known = set(map(_tidy, cells))
        words = [
            known & {*re.split(r"[\W_]", f"{own.path} {own.group}".lower())} for own in sources
        ]
        is_key = len(known) == len(cells) and all(len(own) == 1 for own in words)
        if is_key and len(set.union(*words)) > 1:
            found = list(map(min, words))
            yield Key((title,), list(map(_tidy, cells)), found, f"by its column {title}")
    yield from _numeric_keys(table, pieces)


def _numeric_keys(table: RunTable, pieces: Sequence[Piece]) -> Iterator[Key]:
    in_names = varying_numbers([piece.layout.source for piece in pieces])
    in_files = [
        Number(name, tuple(piece.numbers[name] for piece in pieces), is_parameter=True)
        for name in pieces[0].numbers
        if all(name in piece.numbers for piece in pieces) and not names.is_time(name)
    ]
    held = {number.word.lower(): number.values for number in (*in_names, *in_files)}
    counts = [n for n in in_names if n.may_count and n.word.lower() not in names.TIME + names.STEP]
    for title in table.titled(_FILE) + table.titled(_RUN):
        if rows := _whole_numbers(table, title):
            own = [held[title.lower()]] if title.lower() in held else []
            fitting = own or [count.values for count in counts if set(count.values) <= set(rows)]
            fitting = [values for values in fitting if set(values) == set(rows)] or fitting
            if len(set(fitting)) > 1:
                raise InputError(f"several numbers in the names fit {title}; add a column `file`")
            for values in fitting:
                yield Key((title,), rows, values, f"by the numbers in its column {title}")

    if shared := sorted(title for title in table.numbers if title and title.lower() in held):
        cells = _spelled([table.numbers[title] for title in shared])
        in_runs = _spelled([held[title.lower()] for title in shared])
        if len(set(cells)) == len(cells) and set(in_runs) <= set(cells):
            yield Key((), cells, in_runs, f"by their {', '.join(shared)}")
    for title, number in product(sorted(table.words), counts):  # as in `Run 3`
        if sorted(rows := _whole_numbers(table, title)) == sorted(set(number.values)):
            yield Key((title,), rows, number.values, f"by the numbers in its column {title}")
    for (title, column), number in product(sorted(table.numbers.items()), in_names):
        is_chance = number.is_counter() and names.is_quantity(title)
        if sorted(column) == sorted(set(number.values)) and not is_chance:
            yield Key((), column, number.values, f"by its column {title or 1} and their names")


def _key_by_order(table: RunTable, pieces: Sequence[Piece]) -> Key:
    """The runs in order, for the rows as they stand or as a key counts them."""
    count, runs = len(table.table.values), _run_numbers(pieces, len(table.table.values))
    keys = table.titled(_FILE) + table.titled(_RUN)
    if any(map(names.is_time, table.titles)):  # a row per frame, which repeats its run's number
        keys = [key for key in keys if len(set(table.texts(key))) == count]
    numbers = varying_numbers([piece.layout.source for piece in pieces])
    are_numbered = any(
        number.may_count and len(set(zip(runs, number.values, strict=False))) == count
        for number in numbers
    )
    for title in keys or table.titled(_ROW_COUNT):
        rows = _whole_numbers(table, title)
        if keys and (not runs or are_numbered or not rows or _FILE.fullmatch(title.lower())):
            raise InputError(
                f"its column {title} holds {names.listing(table.texts(title), 4)}, which do not "
                f"name or number all the runs, such as {pieces[-1]}; add a column `file`"
            )
        if rows and runs:
            ranked = [sorted(rows)[run] for run in runs]
            return Key((title,), rows, ranked, f"in the order of its column {title or 1}")
    if not runs:
        raise InputError(f"has {count} rows; give a row per run, or a column `file`")
    return Key((), range(count), runs, "row by row, in order, since it has no key such as `file`")


def _run_numbers(pieces: Sequence[Piece], count: int) -> list[int]:
    """Each piece's run, if there are that many: pieces, or files of frames, or folders."""
    sources = [piece.layout.source for piece in pieces]
    files = [(own.path, own.group, *map(own.scalars.get, own.parameters)) for own in sources]
    for runs in (pieces, files, [source.path.parent for source in sources]):
        numbers = {run: number for number, run in enumerate(dict.fromkeys(runs))}
        if len(numbers) == count:
            return [numbers[run] for run in runs]
    return []


def _rows(key: Key, pieces: Sequence[Piece]) -> list[int]:
    rows: dict[object, list[int]] = {}
    for row, value in enumerate(key.rows):
        rows.setdefault(value, []).append(row)
    for piece, value in zip(pieces, key.pieces, strict=True):
        if value not in rows:
            raise InputError(f"no row is for {piece}; add one, or leave that file out")
        if len(rows[value]) > 1:
            raise InputError(f"several rows are for {piece}; keep one")
    return [rows[value][0] for value in key.pieces]


def _whole_numbers(table: RunTable, title: str) -> list[int]:
    """The one whole number in each cell, as in `4` or `DP 4`; nothing if any cell differs."""
    found = [re.findall(r"\d+", text) for text in table.texts(title)]
    return [int(own[0]) for own in found] if all(len(own) == 1 for own in found) else []


def _spelled(columns: Sequence[Sequence[float]]) -> list[str]:
    return [" ".join(f"{value:.6g}" for value in row) for row in zip(*columns, strict=True)]


def _tidy(name: str) -> str:
    return name.replace("\\", "/").lower().strip("/").removeprefix("./")


def _stem(name: str) -> str:
    """A name without its folders, suffix and separators, as a solver's input file has it too."""
    return re.sub(r".*/|\.[a-z]\w*$|[\s_]", "", _tidy(name))


def _endings(path: Path, group: str) -> Iterator[str]:
    """What a table may call a file, one of its groups, or a folder above it; the nearest first."""
    path = path.absolute()
    for place in (path / group, path, without_suffix(path), *path.parents):
        parts = _tidy(place.as_posix()).split("/")
        yield from ("/".join(parts[start:]) for start in range(len(parts)))
