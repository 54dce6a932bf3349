"""MATLAB files up to v7. The members of a struct are named `struct/member`."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from problems.memory import check_memory
from problems.readers.options import ImportOptions
from problems.readers.source import Source, is_numeric, left_out, recall, recalled, words_of


def read(path: Path, options: ImportOptions) -> list[Source]:
    listed = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in listed if kind not in ("sparse", "logical")}
    count = sum(map(math.prod, shapes.values()))
    check_memory(8 * count, "its variables, which can only be read whole,")
    load = partial(_load, path, list(shapes))
    loaded = recall(load)
    numeric = [name for name, values in loaded.items() if is_numeric(values.dtype) and values.size]
    arrays = {name: recalled(path, load, name) for name in numeric}
    unread = [name for name, _, _ in listed if name not in shapes] + sorted(loaded.keys() - arrays)
    words = words_of(loaded)
    notes = left_out((name for name in unread if name not in words), "no full array of numbers")
    return [Source(path, arrays, notes=notes, words=words)]


def _load(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    variables = scipy.io.loadmat(path, variable_names=names)
    return dict(pair for name in names for pair in _arrays(name, variables[name]))


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    is_array = isinstance(value, np.ndarray) and value.size
    if is_array and value.dtype.names and value.size == 1:
        for member in value.dtype.names:
            yield from _arrays(f"{name}/{member}", value[member].item())
    else:
        yield name, value if is_array else np.empty(0)
