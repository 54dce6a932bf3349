"""Runs as a file, in the format that its suffix names."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from bench.delivery.contents import Contents
from bench.delivery.paraview import write_pvd, write_vtu
from bench.delivery.sheets import write_csv
from problems.errors import InputError
from problems.memory import format_bytes
from problems.plugins import vouch_for_equation
from problems.storage.cache import atomic_write
from problems.storage.guard import NETCDF, guarding
from problems.store import ESTIMATE, RESERVED_NAMES, CautiousFile, check_names, write_dataset
from problems.trajectories import Trajectories

WRITERS = {".csv": write_csv, ".vtu": write_vtu, ".pvd": write_pvd}
SUFFIXES = (*WRITERS, *NETCDF)
BYTES_PER_VALUE = 4  # in float32; text takes more


def write_runs(path: Path, runs: Iterable[Trajectories], contents: Contents) -> None:
    """Write batches of runs one by one. A failure leaves any earlier file as it was."""
    with guarding() as guard:
        guard.claim(path, SUFFIXES)
        batches = iter(runs)
        first = next(batches)
        _check_names(first, contents)
        _check_room(path, first, contents)
        WRITERS.get(path.suffix.lower(), _write_netcdf)(path, chain([first], batches), contents)


def is_free(name: str, like: Trajectories) -> bool:
    """Whether a file of such runs can hold a quantity of this name."""
    own = (*like.domain.axes, *like.parameter_names, *like.field_names, *like.input_names)
    return name not in (*RESERVED_NAMES, ESTIMATE, ".", *own) and "/" not in name


def _check_names(first: Trajectories, contents: Contents) -> None:
    check_names(first)
    names = [quantity.name for quantity in contents.quantities]
    for name in names:
        if not is_free(name, first) or names.count(name) > 1:
            raise InputError(f"quantity {name}: choose a name that nothing else has, without '/'")


def _check_room(path: Path, first: Trajectories, contents: Contents) -> None:
    per_frame = first.values[0, 0].size
    if contents.is_summary and contents.quantities:
        per_frame = len(contents.quantities)
    size = contents.count * len(first.times) * per_frame * BYTES_PER_VALUE
    free = shutil.disk_usage(next(filter(Path.exists, path.absolute().parents))).free
    if size > free:
        raise InputError(
            f"too large: {path} would take about {format_bytes(size)}, and the disk has "
            f"{format_bytes(free)} free; ask for fewer --times or --points, or for a CSV table "
            "of quantities"
        )


def _write_netcdf(path: Path, batches: Iterator[Trajectories], contents: Contents) -> None:
    """A dataset, with a further variable for each quantity, error and column of labels."""
    import h5netcdf
    import h5py

    measured = []

    def measuring() -> Iterator[Trajectories]:
        for batch in batches:
            measured.append(contents.measure(batch) | contents.field_errors(batch))
            yield batch.without_series()

    with atomic_write(path) as temporary:
        write_dataset(temporary, measuring(), contents.equation)
        with CautiousFile(temporary, "r+") as stream, h5netcdf.File(stream, "r+") as file:
            dimensions = [name for name in ("sample", "time") if name in file.dimensions]
            for name in measured[0]:
                values = np.concatenate([batch[name] for batch in measured])
                values = values if "time" in dimensions else values.reshape(-1)
                file.create_variable(name, dimensions[: values.ndim], data=values, fletcher32=True)
            taken = (*file.variables, *RESERVED_NAMES, ESTIMATE)
            for title, cells in contents.labels_beside(taken).items():
                labels = file.create_variable(title, ["sample"], h5py.string_dtype())
                labels[:] = np.array(cells, object)
        vouch_for_equation(contents.equation, temporary)
