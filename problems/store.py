"""Datasets on disk: NetCDF-4 files, with a variable per field over (sample, time, space).

Format 2 adds steady data, which has no time axis, a group with the cells of a mesh, a mark on
runs that differ in their initial states, and the estimated errors of predictions. Units are
the attribute `units` of each variable, as in the CF conventions.

Format 3 adds each run's part of an official split and its number of frames, the unit of time, the
solver's numbering of the points, input signals, named regions, and series, which have no axes of
space.
"""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from problems.cells import Cells
from problems.domain import Domain
from problems.errors import InputError
from problems.memory import check_memory
from problems.plugins import vouch_for_equation
from problems.split import PART_VARIABLE, PARTS, OfficialSplit
from problems.storage import region_variables, signal_variables
from problems.storage.cache import atomic_write
from problems.storage.lazy import LazyValues, Reader, ValuesFile, stamp_of
from problems.trajectories import Trajectories

FORMAT_VERSION = 3
MOST_COMPRESSION = 2000
CELLS_GROUP = "rombench_cells"
ESTIMATE = "estimated_error"
FRAMES = "rombench_frames"
RESERVED_NAMES = (
    "sample",
    "time",
    "point",
    "quadrature_weight",
    CELLS_GROUP,
    region_variables.GROUP,
    PART_VARIABLE,
    FRAMES,
)


@dataclass(frozen=True)
class StoredDataset:
    """What a dataset file holds.

    Attributes:
        data: The runs.
        equation: The name of the problem that lends its equation.
        generation_seconds: The time that it took to compute one run.
        split: The official split, if it has one. `data` ends with its training runs.
    """

    data: Trajectories
    equation: str | None = None
    generation_seconds: float | None = None
    split: OfficialSplit | None = None

    def in_memory(self) -> "StoredDataset":
        """The same, with all values read from the file."""
        split = self.split and self.split.in_memory()
        return replace(self, data=self.data.in_memory(), split=split)


def write_dataset(
    path: Path | str,
    runs: Trajectories | Iterable[Trajectories],
    equation: str | None = None,
    generation_seconds: float | None = None,
    parts: Sequence[str] = (),
) -> None:
    """Write a dataset file. A failure leaves any earlier file as it was.

    Args:
        path: The file to write, by convention ending in `.nc`.
        runs: The runs, or pieces that share their times, domain and names. Pieces are written one
            by one, so together they may exceed memory.
        equation: The name of a problem whose equation the runs solve.
        generation_seconds: The time that it took to compute one run.
        parts: For each run "train", "valid" or "test", which makes the dataset's default split.
            Pieces of held-out runs may then go on after the times of the training runs.

    Raises:
        InputError: If the names of the axes, parameters and fields clash, or `parts` is no split.
    """
    import h5netcdf

    pieces: Iterator[Trajectories] = iter([runs] if isinstance(runs, Trajectories) else runs)
    first = next(pieces)
    check_names(first)
    if parts and not {"train"} < set(parts) <= set(PARTS):
        raise InputError(f"parts must be among {', '.join(PARTS)}, with train and one other")
    with (
        atomic_write(Path(path)) as temporary,
        CautiousFile(temporary, "w+") as stream,
        h5netcdf.File(stream, "w") as file,
    ):
        file.attrs.update(_header(first, equation, generation_seconds))
        _create_variables(file, first, bool(parts))
        if first.domain.cells:
            _write_cells(file.create_group(CELLS_GROUP), first.domain.cells)
        if first.domain.regions:
            region_variables.write(file, first.domain.regions)
        pieces = chain([first], pieces)
        del first
        count = 0
        for piece in pieces:
            rows = slice(count, count + len(piece.parameters))
            count = rows.stop
            file.resize_dimension("sample", count)
            if parts:
                _write_part(file, rows, piece, parts[rows])
            _write_runs(file, rows, piece)
            if (piece.reference_error or 0) > file.attrs.get("reference_error", 0):
                file.attrs["reference_error"] = piece.reference_error
            del piece  # before the next one is made
            if stream.error:
                break
    vouch_for_equation(equation, Path(path))


