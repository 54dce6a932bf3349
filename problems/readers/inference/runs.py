"""Pieces become runs, which are checked against each other before their values are read."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from problems.errors import InputError
from problems.memory import check_memory, format_bytes
from problems.readers import names
from problems.readers.inference.common_times import find_common_times, in_one_unit, looks_truncated
from problems.readers.inference.fields import Field
from problems.readers.inference.layout import Layout, find_layout
from problems.readers.inference.parameters import identify
from problems.readers.inference.pieces import NO_SIGNALS, Piece, all_times, grouped, split_runs
from problems.readers.inference.run_table import RunTable
from problems.readers.inference.space import Space, find_space, same_line
from problems.readers.options import ImportOptions
from problems.readers.source import Source, blame

MAX_RUN_BYTES = 2**35
MAX_DATASET_BYTES = 2**40
_BLOCK = 2**22  # values read at once
_ROUND_OFF = 1e-6  # an imaginary part below this share of the real part is dropped


@dataclass(frozen=True)
class Run:
    parameters: tuple[float, ...]
    pieces: tuple[Piece, ...]
    times: np.ndarray  # its own

    def setting(self, parameter_names: Sequence[str]) -> str:
        """The parameters in brackets after a space, to go into a message."""
        pairs = zip(parameter_names, self.parameters, strict=True)
        listed = ", ".join(f"{name}={value:g}" for name, value in pairs)
        return f" ({listed})" if listed else ""


@dataclass(frozen=True)
class Contents:
    """The fields that all runs hold."""

    by_layout: Mapping[Layout, tuple[Field, ...]]  # each in the order of the first piece's
    is_complex: tuple[bool, ...]  # in that order
    field_names: tuple[str, ...]  # in the dataset: one for each real component
    dtype: np.dtype
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Runs:
    """All that is known of the runs before their values are read."""

    each: tuple[Run, ...]  # sorted by their parameters
    parameter_names: tuple[str, ...]
    times: np.ndarray
    contents: Contents
    space: Space
    notes: tuple[str, ...]
    steady: bool
    signals: tuple[str, ...]  # what varies with time alone
    table_units: Mapping[str, str]  # by the titles of the design table
    free_starts: bool = False
    moving: tuple[str, ...] = ()  # the axes along which the mesh's points move

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*self.contents.field_names, *(f"displacement_{axis}" for axis in self.moving))

    @property
    def nbytes(self) -> int:
        frame = self.space.domain.size * len(self.field_names) * self.contents.dtype.itemsize
        return len(self.each) * len(self.times) * frame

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
    pieces = [piece for source in sources for piece in _pieces_of(source, options, table)]
    layout_notes = dict.fromkeys(note for piece in pieces for note in piece.layout.notes)
    identified = identify(pieces, options, table)
    groups, time_notes = in_one_unit(_group(identified.pieces), options.dt or 1.0)
    runs = tuple(Run(own[0].parameters, tuple(own), _distinct_times(own)) for own in groups)
    if options.steady:
        if any(len(run.times) > 1 for run in runs):
            time_notes += ("left out all frames of a run but its last, as --steady asks",)
        runs, times = tuple(map(_last_pieces, runs)), np.zeros(1)
    else:
        times = _shared_times(runs, identified.parameter_names, options)
    first = runs[0].pieces[0]
    if options.initial_states and min(len(runs), len(times)) < 2:
        raise InputError(
            f"--initial-states needs several runs of several frames, and there are {len(runs)} "
            f"of {len(times)}; see --axes, --time and --pattern"
        )
    contents = _shared_contents([piece for run in runs for piece in run.pieces], first, options)

    points = math.prod(first.layout.space.values())
    run_bytes = len(times) * points * len(contents.field_names) * contents.dtype.itemsize
    with blame(first):
        _check_bytes(run_bytes, len(runs) * run_bytes)
        space = find_space(first.layout)
    return Runs(
        runs,
        identified.parameter_names,
        times,
        contents,
        space,
        notes=(*layout_notes, *identified.notes, *time_notes, *contents.notes, *space.notes),
        steady=times.tolist() == [0],
        signals=(*first.layout.signals, *identified.changing),
        free_starts=options.initial_states,
        table_units=table.units if table else {},
    )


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


def _group(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Pieces whose parameters agree to twelve digits are one run, unless their labels differ."""
    pieces = sorted(pieces, key=lambda own: (own.parameters, own.label, own.known_times.min()))
    keys = ((*(float(f"{value:.12g}") for value in own.parameters), own.label) for own in pieces)
    return grouped(pieces, keys)


