"""Which run each piece belongs to, by its parameters or its initial state."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.paths import find_parts, relative_names
from problems.readers.inference.differences import Differences, reading_with, side_by_side
from problems.readers.inference.gathering import gather
from problems.readers.inference.pieces import Piece, are_runs, grouped, is_per_run, labelled
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.times import find_times
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import NO_PARAMETERS, ImportOptions, assignments
from problems.readers.readings import AmbiguityError
from problems.readers.source import Array, Series
from problems.split import PART_VARIABLE, PARTS


@dataclass(frozen=True)
class Identified:
    """The pieces of each run, with their times and their parameters."""

    runs: list[list[Piece]]
    differences: Differences
    time_unit: str  # if the times come from a variable
    notes: tuple[str, ...]


def identify(pieces: Sequence[Piece], options: ImportOptions, table: RunTable | None) -> Identified:
    """Find each piece's times and parameters, and group the pieces into runs."""
    variables, notes = gather(pieces, options, table)
    pieces, clock = find_times(pieces, variables, options)
    variables = [own for own in variables if own is not clock]
    pieces, variables = _with_signals(pieces, variables, options)
    if options.parameters:
        chosen = _asked(variables, len(pieces), options)
    else:
        chosen = _distinct(_found(pieces, _lasting(pieces, variables), options))
    others = [own for own in variables if own.name not in {each.name for each in chosen}]
    pieces = _without_uniform(_with_parameters(pieces, chosen), others)

    spare = [own for own in others if own.count > 1]
    is_stated = pieces[0].layout.source.free_starts or any(own.is_start for own in spare)
    is_stated = is_stated and not (options.steady or are_runs(pieces, (p.key for p in pieces)))
    if free_starts := options.initial_states or (is_stated and not options.input_names):
        pieces = labelled(pieces, (own.values for own in spare), 2)
    elif options.input_names:
        pieces = labelled(pieces, (own.values for own in spare if own.may_name_runs), 1)
    differences = Differences(pieces, chosen, others, free_starts, options)
    differences.check()
    ordered = sorted(pieces, key=lambda piece: (piece.key, piece.known_times.min()))
    runs = grouped(ordered, (piece.key for piece in ordered))
    return Identified(runs, differences, clock.unit if clock else "", notes + differences.notes())


def _with_signals(
    pieces: Sequence[Piece], variables: list[Variable], options: ImportOptions
) -> tuple[Sequence[Piece], list[Variable]]:
    """Turn the numbers that are asked for into signals, unless a signal has their name."""
    known = {own.name: own for own in variables if not own.levels}
    held = {own.name for piece in pieces for own in piece.signals}
    wanted = [name for name in options.signals if not names.matching(name, held)]
    taken = [known[own] for name in wanted for own in names.matching(name, known)[:1]]
    for own in taken:
        own.check_spelling()
        series = (
            Series(own.name, piece.layout.source.path, Array.of(value), unit=own.unit)
            for piece, value in zip(pieces, own.values, strict=True)
        )
        pairs = zip(pieces, series, strict=True)
        pieces = [replace(piece, signals=(*piece.signals, one)) for piece, one in pairs]
    return pieces, [own for own in variables if own not in taken]


def _lasting(pieces: Sequence[Piece], variables: Sequence[Variable]) -> list[Variable]:
    """Leave out the numbers that change within runs which other things tell apart."""
    if pieces[0].layout.frames > 1 or all(own.count == 1 or own.may_name_runs for own in variables):
        return list(variables)
    runs = side_by_side(pieces, variables)
    spans = {tuple(sorted(time for at in run for time in pieces[at].known_times)) for run in runs}
    if len(runs) < 2 or len(spans) > 1 or len(set(min(spans))) < len(min(spans)):
        return list(variables)
    return [own for own in variables if own.may_name_runs or not own.changes_in(runs)]


def _asked(variables: Sequence[Variable], count: int, options: ImportOptions) -> list[Variable]:
    """The parameters that --parameters lists. A vector's name stands for its entries."""
    known, chosen = {own.name: own for own in variables}, []
    for name, value in assignments(options.parameters, "--parameters").items():
        entries = [key for key in known if re.fullmatch(rf"{re.escape(name)}_\d+", key)]
        entries = entries or [key for key in known if name and known[key].word == name]
        if value is not None:
            chosen.append(Variable(name, (value,) * count, Origin.PATTERN, Kind.PARAMETER))
        elif entries and not names.matching(name, known):
            chosen += [known[entry] for entry in entries]
        elif name != NO_PARAMETERS:
            chosen.append(known[names.find(name, known, "--parameters")])
    return chosen


