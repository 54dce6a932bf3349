"""What differs between runs besides their parameters: a label, a note, or a stop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from problems import names
from problems.readers.formats.paths import NUMBER
from problems.readers.inference.layout import Layout
from problems.readers.inference.pieces import Piece, grouped, is_per_run, labelled
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.options import NO_INPUTS, NO_PARAMETERS, ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import left_out

OWN_STARTS = Reading("the runs differ in their initial states", {"initial_states": True})
STEADY_RUNS = Reading("they are steady runs", {"steady": True, "converged": True})


@dataclass(frozen=True)
class Differences:
    """Pieces that have their runs, with the variables that are parameters and all the others."""

    pieces: Sequence[Piece]
    parameters: Sequence[Variable]
    others: Sequence[Variable]
    free_starts: bool
    options: ImportOptions

    @cached_property
    def runs(self) -> list[list[int]]:
        return grouped(range(len(self.pieces)), (piece.key for piece in self.pieces))

    @cached_property
    def within(self) -> list[Variable]:
        """The other variables that change within a run."""
        return [own for own in self.others if max(map(len, self._by_run(own))) > 1]

    @cached_property
    def between(self) -> list[Variable]:
        return [own for own in self.others if own.count > 1 and own not in self.within]

    @cached_property
    def arrays(self) -> dict[str, str]:
        """The kind of each array that is no field and differs between runs."""
        layout, found = self.pieces[0].layout, {}
        for name, what in layout.inputs.items():
            first = layout.source.arrays[name]
            held = (self.pieces[run[0]].layout.source.arrays.get(name) for run in self._apart)
            own_sizes = (layout.frames, math.prod(layout.space.values()))
            is_per_sample = layout.samples and not first.is_vector and first.size not in own_sizes
            if is_per_sample or not all(own and own.equals(first) for own in held):
                found[name] = what
        return found

    @cached_property
    def signals(self) -> dict[str, str]:
        """What varies with time alone and differs between runs, each with its kind of file."""
        found = {name: "" for name, what in self.arrays.items() if what == "signal"}
        series = {own: None for piece in self.pieces for own in piece.signals if not own.is_result}
        for first, *others in grouped(series, (names.plain(own.name) for own in series)):
            alike = {first, *others}
            held = ([self.pieces[at].signals for at in run] for run in self._apart)
            is_lacking = any(all(map(alike.isdisjoint, own)) for own in held)
            if is_lacking or not all(map(first.equals, others)):
                found[first.name] = NUMBER.sub("", first.file.name)
        uniform = () if self.options.fields else map(names.clean, self._layout.source.uniform)
        loose = {*uniform, *(own.name for own in self.others if self._is_unused(own))}
        for own in self.within:
            is_number = own.name in loose and own.kind in (Kind.NUMBER, Kind.PARAMETER)
            if is_number and own.changes_in(self._apart) and self._courses(own) > 1:
                found[own.name] = ""
        results = {own for name in self.options.series for own in names.matching(name, found)}
        found = {name: kind for name, kind in found.items() if name not in results}
        return found if found and len(self._apart) > 1 else {}

    def check(self) -> None:
        """Stop for whatever may have acted on the runs, unless options say what did."""
        if not self.options.inputs and self.signals:
            raise AmbiguityError(
                f"the runs differ in the signal {' and '.join(self.signals)}, and nothing says "
                "whether that drives them or results from them; --inputs names all that do",
                self._of_signals(),
            )
        if self.options.parameters:
            return
        alone = reading_with(self.parameters)
        for own in filter(self._is_run_of_frames, self.within):
            numbers = [other for other in self.within if other.kind is Kind.NUMBER]
            runs = reading_with([*self.parameters, *(numbers or [own])])
            raise AmbiguityError(
                f"{self.pieces[0]}: each {own} holds one frame, at a time of its own",
                [
                    Reading("they are the frames of a series", alone.options),
                    Reading(STEADY_RUNS.meaning, {**runs.options, **STEADY_RUNS.options}),
                ],
            )
        doubts = list(filter(self._is_doubt, self.between))
        if doubts or (len(self.runs) > 1 and self.on_arrays()):
            readings = [*self._adding(doubts), alone]
            if vectors := [name for name, what in self.arrays.items() if what == "vector"]:
                listed = [*(own.name for own in self.parameters), *vectors]
                readings += [Reading("its entries are parameters", {"parameters": listed})]
            may_start = any(own.levels or own.is_start for own in doubts)
            may_start = may_start or "input field" in self.arrays.values()
            if may_start and not (self.free_starts or self.options.steady):
                readings += [Reading(OWN_STARTS.meaning, {**alone.options, **OWN_STARTS.options})]
            what = " and ".join(map(str, doubts))
            cause = f"the runs differ in {what}, and nothing says whether that matters"
            raise AmbiguityError(". ".join([cause] * bool(doubts) + self.on_arrays()), readings)

    def on_arrays(self) -> list[str]:
        """A sentence on the arrays that differ, besides signals, if there are any."""
        kinds = self.arrays.items()
        listed = " and ".join(f"the {what} {name}" for name, what in kinds if what != "signal")
        limit = "which a dataset cannot hold; a few numbers that describe it can be parameters"
        return [f"The runs differ in {listed}, {limit}"] if listed else []

    def more_parameters(self) -> list[Reading]:
        """For pieces that are at odds as one run."""
        steady = self.options.steady
        found = [v for v in self.within if steady or is_per_run(self.pieces, v.values)]
        return self._adding(found or [own for own in self.within if own.may_be_decimals])

    def columns_as_inputs(self) -> list[Reading]:
        """For series whose first or last columns may drive the others."""
        titles = [field.name for field in self._layout.fields]
        if self.options.inputs or self.options.steady or self._layout.space != {"point": 1}:
            return []
        firsts = [titles[:count] for count in range(1, min(len(titles), 4))]
        return [reading_with_inputs(own) for own in (*firsts, titles[-1:]) if own != titles]

    def other_runs(self, copy: Sequence[Piece]) -> list[Reading]:
        """For a run that nothing tells from another."""
        return [*self._adding(self.between), self.without(copy, "it is a copy")]

    def fewer_parameters(self) -> list[Reading]:
        """For frames that some number, taken for a parameter, has torn from their run."""
        kept = [
            own
            for own in self.parameters
            if is_per_run(self.pieces, own.values)
            or (self.options.steady and own.kind is Kind.PARAMETER)
        ]
        return [reading_with(kept, self.options)] * (len(kept) < len(self.parameters))

    def notes(self) -> tuple[str, ...]:
        unused = list(filter(self._is_unused, self.others))
        notes = left_out((own.name for own in unused if own.count == 1), "the same in every run")
        notes += left_out((v.name for v in unused if v in self.within), "changes within a run")
        for own in self.between:
            twin = next((other.name for other in self.parameters if own.follows(other)), None)
            why = f"it follows from {twin}" if twin else "no parameter; --parameters can name it"
            is_key = twin or self._is_listed or not self._is_doubt(own)
            notes += left_out([own.name] * (not (own.is_in_names and is_key)), why)
        for own in filter(lambda own: own.levels, self.parameters):
            codes = (f"{rank} for {word!r}" for rank, word in enumerate(own.levels))
            notes += (f"{own.name} is {', '.join(codes)}",)
        return notes

    @property
    def _layout(self) -> Layout:
        return self.pieces[0].layout

    @cached_property
    def _apart(self) -> list[list[int]]:
        """The runs, also those that no parameter tells apart."""
        return side_by_side(self.pieces, self.others)

    def _courses(self, own: Variable) -> int:
        """Count the different ways in which a number changes in the runs."""
        times = [piece.known_times[0] for piece in self.pieces]
        ordered = (sorted(run, key=times.__getitem__) for run in self._apart)
        return len({tuple(own.values[at] for at in run) for run in ordered})

    def _of_signals(self) -> list[Reading]:
        """The signals as inputs: all, those of a file, or one. Then as results, or left out."""
        every = list(self.signals)
        some = grouped(every, self.signals.values())
        some = some if len(some) > 1 else [[name] for name in every]
        readings = [reading_with_inputs(own) for own in (every, *some[:4])]
        verb, none = "is a result" if len(every) == 1 else "are results", {"inputs": NO_INPUTS}
        fields = [field.name for field in self._layout.fields]
        others = [name for name in fields if names.clean(name) not in every]
        if others != fields:  # columns with one value at all points
            none = none | {"fields": ",".join(others)}
        results = {"series": [*self.options.series, *every]}
        readings.append(Reading(f"{', '.join(every)} {verb}", results))
        return [*readings, Reading(f"{', '.join(every)} can be left out", none)]

    @property
    def _is_listed(self) -> bool:
        return any(own.origin is Origin.TABLE for own in self.parameters)

    def _by_run(self, variable: Variable) -> set[frozenset[float]]:
        return {frozenset(variable.values[at] for at in run) for run in self.runs}

    def _is_unused(self, variable: Variable) -> bool:
        fields = (names.clean(field.name) for field in self.pieces[0].layout.fields)
        return not variable.is_in_names and variable.name not in fields

    def _is_run_of_frames(self, own: Variable) -> bool:
        """Whether files called `case1`, `case2`, ... would be joined as frames by their times."""
        is_single = own.count == len(self.pieces) and self.pieces[0].layout.frames == 1
        times = {piece.known_times[0] for piece in self.pieces}
        is_run = own.is_run and not (own.is_padded or self.options.time)
        return is_run and is_single and len(times) > len(self.runs)

    def _is_doubt(self, own: Variable) -> bool:
        if own.is_start:
            return not (self.free_starts or self.options.steady or self.options.input_names)
        if own.kind in (Kind.LABEL, Kind.RECORD) or (own.is_in_names and self.options.pattern):
            return False
        if any(map(own.follows, self.parameters)):
            return False
        if self.free_starts and own.is_in_names and own.kind is not Kind.WORD and own.is_whole:
            return False
        words = (*self.options.input_names, *names.INPUT_WORDS) if self.options.input_names else ()
        if own.may_number_signals and names.matching(own.word, words):
            return False
        if not own.is_in_names or own.count < len(self.runs):
            return True
        # Each run has its own, which may be its name: in a table, or if the names hold no more.
        is_name = own.kind is Kind.WORD or (own.kind is Kind.COUNT and min(own.values) in (0, 1))
        is_name = is_name and not any(other.is_in_names for other in self.parameters)
        return not (is_name or self._is_listed or (own.is_padded and not own.may_be_decimals))

    def _adding(self, variables: Sequence[Variable]) -> list[Reading]:
        """The readings in which one of these is a parameter too, or all are."""
        fit = [own for own in variables if own.kind is not Kind.RECORD]
        kept = [own for own in self.parameters if own.count > 1 or own.origin <= Origin.TABLE]
        choices = [[own] for own in fit[:6]] + [fit] * (len(fit) > 1)
        readings = [reading_with([*kept, *added], self.options) for added in choices]
        readings += [reading for own in fit if own.may_be_decimals for reading in own.readings]
        for word in (own for own in fit if own.levels and own.is_in_names):
            if all(own.isalpha() for own in word.levels):
                readings.append(Reading("the files are named for fields", {"fields": word.levels}))
            elif not word.levels[0] and 2 * np.count_nonzero(word.values) < len(self.pieces):
                odd = list(compress(self.pieces, word.values))
                readings.append(self.without(odd, "those with a further word do not count"))
        return readings

    def without(self, odd: Sequence[Piece], meaning: str) -> Reading:
        """The reading that leaves out some pieces, each by the highest folder with no other."""
        paths = {piece.layout.source.path for piece in odd}
        kept = {piece.layout.source.path for piece in self.pieces} - paths
        shared = {Path(), *(folder for path in kept for folder in path.parents)}
        places = {next(p for p in (*own.parents[::-1], own) if p not in shared) for own in paths}
        return Reading(meaning, {"exclude": [*self.options.exclude, *map(str, sorted(places))]})


def side_by_side(pieces: Sequence[Piece], variables: Sequence[Variable]) -> list[list[int]]:
    """List the pieces of each run, as far as parameters, numbers, folders and files tell."""
    numbers = (own.values for own in variables if own.count > 1 and own.may_name_runs)
    return grouped(range(len(pieces)), (piece.label for piece in labelled(pieces, numbers, 1)))


def reading_with_inputs(inputs: Sequence[str]) -> Reading:
    meaning = "the only input is " if len(inputs) == 1 else "the inputs are "
    return Reading(meaning + ", ".join(inputs), {"inputs": list(inputs)})


def reading_with(parameters: Sequence[Variable], options: ImportOptions | None = None) -> Reading:
    """The reading in which these are all the parameters. Values that `options` fix stay."""
    fixed = {word.partition("=")[0]: word for word in options.parameters} if options else {}
    listed = [own.name for own in parameters]
    meaning = {0: "there is no parameter", 1: "the only parameter is "}.get(len(listed))
    words = [fixed.get(name, name) for name in listed] or [NO_PARAMETERS]
    return Reading((meaning or "the parameters are ") + ", ".join(listed), {"parameters": words})