def _header(
    data: Trajectories, equation: str | None, generation_seconds: float | None
) -> dict[str, Any]:
    layout = {
        "axes": data.domain.axes,
        "parameters": data.parameter_names,
        "fields": data.field_names,
        "steady": bool(data.steady),
        "free_starts": bool(data.free_starts),
        **({"inputs": data.input_names} if data.inputs else {}),
        **({"series": data.series_names} if data.series_names else {}),
        **({"time_unit": data.units["time"]} if "time" in data.units else {}),
    }
    header = {
        "rombench_format": FORMAT_VERSION,
        "rombench_layout": json.dumps(layout),
        "equation": equation,
        "generation_seconds": generation_seconds,
        "reference_error": data.reference_error,
    }
    return {key: value for key, value in header.items() if value is not None}


def _create_variables(file: Any, data: Trajectories, has_parts: bool) -> None:
    """Write what all runs share, and leave room for their parameters and fields."""
    domain, create = data.domain, partial(file.create_variable, fletcher32=True)
    space = domain.axes if domain.shape else ("point",)
    shape = domain.shape or (domain.size,)
    sizes = dict(zip(space, shape, strict=True))
    time = {} if data.steady else {"time": len(data.times)}
    # Held-out runs may lengthen the time axis, and frames that a run lacks then read as NaN.
    file.dimensions = {"sample": None, **(dict.fromkeys(time) if has_parts else time), **sizes}
    if has_parts:
        create(FRAMES, ("sample",), "i8")
        create(PART_VARIABLE, ("sample",), "i1").attrs.update(
            flag_values=np.arange(len(PARTS), dtype="i1"), flag_meanings=" ".join(PARTS)
        )
        if time:
            file.resize_dimension("time", len(data.times))

    if time:
        create("time", ("time",), data=data.times.astype(float))
    create("quadrature_weight", space, data=domain.weights.reshape(shape))
    lines = domain.coordinates if domain.shape else domain.points.T
    for axis, line in zip(domain.axes, lines, strict=True):
        create(axis, (axis,) if domain.shape else space, data=line)
    for name in data.parameter_names:
        create(name, ("sample",), float)
    if data.estimated_error is not None:
        create(ESTIMATE, ("sample",), float)
    for name, period in {**domain.periodic, **data.parameter_periods}.items():
        file[name].attrs["period"] = period

    chunks = (1, _frames_per_chunk(data), *shape) if time else (1, *shape)
    fill = np.nan if has_parts else None
    for name in data.field_names[data.in_space]:
        create(name, ("sample", *time, *space), data.values.dtype, chunks=chunks, fillvalue=fill)
    for name in data.series_names:
        create(name, ("sample", *time), data.values.dtype, fillvalue=fill)
    if data.inputs:
        signal_variables.create(file, data.input_names)
    for name in (*domain.axes, *data.parameter_names, *data.field_names, *data.input_names):
        if name in data.units:
            file[name].attrs["units"] = data.units[name]
    point_axes = () if domain.shape else domain.axes
    of_runs = (*data.parameter_names, *(PART_VARIABLE, FRAMES) * has_parts)
    file.attrs["coordinates"] = " ".join([*of_runs, *point_axes, "quadrature_weight"])


def _write_cells(group: Any, cells: Cells) -> None:
    """Like blocks share a variable, since a mesh of mixed cells may have very many."""
    alike: dict[tuple[str, int], list[np.ndarray]] = {}
    sequence = []  # each block's variable, and its number of cells
    for kind, numbers in cells.blocks:
        alike.setdefault(key := (kind, numbers.shape[1]), []).append(numbers)
        sequence.append((list(alike).index(key), len(numbers)))

    def create(name: str, dimensions: tuple[str, ...], array: np.ndarray) -> None:
        group.dimensions.update(dict(zip(dimensions, array.shape, strict=True)))
        group.create_variable(name, dimensions, data=array, fletcher32=True)

    group.attrs["centred"] = int(cells.centred)
    group.attrs["kinds"] = json.dumps([kind for kind, _ in alike])
    create("nodes", ("node", "axis"), cells.nodes)
    for index, blocks in enumerate(alike.values()):
        create(f"block{index}", (f"cell{index}", f"corner{index}"), np.concatenate(blocks))
    if len(sequence) > len(alike):
        create("sequence", ("stretch", "block_and_count"), np.array(sequence))
    if cells.numbering is not None:
        create("numbering", ("listed",), cells.numbering)


def _write_part(file: Any, rows: slice, piece: Trajectories, parts: Sequence[str]) -> None:
    if len(parts) != len(piece.parameters):
        raise InputError("parts must have an entry for each run")
    file[PART_VARIABLE][rows] = [PARTS.index(part) for part in parts]
    file[FRAMES][rows] = len(piece.times)
    if not piece.steady and len(piece.times) > len(file["time"]):
        file.resize_dimension("time", len(piece.times))
        file["time"][:] = piece.times


