"""Which run each piece belongs to. Whatever differs between runs is accounted for."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.filenames import find_parts
from problems.readers.inference.gathering import gather
from problems.readers.inference.pieces import Piece, are_runs, grouped, is_per_run
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.times import find_times
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import NO_PARAMETERS, ImportOptions, assignments
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import left_out
from problems.split import PART_VARIABLE, PARTS

OWN_STARTS = Reading("the runs differ in their initial states", {"initial_states": True})
NO_INPUTS = "A dataset holds no inputs, but a few numbers that describe them can be parameters"


@dataclass(frozen=True)
class Identified:
    """The pieces of each run, with their times and their parameters."""

    runs: list[list[Piece]]
    parameters: tuple[Variable, ...]
    time_unit: str  # if the times come from a variable
    free_starts: bool
    inputs: tuple[str, ...]  # the signals and unused fields that differ between runs
    more: tuple[Reading, ...]  # that tell more runs apart
    fewer: tuple[Reading, ...]
    notes: tuple[str, ...]


def identify(pieces: Sequence[Piece], options: ImportOptions, table: RunTable | None) -> Identified:
    """Find each piece's times and parameters, and group the pieces into runs."""
    variables, notes = gather(pieces, options, table)
    pieces, clock = find_times(pieces, variables, options)
    variables = [own for own in variables if own is not clock]
    if options.parameters:
        chosen = _asked(variables, len(pieces), options)
    else:
        chosen = _distinct(_found(pieces, variables, options))
    others = [own for own in variables if own.name not in {each.name for each in chosen}]
    pieces = _with_parameters(pieces, chosen, others)

    spare = [own for own in others if own.count > 1]
    keys: list[Hashable] = [piece.key for piece in pieces]
    is_stated = pieces[0].layout.source.free_starts or any(_is_start(own) for own in spare)
    is_stated = is_stated and not (options.steady or are_runs(pieces, keys))
    if free_starts := options.initial_states or is_stated:
        pieces = _labelled(pieces, spare)
        keys = [piece.key for piece in pieces]
    runs = len(set(keys))
    of_runs = [own for own in spare if len(set(zip(keys, own.values, strict=True))) == runs]
    within = [own for own in spare if own not in of_runs]
    inputs = _inputs(pieces, keys, within, options)
    if not options.parameters:
        doubts = [own for own in of_runs if _is_doubt(own, chosen, runs, options, free_starts)]
        if doubts or (inputs and runs > 1):
            raise _unaccounted(doubts, inputs, chosen, free_starts or options.steady)

    possible = [own for own in within if own.kind is not Kind.RECORD and not own.fault]
    possible = [own for own in possible if options.steady or is_per_run(pieces, own.values)]
    steady = [
        own
        for own in chosen
        if is_per_run(pieces, own.values) or (options.steady and own.kind is Kind.PARAMETER)
    ]
    fields = [names.clean(field.name) for field in pieces[0].layout.fields]
    unused = [own for own in others if not own.is_in_names and own.name not in fields]
    notes += left_out((own.name for own in unused if own.count == 1), "the same in every run")
    notes += left_out((own.name for own in unused if own in within), "changes within a run")
    for own in of_runs:
        source = next((other.name for other in chosen if own.follows(other)), None)
        why = f"it follows from {source}" if source else "no parameter; --parameters can name it"
        is_key = own.is_in_names and (own.kind is Kind.LABEL or source or table or options.pattern)
        notes += left_out([own.name] * (not is_key), why)
    notes += tuple(
        f"{own.name} is "
        + ", ".join(f"{rank} for {word!r}" for rank, word in enumerate(own.levels))
        for own in chosen
        if own.levels
    )
    ordered = sorted(pieces, key=lambda piece: (piece.key, piece.known_times.min()))
    return Identified(
        grouped(ordered, (piece.key for piece in ordered)),
        tuple(chosen),
        clock.unit if clock else "",
        free_starts,
        inputs,
        more=tuple(_with(chosen, added, options) for added in _subsets(possible)),
        fewer=(_with(steady, [], options),) * (steady != chosen),
        notes=notes,
    )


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
        return are_runs(
            pieces, zip(*(own.values for own in chosen), [0] * len(pieces), strict=True)
        )

    sure = [own for own in variables if own.kind is Kind.PARAMETER]
    chosen = [own for own in sure if own.origin < Origin.NAME]
    is_enough = bool(chosen) and tell_apart(chosen)
    for own in variables:
        if own in chosen or own.count == 1:
            continue
        if is_enough:
            is_parameter = own.origin is Origin.NAME and not options.pattern
        else:
            is_free = own.kind is Kind.NUMBER
            is_free &= not (options.initial_states and own.is_in_names and own.is_whole)
            is_parameter = own in sure or (
                is_free and (options.steady or is_per_run(pieces, own.values))
            )
        chosen += [own] * is_parameter
    if options.steady and not tell_apart(chosen):
        counts = [own for own in variables if own.kind in (Kind.COUNT, Kind.LABEL)]
        chosen += [own for own in counts if own.is_in_names and not _numbers_runs(own)]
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
        if one.origin < other.origin or (is_copy and one.origin >= Origin.FILE):
            kept.remove(other)
        elif one.count > 3:
            choices = [[own for own in kept if own is not out] for out in (other, one, None)]
            raise AmbiguityError(
                f"{one} and {other} determine each other, and so may be one parameter",
                [_with(choice, [], ImportOptions()) for choice in choices],
            )
    return kept


