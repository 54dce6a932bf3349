"""What varies with time alone, taken from the arrays of a source and from the tables beside it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.paths import NUMBER
from problems.readers.inference.pairing import pair_tables
from problems.readers.inference.pieces import grouped
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Series, Source, blame, left_out


def with_signals(sources: list[Source], options: ImportOptions) -> list[Source]:
    """Return the sources that hold results, each with its own signals and those of its tables."""
    has_titles = not all(own.is_bare for own in sources)
    flat = {own for own in sources if _is_series(own, options) or (has_titles and _is_curve(own))}
    series = [own for own in sources if own in flat]
    placed = [own for own in sources if own not in flat]
    wanted = [own for own in series if any(_holds(own, name) for name in options.fields)]
    if wanted and not any(_holds(own, name) for own in placed for name in options.fields):
        notes = left_out((_title(own.path) for own in placed), "not among --fields")
        placed = [own.noting(notes) for own in wanted]
        sources = [*placed, *(own for own in series if own not in wanted)]
    results = [own for own in placed if not _is_all_asked(own, options)]
    results = results or [own for own in series if not _is_all_asked(own, options)]
    if not results:
        raise InputError(f"{sources[0]}: holds nothing but inputs; give the runs' results too")

    kept = set(results)
    tables = {own: list(_columns(own, options)) for own in sources if own not in kept}
    held = {one.name for own in tables.values() for one in own}
    inside = [name for name in options.signals if not names.matching(name, held)]
    added: dict[Source, list[Series]] = {source: [] for source in results}
    listed = [(table, one) for table, own in tables.items() for one in own]
    for alike in grouped(listed, (names.plain(one.name) for _, one in listed)):
        signals = dict(alike)
        for source, own in pair_tables(list(signals), results, held).items():
            added[source] += (signals[table] for table in own)
    return [_with_own(source, inside, added[source], options) for source in results]


def _is_clock(name: str, options: ImportOptions) -> bool:
    is_given = options.time and names.matching(options.time, [name])
    return bool(names.is_time(name) or is_given) and names.clean(name) not in options.signals


def _contents(source: Source, options: ImportOptions) -> list[str]:
    arrays = source.arrays.items()
    return [name for name, array in arrays if array.size > 1 and not _is_clock(name, options)]


def _holds(source: Source, field: str) -> bool:
    held = [*source.arrays, *source.labels.get("point", ())]
    return any(names.matching(name, held) for name in (field, re.sub(r"_\d+$", "", field)))


def _is_series(source: Source, options: ImportOptions) -> bool:
    """Whether a source has times, but no space."""
    arrays = [array for array in source.arrays.values() if array.size > 1]
    has_times = 0 < len(_contents(source, options)) < len(arrays)
    is_flat = all(own.is_vector and own.dims != ("point",) for own in arrays)
    is_flat = is_flat and len({own.shape for own in arrays}) == 1
    return has_times and (is_flat or "point" in source.labels)


def _is_curve(source: Source) -> bool:
    """Whether a source is a text of two bare columns, of which the first may be the time."""
    (array, *_), is_text = source.arrays.values(), source.path.suffix.lower() != ".npy"
    is_pair = source.is_bare and is_text and array.shape[1:] == (2,)
    return is_pair and bool((np.diff(array.read()[:, 0]) >= 0).all())


def _is_all_asked(source: Source, options: ImportOptions) -> bool:
    held = _contents(source, options)
    is_placed = any(array.dims[:1] == ("point",) for array in source.arrays.values())
    asked = [name for name in held if names.matching(name, options.signals)]
    return bool(asked) and asked == held and not is_placed


def _columns(table: Source, options: ImportOptions) -> Iterator[Series]:
    """The signals in a file of their own."""
    clock = next((name for name in table.arrays if _is_clock(name, options)), None)
    for name in _contents(table, options):
        found = _series(table, name, clock)
        if _is_curve(table):
            times, values = found.values.read().T
            found = replace(found, times=Array.of(times), values=Array.of(values))
        for index, title in enumerate(table.labels.get("point", ())):  # p1, p2, ...
            yield replace(
                found, name=names.clean(title), values=Array.of(found.values.read()[:, index])
            )
        if "point" not in table.labels:
            yield found


def _series(source: Source, name: str, clock: str | None) -> Series:
    clocks = [names.clean(clock), *filter(names.is_time, source.units)] if clock else []
    clocks = clocks if clock == "time" else clocks[:1]  # which stands for a table's own title
    time_unit = next(filter(None, map(source.units.get, clocks)), "")
    times, unit = source.arrays.get(clock or ""), source.units.get(names.clean(name), "")
    found = Series(names.clean(name), source.path, source.arrays[name], times, unit, time_unit)
    return replace(found, is_result=source.counts_iterations)


def _with_own(
    source: Source, asked: Sequence[str], beside: list[Series], options: ImportOptions
) -> Source:
    """Move the arrays that are asked for among the signals. A table overrules the solver's deck."""
    arrays = {name: array for name, array in source.arrays.items() if array.size > 1}
    found, taken = [], set()
    for name in (own for wanted in asked for own in names.matching(wanted, arrays)[:1]):
        clock = _own_clock(source, name, options)
        series = _series(source, name, clock)
        if series.values.dims[:1] == ("point",):
            values = series.values.read()
            if np.ptp(values, axis=0).any():
                with blame(source):
                    raise InputError(f"{name} differs from point to point; an input has one value")
            series = replace(series, values=Array.of(values[0]))
        found.append(series)
        taken |= {name, clock}
    titles = [own.name for own in beside]
    stated = [own for own in source.signals if not names.matching(own.name, titles)]
    unused = [own for own in (*stated, *beside) if not names.matching(own.name, options.signals)]
    notes = left_out(
        (f"{own.name} in {_title(own.file)}" for own in unused),
        "varies with time alone; --inputs or --series can name it",
    )
    return replace(
        source.noting(notes),
        arrays={name: array for name, array in source.arrays.items() if name not in taken},
        fields=tuple(name for name in source.fields if name not in taken),
        signals=(*stated, *found, *beside),
    )


def _own_clock(source: Source, name: str, options: ImportOptions) -> str | None:
    """The array with a signal's times, unless these are the times of the frames."""
    array, arrays = source.arrays[name], source.arrays
    fitting = [
        own
        for own, other in arrays.items()
        if own != name
        and other.dims != ("point",)
        and other.size > 1
        and (other.shape == array.shape or (other.is_vector and other.size in array.shape))
        and (names.may_be_clock(own) or _is_clock(own, options))
        and not names.matching(own, (*options.signals, *options.fields))
    ]
    others = [own for own in fitting if not _is_clock(own, options)]
    named = [own for own in others if f"_{names.plain(name)}_" in f"_{names.plain(own)}_"]
    named = named or [
        own for own in others if {"u", *names.INPUT_WORDS} & set(names.plain(own).split("_"))
    ]
    labelled = [own for own in others if own in array.dims]
    found = labelled or named or (others if others == fitting else [])
    if len(found) > 1:
        raise InputError(
            f"{source}: any of {names.listing(found)} may hold the times of {name}; "
            f"call them t_{names.clean(name)}"
        )
    return next(iter(found), None)


def _title(path: Path) -> str:
    return NUMBER.sub("*", path.name)