def _last_pieces(run: Run) -> Run:
    pieces = [piece for piece in run.pieces if piece.known_times.max() >= run.times[-1]]
    return Run(run.parameters, tuple(pieces), _distinct_times(pieces))


def _shared_times(
    runs: Sequence[Run], parameter_names: Sequence[str], options: ImportOptions
) -> np.ndarray:
    first, own = runs[0], [run.times for run in runs]
    others = [run for run in runs if not same_line(first.times, run.times)]
    if not others:
        return first.times
    if options.common_times or not looks_truncated(own):
        return find_common_times(own)

    def described(run: Run) -> str:
        units = run.pieces[0].layout.source.time_units
        return describe_times(run.times) + (f" (written in {units})" if units else "")

    odd = max(others, key=lambda run: abs(np.ptp(run.times) - np.ptp(first.times)))
    advice = "is a file missing or truncated? If not, --common-times interpolates the runs"
    if len(odd.times) == 1:
        advice = (
            f"say --steady if time does not matter. If a parameter varies with it: {NO_SIGNALS}"
        )
    raise InputError(
        f"{odd.pieces[0]}: this run{odd.setting(parameter_names)} has {described(odd)}, "
        f"but that of {first.pieces[0]} has {described(first)}. "
        f"All runs need the same times: {advice}"
    )


def _distinct_times(pieces: Sequence[Piece]) -> np.ndarray:
    """The sorted times of a run, with those that differ only by round-off as one."""
    times = all_times(pieces)
    gaps = np.diff(times)
    round_off = np.minimum(2e-7 * np.abs(times[1:]), 1e-3 * gaps.max(initial=0))
    return times[np.concatenate([[True], gaps > round_off])]


def _shared_contents(pieces: Sequence[Piece], first: Piece, options: ImportOptions) -> Contents:
    by_layout = {piece.layout: _matching_fields(piece, first) for piece in pieces}
    is_complex, notes = [], []
    for index in range(len(first.layout.fields)):
        held = [(piece, by_layout[piece.layout][index]) for piece in pieces]
        as_complex = [(piece, field) for piece, field in held if field.array.dtype.kind == "c"]
        is_complex.append(any(_has_imaginary_part(piece, field) for piece, field in as_complex))
        if as_complex and not is_complex[index]:
            _, field = as_complex[0]
            notes.append(f"dropped the imaginary part of {field.name}, which is only round-off")

    field_names = _field_names(first.layout, is_complex, options)
    stored = {field.array.dtype.str[1:] for layout in by_layout for field in layout.fields}
    dtype = np.dtype(np.float32 if stored <= {"f2", "f4", "c8"} else np.float64)
    return Contents(by_layout, tuple(is_complex), field_names, dtype, tuple(notes))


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


def _field_names(
    layout: Layout, is_complex: Sequence[bool], options: ImportOptions
) -> tuple[str, ...]:
    found = []
    for field, has_two_parts in zip(layout.fields, is_complex, strict=True):
        for name in layout.component_names(field):
            found += [f"{name}_real", f"{name}_imag"] if has_two_parts else [name]
    given = options.field_names
    if given and len(given) != len(found):
        raise InputError(
            f"--field-names has {len(given)} names "
            f"for the {len(found)} fields {names.listing(found)}"
        )
    return tuple(given or found)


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