def _with_parameters(
    pieces: Sequence[Piece], chosen: Sequence[Variable], others: Sequence[Variable]
) -> list[Piece]:
    """A column with one value at all points is a field only if it changes within a run."""
    if fault := next((own.fault for own in chosen if own.fault), None):
        raise InputError(fault)
    changing = [
        own.name
        for own in others
        if own.count > 1 and own.kind is not Kind.RECORD and not is_per_run(pieces, own.values)
    ]
    layouts = {}
    for layout in {piece.layout for piece in pieces}:
        numbers = [name for name in layout.source.uniform if names.clean(name) not in changing]
        fields = tuple(field for field in layout.fields if field.name not in numbers)
        layouts[layout] = replace(layout, fields=fields or layout.fields)
    parts = find_parts([piece.layout.source for piece in pieces])
    if all(PART_VARIABLE in piece.numbers for piece in pieces):  # of a dataset
        parts = [PARTS[int(piece.numbers[PART_VARIABLE])] for piece in pieces]
    found = []
    for index, piece in enumerate(pieces):
        values = tuple(own.values[index] for own in chosen)
        if not np.isfinite(values).all():
            raise InputError(f"{piece}: a parameter ({_listed(chosen)}) is NaN or infinite")
        part = parts[index] if parts else ""
        found.append(replace(piece, layout=layouts[piece.layout], parameters=values, part=part))
    return found


def _labelled(pieces: Sequence[Piece], spare: Sequence[Variable]) -> list[Piece]:
    """The pieces with a label for each initial state, by the first thing that tells these apart."""
    sources = [piece.layout.source for piece in pieces]
    folders = [source.path.absolute().parent for source in sources]
    files = [(source.path.absolute(), source.group) for source in sources]
    numbers = [own.values for own in spare if is_per_run(pieces, own.values)]
    known = [(piece.key, piece.part and PARTS.index(piece.part)) for piece in pieces]
    samples = [tuple(piece.sample.values()) for piece in pieces]
    choices: list[Sequence] = [[], *([each] for each in numbers), [folders], numbers, [files]]
    for columns in choices:
        keys = list(zip(known, *columns, samples, strict=True))
        if len(set(keys)) > 1 and are_runs(pieces, keys):
            break
    labels = {key: label for label, key in enumerate(sorted(set(keys)))}
    return [replace(piece, label=labels[key]) for piece, key in zip(pieces, keys, strict=True)]