def _write_runs(file: Any, rows: slice, piece: Trajectories) -> None:
    for name, column in zip(piece.parameter_names, piece.parameters.T, strict=True):
        file[name][rows] = column
    if piece.estimated_error is not None:
        file[ESTIMATE][rows] = piece.estimated_error
    for run, signal in enumerate(piece.inputs, rows.start):
        signal.check_span(piece.times[0], piece.times[-1])
        signal_variables.write(file, run, signal)
    shape = piece.domain.shape or (piece.domain.size,)
    frames, stride = len(piece.times), 16 * _frames_per_chunk(piece)
    for index, name in enumerate(piece.field_names):
        for start in range(0, frames, stride):
            block = slice(start, min(start + stride, frames))
            values = piece.values[:, block, :, index]
            values = values.reshape(len(values), -1, *shape)
            if name in piece.series_names:
                values = values.reshape(*values.shape[:2], -1)[..., 0]
            if piece.steady:
                file[name][rows] = values[:, 0]
            else:
                file[name][rows, block] = values


def _frames_per_chunk(data: Trajectories) -> int:
    return int(np.clip(2**18 // data.domain.size, 1, len(data.times)))


class CautiousFile(io.FileIO):
    """A file that raises a failure to write only when it is closed: HDF5 would crash on it."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._deferred():
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._deferred():
            super().truncate(size)
        return size or 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.error:
            raise self.error

    @contextmanager
    def _deferred(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error


def read_dataset(path: Path | str, lazy: bool = False) -> StoredDataset:
    """Read a dataset file.

    Args:
        path: A file from `rombench import`, `rombench solve` or `write_dataset`.
        lazy: Whether to leave the values in the file, to be read and checked when they are used.

    Raises:
        InputError: If the file is missing, damaged, of another format, or larger than memory.
    """
    import h5netcdf

    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with _blamed_on(path):
        _check_header(path)
        with h5netcdf.File(path, "r", phony_dims="sort") as file:
            data, split = _read_runs(file, path), None
            if PART_VARIABLE in file.variables:
                parts = [PARTS[index] for index in file[PART_VARIABLE][...]]
                split = OfficialSplit.of(data, parts, file[FRAMES][...].tolist())
                data = data.select(frames=split.train_frames)
            seconds = _number(file, "generation_seconds")
            stored = StoredDataset(data, file.attrs.get("equation"), seconds, split)
    return stored if lazy else stored.in_memory()


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: damaged, or not a rombench dataset ({error}); "
            "other formats go through `rombench import`"
        ) from error


@dataclass(frozen=True)
class _FieldsFile(ValuesFile):
    """A variable for each field, whose dimensions another program may have reordered."""

    dimensions: dict[str, tuple[str, ...]]  # by field
    space: tuple[str, ...]

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        import h5py

        with _blamed_on(self.path), h5py.File(self.path, "r") as file:
            yield partial(self._read, {name: file[name] for name in self.dimensions})

    def _read(self, variables: dict[str, Any], run: int, frames: slice) -> np.ndarray:
        wanted = {"sample": slice(run, run + 1), "time": frames}
        values = np.empty((frames.stop - frames.start, *self.shape[2:]), self.dtype)
        for index, (name, own) in enumerate(self.dimensions.items()):
            part = variables[name][tuple(wanted.get(each, slice(None)) for each in own)]
            if not np.isfinite(part).all():
                raise InputError(f"field {name} holds NaN or infinite values in run {run}")
            order = [own.index(each) for each in (*wanted, *self.space) if each in own]
            values[..., index] = part.transpose(order).reshape(len(values), -1)
        return values


def _read_runs(file: Any, path: Path) -> Trajectories:
    layout = json.loads(file.attrs["rombench_layout"])
    axes, names, fields = (tuple(layout[key]) for key in ("axes", "parameters", "fields"))
    steady = layout.get("steady", False)
    domain, count = (
        replace(
            _read_domain(file, axes), cells=_read_cells(path), regions=region_variables.read(file)
        ),
        file.dimensions["sample"].size,
    )
    times = np.zeros(1) if steady else file["time"][...]
    space = axes if domain.shape else ("point",)

    shape, dtype = (count, len(times), domain.size, len(fields)), file[fields[0]].dtype
    dimensions = {name: file[name].dimensions for name in fields}
    source = _FieldsFile(path.absolute(), stamp_of(path), shape, dtype, dimensions, space)
    values: Any = LazyValues.of(source)

    columns = np.array([file[name][...] for name in names], float).reshape(len(names), count)
    periods = {name: _number(file[name], "period") for name in names}
    periodic = {name: period for name, period in periods.items() if period is not None}
    error = _number(file, "reference_error")
    kind = {"steady": steady, "free_starts": layout.get("free_starts", False)}
    kind["series_names"] = tuple(layout.get("series", ()))
    inputs = tuple(layout.get("inputs", ()))
    kind["inputs"] = signal_variables.read(file, inputs) if inputs else ()
    described = [name for name in (*axes, *names, *fields, *inputs) if "units" in file[name].attrs]
    kind["units"] = {name: str(file[name].attrs["units"]) for name in described}
    kind["units"] |= {"time": layout["time_unit"]} if "time_unit" in layout else {}
    if ESTIMATE in set(file.variables) - {*axes, *names, *fields, *inputs}:
        kind["estimated_error"] = file[ESTIMATE][...]
    return Trajectories(columns.T, times, values, domain, names, fields, periodic, error, **kind)


def _read_domain(file: Any, axes: tuple[str, ...]) -> Domain:
    lines = [file[axis][...].astype(float) for axis in axes]
    periods = tuple(_number(file[axis], "period") for axis in axes)
    weights = file["quadrature_weight"]
    if "point" in file.dimensions:
        return Domain(np.stack(lines, axis=-1), weights[...], axes, periods)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(axes))
    shape = tuple(map(len, lines))
    order = [weights.dimensions.index(axis) for axis in axes]
    return Domain(points, weights[...].transpose(order).ravel(), axes, periods, shape)


def _read_cells(path: Path) -> Cells | None:
    import h5py

    with h5py.File(path, "r") as file:
        if not isinstance(group := file.get(CELLS_GROUP), h5py.Group):
            return None
        check_memory(sum(array.nbytes for array in group.values()), "its cells")
        kinds = json.loads(group.attrs["kinds"])
        blocks = tuple((kind, group[f"block{index}"][()]) for index, kind in enumerate(kinds))
        if "sequence" in group:
            blocks = tuple(_stretches(blocks, group["sequence"][()]))
        numbering = group["numbering"][()] if "numbering" in group else None
        return Cells(group["nodes"][()], blocks, bool(group.attrs["centred"]), numbering)


def _stretches(blocks: tuple, sequence: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    done = [0] * len(blocks)
    for index, count in sequence.tolist():
        kind, numbers = blocks[index]
        yield kind, numbers[done[index] : done[index] + count]
        done[index] += count


def _number(owner: Any, attribute: str) -> float | None:
    return float(owner.attrs[attribute]) if attribute in owner.attrs else None


def check_names(data: Trajectories, advice: str = "") -> None:
    """Refuse names that a dataset file cannot hold."""
    reserved = [*RESERVED_NAMES, *[ESTIMATE] * (data.estimated_error is not None)]
    reserved += signal_variables.RESERVED_NAMES if data.inputs else ()
    own = (*data.domain.axes, *data.parameter_names, *data.field_names, *data.input_names)
    names = [*reserved, *own]
    bad = {name for name in names if names.count(name) > 1 or "/" in name or name in ("", ".")}
    if bad:
        raise InputError(
            "axes, parameters, fields and inputs need distinct names without '/', "
            f"other than {', '.join(reserved)}; rename {', '.join(sorted(bad))}{advice}"
        )


def _check_header(path: Path) -> None:
    import h5py

    with h5py.File(path, "r") as file:
        if "rombench_format" not in file.attrs:
            raise InputError("not a rombench dataset; convert it with `rombench import`")
        if (version := np.ravel(file.attrs["rombench_format"])[0]) > FORMAT_VERSION:
            raise InputError(
                f"dataset format {version} is newer than this release reads; upgrade rombench"
            )
        arrays = [item for item in file.values() if isinstance(item, h5py.Dataset)]
        # A header may claim far more values than the file can hold, which would be read for days.
        if sum(array.nbytes for array in arrays) < MOST_COMPRESSION * path.stat().st_size:
            fields = [file[name] for name in json.loads(file.attrs["rombench_layout"])["fields"]]
            arrays = [array for array in arrays if array not in fields]
        check_memory(sum(array.nbytes for array in arrays), "this dataset")
