"""The files of a prediction: the points to evaluate at, and an initial state."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.npy import read_npy
from problems.readers.formats.text import read_table
from problems.readers.options import ImportOptions
from problems.readers.source import parsing
from problems.solvers.resample import resample
from problems.store import read_dataset
from problems.trajectories import Trajectories


def read_points(path: Path, axes: Sequence[str]) -> np.ndarray:
    """Points (n, d) from a dataset, a .npy array or a text table. Columns go by name where they have names."""
    if path.suffix.lower() == ".nc":
        domain = read_dataset(path).data.domain
        return _columns(path, domain.points, domain.axes, axes)
    return _columns(path, *_read_matrix(path, axes), axes)


def read_state(path: Path, like: Trajectories) -> np.ndarray:
    """A state for the points and fields of `like`: a dataset's first frame, a .npy array, or a row per point."""
    if path.suffix.lower() == ".nc":
        data = read_dataset(path).data
        if len(data.values) > 1 or data.domain.axes != like.domain.axes:
            raise InputError(
                f"{path}: an initial state must be a single run on the axes {', '.join(like.domain.axes)}"
            )
        state = _columns(path, data.values[0, 0], data.field_names, like.field_names)
        return resample(state, data.domain, like.domain)
    values, header = _read_matrix(path, like.field_names)
    if header is None:
        return values
    state = _columns(path, values, header, like.field_names)
    if _positions(header, like.domain.axes) is None:
        return state
    points = _columns(path, values, header, like.domain.axes)
    if 2 * len(np.unique(points, axis=0)) <= len(points):
        raise InputError(
            f"{path} has several rows for each point; keep only those of the initial state"
        )
    return resample(state, like.domain.at(points), like.domain)


def _read_matrix(path: Path, titles: Sequence[str]) -> tuple[np.ndarray, Sequence[str] | None]:
    """The columns of numbers, and their names. A comment is a header only if it has familiar or expected titles."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with parsing(path):
        if path.suffix.lower() == ".npy":
            (array,) = read_npy(path, ImportOptions())[0].arrays.values()
            if array.dtype.kind == "c" or not np.isfinite(values := array.read()).all():
                raise InputError(
                    "holds complex, NaN or infinite values; expected finite real numbers"
                )
            return values, None
        table = read_table(path)
    numeric = [index for index in range(table.values.shape[1]) if index not in table.words]
    if table.header is None or (table.is_remark and _positions(table.header, titles) is None):
        return table.values[:, numeric], None
    return table.values[:, numeric], [table.header[index] for index in numeric]


def _columns(
    path: Path, values: np.ndarray, header: Sequence[str] | None, wanted: Sequence[str]
) -> np.ndarray:
    values = values[:, None] if values.ndim == 1 else values
    positions = None if header is None else _positions(header, wanted)
    if positions is not None:
        return values[:, positions]
    if header is not None or values.shape[1:] != (len(wanted),):
        found = (
            f"shape {values.shape}"
            if header is None
            else f"numbers in the columns {names.listing(header)}"
        )
        raise InputError(f"{path} has {found}; expected a column for each of {', '.join(wanted)}")
    return values


def _positions(header: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Where the wanted names stand: spelled exactly so, or else as an import would understand them."""
    for spell in (str, names.clean, names.plain):
        titles = [spell(title) for title in header]
        if all(titles.count(spell(name)) == 1 for name in wanted):
            return [titles.index(spell(name)) for name in wanted]
    return None
