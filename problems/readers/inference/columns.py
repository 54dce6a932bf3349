"""What the columns of a table of snapshots mean.

A table has a row per point and time, or a column per time (as COMSOL writes), or is a bare matrix.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.numerals import is_number, to_number
from problems.readers.formats.statements import (
    SETTING,
    check_complete,
    read_remarks,
    read_title,
    read_units,
)
from problems.readers.formats.text import TextTable
from problems.readers.options import ImportOptions, assignments
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import left_out

Columns = Mapping[str, np.ndarray]  # by title


class NoCoordinatesError(AmbiguityError):
    """A table has no column that is known to hold a place or a time."""


@dataclass(frozen=True)
class TableBlock:
    """One run's or one frame's share of a table."""

    arrays: Columns
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # ("point",) unless given
    settings: Mapping[str, float] = field(default_factory=dict)  # its time and parameters
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rows: np.ndarray | None = None  # of the table, unless it has them all
    words: Mapping[str, str] = field(default_factory=dict)  # that a column has in all of these
    counts_iterations: bool = False


@dataclass(frozen=True)
class SplitTable:
    blocks: tuple[TableBlock, ...]
    remarks: Mapping[str, float]  # from `name = number` above the header
    notes: tuple[str, ...]
    gaps: Mapping[str, str]  # by field, where it first holds NaN
    units: Mapping[str, str]  # by the name of a column or a remark

    def __getitem__(self, block: int) -> Columns:
        return self.blocks[block].arrays


def split_table(table: TextTable, stem: str, options: ImportOptions) -> SplitTable:
    """The table in blocks. A bare matrix is named by the stem of its file's name."""
    check_complete(table)
    gaps = _gaps(table, options)
    blocks = _blocks(table, stem, options)
    remedy = None if options.fields else "naming the others with --fields"
    notes = [note for column in table.words for note in table.without_words(column, remedy)]
    if table.header and not table.header[0] and 0 not in table.words:
        notes += left_out(["the first column"], "it has no title")
    titles = _header(table, options) or table.header or ()
    units = read_units(table, titles)
    words = {titles[column]: np.array(cells) for column, cells in table.words.items()}
    blocks = [replace(block, words=_words_of(words, block.rows)) for block in blocks]
    return SplitTable(tuple(blocks), read_remarks(table), (*table.notes, *notes), gaps, units)


def _words_of(columns: Columns, rows: np.ndarray | None) -> dict[str, str]:
    cells = {title: own if rows is None else own[rows] for title, own in columns.items()}
    return {title: str(own[0]) for title, own in cells.items() if (own == own[0]).all()}


def _gaps(table: TextTable, options: ImportOptions) -> dict[str, str]:
    """Where each field first holds NaN, as one may that exists on part of the domain only."""
    if not any(map(table.gap, range(table.values.shape[1]))):
        return {}
    header = _header(table, options) or [""] * table.values.shape[1]
    space = _space(header, options)
    gaps: dict[str, str] = {}
    for column, title in enumerate(header):
        is_setting = names.is_time(title) or names.is_parameter(title)
        if not space or title in space or is_setting or is_number(title):
            table.check_no_gaps([column])
        elif gap := table.gap(column):
            gaps.setdefault(read_title(title)[0] if SETTING.search(title) else title, gap)
    return gaps


def _blocks(table: TextTable, stem: str, options: ImportOptions) -> list[TableBlock]:
    header = _header(table, options)
    if header is None or len(header) == 1:
        if table.words:
            raise InputError(
                "has words among its numbers and no header; name the columns with --columns"
            )
        name = header[0] if header else stem
        return [TableBlock({name: table.values}, {name: ()})]
    columns = _titled_columns(table, header)
    titles = list(columns)
    if len(titles) > 2 and all(map(is_number, titles[1:])) and not is_number(titles[0]):
        return [_matrix(columns, table.decimal)]
    if any(map(SETTING.search, titles)):
        return _wide(columns, options)
    return _long({names.without_slash(title): own for title, own in columns.items()}, options)


def _header(table: TextTable, options: ImportOptions) -> list[str] | None:
    titles = table.header or ()
    is_signal = any(map(names.is_time, titles)) and any(_is_signal(own, options) for own in titles)
    if options.columns and not (is_signal and len(titles) != len(options.columns)):
        width = table.values.shape[1]
        if len(options.columns) != width:
            raise InputError(
                f"--columns has {len(options.columns)} names, but the table has {width} columns"
            )
        return list(options.columns)
    return None if table.is_remark and not options.coordinates else table.header


def _titled_columns(table: TextTable, header: list[str]) -> Columns:
    """The columns of numbers, each once. Only the first may lack a title, and is left out."""
    numeric = {index: title for index, title in enumerate(header) if index not in table.words}
    for index, title in numeric.items():
        if index and not title:
            raise InputError(
                f"column {index + 1} has no title; name all the columns with --columns"
            )
    columns: dict[str, np.ndarray] = {}
    for index, title in numeric.items():
        values = table.values[:, index]
        if title and not np.array_equal(columns.setdefault(title, values), values, equal_nan=True):
            raise InputError(f"several columns are called {title}; name them all with --columns")
    return columns


