"""Datasets on disk: NetCDF-4 files with a variable per field, over (sample, time, grid axes or point)."""

import io
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from problems.cache import atomic_write
from problems.domain import Domain
from problems.errors import InputError
from problems.trajectories import Trajectories

FORMAT_VERSION = 1
RESERVED_NAMES = ("sample", "time", "point", "quadrature_weight")


@dataclass(frozen=True)
class StoredDataset:
    data: Trajectories
    equation: str | None = None  # the problem that lends its equation
    generation_seconds: float | None = None  # per run


def write_dataset(
    path: Path | str,
    runs: Trajectories | Iterable[Trajectories],
    equation: str | None = None,
    generation_seconds: float | None = None,
) -> None:
    """Write runs that share times, domain and names. An iterable is written piece by piece, so it may exceed memory."""
    import h5netcdf

    pieces: Iterator[Trajectories] = iter([runs] if isinstance(runs, Trajectories) else runs)
    first = next(pieces)
    domain, space = first.domain, ("point",) if first.domain.shape is None else first.domain.axes
    shape = domain.shape or (domain.size,)
    check_names(first)
    layout = {"axes": domain.axes, "parameters": first.parameter_names, "fields": first.field_names}
    optional = {
        "equation": equation,
        "generation_seconds": generation_seconds,
        "reference_error": first.reference_error,
    }
    with (
        atomic_write(Path(path)) as temporary,
        _Stream(temporary, "w+") as stream,
        h5netcdf.File(stream, "w") as file,
    ):
        file.attrs.update(
            {"rombench_format": FORMAT_VERSION, "rombench_layout": json.dumps(layout)}
        )
        file.attrs.update({key: value for key, value in optional.items() if value is not None})
        file.dimensions = {
            "sample": None,
            "time": len(first.times),
            **dict(zip(space, shape, strict=True)),
        }
        file.create_variable("time", ("time",), data=first.times.astype(float), fletcher32=True)
        file.create_variable(
            "quadrature_weight", space, data=domain.weights.reshape(shape), fletcher32=True
        )
        for axis, line in zip(
            domain.axes, domain.coordinates if domain.shape else domain.points.T, strict=True
        ):
            file.create_variable(
                axis, (axis,) if domain.shape else space, data=line, fletcher32=True
            )
        for name in first.parameter_names:
            file.create_variable(name, ("sample",), float, fletcher32=True)
        for name, period in {**domain.periodic, **first.parameter_periods}.items():
            file[name].attrs["period"] = period
        frames = int(np.clip(2**18 // domain.size, 1, len(first.times)))
        dtype, chunks = first.values.dtype, (1, frames, *shape)
        for name in first.field_names:
            file.create_variable(
                name, ("sample", "time", *space), dtype, chunks=chunks, fletcher32=True
            )
        file.attrs["coordinates"] = " ".join(
            [*first.parameter_names, *(() if domain.shape else domain.axes), "quadrature_weight"]
        )
        pieces = chain([first], pieces)
        del first
        count = 0
        for piece in pieces:
            rows = slice(count, count := count + len(piece.parameters))
            file.resize_dimension("sample", count)
            for name, column in zip(piece.parameter_names, piece.parameters.T, strict=True):
                file[name][rows] = column
            for index, name in enumerate(piece.field_names):
                for start in range(0, len(piece.times), 16 * frames):
                    block = slice(start, min(start + 16 * frames, len(piece.times)))
                    file[name][rows, block] = piece.values[:, block, :, index].reshape(
                        len(piece.values), -1, *shape
                    )
            del piece  # before the next one is made
            if stream.error:
                break


class _Stream(io.FileIO):
    """A file that keeps a failure to write from HDF5, which would crash the process, and raises it when closed."""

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


def read_dataset(path: Path | str) -> StoredDataset:
    import xarray

    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        _check_header(path)
        with xarray.open_dataset(
            path, engine="h5netcdf", decode_cf=False, phony_dims="sort", cache=False
        ) as file:
            layout = json.loads(file.attrs["rombench_layout"])
            periods = {
                name: float(file[name].attrs["period"])
                for name in file.variables
                if "period" in file[name].attrs
            }
            axes, names, fields = (tuple(layout[key]) for key in ("axes", "parameters", "fields"))
            on_grid = "point" not in file.dims
            space = axes if on_grid else ("point",)
            lines = [file[axis].values.astype(float) for axis in axes]
            domain = Domain(
                np.stack(np.meshgrid(*lines, indexing="ij") if on_grid else lines, axis=-1).reshape(
                    -1, len(axes)
                ),
                file["quadrature_weight"].transpose(*space).values.ravel(),
                axes,
                tuple(periods.get(axis) for axis in axes),
                tuple(map(len, lines)) if on_grid else None,
            )
            count, times = file.sizes["sample"], file["time"].values
            values = np.empty((count, len(times), domain.size, len(fields)), file[fields[0]].dtype)
            for index, name in enumerate(fields):
                for run in range(count):
                    values[run, ..., index] = (
                        file[name][{"sample": run}]
                        .transpose("time", *space)
                        .values.reshape(len(times), -1)
                    )
                    if not np.isfinite(values[run, ..., index]).all():
                        raise InputError(f"field {name} holds NaN or infinite values in run {run}")
            parameters = (
                np.array([file[name].values for name in names], float).reshape(len(names), count).T
            )
            error, seconds = (
                float(file.attrs[key]) if key in file.attrs else None
                for key in ("reference_error", "generation_seconds")
            )
            periodic = {name: periods[name] for name in names if name in periods}
            data = Trajectories(parameters, times, values, domain, names, fields, periodic, error)
            return StoredDataset(data, file.attrs.get("equation"), seconds)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: damaged, or not a rombench dataset ({error}); other formats go through `rombench import`"
        ) from error


def check_names(data: Trajectories, advice: str = "") -> None:
    names = [*RESERVED_NAMES, *data.domain.axes, *data.parameter_names, *data.field_names]
    if bad := sorted(
        {name for name in names if names.count(name) > 1 or "/" in name or name in ("", ".")}
    ):
        raise InputError(
            f"axes, parameters and fields need distinct names without '/', other than {', '.join(RESERVED_NAMES)}; "
            f"rename {', '.join(bad)}{advice}"
        )


def check_memory(size: int, what: str) -> None:
    """Refuse, before allocating them, more bytes than this machine has."""
    if size > _memory():
        raise InputError(
            f"too large: {what} would take {format_bytes(size)} of memory, and this machine has "
            f"{format_bytes(_memory())}; keep fewer runs, times or points"
        )


def format_bytes(size: float) -> str:
    power = min(int(math.log2(max(size, 1))) // 10, 5)
    return f"{size / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


@cache
def _memory() -> float:
    """The machine's memory, or the container's share of it."""
    limits = [2.0**40]
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def _check_header(path: Path) -> None:
    import h5py

    with h5py.File(path, "r") as file:
        if "rombench_format" not in file.attrs:
            raise InputError("not a rombench dataset; convert it with `rombench import`")
        if (version := np.ravel(file.attrs["rombench_format"])[0]) > FORMAT_VERSION:
            raise InputError(
                f"dataset format {version} is newer than this release reads; upgrade rombench"
            )
        check_memory(
            sum(item.nbytes for item in file.values() if isinstance(item, h5py.Dataset)),
            "this dataset",
        )
