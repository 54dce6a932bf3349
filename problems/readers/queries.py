"""The files of a prediction: its designs, points, initial state and input signal."""

import logging
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.lines import is_missing
from problems.readers.formats.listing import Listing
from problems.readers.formats.npy import read_npy
from problems.readers.formats.numerals import is_number
from problems.readers.formats.text import TextTable, read_table
from problems.readers.inference.run_table import is_record
from problems.readers.options import ImportOptions
from problems.readers.samples import in_time_unit, to_signal
from problems.readers.source import blame, left_out, parsing
from problems.signals import Hold, Signal
from problems.solvers.resample import resample
from problems.store import ESTIMATE, read_dataset
from problems.trajectories import Trajectories
from problems.units import in_unit, is_same, is_unit

if TYPE_CHECKING:
    from problems.generated import GeneratedProblem

_LABEL = re.compile(r"(?i)|(.*_)?(label|tag|title|key|note|comment|description|bezeichnung)s?")
_UNITS = re.compile(r"(?i)(.*_)?(units?|einheit)")

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class _Matrix:
    """The columns of numbers in a file, with their titles and units where it gives them."""

    path: Path
    values: np.ndarray
    header: Sequence[str] | None
    units: Mapping[int, str]

    @classmethod
    def of(
        cls, path: Path, values: np.ndarray, titles: Sequence[str], data: Trajectories
    ) -> "_Matrix":
        units = {column: data.units.get(title, "") for column, title in enumerate(titles)}
        return cls(path, values, titles, units)

    def columns(self, wanted: Sequence[str], like: object) -> np.ndarray:
        """Those of some names, in the units of `like` if that is a dataset."""
        values = self.values[:, None] if self.values.ndim == 1 else self.values
        if self.header is None:
            if values.shape[1:] == (len(wanted),):
                return values
            found = f"shape {values.shape}"
        elif (positions := _positions(self.header, wanted)) is not None:
            with blame(self.path):
                return _converted(values, self.units, positions, wanted, like)
        else:
            found = f"numbers in the columns {names.listing(self.header)}"
        raise InputError(
            f"{self.path} has {found}; expected a column for each of {', '.join(wanted)}"
        )


def read_designs(
    path: Path,
    wanted: Sequence[str],
    like: Trajectories | None = None,
    quantities: Collection[str] = (),
) -> tuple[np.ndarray, dict[str, list[str]]]:
    """Parameters (m, p) from a text table, and its columns that name or number the rows.

    Results, and numbers that are the same in every row, are left out with a warning.

    Args:
        path: The table.
        wanted: The names of the parameters.
        like: The training runs, to whose units the parameters are converted.
        quantities: The names of results, which a table may hold beside its designs.
    """
    if not wanted:
        raise InputError(f"{path}: this model has no parameters, so it has no designs")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    fields = like.field_names if like else ()
    results = [*quantities, *(f"{f}_{kind}" for f in fields for kind in ("min", "mean", "max"))]
    results += [ESTIMATE, *(f"{name}_error" for name in (*results, *fields))]
    labels, unused = {}, []
    with parsing(path):
        table = _read_list(path, wanted)
        positions = _parameter_columns(table, wanted)
        table.check_no_gaps(positions)
        designs = _converted(table.values, table.units, positions, wanted, like)
        for column, title in enumerate(table.header or ()):
            if column in positions:
                continue
            name, cells = names.clean(title), table.words.get(column, [])
            if not any(cells):
                continue
            if _is_label(name, cells):
                _check_no_units(title, cells, like)
                labels[name if name and name not in labels else f"column{column + 1}"] = cells
            else:
                if name not in results:
                    _check_no_parameter(title, cells, wanted)
                unused.append(f"the column {title}")
    _warn(path, (*table.notes, *left_out(unused, "the model has no such parameter")))
    return designs, labels


def _read_list(path: Path, titles: Sequence[str], others: Sequence[str] = ()) -> TextTable:
    """A table in which only the columns of these titles, and of the others, must hold numbers."""
    numeric = {names.plain(name) for name in (*titles, *others)}

    def is_label(title: str) -> bool:
        return numeric.isdisjoint((names.plain(title), _with_slashes(title)))

    return read_table(path, listing=Listing(is_label, titles))


