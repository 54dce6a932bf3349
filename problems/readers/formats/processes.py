"""Arrays that a parallel run spreads over a file for each process, which must not pass for runs."""

import math
from pathlib import Path

import h5py

from problems.errors import InputError
from problems.readers.source import Source


def check_whole_bout(source: Source) -> None:
    """Refuse a file of BOUT++ that holds one process's cells, within their guard cells."""
    size = source.scalars.get
    count = size("NXPE", 1) * size("NYPE", 1)
    own = {axis.lower(): size(f"M{axis}SUB", 0) + 2 * size(f"M{axis}G", 0) for axis in "XY"}
    shapes = (dict(zip(array.dims, array.shape, strict=False)) for array in source.arrays.values())
    if count > 1 and any(own.items() <= shape.items() for shape in shapes):
        raise InputError(
            f"holds the cells of one of the {count:g} processes of a BOUT++ run; join each run's "
            "files with `bout-squashoutput FOLDER`, and import the joined ones"
        )


def check_whole_dedalus(file: h5py.File) -> None:
    """Refuse a file of Dedalus whose tasks are one process's slab."""
    tasks = file.get("tasks")
    for task in tasks.values() if isinstance(tasks, h5py.Group) else ():
        if "global_shape" in task.attrs and tuple(task.attrs["global_shape"]) != task.shape[1:]:
            raise InputError(
                "holds the part of one process of a Dedalus run; import the set's joint file, "
                "which `dedalus.tools.post` makes where the run did not"
            )


def virtual_sources(dataset: h5py.Dataset) -> list[Path]:
    """The other files that hold a dataset's values. HDF5 would read a lost one as zeros."""
    if not dataset.is_virtual:
        return []
    path, files, count = Path(dataset.file.filename), [], 0.0
    for part in dataset.virtual_sources():
        file = path if part.file_name == "." else path.parent / part.file_name
        if not file.is_file() and path.with_name(file.name).is_file():  # HDF5 looks there too
            file = path.with_name(file.name)
        try:
            with h5py.File(file, "r") as own:
                count += min(own[part.dset_name].size, _selected(part.vspace))
        except (OSError, KeyError):
            raise InputError(
                f"has a part of {dataset.name} in {file}, which is lost or damaged"
            ) from None
        files += [file] * (file != path)
    if count < dataset.size:
        raise InputError(
            f"parts of {dataset.name} are missing from the files that should hold them"
        )
    return files


def _selected(space: h5py.h5s.SpaceID) -> float:
    """The number of values in a selection, which may grow without a limit."""
    is_regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    is_open = is_regular and any(h5py.h5s.UNLIMITED in own for own in space.get_regular_hyperslab())
    return math.inf if is_open else space.get_select_npoints()
