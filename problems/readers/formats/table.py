"""Tables of snapshots: a row per point and time, a column per time (as COMSOL writes), or a bare matrix."""

import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.text import TextTable, is_number, read_table, to_number
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import Source, recall, recalled

_SETTING = re.compile(r"([\w.]+)\s*=\s*([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)")


@dataclass
class _Block:
    """One run's or one frame's share of a table."""

    arrays: dict[str, np.ndarray]
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict)  # ("point",) unless given
    scalars: dict[str, float] = field(default_factory=dict)


def read(path: Path, options: ImportOptions) -> list[Source]:
    def load() -> dict:
        table = read_table(path, options.decimal)
        blocks = _blocks(path, table, options)
        remarks = {
            name: _number(value)
            for line in table.preamble
            if "@" not in line
            for name, value in _SETTING.findall(line)
        }
        skipped = [
            table.header[index] for index in table.words if table.header and table.header[index]
        ]
        notes = (f"left out columns without numbers: {names.listing(skipped)}",) if skipped else ()
        return {
            "blocks": blocks,
            "arrays": [block.arrays for block in blocks],
            "remarks": remarks,
            "notes": notes,
        }

    loaded = recall(load)
    lazy = partial(recalled, path, load, "arrays")
    return [
        Source(
            path,
            {
                name: lazy(index, name, dims=block.dims.get(name, ("point",)))
                for name in block.arrays
            },
            loaded["remarks"] | block.scalars,
            part=", ".join(f"{name}={value:g}" for name, value in block.scalars.items()),
            notes=loaded["notes"],
            is_bare=block.dims == {path.stem: ()},
            parameters=tuple(name for name in block.scalars if name != "time"),
        )
        for index, block in enumerate(loaded["blocks"])
    ]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _blocks(path: Path, table: TextTable, options: ImportOptions) -> list[_Block]:
    rows, width = table.values.shape
    declared = [
        int(match[1])
        for line in table.preamble
        if (match := re.match(r"% Nodes:?[\s,;]+(\d+)", line))
    ]
    if declared and rows < declared[0]:
        raise InputError(
            f"truncated: the header announces {declared[0]} nodes, but there are {rows} rows"
        )
    if options.columns and len(options.columns) != width:
        raise InputError(
            f"--columns has {len(options.columns)} names, but the table has {width} columns"
        )
    header = list(options.columns) or (
        None if table.is_remark and not options.coordinates else table.header
    )
    if header is None or width == 1:
        if table.words:
            raise InputError(
                "has words among its numbers and no header; name the columns with --columns"
            )
        name = header[0] if header else path.stem
        return [_Block({name: table.values}, {name: ()})]
    if untitled := [
        index
        for index, title in enumerate(header)
        if index and not title and index not in table.words
    ]:
        raise InputError(
            f"column {untitled[0] + 1} has no title; name all the columns with --columns"
        )
    titles = [title for index, title in enumerate(header) if index not in table.words and title]
    if repeated := sorted({title for title in titles if titles.count(title) > 1}):
        raise InputError(
            f"several columns are called {names.listing(repeated)}; name them all with --columns"
        )
    columns = {title: table.values[:, header.index(title)] for title in titles}
    if len(titles) > 2 and all(map(is_number, titles[1:])) and not is_number(titles[0]):
        return [_matrix(columns, table.decimal)]
    if any(map(_SETTING.search, titles)):
        return _wide(columns, options)
    return _long(columns, options)


def _matrix(columns: dict[str, np.ndarray], decimal: str) -> _Block:
    """The first column holds x and the header the times, or the other way round."""
    corner, *titles = columns
    down = re.split(r"\\|/(?=\w$)", corner)[0]
    if names.plain(down) not in names.TIME + names.SPACE:
        raise InputError(
            f"the header holds numbers; call the first column x or time, not {corner}, to say what it is"
        )
    down, across = ("time", "x") if names.plain(down) in names.TIME else (names.plain(down), "time")
    arrays = {
        down: columns[corner],
        across: np.array([to_number(title, decimal) for title in titles]),
        "u": np.stack([columns[title] for title in titles], axis=1),
    }
    return _Block(arrays, {down: (down,), across: (across,), "u": (down, across)})


def _wide(columns: dict[str, np.ndarray], options: ImportOptions) -> list[_Block]:
    """Columns titled like `u (m) @ t=0.1, nu=2`: a block per setting."""
    shared = {title: values for title, values in columns.items() if not _SETTING.search(title)}
    space = _space(shared, options)
    blocks: dict[tuple, _Block] = {}
    for title, values in columns.items():
        if title not in shared:
            name = _SETTING.split(title.partition("@")[0])[0].strip(" _(") or "u"
            settings = {
                "time" if names.plain(key) in names.TIME else key: _number(value)
                for key, value in _SETTING.findall(title.rpartition("@")[2])
            }
            block = _Block({axis: shared[axis] for axis in space}, scalars=settings)
            blocks.setdefault(tuple(settings.items()), block).arrays[name] = values
    return list(blocks.values())


