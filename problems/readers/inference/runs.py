"""Pieces become runs, which are checked against each other before their values are read."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from problems import names
from problems.errors import InputError
from problems.memory import check_memory, format_bytes
from problems.readers.inference.common_times import find_common_times, looks_truncated, on_one_clock
from problems.readers.inference.differences import STEADY_RUNS, Differences
from problems.readers.inference.fields import Field
from problems.readers.inference.layout import Layout, find_layout
from problems.readers.inference.parameters import Identified, identify
from problems.readers.inference.pieces import Piece, all_times, split_runs
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.space import Space, find_space, same_line
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Source, blame, left_out
from problems.signals import Signal

MAX_RUN_BYTES = 2**35
MAX_DATASET_BYTES = 2**40
_BLOCK = 2**22  # values read at once
_ROUND_OFF = 1e-6  # an imaginary part below this share of the real part is dropped


@dataclass(frozen=True)
class Run:
    parameters: tuple[float, ...]
    pieces: tuple[Piece, ...]
    times: np.ndarray  # its own
    signal: Signal | None = None
    series: np.ndarray | None = None  # (k, s), at the common times

    @property
    def part(self) -> str:
        return self.pieces[0].part

    def setting(self, parameter_names: Sequence[str]) -> str:
        """The parameters in brackets after a space, to go into a message."""
        pairs = zip(parameter_names, self.parameters, strict=True)
        listed = ", ".join(f"{name}={value:g}" for name, value in pairs)
        return f" ({listed})" if listed else ""


@dataclass(frozen=True)
class SharedFields:
    """The fields that all runs hold."""

    by_layout: Mapping[Layout, tuple[Field, ...]]  # each in the order of the first piece's
    is_complex: tuple[bool, ...]  # in that order
    chosen: tuple[int, ...]  # of their real components, those that the dataset has
    field_names: tuple[str, ...]  # of these, in the dataset
    arrays: tuple[str, ...]  # that these come from
    dtype: np.dtype
    notes: tuple[str, ...]

    @property
    def widths(self) -> list[int]:
        """The real components of each field."""
        fields = zip(next(iter(self.by_layout.values())), self.is_complex, strict=True)
        return [field.size("field") * (1 + is_complex) for field, is_complex in fields]


@dataclass(frozen=True, eq=False)
class Runs:
    """All that is known of the runs before their values are read."""

    each: tuple[Run, ...]  # sorted by their parameters
    differences: Differences
    times: Mapping[str, np.ndarray]  # by the part of an official split, else under ""
    contents: SharedFields
    space: Space
    notes: tuple[str, ...]
    steady: bool
    units: Mapping[str, str]  # of the parameters, the inputs and the time
    moving: tuple[str, ...] = ()  # the axes along which the mesh's points move
    series_names: tuple[str, ...] = ()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(names.clean(own.name) for own in self.differences.parameters)

    @property
    def parts(self) -> list[str]:
        """Each run's part of the official split, if there is one."""
        return [run.part for run in self.each if run.part]

    @property
    def field_names(self) -> tuple[str, ...]:
        displacements = (f"displacement_{axis}" for axis in self.moving)
        return (*self.contents.field_names, *displacements, *self.series_names)

    @property
    def nbytes(self) -> int:
        frame = self.space.domain.size * len(self.field_names) * self.contents.dtype.itemsize
        return sum(len(self.times[run.part]) for run in self.each) * frame

    @property
    def first(self) -> Piece:
        return self.each[0].pieces[0]

    @property
    def parameters(self) -> np.ndarray:
        return np.array([run.parameters for run in self.each], float)


def find_runs(
    sources: Sequence[Source], options: ImportOptions, table: RunTable | None = None
) -> Runs:
    """The runs in some sources, with the times, fields and points that they share."""
    return align_runs(identify(find_pieces(sources, options, table), options, table), options)


def find_pieces(
    sources: Sequence[Source], options: ImportOptions, table: RunTable | None = None
) -> list[Piece]:
    return [piece for source in sources for piece in _pieces_of(source, options, table)]


