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
    """Points (n, d) from a dataset, a .npy array or a text table, whose columns go by name."""
    if path.suffix.lower() == ".nc":
        domain = read_dataset(path, lazy=True).data.domain
        return _columns(path, domain.points, domain.axes, axes)
    values, header = _read_matrix(path, axes)
    return _columns(path, values, header, axes)


def read_state(path: Path, like: Trajectories) -> np.ndarray:
    """A state on the points and fields of `like`, from a dataset, a .npy array or a text table."""
    if path.suffix.lower() == ".nc":
        return _first_frame(path, like)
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


def _first_frame(path: Path, like: Trajectories) -> np.ndarray:
    data, axes = read_dataset(path, lazy=True).data, like.domain.axes
    if len(data.values) > 1 or data.domain.axes != axes:
        raise InputError(
            f"{path}: an initial state must be a single run on the axes {', '.join(axes)}"
        )
    state = _columns(path, data.values[0, 0], data.field_names, like.field_names)
    return resample(state, data.domain, like.domain)


def _read_matrix(path: Path, titles: Sequence[str]) -> tuple[np.ndarray, Sequence[str] | None]:
    """The columns of numbers, and their names. A comment with these titles is a header too."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with parsing(path):
        if path.suffix.lower() == ".npy":
            return _read_array(path), None
        table = read_table(path)
        table.check_no_gaps()
    numeric = [index for index in range(table.values.shape[1]) if index not in table.words]
    if table.header is None or (table.is_remark and _positions(table.header, titles) is None):
        return table.values[:, numeric], None
    return table.values[:, numeric], [table.header[index] for index in numeric]


def _read_array(path: Path) -> np.ndarray:
    values = read_npy(path, ImportOptions())[0].arrays[path.stem].read()
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("holds complex, NaN or infinite values; expected finite real numbers")
    return values


def _columns(
    path: Path, values: np.ndarray, header: Sequence[str] | None, wanted: Sequence[str]
) -> np.ndarray:
    values = values[:, None] if values.ndim == 1 else values
    if header is None:
        if values.shape[1:] == (len(wanted),):
            return values
        found = f"shape {values.shape}"
    else:
        positions = _positions(header, wanted)
        if positions is not None:
            return values[:, positions]
        found = f"numbers in the columns {names.listing(header)}"
    raise InputError(f"{path} has {found}; expected a column for each of {', '.join(wanted)}")


def _positions(header: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Where the wanted names stand: spelled exactly so, or else as an import would read them."""
    for spell in (str, names.clean, names.plain):
        titles = [spell(title) for title in header]
        if all(titles.count(spell(name)) == 1 for name in wanted):
            return [titles.index(spell(name)) for name in wanted]
    return None
