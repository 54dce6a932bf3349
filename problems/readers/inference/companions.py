"""Files that only make sense together: bare arrays, and the coordinates or times of other files."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from problems.readers import names
from problems.readers.inference.filenames import NUMBER, varying_numbers
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, as_typed, left_out, with_scalars

_SUPPORTING = (
    names.TIME + names.SPACE + names.POINTS + names.CELLS + names.WEIGHTS + names.PARAMETERS
)
_STAYS = re.compile(r"^[uvwp]\b|:")  # the commonest fields, and the components of vectors


def combine(sources: Sequence[Source], options: ImportOptions) -> list[Source]:
    """Join bare arrays (u.npy, v.npy), and hand helpers (x.npy, mesh.h5) to those they serve."""
    helpers = [source for source in sources if _only_supports(source, options)]
    served = [source for source in sources if source not in helpers]
    if not served:
        return _with_uniform(list(sources), options)
    helpers = [_in_memory(helper) for helper in helpers]
    joined = _with_uniform(_without_signals(_join_bare_arrays(served, options)), options)
    ranks = _ranks_by_number(joined)
    count = len(set(ranks))

    combined = []
    for index, source in enumerate(joined):
        for helper in _nearest_first(helpers, source):
            share = _share(helper, source, ranks[index], count) if ranks else helper
            source = _merge(source, share)
        combined.append(source)
    return combined


def _only_supports(source: Source, options: ImportOptions) -> bool:
    """Whether a source holds no fields, but only coordinates, times, cells or parameters."""
    single = (options.time, options.cells, options.weights)
    given = [*options.coordinates, *options.parameters, *filter(None, single)]
    arrays = [name for name, array in source.arrays.items() if array.size > 1 or source.is_bare]
    if source.fields or any(names.matching(name, arrays) for name in options.fields):
        return False

    def supports(name: str) -> bool:
        if names.may_be_time(name):
            array = source.arrays[name]
            is_line = array.is_vector and array.dims != ("point",) and not options.steady
            return is_line and bool((np.diff(array.read().ravel()) > 0).all())
        return names.plain(name) in _SUPPORTING or names.is_time(name)

    return all(supports(name) or names.matching(name, given) for name in arrays)


def _without_signals(sources: list[Source]) -> list[Source]:
    """The sources with fields, which name the files beside them that hold only series in time."""
    series = {source: _series(source) for source in sources}
    widest = () if not all(series.values()) else max(series.values(), key=len)
    signals = [source for source, own in series.items() if own and not set(own) & set(widest)]
    if not signals:
        return sources
    held = dict.fromkeys(f"{name} in {own.path.name}" for own in signals for name in series[own])
    notes = left_out(held, "varies with time alone, and so is neither a field nor a parameter")
    kept = [source for source in sources if source not in signals]
    return [replace(own, signals=tuple(held), notes=own.notes + notes) for own in kept]


def _series(source: Source) -> tuple[str, ...]:
    """The names of a source's contents, if it has times but no space."""
    arrays = {name: array for name, array in source.arrays.items() if array.size > 1}
    others = [name for name in arrays if not names.is_time(name)]
    is_flat = len({array.shape for array in arrays.values()}) == 1 and len(others) < len(arrays)
    if is_flat and all(array.is_vector and array.dims != ("point",) for array in arrays.values()):
        return tuple(others)
    return source.labels.get("point", ()) if "time" in arrays else ()


def _with_uniform(sources: list[Source], options: ImportOptions) -> list[Source]:
    """A column that has one value at all points, in every source, is a single number too."""
    first = sources[0]
    asked = (*options.fields, *options.coordinates, options.weights or "")
    columns = [
        name
        for name, array in first.arrays.items()
        if array.dims == ("point",) and array.size > 1 and names.plain(name) not in names.WEIGHTS
    ]
    columns = [name for name in columns if name not in names.coordinates_among(columns)]
    found: dict[str, list[float]] = {
        name: [] for name in columns if not (_STAYS.search(name) or names.matching(name, asked))
    }
    for source in sources:
        for name in list(found):
            values = source.arrays[name].read() if name in source.arrays else np.zeros(0)
            if values.size and np.ptp(values) == 0:
                found[name].append(as_typed(values[0]).item())
            else:
                del found[name]
    fields = set(first.fields or columns)
    if not found or fields <= set(found) or len(fields) == len(options.field_names):
        return sources
    return [
        replace(
            source,
            scalars={**source.scalars, **{names.clean(name): found[name][index] for name in found}},
            uniform=tuple(found),
        )
        for index, source in enumerate(sources)
    ]


