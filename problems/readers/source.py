"""What every reader yields: named arrays that are read only when asked for."""

import hashlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from problems import names
from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.cells import Mesh
from problems.regions import Region
from problems.signals import Hold
from problems.units import tidy

Index = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Array:
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    dims: tuple[str | None, ...] = ()  # the file's own names for the axes, where it has any
    digest: bytes | None = None  # of the values, if they had to be read to list the array

    @classmethod
    def of(cls, values: ArrayLike, dims: tuple[str | None, ...] = ()) -> Self:
        values = np.array(values)
        return cls(values.shape, values.dtype, values.__getitem__, dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_shape(self) -> tuple[int, ...]:
        """The shape without its axes of length one."""
        return tuple(size for size in self.shape if size > 1)

    @property
    def is_vector(self) -> bool:
        """Whether at most one axis is longer than one, as in MATLAB's rows and columns."""
        return self.size == max(self.shape, default=1)

    @property
    def is_labelled(self) -> bool:
        """Whether the file names every axis."""
        return bool(self.dims) and all(self.dims)

    def equals(self, other: "Array") -> bool:
        if self is other or (self.digest and self.digest == other.digest):
            return True
        return self.shape == other.shape and np.array_equal(self.read(), other.read(), True)

    def read(self, index: Index | None = None) -> np.ndarray:
        index = index or (slice(None),) * len(self.shape)
        lengths = [len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)]
        check_memory(math.prod(lengths) * self.dtype.itemsize, f"an array of shape {self.shape}")
        return np.asarray(self.fetch(index))


@dataclass(frozen=True, eq=False)
class Series:
    """Numbers that vary with time alone, such as a load or a monitor."""

    name: str
    file: Path
    values: Array
    times: Array | None = None  # unless they are those of the frames
    unit: str = ""
    time_unit: str = ""
    is_result: bool = False  # surely, as what is listed by a solver's iterations is
    holds: tuple[Hold, ...] = ()  # if the format states them: one for all runs, or one for each

    @classmethod
    def of_corners(
        cls, name: str, file: Path, rows: np.ndarray, end: float, unit: str = ""
    ) -> Self:
        """A solver's table of times and values: joined by lines, and constant outside its span."""
        rows = np.r_[rows[:1], rows, rows[-1:]]
        rows[[0, -1], 0] = min(rows[0, 0], 0), max(rows[-1, 0], end)
        return cls(name, file, Array.of(rows[:, 1:]), Array.of(rows[:, 0]), unit, holds=("linear",))

    def equals(self, other: "Series") -> bool:
        mine, others = self.times, other.times
        is_timed_alike = mine.equals(others) if mine and others else mine is others
        return is_timed_alike and self.unit == other.unit and self.values.equals(other.values)


@dataclass(frozen=True, eq=False)
class Source:
    """Arrays that belong together: a whole file, or a part of it such as a group or a time step.

    Attributes:
        path: The file.
        arrays: The arrays, by name.
        scalars: The single numbers, such as attributes.
        group: The HDF5 group, whose name may hold numbers as a file's does.
        part: Any other description of which part this is.
        is_bare: Whether it is one array with no name but the file's.
        uses: Other files that this one points to.
        notes: What the reader assumed or left out.
        fields: The arrays that the format declares to be the solution.
        parameters: The numbers that it declares to be parameters.
        periodic: The axes that it declares periodic, with their periods where it gives them.
        labels: By axis, the names that it gives to the entries.
        scales: By array, the axis whose coordinate the file declares it to be.
        time_units: The unit and epoch of the times, as in "hours since 2020-01-01".
        calendar: The calendar of that epoch, as the CF conventions name it.
        units: The units of arrays and numbers, by their names as `names.clean` spells them.
        settings: The numbers that the solver was given, such as boundary values.
        words: The short texts, such as attributes, by name.
        free_starts: Whether the format says that its samples differ in their initial states.
        uniform: The arrays with one value at all points, which are among the scalars too.
        gaps: By array, where in the file its first NaN stands.
        signals: What varies with time alone, besides its arrays.
        inputs: Those of them that the format declares to be inputs.
        counts_iterations: Whether its times are only a solver's iterations.
        mesh: Gives the nodes and cells, if the format is one of meshes.
        is_on_cells: Whether its points are the centres of these cells.
        regions: Gives the named sets of its points; None for one that cannot be placed.
    """

    path: Path
    arrays: Mapping[str, Array]
    scalars: Mapping[str, float] = field(default_factory=dict)
    group: str = ""
    part: str = ""
    is_bare: bool = False
    uses: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    periodic: Mapping[str, float | None] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    scales: Mapping[str, str] = field(default_factory=dict)
    time_units: str = ""
    calendar: str = "standard"
    units: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, float] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    free_starts: bool = False
    uniform: tuple[str, ...] = ()
    gaps: Mapping[str, str] = field(default_factory=dict)
    signals: tuple[Series, ...] = ()
    inputs: tuple[str, ...] = ()
    counts_iterations: bool = False
    mesh: Callable[[], Mesh] | None = None
    is_on_cells: bool = False
    regions: Callable[[], Mapping[str, Region | None]] | None = None

    def at(self, time: float) -> Self:
        return replace(self, scalars={**self.scalars, "time": time}, part=f"time {time:g}")

    def noting(self, notes: tuple[str, ...]) -> Self:
        return replace(self, notes=self.notes + notes)

    def joined(self, other: "Source") -> "Source":
        """With what only the other one holds."""
        added = {name: array for name, array in other.arrays.items() if name not in self.arrays}
        return replace(
            self,
            arrays={**self.arrays, **added},
            scalars={**other.scalars, **self.scalars},
            words={**other.words, **self.words},
            gaps={**other.gaps, **self.gaps},
            units={**other.units, **self.units},
            notes=self.notes + other.notes,
            fields=self.fields + other.fields,
            signals=tuple(dict.fromkeys(self.signals + other.signals)),
        )

    def __str__(self) -> str:
        within = self.group or self.part
        return f"{self.path} ({within})" if within else str(self.path)