def _is_label(name: str, cells: list[str]) -> bool:
    """Whether a column names the rows: by its title, or by holding words. `n/a` is none."""
    has_words = any(not (is_number(cell) or is_missing(cell)) for cell in filter(None, cells))
    return has_words or is_record(name) or bool(_LABEL.fullmatch(name))


def _check_no_parameter(title: str, cells: list[str], wanted: Sequence[str]) -> None:
    """Refuse a column of numbers that the answers would be expected to depend on."""
    spelled = {names.plain(name): name for name in wanted}
    if names.plain(title) == "time":
        raise InputError(f"has the column {title}; remove it, and ask for times with --times")
    if near := get_close_matches(names.plain(title), spelled, n=1, cutoff=0.8):
        raise InputError(
            f"has the column {title} beside {spelled[near[0]]}, and only that is a parameter of "
            "the model; remove the one that is not meant"
        )
    if len(set(cells)) > 1:
        raise InputError(
            f"the column {title} varies, but the model's answers depend only on "
            f"{', '.join(wanted)}; remove it, or call it `label` if it only names the rows"
        )


def _check_no_units(title: str, cells: list[str], like: Trajectories | None) -> None:
    """Refuse a column that gives each row a unit, unless these are the dataset's."""
    known = {like.units.get(name, "") for name in like.parameter_names} if like else {""}
    units = filter(is_unit, cells if _UNITS.fullmatch(names.clean(title)) else ())
    for unit in units:
        if not all(is_same(unit, own) for own in known):
            raise InputError(
                f"the column {title} holds the unit {unit}; remove it, and name the unit in the "
                f"title of the numbers, as in `NAME [{unit}]`"
            )


def _converted(
    values: np.ndarray,
    units: Mapping[int, str],
    positions: Sequence[int],
    wanted: Sequence[str],
    like: object,
) -> np.ndarray:
    """Some columns, in the units of `like` if that is a dataset. A built-in problem has none."""
    columns = values[:, positions]
    for index, (name, position) in enumerate(zip(wanted, positions, strict=True)):
        if isinstance(like, Trajectories) and (given := units.get(position)):
            own = like.units.get(name)
            try:
                columns[:, index] = in_unit(columns[:, index], given, own, _known(like, name))
            except InputError as error:
                raise InputError(f"{name} {error}") from error
            if own and not is_same(given, own):
                log.info("converted %s from %s to the dataset's %s", name, given, own)
    return columns


def _known(data: Trajectories, name: str) -> np.ndarray:
    """The values of a dataset's parameter, axis or field."""
    if name in data.parameter_names:
        return data.parameters[:, data.parameter_names.index(name)]
    if name in data.domain.axes:
        return data.domain.points[:, data.domain.axes.index(name)]
    return data.in_memory().values[..., data.field_names.index(name)]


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
        raise InputError(
            f"line {table.lines[0]} may be a design or a header of numbers; "
            f"put these titles in the first line: {', '.join(wanted)}"
        )
    return numeric


def read_points(path: Path, axes: Sequence[str], like: Trajectories | None = None) -> np.ndarray:
    """Points (n, d) from a dataset, a .npy array or a text table, in the units of `like`."""
    if path.suffix.lower() == ".nc":
        data = read_dataset(path, lazy=True).data
        return _Matrix.of(path, data.domain.points, data.domain.axes, data).columns(axes, like)
    return _read_matrix(path, axes).columns(axes, like)


def read_state(path: Path, like: "Trajectories | GeneratedProblem") -> np.ndarray:
    """A state on the points and fields of `like`, from a dataset, a .npy array or a text table."""
    if path.suffix.lower() == ".nc":
        return _first_frame(path, like)
    axes = like.domain.axes
    matrix = _read_matrix(path, like.field_names, axes)
    if matrix.header is None:
        return matrix.values
    state = matrix.columns(like.field_names, like)
    if not any(_positions(matrix.header, [axis]) for axis in axes):
        return state
    points = matrix.columns(axes, like)
    if 2 * len(np.unique(points, axis=0)) <= len(points):
        raise InputError(
            f"{path} has several rows for each point; keep only those of the initial state"
        )
    return resample(state, like.domain.at(points), like.domain)


