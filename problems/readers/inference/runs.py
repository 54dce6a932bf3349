"""The mapping step's end: pieces become runs, checked against each other and read one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference import space
from problems.readers.inference.layout import Field, Layout, find_layout
from problems.readers.inference.parameters import Piece, identify, read_run_table, split_runs
from problems.readers.options import ImportOptions, assignments
from problems.readers.source import Source, blame
from problems.store import check_memory, format_bytes
from problems.trajectories import Trajectories

MAX_RUN_BYTES = 2**35
MAX_DATASET_BYTES = 2**40
_BLOCK = 2**22  # values read at once
_ROUND_OFF = 1e-6  # an imaginary part below this share of the real part is dropped


@dataclass(frozen=True)
class _Run:
    parameters: tuple[float, ...]
    pieces: list[Piece]


class Runs:
    """The runs in some sources, sorted by their parameters. Iterating reads them."""

    def __init__(self, sources: list[Source], options: ImportOptions) -> None:
        self.options = options
        table = read_run_table(options)
        pieces = []
        for source in sources:
            with blame(source):
                layout = find_layout(
                    source, options, len(table.rows) if table and table.files is None else None
                )
                _check_limits(layout, options)
                pieces += split_runs(layout, options)
        self.notes = list(dict.fromkeys(note for piece in pieces for note in piece.layout.notes))
        self.parameter_names = identify(pieces, options, table, self.notes)
        self._runs = _group(pieces)
        self.parameters = np.array([run.parameters for run in self._runs], float)
        self.first = self._runs[0].pieces[0]
        self.times = self._shared_times()
        self._fields = {id(piece.layout): self._matching_fields(piece) for piece in pieces}
        self._complex = [
            self._is_complex(pieces, index) for index in range(len(self.first.layout.fields))
        ]
        self.field_names = self._names()
        stored = {field.array.dtype.str[1:] for piece in pieces for field in piece.layout.fields}
        self.dtype = np.dtype(np.float32 if stored <= {"f2", "f4", "c8"} else np.float64)
        points = math.prod(self.first.layout.space.values())
        self._shape = (len(self.times), points, len(self.field_names))
        self.nbytes = len(self._runs) * math.prod(self._shape) * self.dtype.itemsize
        with blame(self.first):
            _check_bytes(self.nbytes // len(self._runs), self.nbytes)
            self._geometry = space.read_geometry(self.first.layout)
            self._weights = space.read_weights(self.first.layout)
            self._domain, self._order = space.make_domain(self._geometry, self._weights)
        self._latest = (self.first.layout, self._order)
        self._note_space()

    def __iter__(self) -> Iterator[Trajectories]:
        values = self._values(self._runs[0])
        with blame(self.first):
            periods, parameter_periods, derived = self._periods(values)
            domain, keep = space.make_periodic(self._domain, periods, self._weights is not None)
        sizes = zip(domain.axes, domain.shape or (), self._domain.shape or (), strict=False)
        dropped = [axis for axis, size, before in sizes if size < before]
        self.notes += [f"dropped the repeated end point of {', '.join(dropped)}"] if dropped else []
        for index, run in enumerate(self._runs):
            if index:
                values = self._values(run)
            for axis in set(dropped) & derived:
                if space.ends_repeat(values, self._domain, axis) is False:
                    raise InputError(
                        f"{run.pieces[0]}: the ends of {axis} differ, though they repeat in {self.first}; "
                        f"give the period, as in --periodic {axis}=LENGTH"
                    )
            if len(keep) < self._domain.size:
                for frame in values:  # in place, since a run may be large
                    frame[: len(keep)] = frame[keep]
            yield Trajectories(
                self.parameters[index : index + 1],
                self.times,
                values[None, :, : len(keep)],
                domain,
                self.parameter_names,
                self.field_names,
                parameter_periods,
            )
            del values

    def _shared_times(self) -> np.ndarray:
        lines = [
            _distinct(np.concatenate([_times(piece) for piece in run.pieces])) for run in self._runs
        ]
        for run, line in zip(self._runs, lines, strict=True):
            if not space.same_line(lines[0], line):
                raise InputError(
                    f"{run.pieces[0]}: this run{self._setting(run)} has {describe_times(line)}, "
                    f"but that of {self.first} has {describe_times(lines[0])}. "
                    "All runs need the same times: is a file missing or truncated?"
                )
        return lines[0]

    def _setting(self, run: _Run) -> str:
        pairs = [
            f"{name}={value:g}"
            for name, value in zip(self.parameter_names, run.parameters, strict=True)
        ]
        return f" ({', '.join(pairs)})" if pairs else ""

    def _matching_fields(self, piece: Piece) -> list[Field]:
        """The piece's fields, in the order of the first piece's."""
        own, wanted = {field.name: field for field in piece.layout.fields}, self.first.layout.fields
        found = [own[name] for field in wanted for name in names.matching(field.name, own)[:1]]
        if piece.layout.source.is_bare and len(own) == len(wanted) == 1:
            found = list(own.values())
        if len(own) != len(found) or [f.size("field") for f in found] != [
            f.size("field") for f in wanted
        ]:
            raise InputError(
                f"{piece}: holds {names.listing(map(str, own.values()))}, but {self.first} holds "
                f"{names.listing(map(str, wanted))}; choose fields that all files have with --fields"
            )
        return found

    def _is_complex(self, pieces: list[Piece], index: int) -> bool:
        fields = [(piece, self._fields[id(piece.layout)][index]) for piece in pieces]
        fields = [(piece, field) for piece, field in fields if field.array.dtype.kind == "c"]
        for piece, field in fields:
            sizes = [
                (np.abs(block.real).max(), np.abs(block.imag).max())
                for _, block in _blocks(piece, field)
            ]
            real, imaginary = np.max(sizes, axis=0)
            if imaginary > _ROUND_OFF * real:
                return True
        self.notes += (
            [f"dropped the imaginary part of {fields[0][1].name}, which is only round-off"]
            if fields
            else []
        )
        return False

    def _names(self) -> tuple[str, ...]:
        layout, given = self.first.layout, self.options.field_names
        found = tuple(
            name + suffix
            for field, is_complex in zip(layout.fields, self._complex, strict=True)
            for name in layout.component_names(field)
            for suffix in (("_real", "_imag") if is_complex else ("",))
        )
        if given and len(given) != len(found):
            raise InputError(
                f"--field-names has {len(given)} names for the {len(found)} fields {names.listing(found)}"
            )
        return tuple(given) or found

    def _note_space(self) -> None:
        layout = self.first.layout
        has_coordinates = layout.coordinates.points or layout.coordinates.lines
        for axis in layout.space:
            if not (
                has_coordinates if axis in ("point", "cell") else axis in layout.coordinates.lines
            ):
                self.notes.append(
                    f"found no coordinates for {axis}: its entries are numbered from 0"
                )
        if self._domain.shape is None and self._weights is None:
            self.notes.append(
                "found no cells, so all points weigh the same; --cells or --weights changes that"
            )

    def _periods(self, values: np.ndarray) -> tuple[dict[str, float], dict[str, float], set[str]]:
        """The periods of axes and of parameters, and the axes whose period was derived from the values."""
        axes, known = self._domain.axes, [*self._domain.axes, *self.parameter_names]
        declared = self.first.layout.source.periodic
        wanted = {
            found: period
            for name, period in declared.items()
            for found in names.matching(name, known)
        }
        for name, period in assignments(self.options.periodic, "--periodic").items():
            wanted[names.find(name, known, "--periodic")] = period
        periods = {}
        for name, period in wanted.items():
            if name not in axes and not 0 < (period or 0) < math.inf:
                raise InputError(
                    f"a periodic parameter needs a positive period, as in --periodic {name}=360"
                )
            periods[name] = (
                space.find_period(values, self._domain, name) if period is None else period
            )
        return (
            {name: period for name, period in periods.items() if name in axes},
            {name: period for name, period in periods.items() if name not in axes},
            {name for name, period in wanted.items() if period is None},
        )

    def _point_order(self, piece: Piece) -> np.ndarray:
        if piece.layout is not self._latest[0]:
            geometry = space.read_geometry(piece.layout)
            order = (
                self._order
                if geometry.equals(self._geometry)
                else space.align(geometry, self._domain)
            )
            if order is None:
                raise InputError(
                    f"is on a different grid ({space.describe(space.make_domain(geometry)[0])}) from {self.first} "
                    f"({space.describe(self._domain)}); bring all runs and times to the same points"
                )
            self._latest = (piece.layout, order)
        return self._latest[1]

    def _values(self, run: _Run) -> np.ndarray:
        values = np.empty(self._shape, self.dtype)
        owners: dict[tuple[int, int], Piece] = {}
        for piece in run.pieces:
            with blame(piece):
                order, start = self._point_order(piece), 0
                is_sorted = bool((order[1:] > order[:-1]).all())
                rows = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, _times(piece))
                for field, is_complex in zip(
                    self._fields[id(piece.layout)], self._complex, strict=True
                ):
                    columns = slice(start, start := start + field.size("field") * (1 + is_complex))
                    for frames, block in _blocks(piece, field):
                        for row, frame in zip(rows[frames].tolist(), block, strict=True):
                            if not np.isfinite(frame).all():
                                raise InputError(
                                    f"{field.name} holds NaN, infinite or missing values at time {self.times[row]:g}; "
                                    "repair it, or leave this run or field out"
                                )
                            frame = frame if is_sorted else frame[order]
                            parts = (
                                np.stack([frame.real, frame.imag], axis=-1)
                                if is_complex
                                else frame.real
                            )
                            parts = parts.reshape(len(frame), -1)
                            if (row, start) not in owners:
                                values[row, :, columns], owners[row, start] = parts, piece
                            else:
                                self._check_copy(
                                    values[row, :, columns],
                                    parts,
                                    run,
                                    piece,
                                    owners[row, start],
                                    row,
                                )
        return values

    def _check_copy(
        self, kept: np.ndarray, new: np.ndarray, run: _Run, piece: Piece, owner: Piece, row: int
    ) -> None:
        """A frame may come twice, as after a restart, but only with the same values."""
        if np.abs(kept - new).max() <= 2e-7 * np.abs(kept).max():
            note = f"{piece} repeats frames of {owner}; they are kept once"
            self.notes += [] if note in self.notes else [note]
        elif piece is owner:
            raise InputError(
                f"holds two different frames for time {self.times[row]:g}; see --time and --axes"
            )
        else:
            is_one_file = piece.layout.source.path == owner.layout.source.path
            raise InputError(
                f"differs from {owner} at time {self.times[row]:g}, but they have "
                + (
                    f"the same parameters{self._setting(run)}"
                    if run.parameters
                    else "no parameters to tell them apart"
                )
                + ("; pick one with --sample INDEX, or" if is_one_file else "; leave one out, or")
                + " say how the runs differ with --parameters, --pattern or --table"
            )


def describe_times(times: np.ndarray) -> str:
    return (
        f"{len(times)} times from {times[0]:.7g} to {times[-1]:.7g}"
        if len(times) > 1
        else f"1 time, {times[0]:.7g}"
    )


def _times(piece: Piece) -> np.ndarray:
    assert piece.times is not None
    return piece.times


def _distinct(times: np.ndarray) -> np.ndarray:
    """Sorted times, with those that differ only by round-off as one."""
    times = np.unique(times)
    gaps = np.diff(times)
    return times[
        np.concatenate(
            [[True], gaps > np.minimum(2e-7 * np.abs(times[1:]), 1e-3 * gaps.max(initial=0))]
        )
    ]


def _group(pieces: list[Piece]) -> list[_Run]:
    runs: dict[tuple[str, ...], _Run] = {}
    for piece in sorted(pieces, key=lambda piece: (piece.parameters, _times(piece).min())):
        key = tuple(f"{value + 0.0:.12g}" for value in piece.parameters)
        runs.setdefault(key, _Run(piece.parameters, [])).pieces.append(piece)
    return list(runs.values())


def _blocks(piece: Piece, field: Field) -> Iterator[tuple[slice, np.ndarray]]:
    layout = piece.layout
    step = max(1, _BLOCK // (math.prod(layout.space.values()) * field.size("field")))
    for start in range(0, layout.frames, step):
        yield (frames := slice(start, start + step)), layout.read(field, piece.sample, frames)


def _check_limits(layout: Layout, options: ImportOptions) -> None:
    """Refuse from the shapes alone, before any large array is read."""
    point = sum(field.size("field") * field.array.dtype.itemsize for field in layout.fields)
    run = layout.frames * math.prod(layout.space.values()) * point
    _check_bytes(run, run * (math.prod(layout.samples.values()) if options.sample is None else 1))


def _check_bytes(run: int, dataset: int) -> None:
    for what, size, limit in (
        ("one run", run, MAX_RUN_BYTES),
        ("the dataset", dataset, MAX_DATASET_BYTES),
    ):
        if size > limit:
            raise InputError(
                f"too large: {what} would take {format_bytes(size)}, and the limit is {format_bytes(limit)}; "
                "keep fewer times, points or fields"
            )
    check_memory(run, "one run")