def with_scalars(source: Source) -> Source:
    """The source with its variables that hold one number among its scalars."""
    single = {
        names.clean(name): as_typed(array.read()).item()
        for name, array in source.arrays.items()
        if array.size == 1 and array.dtype.kind != "c" and name not in source.fields
    }
    return replace(source, scalars={**source.scalars, **single})


def left_out(what: Iterable[str], why: str) -> tuple[str, ...]:
    """A note that lists everything that was left out for one reason, if anything was."""
    listed = list(dict.fromkeys(what))
    return (f"left out {names.listing(listed, limit=40)}: {why}",) if listed else ()


def without_suffix(path: Path) -> Path:
    """The decimals of `plate-0.25` are no suffix."""
    return path if re.match(r"\.\d", path.suffix) else path.with_suffix("")


class FileError(InputError):
    """An InputError that already names its file."""


@contextmanager
def blame(file: object) -> Iterator[None]:
    """Put the file's name in front of any complaint."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{file}: {error}") from error


@contextmanager
def parsing(file: object) -> Iterator[None]:
    """As `blame`, around libraries that meet a broken file with exceptions of every kind."""
    with blame(file):
        try:
            yield
        except InputError:
            raise
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"cannot be read: {error}") from error
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise InputError(f"truncated or damaged ({cause}); save it again") from error


@lru_cache(maxsize=1)
def recall(load: Callable[[], Any]) -> Any:
    """The result of `load`. Of the files that must be parsed whole, only the latest is kept."""
    return load()


@lru_cache(maxsize=1)
def held_open(load: Callable[[], Any]) -> Any:
    """As `recall`, for what all the frames of one file are read from."""
    return load()


def forget() -> None:
    recall.cache_clear()
    held_open.cache_clear()


def recalled(
    path: object, load: Callable[[], Any], *keys: Any, dims: tuple[str | None, ...] = ()
) -> Array:
    """The array `load()[key][key]...`, which does not keep its file in memory."""

    def values() -> np.ndarray:
        with parsing(path):
            item = recall(load)
            for key in keys:
                item = item[key]
            return item

    digest = hashlib.sha256(values().tobytes()).digest()
    return Array(values().shape, values().dtype, lambda index: values()[index], dims, digest)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc"


def as_typed(values: ArrayLike) -> np.ndarray:
    """Values as float64, with float32 read as its shortest decimal: 0.00397, not 0.0039699999."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        if values.imag.any():
            raise InputError("times, coordinates and parameters must be real, but one is complex")
        values = values.real
    if values.dtype.kind == "f" and values.itemsize < 8:
        values = values.astype(str)
    return values.astype(float)


def scalars_of(attributes: Mapping[str, Any]) -> dict[str, float]:
    """The attributes that are numbers, even if written as text. A short vector gives several."""
    scalars = {}
    for name, value in attributes.items():
        numbers = [] if name.startswith("_") else _few_numbers(np.asarray(value))
        for index, number in enumerate(numbers):
            scalars[f"{name}_{index}" if len(numbers) > 1 else name] = number
    return scalars


def words_of(attributes: Mapping[str, Any]) -> dict[str, str]:
    """The attributes or variables that are one text or flag, and no number."""
    values = {name: np.asarray(value) for name, value in attributes.items() if name[:1] != "_"}
    return {
        name: as_text(value.item())
        for name, value in values.items()
        if value.size == 1
        and isinstance(value.item(), str | bytes | bool)
        and not _few_numbers(value)
    }


def units_of(attributes: Mapping[str, Any], owner: str = "") -> dict[str, str]:
    """The units that attributes state: `units` for their owner, and `NAME_units` for a number."""
    units = {}
    for key, value in attributes.items():
        match = re.fullmatch(r"(?:(.+)[_.])?units?", key, re.IGNORECASE)
        if match and isinstance(value, str | bytes) and tidy(as_text(value)):
            units[names.clean(match[1] or owner)] = tidy(as_text(value))
    return units


def _few_numbers(value: np.ndarray) -> list[float]:
    if value.dtype.kind not in "iufSU" or value.size > 16:
        return []
    try:
        return as_typed(value).ravel().tolist()
    except ValueError:
        return []


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