def _inputs(
    pieces: Sequence[Piece], keys: list[Hashable], within: list[Variable], options: ImportOptions
) -> tuple[str, ...]:
    """What lies over time or over space, is no field, and differs between runs."""
    layout, runs = pieces[0].layout, grouped(range(len(pieces)), keys)
    fields = [names.clean(field.name) for field in layout.fields]
    found = [f"the signal {name}" for name in layout.source.signals]
    for own in within:
        is_signal = own.kind is Kind.NUMBER and not (own.is_in_names or own.name in fields)
        if is_signal and len({frozenset(own.values[at] for at in run) for run in runs}) > 1:
            found.append(f"the signal {own.name}")
    for name, what in layout.inputs.items():
        first = layout.source.arrays[name]
        held = (pieces[run[0]].layout.source.arrays.get(name) for run in runs)
        is_per_sample = first.size not in (layout.frames, math.prod(layout.space.values()))
        if is_per_sample or not all(own and own.equals(first) for own in held):
            found.append(f"the {what} {name}")
    return tuple(found)


def _is_start(variable: Variable) -> bool:
    return names.is_start(variable.word or variable.name)


def _numbers_runs(variable: Variable) -> bool:
    return variable.word.lower() in names.RUN_WORDS or _is_start(variable)


def _is_doubt(
    own: Variable, chosen: list[Variable], runs: int, options: ImportOptions, free_starts: bool
) -> bool:
    """Whether something that differs between runs, and is no parameter, may have acted on them."""
    if _is_start(own):
        return not (free_starts or options.steady)
    if own.kind in (Kind.LABEL, Kind.RECORD) or (own.is_in_names and options.pattern):
        return False
    if any(own.follows(other) for other in chosen):
        return False
    if not own.is_in_names or own.count < runs:
        return not (free_starts and own.is_in_names and own.kind is Kind.COUNT)
    # Each run has its own, which may be its name: in a table, or if the names hold nothing else.
    if any(other.origin is Origin.TABLE for other in chosen) or own.is_padded:
        return False
    if own.kind is not Kind.WORD and free_starts:
        return False
    is_name = own.kind is Kind.WORD or (own.kind is Kind.COUNT and min(own.values) in (0, 1))
    return not is_name or any(other.is_in_names for other in chosen)


def _unaccounted(
    doubts: list[Variable], inputs: Sequence[str], chosen: list[Variable], has_starts: bool
) -> AmbiguityError:
    plain = ImportOptions()
    readings = [_with(chosen, added, plain) for added in _subsets(doubts)]
    readings.append(alone := _with(chosen, [], plain))
    may_start = any(own.levels or _is_start(own) for own in doubts) or "field" in " ".join(inputs)
    if may_start and not has_starts:
        readings.append(Reading(OWN_STARTS.meaning, {**alone.options, **OWN_STARTS.options}))
    cause = f"the runs differ in {' and '.join([*map(str, doubts), *inputs])}"
    limit = f". {NO_INPUTS}" * bool(inputs)
    return AmbiguityError(f"{cause}, and nothing says whether that matters{limit}", readings)


def _subsets(variables: Sequence[Variable]) -> list[list[Variable]]:
    """Each one alone, and all together."""
    return [[own] for own in variables[:6]] + [list(variables)] * (len(variables) > 1)


def _with(chosen: Sequence[Variable], added: Sequence[Variable], options: ImportOptions) -> Reading:
    """The reading in which these are all the parameters."""
    fixed = {word.partition("=")[0]: word for word in options.parameters if "=" in word}
    every = [*(own for own in chosen if own.count > 1 or not added or own.name in fixed), *added]
    meaning = {0: "there is no parameter", 1: "the only parameter is"}.get(len(every))
    words = [fixed.get(own.name, own.name) for own in every] or [NO_PARAMETERS]
    return Reading(
        f"{meaning or 'the parameters are'} {_listed(every)}".strip(), {"parameters": words}
    )


def _listed(variables: Sequence[Variable]) -> str:
    return ", ".join(own.name for own in variables)
