"""The files of a prediction: its designs, the points to evaluate at, and an initial state."""

import re
import warnings
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.npy import read_npy
from problems.readers.formats.numerals import is_number
from problems.readers.formats.text import TextTable, read_table
from problems.readers.inference.run_table import is_record
from problems.readers.options import ImportOptions
from problems.readers.source import left_out, parsing
from problems.solvers.resample import resample
from problems.store import read_dataset
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.generated import GeneratedProblem


def read_designs(path: Path, wanted: Sequence[str]) -> tuple[np.ndarray, dict[str, list[str]]]:
    """Parameters (m, p) from a text table, and its columns that name or number the rows.

    Whatever else the table holds is left out, with a warning.
    """
    if not wanted:
        raise InputError(f"{path}: this model has no parameters, so it has no designs")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with parsing(path):
        table = read_table(path, titles=wanted)
        positions = _parameter_columns(table, wanted)
        table.check_no_gaps(positions)
    labels, unused = {}, []
    for column, title in enumerate(table.header or ()):
        name, cells = names.clean(title), table.words.get(column)
        if column in positions or (cells is not None and not any(cells)):
            continue
        if cells is None and not (is_record(name) or not name):
            unused.append(f"the column {title}")
        else:
            numbers = [f"{value:.15g}" for value in table.values[:, column]]
            name = name if name and name not in labels else f"column{column + 1}"
            labels[name] = cells or numbers
    _warn(path, (*table.notes, *left_out(unused, "the model has no such parameter")))
    return table.values[:, positions], labels


def _warn(path: Path, notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)


def _parameter_columns(table: TextTable, wanted: Sequence[str]) -> list[int]:
    """By their titles; or in their order, if nothing above the numbers could be meant as titles."""
    expected = f"expected a column for each of {', '.join(wanted)}"
    positions = _positions(table.header, wanted) if table.header else None
    if positions is not None:
        for column in set(positions) & set(table.words):
            cells = zip(table.lines, table.words[column], strict=True)
            line, cell = next(pair for pair in cells if not is_number(pair[1]))
            raise InputError(f"line {line}, column {column + 1} holds {cell!r}; expected a number")
        return positions
    if table.header and not table.is_remark:
        raise InputError(f"has the columns {names.listing(table.header)}; {expected}")
    texts = chain(table.preamble, *table.words.values())  # a table on its side has titles there
    words = {names.plain(word) for text in texts for word in re.findall(r"\w+", text)}
    has_titles = not all(line.lstrip().startswith(("#", "%", "!", "//")) for line in table.preamble)
    numeric = [column for column in range(table.values.shape[1]) if column not in table.words]
    if has_titles or words & set(map(names.plain, wanted)) or len(numeric) != len(wanted):
        raise InputError(
            f"has {table.values.shape[1]} columns, and no header with a title for each; {expected}"
        )
    if len(numeric) > 1 and table.values[0].tolist() == numeric:  # as pandas names columns
        message = f"line {table.lines[0]} is read as a design; if it is a header, use these titles"
        warnings.warn(f"{message}: {', '.join(wanted)}", stacklevel=3)
    return numeric


def read_points(path: Path, axes: Sequence[str]) -> np.ndarray:
    """Points (n, d) from a dataset, a .npy array or a text table, whose columns go by name."""
    if path.suffix.lower() == ".nc":
        domain = read_dataset(path, lazy=True).data.domain
        return _columns(path, domain.points, domain.axes, axes)
    values, header = _read_matrix(path, axes)
    return _columns(path, values, header, axes)


def read_state(path: Path, like: "Trajectories | GeneratedProblem") -> np.ndarray:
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


def _first_frame(path: Path, like: "Trajectories | GeneratedProblem") -> np.ndarray:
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
        table = read_table(path, titles=titles)
        table.check_no_gaps()
        for cells in table.words.values():
            if _positions(cells, titles) and not _positions(table.header or (), titles):
                raise InputError(f"has a row for each of {', '.join(titles)}; expected columns")
    _warn(path, table.notes)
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
    """Where the wanted names stand: spelled exactly so, or else as an import would read them.

    Each needs a column of its own, so `d` does not stand in for a missing `D`.
    """
    found: dict[str, int] = {}
    for spell in (str, names.clean, names.plain, _with_slashes):
        titles, spelled = list(map(spell, header)), list(map(spell, wanted))
        for name in wanted:
            if titles.count(spell(name)) == spelled.count(spell(name)) == 1:
                found.setdefault(name, titles.index(spell(name)))
    return [found[name] for name in wanted] if len(set(found.values())) == len(wanted) else None


def _with_slashes(title: str) -> str:
    """As an import spells `L/D` beside `H/D`."""
    return names.plain(title.replace("/", "_"))