def _matrix(columns: Columns, decimal: str) -> TableBlock:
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
    return TableBlock(arrays, {down: (down,), across: (across,), "u": (down, across)})


def _wide(columns: Columns, options: ImportOptions) -> list[TableBlock]:
    """Columns titled like `u (m) @ t=0.1, nu=2`: a block per setting."""
    shared = {title: values for title, values in columns.items() if not SETTING.search(title)}
    coordinates = {axis: shared[axis] for axis in _space(shared, options)}
    titles = {title: read_title(title) for title in columns if title not in shared}
    everywhere = [settings for _, settings in titles.values()]
    keys = {key: [own.get(key, 0) for own in everywhere] for own in everywhere[:1] for key in own}
    time = _time(keys, [], options)
    fields: dict[tuple, dict[str, np.ndarray]] = {}
    for title, (name, settings) in titles.items():
        key = tuple(("time" if word == time else word, value) for word, value in settings.items())
        if name in fields.setdefault(key, {}):
            raise InputError(f"several columns hold {title}; name them all with --columns")
        fields[key][name] = columns[title]
    notes = left_out(sorted(shared.keys() - coordinates), "its title gives no time or parameter")
    return [
        TableBlock(coordinates | own, settings=dict(key), notes=notes)
        for key, own in fields.items()
    ]


def _space(columns: Collection[str], options: ImportOptions) -> list[str]:
    if options.coordinates:
        return [names.find(name, columns, "--coordinates") for name in options.coordinates]
    return names.coordinates_among(title for title in columns if not _is_asked(title, options))


def _is_asked(title: str, options: ImportOptions) -> bool:
    """Whether the user says what this column is, whatever its name suggests."""
    asked = (*options.fields, *options.parameters, *options.signals)
    return names.clean(title) in map(names.clean, asked)


def _is_signal(title: str, options: ImportOptions) -> bool:
    return not names.is_time(title) and bool(names.matching(title, options.signals))


def _long(columns: Columns, options: ImportOptions) -> list[TableBlock]:
    """A row per point, and perhaps per time and run: a block per frame."""
    is_placed = all(names.matching(name, columns) for name in options.coordinates)
    space = _space(columns, options) if is_placed else []
    time = _time(columns, space, options)
    if not (time or space):  # --time is for the results, and this table may lie beside them
        time = min(filter(names.is_time, columns), key=names.time_rank, default=None)
    others = {title: values for title, values in columns.items() if title not in (*space, time)}
    if not space and not time and len(next(iter(columns.values()))) == 1:  # a run's parameters
        return [TableBlock(columns, dict.fromkeys(columns, ()))]
    if series := time and _series(columns, time, space, options):
        return series
    if not _space(columns, options):
        rising = [title for title, own in columns.items() if (np.diff(own) > 0).all()]
        raise NoCoordinatesError(
            f"found no coordinates among the columns {names.listing(columns)}; use --coordinates, "
            "or --table if this file lists the runs' parameters",
            [Reading(f"{own} is the time", {"time": own}) for own in rising[:2] if not time],
        )

    places = _group([columns[title] for title in (*space, time) if title])
    points = _group([columns[title] for title in space]).max() + 1
    free = [title for title in others if not _is_signal(title, options)]
    per_run = [title for title in free if _has_whole_runs(others[title], places, points)]
    parameters = _parameters(others, places, per_run, options)
    counters = [title for title in others if _counts(title, others[title], options)]
    parameters += [title for title in counters if title in per_run]
    fields = [title for title in others if title not in (*parameters, *counters)]
    notes = left_out((title for title in counters if title not in parameters), "it only counts")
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
        blocks.append(TableBlock(arrays, settings=settings, notes=notes, rows=rows))
    return blocks