def align_runs(identified: Identified, options: ImportOptions) -> Runs:
    """Find the times, fields and points that some runs share."""
    pieces = [piece for run in identified.runs for piece in run]
    layout_notes = dict.fromkeys(note for piece in pieces for note in piece.layout.notes)
    differences = identified.differences
    groups, unit = on_one_clock(identified.runs, options.dt or 1.0)
    runs = tuple(Run(own[0].parameters, tuple(own), _distinct_times(own)) for own in groups)
    notes = (*layout_notes, *identified.notes)
    is_one_frame = all(len(run.times) == 1 and same_line(run.times, runs[0].times) for run in runs)
    if steady := options.steady or is_one_frame:
        _check_ends(runs, differences, options)
        has_frames = any(len(run.times) > 1 for run in runs)
        notes += left_out(["all frames of a run but its last"] * has_frames, "they are --steady")
        time = runs[0].times[0] * is_one_frame
        notes += left_out([f"the time {time:g}"] * bool(time), "it is every run's only one")
        runs = tuple(map(_last_pieces, runs))
        times = {run.part: np.zeros(1) for run in runs}
    else:
        times = _times_of_parts(runs, differences, options)
    first, frames = runs[0].pieces[0], max(map(len, times.values()))
    if differences.free_starts and min(len(runs), frames) < 2:
        raise InputError(
            f"--initial-states needs several runs of several frames, and there are {len(runs)} "
            f"of {frames}; see --axes, --time and --pattern"
        )
    contents = _shared_contents([piece for run in runs for piece in run.pieces], first, options)

    points = math.prod(first.layout.space.values())
    run_bytes = frames * points * sum(contents.widths) * contents.dtype.itemsize
    with blame(first):
        _check_bytes(run_bytes, len(runs) * run_bytes)
        space = find_space(first.layout)
    units = {names.clean(own.name): own.unit for own in differences.parameters}
    units["time"] = "" if steady or options.dt else identified.time_unit or unit
    notes += (*contents.notes, *space.notes)
    return Runs(runs, differences, times, contents, space, notes, steady, units)


