"""A file for each field, as in pressure.xdmf and velocity.xdmf, joined to one source."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from problems import names
from problems.readers.formats.paths import NUMBER, PART, relative_names
from problems.readers.inference.differences import reading_with_inputs
from problems.readers.inference.pieces import grouped
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Source

_WORD = re.compile(r"(?:-(?=\d))?[^\W_]+(?:\.\d+)?")


def join_fields(sources: list[Source], options: ImportOptions) -> list[Source]:
    """Sources that differ only in which fields they hold become one."""
    sources = [_named_by_file(source, options) for source in sources]
    words = dict(zip(sources, map(_other_words, sources, relative_names(sources)), strict=True))
    joined, checked = [], set()
    for alike in grouped(sources, (_place(source, words[source]) for source in sources)):
        # The files of one run share a folder, or else all of their names but the fields'.
        by_words = grouped(alike, map(words.get, alike))
        by_folder = grouped(alike, (source.path.parent for source in alike))
        is_by_folder = len(by_folder) <= len(by_words) and all(map(_fit_together, by_folder))
        for group in by_folder if is_by_folder else by_words:
            if len(group) == 1 or not _fit_together(group):
                joined += group
                continue
            asked = [own for own in group if any(_holds(own, name) for name in options.fields)]
            if (paths := tuple(source.path for source in group)) not in checked:
                checked.add(paths)
                _check_same_points(asked or group)
            joined.append(reduce(Source.joined, asked or group))
    return joined


def _fields(source: Source) -> tuple[str, ...]:
    """Its fields, as far as names tell."""
    arrays = [name for name, array in source.arrays.items() if array.size > 1 or source.is_bare]
    others = [own for own in arrays if not (names.is_index(own) or own in source.scales)]
    fields = [n for n in others if names.plain(n) not in names.SUPPORTING or names.may_be_time(n)]
    return source.fields or tuple(fields or arrays)


def _named_by_file(source: Source, options: ImportOptions) -> Source:
    """If --fields names pressure.csv, its only field is the pressure, whatever its title."""
    wanted, held = names.matching(source.path.stem, options.fields), _fields(source)
    if not wanted or len(held) != 1 or source.fields or names.matching(held[0], options.fields):
        return source
    (own,) = held
    arrays = {wanted[0] if name == own else name: array for name, array in source.arrays.items()}
    units = {wanted[0] if key == names.clean(own) else key: u for key, u in source.units.items()}
    return replace(source, arrays=arrays, units=units)


def _other_words(source: Source, name: str) -> str:
    fields = {word for own in _fields(source) for word in names.plain(own).split("_")}
    return " ".join(w for w in _WORD.findall(name.lower()) if w not in fields or w.isdigit())


def _place(source: Source, words: str) -> tuple:
    numbers = map(source.scalars.get, ("time", *source.parameters))
    return (*NUMBER.findall(words), *PART.findall(words), *numbers)


def _fit_together(group: Sequence[Source]) -> bool:
    """Whether no field comes twice, and no parameter has two values."""
    fields = [names.clean(name).lower() for source in group for name in _fields(source)]
    numbers = {pair for own in group for pair in own.scalars.items() if names.is_quantity(pair[0])}
    return len(set(fields)) == len(fields) and len(dict(numbers)) == len(numbers)


def _holds(source: Source, field: str) -> bool:
    return any(names.matching(own, _fields(source)) for own in (field, re.sub(r"_\d+$", "", field)))


def _check_same_points(group: Sequence[Source]) -> None:
    first, *others = group
    for other in others:
        for name in sorted(other.arrays.keys() & first.arrays.keys() - {"quadrature_weight"}):
            if first.arrays[name].size > 1 and not first.arrays[name].equals(other.arrays[name]):
                raise AmbiguityError(
                    f"{other}: differs from {first} in {name}, so their fields make no one dataset",
                    [reading_with_inputs(_fields(own)) for own in group if names.is_time(name)]
                    + [Reading(f"only {own} counts", {"fields": _fields(own)}) for own in group],
                )
