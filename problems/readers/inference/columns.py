"""What the columns of a table of snapshots mean.

A table has a row per point and time, or a column per time (as COMSOL writes), or is a bare matrix.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.numerals import is_number, to_number
from problems.readers.formats.text import TextTable
from problems.readers.options import ImportOptions, assignments

_SETTING = re.compile(r"([\w.]+)\s*=\s*([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)")
_NODE_COUNT = re.compile(r"% Nodes:?[\s,;]+(\d+)")  # in COMSOL's header

Columns = Mapping[str, np.ndarray]  # by title


@dataclass(frozen=True)
class Block:
    """One run's or one frame's share of a table."""

    arrays: Columns
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # ("point",) unless given
    settings: Mapping[str, float] = field(default_factory=dict)  # its time and parameters


@dataclass(frozen=True)
class SplitTable:
    blocks: tuple[Block, ...]
    remarks: Mapping[str, float]  # from `name = number` above the header
    notes: tuple[str, ...]

    def __getitem__(self, block: int) -> Columns:
        return self.blocks[block].arrays


def split_table(table: TextTable, stem: str, options: ImportOptions) -> SplitTable:
    """The table in blocks. A bare matrix is named by the stem of its file's name."""
    _check_complete(table)
    blocks = _blocks(table, stem, options)
    remarks = {
        name: _number(value)
        for line in table.preamble
        if "@" not in line
        for name, value in _SETTING.findall(line)
    }
    titles = [table.header[index] for index in table.words] if table.header else []
    skipped = [title for title in titles if title]
    notes = (f"left out columns without numbers: {names.listing(skipped)}",) if skipped else ()
    return SplitTable(tuple(blocks), remarks, notes)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _check_complete(table: TextTable) -> None:
    match = next(filter(None, map(_NODE_COUNT.match, table.preamble)), None)
    rows = len(table.values)
    if match and rows < int(match[1]):
        raise InputError(
            f"truncated: the header announces {int(match[1])} nodes, but there are {rows} rows"
        )


def _blocks(table: TextTable, stem: str, options: ImportOptions) -> list[Block]:
    header = _header(table, options)
    if header is None or len(header) == 1:
        if table.words:
            raise InputError(
                "has words among its numbers and no header; name the columns with --columns"
            )
        name = header[0] if header else stem
        return [Block({name: table.values}, {name: ()})]
    columns = _titled_columns(table, header)
    titles = list(columns)
    if len(titles) > 2 and all(map(is_number, titles[1:])) and not is_number(titles[0]):
        return [_matrix(columns, table.decimal)]
    if any(map(_SETTING.search, titles)):
        return _wide(columns, options)
    return _long(columns, options)


def _header(table: TextTable, options: ImportOptions) -> list[str] | None:
    if options.columns:
        width = table.values.shape[1]
        if len(options.columns) != width:
            raise InputError(
                f"--columns has {len(options.columns)} names, but the table has {width} columns"
            )
        return list(options.columns)
    return None if table.is_remark and not options.coordinates else table.header


def _titled_columns(table: TextTable, header: list[str]) -> Columns:
    """The columns of numbers. Only the first may lack a title, and is then left out."""
    numeric = {index: title for index, title in enumerate(header) if index not in table.words}
    for index, title in numeric.items():
        if index and not title:
            raise InputError(
                f"column {index + 1} has no title; name all the columns with --columns"
            )
    titles = [title for title in numeric.values() if title]
    if repeated := sorted({title for title in titles if titles.count(title) > 1}):
        raise InputError(
            f"several columns are called {names.listing(repeated)}; name them all with --columns"
        )
    return {title: table.values[:, header.index(title)] for title in titles}


def _matrix(columns: Columns, decimal: str) -> Block:
    """The first column holds x and the header the times, or the other way round."""
    corner, *titles = columns
    word = names.plain(re.split(r"\\|/(?=\w$)", corner)[0])  # x\t and x/t both mean x
    if word not in names.TIME + names.SPACE:
        raise InputError(
            "the header holds numbers; "
            f"call the first column x or time, not {corner}, to say what it is"
        )
    down, across = ("time", "x") if word in names.TIME else (word, "time")
    arrays = {
        down: columns[corner],
        across: np.array([to_number(title, decimal) for title in titles]),
        "u": np.stack([columns[title] for title in titles], axis=1),
    }
    return Block(arrays, {down: (down,), across: (across,), "u": (down, across)})


def _wide(columns: Columns, options: ImportOptions) -> list[Block]:
    """Columns titled like `u (m) @ t=0.1, nu=2`: a block per setting."""
    shared = {title: values for title, values in columns.items() if not _SETTING.search(title)}
    coordinates = {axis: shared[axis] for axis in _space(shared, options)}
    fields: dict[tuple, dict[str, np.ndarray]] = {}
    for title, values in columns.items():
        if title not in shared:
            name, settings = _read_title(title)
            fields.setdefault(tuple(settings.items()), {})[name] = values
    return [Block(coordinates | own, settings=dict(key)) for key, own in fields.items()]


def _read_title(title: str) -> tuple[str, dict[str, float]]:
    """The field's name and the settings in a title such as `u @ t=0.1, nu=2`, or just `t=0.1`."""
    before, after = title.partition("@")[0], title.rpartition("@")[2]
    name = _SETTING.split(before)[0].strip(" _(") or "u"
    settings = {
        "time" if names.plain(key) in names.TIME else key: _number(value)
        for key, value in _SETTING.findall(after)
    }
    return name, settings