def _series(
    columns: Columns, time: str, space: list[str], options: ImportOptions
) -> list[TableBlock]:
    """A block per run, if the table has one row for each time of a run and no place that stays."""
    times = _group([columns[time]])
    others = [title for title in columns if title != time]
    counts = np.bincount(times)
    has_jumps = not space and (np.diff(times) >= 0).all() and (counts.min(), counts.max()) == (1, 2)
    free = [title for title in others if not (has_jumps or _is_signal(title, options))]
    keys = [title for title in free if _has_whole_runs(columns[title], times, 1)]
    is_placed = set(space) != set(others) and not any(np.ptp(columns[own]) for own in space)
    if space and (options.coordinates or is_placed or set(space) & set(keys)):
        return []
    runs = _group([columns[title] for title in keys] or [np.zeros(len(times))])
    may_repeat = not space and len(keys) == len(free) < len(others)  # as the times of a signal
    if not times.any() or (_group([runs, times]).max() + 1 < len(times) and not may_repeat):
        return []
    if next(iter(columns)) in space and names.plain(time) == "t" and not options.time:
        fields = [title for title in columns if title not in space]
        raise AmbiguityError(
            f"each row has a {time} of its own, which may be a time or a field",
            [
                Reading("it is the time", {"time": time}),
                Reading("it is a field", {"fields": fields}),
            ],
        )
    for key in keys:
        if not (names.is_quantity(key) or names.is_index(key) or _is_asked(key, options)):
            raise AmbiguityError(
                f"found no coordinates among the columns {names.listing(columns)}",
                [
                    Reading(f"{key} is one", {"coordinates": keys}),
                    Reading(f"{key} is a parameter", {"parameters": keys}),
                ],
            )
    counters = [
        title
        for title in others
        if title not in keys and names.is_index(title) and not _is_signal(title, options)
    ]
    titles = [title for title in others if title not in (*keys, *counters)]
    are_probes = len({re.sub(r"\d+", "", title) for title in titles}) == 1 < len(titles)
    numbers = sorted(int(own) for title in titles for own in re.findall(r"\d+", title)[:1])
    are_probes = are_probes and numbers[0] < 2 and set(np.diff(numbers)) == {1}  # unlike S11, S22
    are_probes = are_probes and not any(_is_signal(title, options) for title in titles)
    blocks, clock = [], time if options.time else "time"
    for rows in _rows_of_each(runs):
        arrays = {title: columns[title][rows] for title in titles}
        dims: dict[str, tuple[str, ...]] = dict.fromkeys((clock, *titles), ("time",))
        labels = {}
        if are_probes and not options.fields:  # p1, p2, ... are one field at several points
            labels = {"point": tuple(sorted(titles, key=names.natural_order))}
            arrays = {"u": np.stack([arrays[title] for title in labels["point"]], axis=1)}
            dims = {clock: ("time",), "u": ("time", "point")}
        settings = {names.clean(title): float(columns[title][rows[0]]) for title in keys}
        notes = left_out(counters, "it only counts")
        arrays = {clock: columns[time][rows], **arrays}
        block = TableBlock(arrays, dims, settings, labels, notes, rows)
        blocks.append(replace(block, counts_iterations=names.plain(time).startswith("iter")))
    return blocks


def _time(columns: Mapping[str, Any], space: list[str], options: ImportOptions) -> str | None:
    """The column with a time's name, else a `ts` from zero, or one that counts the frames."""
    if options.time:
        return next(iter(names.matching(options.time, columns)), None)
    free = [title for title in columns if not _is_asked(title, options)]
    if sure := list(filter(names.is_time, free)):
        return min(sure, key=names.time_rank)
    is_capitals = all(title.isupper() for title in columns)  # then `T` is as good as `t`
    likely = [own for own in free if names.may_be_time(own) and (is_capitals or own.islower())]
    likely = [
        own
        for own in likely
        if np.min(columns[own]) == 0 < np.max(columns[own]) and not options.steady
    ]
    steps = [title for word in names.STEP for title in free if names.plain(title) == word]
    return next((title for title in likely + steps if _has_frames(title, columns, space)), None)


def _has_frames(title: str, columns: Columns, space: list[str]) -> bool:
    """Whether each of a column's values comes with most points, as a time does."""
    if not space:
        return True
    _, counts = np.unique(columns[title], return_counts=True)
    points = _group([columns[axis] for axis in space]).max() + 1
    return bool(len(counts) == 1 or (2 * np.median(counts) > points and counts.sum() > points))


def _parameters(
    columns: Columns, places: np.ndarray, per_run: list[str], options: ImportOptions
) -> list[str]:
    """The columns that are asked for, or else those whose values each come with whole runs."""
    if options.parameters:
        given = assignments(options.parameters, "--parameters")
        wanted = [name for name, value in given.items() if value is None]
        return [title for name in wanted for title in names.matching(name, columns)]

    def is_parameter(title: str) -> bool:
        if names.is_bookkeeping(title) or _is_asked(title, options):
            return False
        if title in per_run or not names.is_parameter(title):
            return title in per_run
        return bool(2 * np.unique_counts(columns[title]).counts.min() > places.max() + 1)

    return list(filter(is_parameter, columns))


def _has_whole_runs(values: np.ndarray, places: np.ndarray, points: int) -> bool:
    """Whether each of a column's values comes with all places, or with times of its own."""
    counts, place_count = np.unique_counts(values).counts, places.max() + 1
    if len(counts) < 2 or place_count in (1, len(values)):
        return False
    has_frames = counts.min() > 2 * points and not (counts % points).any()
    is_key = has_frames and _group([values, places]).max() + 1 == len(values)
    return is_key or not (counts % place_count).any()


def _counts(title: str, values: np.ndarray, options: ImportOptions) -> bool:
    """Whether a column numbers rows, frames or runs, and is not asked for."""
    is_asked = _is_asked(title, options) or title == options.weights
    return names.is_index(title) and not is_asked and bool((values == np.round(values)).all())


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