def _found(
    pieces: Sequence[Piece], variables: Sequence[Variable], options: ImportOptions
) -> list[Variable]:
    """What a pattern or a table states, and what else differs between runs and is no label."""

    def tell_apart(chosen: list[Variable]) -> bool:
        return are_runs(pieces, (tuple(v.values[at] for v in chosen) for at in range(len(pieces))))

    if options.input_names:
        variables = [own for own in variables if not own.may_number_signals]
    sure = [own for own in variables if own.kind is Kind.PARAMETER]
    chosen = [own for own in sure if own.origin < Origin.NAME]
    is_enough = bool(chosen) and tell_apart(chosen)
    left = [own for own in variables if own not in chosen and own.count > 1]
    if is_enough:
        further = [own for own in left if own.origin is Origin.NAME and not own.is_open]
        return chosen if options.pattern else chosen + further

    def is_free(own: Variable) -> bool:
        is_label = options.initial_states and own.is_in_names and own.is_whole
        is_number = own.kind is Kind.NUMBER or (own.kind is Kind.TIME and bool(own.unit))
        return is_number and not is_label and (options.steady or is_per_run(pieces, own.values))

    # Where the names tell the runs apart, a further number in the files may be a result.
    left = [own for own in left if own in sure or is_free(own)]
    named = [own for own in left if own.is_in_names or own.word]
    is_named = bool(named) and tell_apart(chosen + named)
    chosen += [own for own in left if own in sure or own in named or not is_named]
    if options.steady and not tell_apart(chosen):
        counts = [own for own in variables if own.kind in (Kind.COUNT, Kind.LABEL)]
        chosen += [own for own in counts if own.is_in_names and not (own.is_run or own.is_start)]
    return chosen or [own for own in sure if own.origin is not Origin.SETTING]


def _distinct(found: list[Variable]) -> list[Variable]:
    """Of two that determine each other, the one that the user wrote more expressly."""
    kept = list(found)
    for one, other in combinations(sorted(found, key=lambda own: own.origin), 2):
        if one not in kept or other not in kept or one.count == 1:
            continue
        is_copy = one.is_copy(other) or other.is_copy(one)
        if other.origin is Origin.PATTERN or not (is_copy or one.determines(other)):
            continue
        is_lesser = one.origin < other.origin
        if (is_lesser and one.follows(other)) or (is_copy and one.origin >= Origin.FILE):
            kept.remove(other)
        elif is_lesser or one.count > 3:
            choices = [[own for own in kept if own is not out] for out in (other, one, None)]
            raise AmbiguityError(
                f"{one} and {other} determine each other, and so may be one parameter",
                [reading_with(choice) for choice in choices],
            )
    return kept


def _with_parameters(pieces: Sequence[Piece], chosen: Sequence[Variable]) -> list[Piece]:
    for own in chosen:
        own.check_spelling()
    parts = find_parts(relative_names([piece.layout.source for piece in pieces]))
    if all(PART_VARIABLE in piece.numbers for piece in pieces):  # of a dataset
        parts = [PARTS[int(piece.numbers[PART_VARIABLE])] for piece in pieces]
    found = []
    for index, piece in enumerate(pieces):
        values = tuple(own.values[index] for own in chosen)
        if not np.isfinite(values).all():
            listed = names.listing(own.name for own in chosen)
            raise InputError(f"{piece}: a parameter ({listed}) is NaN or infinite")
        part = parts[index] if parts else ""
        found.append(replace(piece, parameters=values, part=part))
    return found


def _without_uniform(pieces: list[Piece], others: Sequence[Variable]) -> list[Piece]:
    """A column with one value at all points is a field only if it changes within a run."""
    if not pieces[0].layout.source.uniform:
        return pieces
    runs = side_by_side(pieces, others)
    changing = [own.name for own in others if own.kind is not Kind.RECORD and own.changes_in(runs)]
    layouts = {}
    for layout in {piece.layout for piece in pieces}:
        numbers = [name for name in layout.source.uniform if names.clean(name) not in changing]
        fields = tuple(field for field in layout.fields if field.name not in numbers)
        layouts[layout] = replace(layout, fields=fields or layout.fields)
    return [replace(piece, layout=layouts[piece.layout]) for piece in pieces]