def _space(columns: Columns, options: ImportOptions) -> list[str]:
    if options.coordinates:
        return [names.find(name, columns, "--coordinates") for name in options.coordinates]
    return names.coordinates_among(title for title in columns if not _is_asked(title, options))


def _is_asked(title: str, options: ImportOptions) -> bool:
    """Whether the user calls this column a field or a parameter, whatever its name suggests."""
    return names.clean(title) in map(names.clean, (*options.fields, *options.parameters))


def _long(columns: Columns, options: ImportOptions) -> list[Block]:
    """A row per point, and perhaps per time and run: a block per frame."""
    space = _space(columns, options)
    time = _time(columns, space, options)
    others = {title: values for title, values in columns.items() if title not in (*space, time)}
    if not space:
        return [_row_per_time(columns, time)]

    places = _group([columns[title] for title in (*space, time) if title])
    parameters = _parameters(others, places, options)
    fields = [title for title in _fields(others, options) if title not in parameters]
    keys = {names.clean(title): columns[title] for title in parameters}
    if time:
        keys["time"] = columns[time]
    frames = _group(list(keys.values())) if keys else np.zeros(len(places), int)

    blocks = []
    for rows in _rows_of_each(frames):
        if len(np.unique(places[rows])) < len(rows):
            rows = _without_repeats(rows, places, [columns[title] for title in fields], len(space))
        arrays = {title: columns[title][rows] for title in (*space, *fields)}
        settings = {name: float(values[rows[0]]) for name, values in keys.items()}
        blocks.append(Block(arrays, settings=settings))
    return blocks


def _row_per_time(columns: Columns, time: str | None) -> Block:
    """Without coordinates, each column but the time is a point."""
    if time is None or len(np.unique(columns[time])) < len(columns[time]):
        raise InputError(
            f"found no coordinates among the columns {names.listing(columns)}; use --coordinates"
        )
    points = [title for title in columns if title != time and not names.is_index(title)]
    states = np.stack([columns[title] for title in points], axis=1)
    return Block({time: columns[time], "u": states}, {time: ("time",), "u": ("time", "point")})


def _time(columns: Columns, space: list[str], options: ImportOptions) -> str | None:
    if options.time:
        return next(iter(names.matching(options.time, columns)), None)
    free = [title for title in columns if not _is_asked(title, options)]
    for word in names.TIME + names.STEP:
        for title in free:
            if names.plain(title) == word and not _is_temperature(title, columns, space):
                return title
    return None


def _is_temperature(title: str, columns: Columns, space: list[str]) -> bool:
    """Whether a column T varies from point to point, as a time does not."""
    if names.clean(title) != "T" or not space:
        return False
    _, counts = np.unique(columns[title], return_counts=True)
    if len(counts) == 1:  # constant, so go by the other columns and their letter case
        is_only_field = len(columns) == len(space) + 1
        return is_only_field or not all(names.clean(other).isupper() for other in columns)
    points = _group([columns[axis] for axis in space]).max() + 1
    return bool(2 * np.median(counts) <= points or counts.sum() == points)


def _parameters(columns: Columns, places: np.ndarray, options: ImportOptions) -> list[str]:
    if not options.parameters:
        return [title for title in columns if _is_parameter(title, columns[title], places, options)]
    given = assignments(options.parameters, "--parameters")
    wanted = [name for name, value in given.items() if value is None]
    return [title for name in wanted for title in names.matching(name, columns)]


def _is_parameter(
    title: str, values: np.ndarray, places: np.ndarray, options: ImportOptions
) -> bool:
    """Whether each of a column's values comes with whole runs."""
    if names.is_bookkeeping(title) or _is_asked(title, options):
        return False
    _, counts = np.unique(values, return_counts=True)
    rows_per_run = places.max() + 1
    if names.is_parameter(title):
        return bool(2 * counts.min() > rows_per_run)
    return len(counts) > 1 and rows_per_run > 1 and not (counts % rows_per_run).any()


def _fields(columns: Columns, options: ImportOptions) -> list[str]:
    """The columns that are asked for, and all others that do not just count."""
    wanted = (*options.fields, options.weights or "")
    asked = [title for name in wanted for title in names.matching(name, columns)]
    return [title for title in columns if title in asked or not names.is_index(title)]


def _group(columns: list[np.ndarray]) -> np.ndarray:
    """For each row, the rank of its combination of values."""
    ranks = np.zeros(len(columns[0]), int)
    for column in columns:
        _, own = np.unique(column, return_inverse=True)
        _, ranks = np.unique(ranks * len(column) + own, return_inverse=True)
    return ranks


def _rows_of_each(ranks: np.ndarray) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(ranks))
    return np.split(np.argsort(ranks, kind="stable"), ends[:-1])


def _without_repeats(
    rows: np.ndarray, places: np.ndarray, fields: list[np.ndarray], dimension: int
) -> np.ndarray:
    """The rows without copies. A few points may have two values, as on an interface."""
    contents = _group([column[rows] for column in (places, *fields)])
    _, first = np.unique(contents, return_index=True)
    rows = rows[np.sort(first)]
    _, counts = np.unique(places[rows], return_counts=True)
    tolerated = 0.5 if dimension > 1 else 0  # more than this share means mixed-up runs
    if (counts > 1).mean() > tolerated:
        raise InputError(
            "rows with the same coordinates, time and parameters hold different values; "
            "name the columns that tell them apart with --coordinates, --time or --parameters"
        )
    return rows
