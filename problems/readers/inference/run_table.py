"""The design table, which gives runs their parameters, and the key that joins its rows to them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.headers import workbench_titles
from problems.readers.formats.text import TextTable
from problems.readers.inference.filenames import in_names
from problems.readers.inference.pieces import Piece
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import NO_PARAMETERS, ImportOptions, assignments
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import blame, left_out, without_suffix
from problems.units import in_one_unit

_FILE = re.compile(r"(.*_)?(file|folder|dir|directory)s?_?(name|path)?|path(_?name)?")
_RUN = re.compile(
    r"(run|case|job|sample|sim|simulation|design|design_?point|dp|experiment|trial|member"
    r"|test|scenario|variant|config|configuration|realization|load_?case|eval|versuch|lauf)"
    r"[-_]?(id|idx|index|name|number|num|no|nr)?|id|no|nr|number|name"
)
_UNITS = re.compile(r"(?i)(?:(.+)_)?units?")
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
    def has_results(self) -> bool:
        """Whether it is Dakota's or Workbench's, which list inputs and results alike."""
        return "eval_id" in self.titles or bool(workbench_titles(self.table.preamble))

    @property
    def numbers(self) -> dict[str, list[float]]:
        columns = zip(self.titles, self.table.values.T.tolist(), strict=True)
        return {title: values for title, values in columns if title not in self.words}

    @property
    def words(self) -> dict[str, list[str]]:
        return {self.titles[column]: cells for column, cells in self.table.words.items()}

    def units(self, title: str) -> list[str]:
        """The unit of each number in a column: from a column of units for it, else its title's."""
        column = self.titles.index(title)
        for other, cells in self.table.words.items():
            match = _UNITS.fullmatch(self.titles[other])
            if match and (match[1] == title if match[1] else other == column + 1):
                return cells
        return [self.table.units.get(column, "")] * len(self.table.values)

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
    titles = tuple(map(names.whole, table.header))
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
) -> tuple[list[Variable], tuple[str, ...]]:
    """The table's columns as variables, and notes on its key and on what was left out."""
    numbers = [own for own in in_names([p.layout.source for p in pieces]) if not own.levels]
    asked, variables = assignments(options.parameters, "--parameters"), []
    with blame(table.path):
        key = next(_keys(table, pieces, numbers, asked), None)
        key = key or _key_by_order(table, pieces, numbers)
        rows = _rows(key, pieces)
        notes = [f"joined {table.path} to the runs {key.how}", *table.table.notes]
        for column, title in enumerate(table.titles):
            if title in key.titles:
                continue
            if not title and title in table.numbers:
                notes += left_out(["the first column"], "it has no title")
            elif title in table.numbers:
                cells, units = table.numbers[title], table.units(title)
                values, unit = in_one_unit(
                    title, [cells[r] for r in rows], [units[r] for r in rows]
                )
                kind = Kind.RECORD if is_record(title) else Kind.PARAMETER
                variables.append(Variable(title, values, Origin.TABLE, kind, unit))
            else:
                is_wanted = not asked or names.matching(title, asked)
                remedy = "naming the others with --parameters" if is_wanted else None
                note = table.table.without_words(column, remedy)
                words = Variable.of_words(
                    title, [table.words[title][r] for r in rows], Origin.TABLE
                )
                is_kept = words.count > 1 and not (names.is_remark(title) or is_key(title))
                variables += [words] * is_kept
                notes += () if is_kept or _UNITS.fullmatch(title) else note
    if table.has_results and not asked:
        every = [own.name for own in variables if own.kind is Kind.PARAMETER]
        firsts = [every[:count] for count in range(len(every), 0, -1)]
        raise AmbiguityError(
            f"{table.path}: does not say which of {names.listing(every)} are inputs and which "
            "are results; name the inputs with --parameters",
            [Reading(f"they are {', '.join(own)}", {"parameters": own}) for own in firsts],
        )
    unused = sorted(set(table.table.lines) - {table.table.lines[row] for row in rows})
    notes += left_out((f"line {line} of {table.path}" for line in unused), "no run has that key")
    return _with_time(variables, pieces, options), tuple(notes)