def read_blocks(piece: Piece, field: Field) -> Iterator[tuple[slice, np.ndarray]]:
    """A field's values in a piece, a few frames at a time: which frames, and their values."""
    layout = piece.layout
    step = max(1, _BLOCK // (math.prod(layout.space.values()) * field.size("field")))
    for start in range(0, layout.frames, step):
        frames = slice(start, start + step)
        yield frames, layout.read(field, piece.sample, frames)


def describe_times(times: np.ndarray) -> str:
    if len(times) > 1:
        return f"{len(times)} times from {times[0]:.7g} to {times[-1]:.7g}"
    return f"1 time, {times[0]:.7g}"


def _pieces_of(source: Source, options: ImportOptions, table: RunTable | None) -> list[Piece]:
    with blame(source):
        layout = find_layout(source, options, table.run_count if table else None)
        _check_limits(layout, options)
        return split_runs(layout, options)


def _last_pieces(run: Run) -> Run:
    pieces = [piece for piece in run.pieces if piece.known_times.max() >= run.times[-1]]
    return Run(run.parameters, tuple(pieces), _distinct_times(pieces))


def _check_ends(runs: Sequence[Run], differences: Differences, options: ImportOptions) -> None:
    """A steady run that ends before the others has converged, or has been killed."""
    ends = [float(np.float32(run.times[-1])) for run in runs]
    if options.converged or len(set(ends)) == 1:
        return
    early = [run for run, end in zip(runs, ends, strict=True) if end < max(ends)]
    readings = [Reading("all have converged", {"converged": True}), *differences.fewer_parameters()]
    if len(runs) - len(early) > 1:
        readings.append(_without(early, differences))
    raise AmbiguityError(
        f"{_named(early[0], differences)} ends at time {early[0].times[-1]:g}, and others at "
        f"{max(ends):g}; nothing says whether it has converged or was stopped",
        readings,
    )


def _times_of_parts(
    runs: Sequence[Run], differences: Differences, options: ImportOptions
) -> dict[str, np.ndarray]:
    """The same for all runs, except that held-out runs may go on after the training runs."""
    parts = {part: [own for own in runs if own.part == part] for part in {r.part for r in runs}}
    if len(parts) > 1:
        times = {part: _shared_times(own, differences, options) for part, own in parts.items()}
        longest = max(times.values(), key=len)
        if all(len(own) >= len(times["train"]) for own in times.values()) and all(
            same_line(own, longest[: len(own)]) for own in times.values()
        ):
            return {part: longest[: len(own)] for part, own in times.items()}
    return dict.fromkeys(parts, _shared_times(runs, differences, options))


def _shared_times(
    runs: Sequence[Run], differences: Differences, options: ImportOptions
) -> np.ndarray:
    own = [run.times for run in runs]
    if all(same_line(own[0], times) for times in own):
        return own[0]
    if options.common_times or not looks_truncated(own):
        return find_common_times(own)
    counts = Counter(map(describe_times, own))
    usual = max(runs, key=lambda run: (counts[describe_times(run.times)], len(run.times)))
    odd = [run for run in runs if not same_line(usual.times, run.times)]
    if max(map(len, own)) == 1:
        readings = [] if options.time else [STEADY_RUNS, *differences.fewer_parameters()]
    else:
        readings = [Reading("only the span that all cover counts", {"common_times": True})]
        readings += [_without(odd, differences)] * (len(runs) - len(odd) > 1)
    raise AmbiguityError(
        f"{_named(odd[0], differences)} has {describe_times(odd[0].times)}, "
        f"but that of {usual.pieces[0]} has {describe_times(usual.times)}. "
        "All runs need the same times, unless they are --steady; is a frame or a file missing?",
        readings,
    )


def _named(run: Run, differences: Differences) -> str:
    return f"{run.pieces[0]}: this run{run.setting([own.name for own in differences.parameters])}"


def _without(odd: Sequence[Run], differences: Differences) -> Reading:
    pieces = [piece for run in odd for piece in run.pieces]
    return differences.without(pieces, "such runs are unfinished")


def _distinct_times(pieces: Sequence[Piece]) -> np.ndarray:
    """The sorted times of a run, with those that differ only by round-off as one."""
    times = all_times(pieces)
    gaps = np.diff(times)
    round_off = np.minimum(2e-7 * np.abs(times[1:]), 1e-3 * gaps.max(initial=0))
    return times[np.concatenate([[True], gaps > round_off])]


def _shared_contents(pieces: Sequence[Piece], first: Piece, options: ImportOptions) -> SharedFields:
    by_layout = {piece.layout: _matching_fields(piece, first) for piece in pieces}
    is_complex, notes = [], []
    for index in range(len(first.layout.fields)):
        held = [(piece, by_layout[piece.layout][index]) for piece in pieces]
        as_complex = [(piece, field) for piece, field in held if field.array.dtype.kind == "c"]
        is_complex.append(any(_has_imaginary_part(piece, field) for piece, field in as_complex))
        if as_complex and not is_complex[index]:
            _, field = as_complex[0]
            notes.append(f"left out the imaginary part of {field.name}: it is only round-off")

    chosen, field_names, arrays = _components(first.layout, is_complex, options)
    stored = {field.array.dtype.str[1:] for layout in by_layout for field in layout.fields}
    dtype = np.dtype(np.float32 if stored <= {"f2", "f4", "c8"} else np.float64)
    return SharedFields(
        by_layout, tuple(is_complex), chosen, field_names, arrays, dtype, tuple(notes)
    )


def _matching_fields(piece: Piece, first: Piece) -> tuple[Field, ...]:
    """The piece's fields, in the order of the first piece's."""
    own, wanted = {field.name: field for field in piece.layout.fields}, first.layout.fields
    if piece.layout.source.is_bare and len(own) == len(wanted) == 1:
        found = list(own.values())
    else:
        found = [own[name] for field in wanted for name in names.matching(field.name, own)[:1]]
    counts = [[field.size("field") for field in fields] for fields in (found, wanted)]
    if len(own) != len(found) or counts[0] != counts[1]:
        raise InputError(
            f"{piece}: holds {names.listing(map(str, own.values()))}, "
            f"but {first} holds {names.listing(map(str, wanted))}; "
            "choose fields that all files have with --fields"
        )
    return tuple(found)


def _has_imaginary_part(piece: Piece, field: Field) -> bool:
    blocks = (block for _, block in read_blocks(piece, field))
    sizes = [(np.abs(block.real).max(), np.abs(block.imag).max()) for block in blocks]
    real, imaginary = np.max(sizes, axis=0)
    return bool(imaginary > _ROUND_OFF * real)


def _components(
    layout: Layout, is_complex: Sequence[bool], options: ImportOptions
) -> tuple[tuple[int, ...], tuple[str, ...], tuple[str, ...]]:
    """The real components that --fields asks for, or all: their places, names and arrays."""
    found = []
    for field, has_two_parts in zip(layout.fields, is_complex, strict=True):
        for name in layout.component_names(field):
            own = [f"{name}_real", f"{name}_imag"] if has_two_parts else [name]
            found += [(each, field.name) for each in own]
    components, arrays = zip(*found, strict=True)
    chosen = [] if options.fields else list(range(len(found)))
    for wanted in options.fields:
        whole = names.matching(wanted, dict.fromkeys(arrays))
        chosen += [at for at, array in enumerate(arrays) if array in whole[:1]] or [
            components.index(names.find(wanted, components, "--fields"))
        ]
    own_names, given = tuple(components[at] for at in chosen), options.field_names
    if given and len(given) != len(chosen):
        raise InputError(
            f"--field-names has {len(given)} names "
            f"for the {len(chosen)} fields {names.listing(own_names)}"
        )
    return tuple(chosen), tuple(given or own_names), tuple(arrays[at] for at in chosen)


def _check_limits(layout: Layout, options: ImportOptions) -> None:
    """Refuse from the shapes alone, before any large array is read."""
    point = sum(field.size("field") * field.array.dtype.itemsize for field in layout.fields)
    run = layout.frames * math.prod(layout.space.values()) * point
    count = math.prod(layout.samples.values()) if options.sample is None else 1
    _check_bytes(run, run * count)


def _check_bytes(run: int, dataset: int) -> None:
    limits = (("one run", run, MAX_RUN_BYTES), ("the dataset", dataset, MAX_DATASET_BYTES))
    for what, size, limit in limits:
        if size > limit:
            raise InputError(
                f"too large: {what} would take {format_bytes(size)}, "
                f"and the limit is {format_bytes(limit)}; keep fewer times, points or fields"
            )
    check_memory(run, "one run")
