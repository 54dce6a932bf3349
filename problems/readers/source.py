"""What every reader yields: named arrays that are read only when asked for."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from problems.errors import InputError
from problems.store import check_memory

Index = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Array:
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    dims: tuple[str | None, ...] = ()  # the file's own names for the axes, where it has any

    @classmethod
    def of(cls, values: ArrayLike, dims: tuple[str | None, ...] = ()) -> Self:
        values = np.array(values)
        return cls(values.shape, values.dtype, values.__getitem__, dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether at most one axis is longer than one, as in MATLAB's rows and columns."""
        return self.size == max(self.shape, default=1)

    def read(self, index: Index | None = None) -> np.ndarray:
        index = index or (slice(None),) * len(self.shape)
        count = math.prod(
            len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)
        )
        check_memory(count * self.dtype.itemsize, f"an array of shape {self.shape}")
        return np.asarray(self.fetch(index))


@dataclass(eq=False)
class Source:
    """Arrays that belong together: a whole file, or one part of it, such as a group or a time step."""

    path: Path
    arrays: dict[str, Array]
    scalars: dict[str, float] = field(default_factory=dict)
    group: str = ""  # the HDF5 group, whose name may hold numbers as a file's does
    part: str = ""  # any other description of which part this is
    is_bare: bool = False  # one array with no name but the file's
    uses: tuple[Path, ...] = ()  # other files that this one points to
    notes: tuple[str, ...] = ()
    # What the format itself declares:
    fields: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    periodic: dict[str, float | None] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # the names of an axis' entries

    def __str__(self) -> str:
        return (
            f"{self.path} ({self.group or self.part})"
            if self.group or self.part
            else str(self.path)
        )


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
            raise InputError(
                f"truncated or damaged ({str(error) or type(error).__name__}); save it again"
            ) from error


@lru_cache(maxsize=1)
def recall(load: Callable[[], Any]) -> Any:
    """The result of `load`. Of all the files that can only be parsed whole, just the latest stays in memory."""
    return load()


def recalled(
    path: Path, load: Callable[[], Any], *keys: Any, dims: tuple[str | None, ...] = ()
) -> Array:
    """The array `load()[key][key]...`, which does not keep its file in memory."""

    def values() -> np.ndarray:
        with parsing(path):
            item = recall(load)
            for key in keys:
                item = item[key]
            return item

    return Array(values().shape, values().dtype, lambda index: values()[index], dims)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc"


def as_typed(values: ArrayLike) -> np.ndarray:
    """Values as float64, with float32 read as its shortest decimal: 0.00397, not 0.003969999961."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        if values.imag.any():
            raise InputError("times, coordinates and parameters must be real, but one is complex")
        values = values.real
    return (
        values.astype(str) if values.dtype.kind == "f" and values.itemsize < 8 else values
    ).astype(float)


def scalars_of(attributes: Mapping[str, Any]) -> dict[str, float]:
    """The attributes that are single numbers, written as such or as text, and the entries of short vectors."""
    scalars: dict[str, float] = {}
    for name, value in attributes.items():
        value = np.asarray(value)
        if not name.startswith("_") and value.dtype.kind in "iufSU" and value.size <= 16:
            try:
                numbers = as_typed(value).ravel().tolist()
            except ValueError:
                continue
            scalars |= {
                f"{name}_{i}" if len(numbers) > 1 else name: number
                for i, number in enumerate(numbers)
            }
    return scalars


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