def _with_time(
    columns: list[Variable], pieces: Sequence[Piece], options: ImportOptions
) -> list[Variable]:
    """A column `t` is a thickness, unless single frames have nothing else to tell them apart."""
    others = [own for own in columns if own.kind is Kind.PARAMETER and not names.is_time(own.name)]
    are_runs = options.steady or 1 < len(set(zip(*(o.values for o in others), strict=True))) == len(
        pieces
    )
    needs_time = pieces[0].times is None and pieces[0].layout.frames == 1 and not are_runs

    def is_time(name: str) -> bool:
        is_sure = names.plain(name) == "time" or needs_time
        return name == options.time or (names.is_time(name) and is_sure)

    return [replace(own, kind=Kind.TIME) if is_time(own.name) else own for own in columns]


def is_key(title: str) -> bool:
    """Whether a column of this title names the runs or their files."""
    return any(kind.fullmatch(names.clean(title).lower()) for kind in (_FILE, _RUN))


def is_record(title: str) -> bool:
    """Whether a column only tells which run this is, or how it went. A `step` may be a height."""
    if names.is_time(title) or title.lower() == "step":
        return False
    return names.is_bookkeeping(title) or bool(_RUN.fullmatch(title.lower()))


def _keys(
    table: RunTable, pieces: Sequence[Piece], numbers: list[Variable], asked: Collection[str]
) -> Iterator[Key]:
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
    yield from _numeric_keys(table, pieces, numbers, asked)


def _numeric_keys(
    table: RunTable, pieces: Sequence[Piece], numbers: list[Variable], asked: Collection[str]
) -> Iterator[Key]:
    held = {number.word.lower(): number.values for number in numbers} | {
        name.lower(): tuple(piece.numbers[name] for piece in pieces)
        for name in pieces[0].numbers
        if all(name in piece.numbers for piece in pieces) and not names.is_time(name)
    }
    counts = list(filter(_may_count, numbers))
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
    for (title, column), number in product(sorted(table.numbers.items()), numbers):
        if sorted(column) != sorted(set(number.values)):
            continue
        # A column may hold 1, 2, 3, ... by chance.
        is_open = title and _may_count(number) and np.ptp(column) == len(column) - 1
        if is_open and column != sorted(column) and not asked:
            every = [own for own in table.numbers if own and not is_record(own)]
            rest = [own for own in every if own != title]
            raise AmbiguityError(
                f"its column {title} may number the runs, or be a parameter",
                [
                    Reading("it numbers the runs", {"parameters": rest or NO_PARAMETERS}),
                    Reading("the rows are in the order of the runs", {"parameters": every}),
                ],
            )
        if not (is_open and names.matching(title, asked)):
            yield Key((), column, number.values, f"by its column {title or 1} and their names")


def _may_count(number: Variable) -> bool:
    return number.is_whole and number.kind not in (Kind.PARAMETER, Kind.TIME)


def _key_by_order(table: RunTable, pieces: Sequence[Piece], numbers: list[Variable]) -> Key:
    """The runs in the order that one file or their numbers give them."""
    count = len(table.table.values)
    sources = [piece.layout.source for piece in pieces]
    orders = [own.values for own in numbers if own.kind in (Kind.COUNT, Kind.LABEL)]
    is_one_file = len({source.path for source in sources}) == 1
    keys = table.titled(_FILE) + table.titled(_RUN)
    if is_one_file and not orders:
        parts = [(own.group, *map(own.scalars.get, own.parameters)) for own in sources]
        orders = [tuple(range(len(pieces))), tuple(map(list(dict.fromkeys(parts)).index, parts))]
    elif keys:
        raise InputError(
            f"its column {keys[0]} holds {names.listing(table.texts(keys[0]), 4)}, which do not "
            f"name or number all the runs, such as {pieces[-1]}; add a column `file`"
        )
    order = next((own for own in orders if len(set(own)) == count), None)
    if order is None:
        raise InputError(
            f"has no key that ties its {count} rows to the runs; "
            "give a row per run, and a column `file` with their names"
        )
    ranks = np.unique(order, return_inverse=True)[1].tolist()
    for title in keys or table.titled(_ROW_COUNT):
        if rows := _whole_numbers(table, title):
            ranked = np.sort(rows)[ranks].tolist()
            return Key((title,), rows, ranked, f"in the order of its column {title or 1}")
    return Key((), range(count), ranks, "row by row, in the order of their numbers")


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