def _in_memory(source: Source) -> Source:
    arrays = {name: Array.of(array.read(), array.dims) for name, array in source.arrays.items()}
    return replace(source, arrays=arrays)


def _join_bare_arrays(sources: list[Source], options: ImportOptions) -> list[Source]:
    """Bare arrays in one folder, with the same numbers in their names, become one source."""
    joined: dict[object, Source] = {}
    for source in sources:
        if not source.is_bare:
            joined[source] = source
            continue
        stem, array = next(iter(source.arrays.items()))
        name = stem if source.fields or names.matching(stem, options.fields) else _array_name(stem)
        named = source if source.fields else replace(source, arrays={name: array})
        key = (source.path.parent, *NUMBER.findall(source.path.stem.removeprefix(name)))
        if key not in joined:
            joined[key] = named
        elif name not in joined[key].arrays:
            joined[key] = _merge(joined[key], named)
        else:
            joined[named] = named
    return list(joined.values())


def _array_name(stem: str) -> str:
    """The array's part of a file name: u_mu0.1 and u_0.1 both hold u."""
    if not NUMBER.search(stem):
        return stem
    before_number = NUMBER.split(stem)[0].strip("-_=. ")
    words = re.split(r"[-_= ]+", before_number)
    is_setting = names.is_parameter(words[-1]) or names.is_numerics(words[-1])
    if is_setting or names.is_bookkeeping(words[-1]):
        words.pop()
    return "_".join(words) or "u"


def _ranks_by_number(sources: list[Source]) -> list[int]:
    """Each source's place in the order of their numbers, if one whole number tells them apart."""
    numbers = varying_numbers(sources)
    if len(numbers) != 1 or not numbers[0].may_count:
        return []
    ranks = {value: rank for rank, value in enumerate(sorted(set(numbers[0].values)))}
    return [ranks[value] for value in numbers[0].values]


def _nearest_first(helpers: list[Source], source: Source) -> list[Source]:
    """The helpers in the source's folder, those with its numbers first, and above it; else all."""
    folder = source.path.resolve().parent
    above = [helper for helper in helpers if folder.is_relative_to(helper.path.resolve().parent)]
    numbers = NUMBER.findall(source.path.stem)
    above.sort(
        key=lambda own: (-len(own.path.resolve().parts), NUMBER.findall(own.path.stem) != numbers)
    )
    return above or helpers


def _share(helper: Source, source: Source, position: int, count: int) -> Source:
    """Of times or parameters with an entry for each of `count` files, the entry for one file."""
    own_lengths = {size for array in source.arrays.values() for size in array.shape}
    arrays, notes = dict(helper.arrays), []
    for name, array in helper.arrays.items():
        is_listed = names.is_parameter(name) or (
            names.plain(name) in names.TIME and count not in own_lengths
        )
        has_entry_per_file = array.shape[:1] == (count,) or array.shape == (1, count)
        if is_listed and has_entry_per_file:
            arrays[name] = Array.of(array.read().reshape(count, -1)[position])
            notes.append(f"gave the entries of {name} to the files in the order of their numbers")
    return with_scalars(replace(helper, arrays=arrays, notes=tuple(notes)))


def _merge(source: Source, other: Source) -> Source:
    """The source, with what only the other one holds."""
    added = {name: array for name, array in other.arrays.items() if name not in source.arrays}
    return replace(
        source,
        arrays={**source.arrays, **added},
        scalars={**other.scalars, **source.scalars},
        units={**other.units, **source.units},
        notes=source.notes + other.notes,
        fields=source.fields + other.fields,
    )