def read_signal(
    path: Path | str,
    names: Sequence[str],
    hold: Hold | None = None,
    units: Mapping[str, str] | None = None,
    known: Sequence[Signal] = (),
) -> Signal:
    """A signal from a text table with a column of times, and one for each input.

    Args:
        path: The table. Without a header, its columns are the times and then the inputs.
        names: The inputs, whose titles may be in any letter case.
        hold: What happens between two rows. A table in which a time comes twice states a jump
            there, and lines elsewhere. Any other needs this, unless it is constant.
        units: The units to convert to, by an input's name and under "time".
        known: The signals of the training runs. Where the table states a unit and `units` has
            none, the numbers must suit these as they stand. Seconds always do.

    Raises:
        InputError: If a column is missing, the times do not increase, or a unit does not convert.
    """
    path, units = Path(path), units or {}
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with parsing(path):
        table, wanted = _signal_table(path, names)
        positions = _parameter_columns(table, wanted)
        table.check_no_gaps(positions)
        seen = [np.c_[own.times, own.ordered(names).values] for own in known]
        columns = table.values[:, positions]
        for index, name in enumerate(("time", *names)):
            given, own = table.units.get(positions[index], ""), units.get(name)
            if not (own or seen or given in ("", "1") or (not index and is_same(given, "s"))):
                raise InputError(
                    f"{name} is in {given}, but the model states no unit; write the numbers in "
                    "the unit of its training runs, and without naming it"
                )
            usual = np.concatenate(seen)[:, index] if seen else np.zeros(1)
            convert = in_unit if index else in_time_unit
            try:
                columns[:, index] = convert(columns[:, index], given, own, usual)
            except InputError as error:
                raise InputError(f"{name} {error}") from error
        signal = to_signal(names, columns[:, 0], columns[:, 1:], hold)
    others = [own for at, own in enumerate(table.header or ()) if own and at not in positions]
    unused = left_out((f"the column {own}" for own in others), "the model has no such input")
    _warn(path, (*table.notes, *unused))
    return signal


def _signal_table(path: Path, inputs: Sequence[str]) -> tuple[TextTable, list[str]]:
    """The table, and the titles of its times and its inputs."""
    table = read_table(path)
    header = table.header or []
    taken = _positions(header, inputs) or ()
    free = [title for column, title in enumerate(header) if column not in taken]
    clocks = sorted(filter(names.is_time, free), key=names.time_rank)
    if not clocks and all(names.clean(title).isupper() for title in header):
        clocks = list(filter(names.may_be_time, free))
    return table, [next(iter(clocks), "time"), *inputs]


def _first_frame(path: Path, like: "Trajectories | GeneratedProblem") -> np.ndarray:
    data, axes = read_dataset(path, lazy=True).data, like.domain.axes
    if len(data.values) > 1 or data.domain.axes != axes:
        raise InputError(
            f"{path}: an initial state must be a single run on the axes {', '.join(axes)}"
        )
    frame = _Matrix.of(path, data.values[0, 0], data.field_names, data)
    points = _Matrix.of(path, data.domain.points, axes, data).columns(axes, like)
    domain = data.domain if np.array_equal(points, data.domain.points) else like.domain.at(points)
    return resample(frame.columns(like.field_names, like), domain, like.domain)


def _read_matrix(path: Path, titles: Sequence[str], others: Sequence[str] = ()) -> _Matrix:
    """The columns of numbers. A comment with these titles is a header too."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with parsing(path):
        if path.suffix.lower() == ".npy":
            return _Matrix(path, _read_array(path), None, {})
        table = _read_list(path, titles, others)
        table.check_no_gaps()
        for cells in table.words.values():
            if _positions(cells, titles) and not _positions(table.header or (), titles):
                raise InputError(f"has a row for each of {', '.join(titles)}; expected columns")
    _warn(path, table.notes)
    numeric = [index for index in range(table.values.shape[1]) if index not in table.words]
    if table.header is None or (table.is_remark and _positions(table.header, titles) is None):
        return _Matrix(path, table.values[:, numeric], None, {})
    units = {place: table.units.get(index, "") for place, index in enumerate(numeric)}
    return _Matrix(path, table.values[:, numeric], [table.header[i] for i in numeric], units)


def _read_array(path: Path) -> np.ndarray:
    values = read_npy(path, ImportOptions())[0].arrays[path.stem].read()
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("holds complex, NaN or infinite values; expected finite real numbers")
    return values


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
