"""Files that only make sense together: one for each field, or the coordinates of others."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from problems import names
from problems.readers.formats.paths import NUMBER, PART
from problems.readers.inference.field_files import join_fields
from problems.readers.inference.filenames import in_names
from problems.readers.inference.signal_sources import with_signals
from problems.readers.inference.variables import Kind
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, as_typed, with_scalars

_STAYS = re.compile(r"^[uvwp]\b|:")  # the commonest fields, and the components of vectors


def combine(sources: Sequence[Source], options: ImportOptions) -> list[Source]:
    """Join the files of single fields, and hand helpers (x.npy, mesh.h5) to those they serve."""
    helpers = [source for source in sources if _only_supports(source, options)]
    served = [source for source in sources if source not in helpers]
    if not served:
        return _with_uniform(list(sources), options)
    helpers = [_in_memory(helper) for helper in helpers]
    served = with_signals([_named(own, options) for own in served], options)
    joined = _with_uniform(join_fields(served, options), options)
    ranks = _ranks_by_number(joined) if helpers else []
    count = len(set(ranks))
    folders = {own.path.resolve().parent for own in joined}  # whose helpers serve no other run
    apart = [own for own in helpers if own.path.resolve().parent not in folders or not own.scalars]

    combined = []
    for index, source in enumerate(joined):
        for helper in _nearest_first(helpers, apart, source):
            share = _share(helper, source, ranks[index], count) if ranks else helper
            source = source.joined(share)
        combined.append(source)
    return combined


def _only_supports(source: Source, options: ImportOptions) -> bool:
    """Whether a source holds no fields, but only coordinates, times, cells or parameters."""
    single = (options.time, options.cells, options.weights)
    given = [*options.coordinates, *options.parameters, *filter(None, single)]
    arrays = [name for name, array in source.arrays.items() if array.size > 1 or source.is_bare]
    if source.fields or any(
        names.matching(name, arrays) for name in (*options.fields, *options.signals)
    ):
        return False

    def supports(name: str) -> bool:
        if source.arrays[name].dims == ("time",) and name != "time" and "time" in arrays:
            return names.is_time(name)  # a series may be called y
        if names.may_be_time(name):
            array = source.arrays[name]
            is_line = array.is_vector and array.dims != ("point",) and not options.steady
            return is_line and bool((np.diff(array.read().ravel()) > 0).all())
        return names.plain(name) in names.SUPPORTING or names.is_time(name)

    return all(supports(name) or names.matching(name, given) for name in arrays)


def _with_uniform(sources: list[Source], options: ImportOptions) -> list[Source]:
    """A column that has one value at all points, in every source, is a single number too."""
    first = sources[0]
    asked = (*options.fields, *options.coordinates, options.weights or "", *first.fields)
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
    if not found or len(columns) in (len(found), len(options.field_names)):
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


def _named(source: Source, options: ImportOptions) -> Source:
    """A bare array, under the part of its file's name that is neither a number nor a split."""
    stem, array = next(iter(source.arrays.items()))
    asked = (*options.fields, *options.signals)
    if not source.is_bare or source.fields or names.matching(stem, asked):
        return source
    return replace(source, arrays={_array_name(PART.sub("", stem).strip("-_. ") or "u"): array})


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
    numbers = [own for own in in_names(sources) if not own.levels]
    if len(numbers) != 1 or not numbers[0].is_whole or numbers[0].kind is Kind.PARAMETER:
        return []
    ranks = {value: rank for rank, value in enumerate(sorted(set(numbers[0].values)))}
    return [ranks[value] for value in numbers[0].values]


def _nearest_first(helpers: list[Source], apart: list[Source], source: Source) -> list[Source]:
    """The helpers in the source's folder, with its numbers first, and above; else those apart."""
    folder = source.path.resolve().parent
    above = [helper for helper in helpers if folder.is_relative_to(helper.path.resolve().parent)]
    numbers = NUMBER.findall(source.path.stem)
    above.sort(
        key=lambda own: (-len(own.path.resolve().parts), NUMBER.findall(own.path.stem) != numbers)
    )
    return above or apart


def _share(helper: Source, source: Source, position: int, count: int) -> Source:
    """Of times or parameters with an entry for each of `count` files, the entry for one file."""
    own_lengths = {size for array in source.arrays.values() for size in array.shape}
    arrays = dict(helper.arrays)
    for name, array in helper.arrays.items():
        is_listed = names.is_parameter(name) or (
            names.plain(name) in names.TIME and count not in own_lengths
        )
        has_entry_per_file = array.shape[:1] == (count,) or array.shape == (1, count)
        if is_listed and has_entry_per_file:
            arrays[name] = Array.of(array.read().reshape(count, -1)[position])
    return with_scalars(replace(helper, arrays=arrays))