def _space(columns: dict[str, np.ndarray], options: ImportOptions) -> list[str]:
    if options.coordinates:
        return [names.find(name, columns, "--coordinates") for name in options.coordinates]
    return names.coordinates_among(title for title in columns if not _is_asked(title, options))


def _is_asked(title: str, options: ImportOptions) -> bool:
    """Whether the user calls this column a field or a parameter, whatever its name suggests."""
    return names.clean(title) in map(names.clean, (*options.fields, *options.parameters))


def _long(columns: dict[str, np.ndarray], options: ImportOptions) -> list[_Block]:
    """A row per point, and perhaps per time and run: a block per frame."""
    space = _space(columns, options)
    time = _time(columns, space, options)
    others = [title for title in columns if title not in (*space, time)]
    if not space:
        if time is None or len(np.unique(columns[time])) < len(columns[time]):
            raise InputError(
                f"found no coordinates among the columns {names.listing(columns)}; use --coordinates"
            )
        states = np.stack([columns[title] for title in others if not names.is_index(title)], axis=1)
        return [
            _Block({time: columns[time], "u": states}, {time: ("time",), "u": ("time", "point")})
        ]
    places = _group([columns[title] for title in (*space, *filter(None, [time]))])
    if options.parameters:
        wanted = [
            name
            for name, value in assignments(options.parameters, "--parameters").items()
            if value is None
        ]
        parameters = [title for name in wanted for title in names.matching(name, others)]
    else:
        parameters = [
            title for title in others if _is_parameter(title, columns[title], places, options)
        ]
    asked = [
        title
        for name in (*options.fields, options.weights or "")
        for title in names.matching(name, others)
    ]
    fields = [
        title
        for title in others
        if title not in parameters and (title in asked or not names.is_index(title))
    ]
    keys = {names.clean(title): columns[title] for title in parameters} | (
        {"time": columns[time]} if time else {}
    )
    frames = _group(list(keys.values())) if keys else np.zeros(len(places), int)
    blocks = []
    for rows in np.split(np.argsort(frames, kind="stable"), np.cumsum(np.bincount(frames))[:-1]):
        if len(np.unique(places[rows])) < len(rows):
            rows = _without_repeats(rows, places, [columns[title] for title in fields], len(space))
        scalars = {name: float(values[rows[0]]) for name, values in keys.items()}
        blocks.append(
            _Block({title: columns[title][rows] for title in (*space, *fields)}, scalars=scalars)
        )
    return blocks


def _time(columns: dict[str, np.ndarray], space: list[str], options: ImportOptions) -> str | None:
    if options.time:
        return next(iter(names.matching(options.time, columns)), None)
    free = [title for title in columns if not _is_asked(title, options)]
    known = [
        title for word in names.TIME + names.STEP for title in free if names.plain(title) == word
    ]
    return next((title for title in known if not _is_temperature(title, columns, space)), None)


def _is_temperature(title: str, columns: dict[str, np.ndarray], space: list[str]) -> bool:
    """Whether a column T varies from point to point, as a time does not. If it is constant, go by the letter case."""
    if names.clean(title) != "T" or not space:
        return False
    counts = np.unique(columns[title], return_counts=True)[1]
    if len(counts) == 1:
        return len(columns) == len(space) + 1 or not all(
            names.clean(other).isupper() for other in columns
        )
    points = _group([columns[axis] for axis in space]).max() + 1
    return bool(2 * np.median(counts) <= points or counts.sum() == points)


def _is_parameter(
    title: str, values: np.ndarray, places: np.ndarray, options: ImportOptions
) -> bool:
    """Whether each of a column's values comes with whole runs."""
    if names.is_bookkeeping(title) or _is_asked(title, options):
        return False
    counts, run = np.unique(values, return_counts=True)[1], places.max() + 1
    if names.is_parameter(title):
        return bool(2 * counts.min() > run)
    return len(counts) > 1 and run > 1 and not (counts % run).any()


def _group(columns: list[np.ndarray]) -> np.ndarray:
    """For each row, the rank of its combination of values."""
    ranks = np.zeros(len(columns[0]), int)
    for column in columns:
        ranks = np.unique(
            ranks * len(column) + np.unique(column, return_inverse=True)[1], return_inverse=True
        )[1]
    return ranks


def _without_repeats(
    rows: np.ndarray, places: np.ndarray, fields: list[np.ndarray], dimension: int
) -> np.ndarray:
    """Drop copies of a row. A few points may have two values, as on an interface; more means mixed-up runs."""
    first = np.unique(_group([column[rows] for column in (places, *fields)]), return_index=True)[1]
    rows = rows[np.sort(first)]
    counts = np.unique(places[rows], return_counts=True)[1]
    if (counts > 1).mean() > (0.5 if dimension > 1 else 0):
        raise InputError(
            "rows with the same coordinates, time and parameters hold different values; "
            "name the columns that tell them apart with --coordinates, --time or --parameters"
        )
    return rows
