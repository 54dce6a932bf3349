"""All the variables of the pieces: from a pattern, a design table, the files and their names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from problems import names
from problems.errors import InputError
from problems.readers.formats.paths import read_pattern
from problems.readers.inference.filenames import in_names
from problems.readers.inference.pieces import Piece
from problems.readers.inference.run_table import RunTable, join
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import ImportOptions
from problems.readers.source import left_out
from problems.units import in_one_unit, is_duration


def gather(
    pieces: Sequence[Piece], options: ImportOptions, table: RunTable | None
) -> tuple[list[Variable], tuple[str, ...]]:
    """The variables, each under a name of its own, and notes. An option overrules the files."""
    sources = [piece.layout.source for piece in pieces]
    stated, notes = join(table, pieces, options) if table else ([], ())
    matched = read_pattern(options.pattern, sources) if options.pattern else {}
    for name, (values, unit) in matched.items():
        is_time = names.is_time(name) and (not unit or is_duration(unit))
        kind = Kind.TIME if is_time else Kind.PARAMETER
        stated.append(Variable(name, values, Origin.PATTERN, kind, unit))
    found = {own.name: own for own in reversed(stated)}
    is_told = bool(stated or options.parameters)
    for own in (*_numbers(pieces, options, is_told), *_words(pieces), *in_names(sources)):
        spellings = [name for name in found if name.lower() == own.name.lower() and len(name) > 1]
        other = found.get(own.name) or next(map(found.get, spellings), None)
        if not other or (other.origin == own.origin and other.name != own.name):  # dT and dt
            found[own.name] = own
        elif other.origin < Origin.NAME:
            is_overruled = not (own.is_copy(other) or own.is_in_names)
            notes += left_out([f"the files' own {own.name}"] * is_overruled, "others are given")
        elif own.is_copy(other) or own.determines(other):  # the file has it to more digits
            kind = Kind.PARAMETER if own.kind is Kind.PARAMETER else other.kind
            unit = other.unit or own.unit * own.is_copy(other)
            origin = min(own.origin, other.origin)
            found[other.name] = replace(other, kind=kind, unit=unit, origin=origin, word=own.word)
        elif own.count > 1 and own.kind is not Kind.LABEL:  # a name at odds with its file
            name = f"{own.name}_in_name"
            found[name] = replace(own, name=name, kind=Kind.COUNT, origin=Origin.PLAIN_NAME)
    first = {own.name: found.pop(own.name) for own in stated if own.name in found}
    return [*first.values(), *found.values()], notes


def _numbers(pieces: Sequence[Piece], options: ImportOptions, is_told: bool) -> Iterator[Variable]:
    """The numbers that all files hold, besides the time. One that is a parameter must be in all."""
    first, sources = pieces[0], [piece.layout.source for piece in pieces]
    declared = {name for piece in pieces for name in piece.declared}
    spelled = {name.lower() for name in first.numbers}
    for name in dict.fromkeys(name for piece in pieces for name in piece.numbers):
        is_time = first.times is not None and (names.is_time(name) or name == options.time)
        is_respelled = name not in first.numbers and name.lower() in spelled
        if is_respelled or (is_time and first.layout.frames == 1 and name not in declared):
            continue
        keys = [[name] if name in p.numbers else names.matching(name, p.numbers) for p in pieces]
        is_sure = name in declared or names.is_parameter(name)
        if lacking := [piece for piece, own in zip(pieces, keys, strict=True) if len(own) != 1]:
            if (is_sure and not is_told) or name in options.parameters:
                held = names.listing(lacking[0].numbers)
                raise InputError(f"{lacking[0]}: has no parameter {name}, only: {held}")
            continue
        values = [piece.numbers[key] for piece, (key,) in zip(pieces, keys, strict=True)]
        units = [own.units.get(names.clean(name), "") for own in sources]
        if len(stated := set(units) - {""}) == 1:
            units = [*stated] * len(units)
        is_setting = name in sources[0].settings and name not in sources[0].scalars
        if names.may_be_time(name) and first.times is None:
            kind = Kind.NUMBER
        elif is_sure or (is_setting and not names.is_numerics(name)):
            kind = Kind.PARAMETER
        elif names.is_numerics(name) or names.is_start(name) or name.lower() in names.RUN_WORDS:
            kind = Kind.LABEL
        else:
            kind = Kind.RECORD if names.is_bookkeeping(name) else Kind.NUMBER
        if kind is Kind.RECORD and len(stated) > 1:
            continue
        numbers, unit = in_one_unit(name, values, units)
        yield Variable(name, numbers, Origin.SETTING if is_setting else Origin.FILE, kind, unit)


def _words(pieces: Sequence[Piece]) -> Iterator[Variable]:
    """The texts that differ between the files, besides remarks and parts of their names."""
    sources, held = [piece.layout.source for piece in pieces], [piece.words for piece in pieces]
    for name in dict.fromkeys(name for words in held for name in words):
        texts = [words.get(name, "") for words in held]
        is_name = all(
            text and text in own.path.name for text, own in zip(texts, sources, strict=True)
        )
        if len(set(texts)) > 1 and not (is_name or names.is_remark(name)):
            yield Variable.of_words(names.clean(name), texts, Origin.FILE)
