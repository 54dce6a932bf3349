"""MATLAB files up to v7. The members of a struct are named `struct/member`."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from problems.readers.options import ImportOptions
from problems.readers.source import Source, is_numeric, recall, recalled
from problems.store import check_memory


def read(path: Path, options: ImportOptions) -> list[Source]:
    shapes = {
        name: shape
        for name, shape, kind in scipy.io.whosmat(path)
        if kind not in ("sparse", "logical")
    }
    count = sum(map(math.prod, shapes.values()))
    check_memory(8 * count, "its variables, which can only be read whole,")
    load = partial(_load, path, list(shapes))
    return [Source(path, {name: recalled(path, load, name) for name in recall(load)})]


def _load(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    variables = scipy.io.loadmat(path, variable_names=names)
    return dict(pair for name in names for pair in _arrays(name, variables[name]))


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.size:
        if is_numeric(value.dtype):
            yield name, value
        elif value.dtype.names and value.size == 1:
            for member in value.dtype.names:
                yield from _arrays(f"{name}/{member}", value[member].item())
