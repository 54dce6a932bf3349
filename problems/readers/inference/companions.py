"""Files that only make sense together: bare arrays, and the coordinates or times of other files."""

import re
from collections.abc import Sequence
from dataclasses import replace

from problems.readers import names
from problems.readers.inference.filenames import NUMBER, varying_numbers
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, with_scalars

_SUPPORTING = (
    names.TIME + names.SPACE + names.POINTS + names.CELLS + names.WEIGHTS + names.PARAMETERS
)


def combine(sources: Sequence[Source], options: ImportOptions) -> list[Source]:
    """Join bare arrays (u.npy, v.npy), and hand helpers (x.npy, mesh.h5) to those they serve."""
    helpers = [source for source in sources if _only_supports(source, options)]
    served = [source for source in sources if source not in helpers]
    if not served:
        return list(sources)
    helpers = [_in_memory(helper) for helper in helpers]
    joined = _join_bare_arrays(served, options)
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
    if any(names.matching(name, arrays) for name in options.fields):
        return False
    return all(names.plain(name) in _SUPPORTING or names.matching(name, given) for name in arrays)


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
        ((stem, array),) = source.arrays.items()
        name = stem if names.matching(stem, options.fields) else _array_name(stem)
        named = replace(source, arrays={name: array})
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
    if names.is_parameter(words[-1]) or names.is_bookkeeping(words[-1]):
        words.pop()
    return "_".join(words) or "u"


def _ranks_by_number(sources: list[Source]) -> list[int]:
    """Each source's place in the order of their numbers, if one whole number tells them apart."""
    numbers = varying_numbers(sources)
    if len(numbers) != 1 or not numbers[0].may_count:
        return []
    ranks = {value: rank for rank, value in enumerate(sorted(numbers[0].values))}
    return [ranks[value] for value in numbers[0].values]


def _nearest_first(helpers: list[Source], source: Source) -> list[Source]:
    """The helpers in the source's folder and above it; if there are none, all."""
    folder = source.path.resolve().parent
    above = [helper for helper in helpers if folder.is_relative_to(helper.path.resolve().parent)]
    above.sort(key=lambda helper: -len(helper.path.resolve().parts))
    return above or helpers


def _share(helper: Source, source: Source, position: int, count: int) -> Source:
    """Of times or parameters with an entry for each of `count` files, the entry for one file."""
    own_lengths = {size for array in source.arrays.values() for size in array.shape}
    arrays, notes = dict(helper.arrays), []
    for name, array in helper.arrays.items():
        is_listed = names.is_parameter(name) or (names.is_time(name) and count not in own_lengths)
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
        notes=source.notes + other.notes,
    )
