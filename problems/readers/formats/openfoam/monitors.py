"""The columns of a case's tables in postProcessing, as series."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.numerals import is_number
from problems.readers.formats.openfoam.tables import read_history
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Series, parsing


def tables_of(case: Path) -> dict[str, list[Path]]:
    """Each function's tables, in the order in which they were begun."""
    root, found = case / "postProcessing", dict[str, list[Path]]()
    files = [*root.glob("*/[-0-9]*/*.dat"), *root.glob("*/*/[-0-9]*/*.dat")]
    for file in sorted(files, key=lambda own: (_start(own), len(own.name), own.name)):
        title = names.clean("_".join(file.parent.parent.relative_to(root).parts))
        found.setdefault(title, []).append(file)
    return found


def read_monitors(case: Path, wanted: Sequence[str]) -> tuple[Series, ...]:
    """The series FUNCTION_COLUMN. One that is wanted by its column's name alone is called so."""
    found = [
        (f"{function}_{own.name}", own)
        for function, files in tables_of(case).items()
        for own in _columns(files, any(name.startswith(f"{function}_") for name in wanted))
    ]
    asked = {own for name in wanted for own in names.matching(name, (own.name for _, own in found))}
    for column in asked:
        if len(titles := [title for title, own in found if own.name == column]) > 1:
            raise InputError(f"--series names {column}, which may be {' or '.join(titles)}")
    return tuple(own if own.name in asked else replace(own, name=title) for title, own in found)


def _columns(files: list[Path], is_wanted: bool) -> Iterator[Series]:
    """Join the tables of one function. After a restart, the later one counts."""
    rows, sources = dict[str, np.ndarray](), dict[str, Path]()
    for file in files:
        try:
            with parsing(file):
                [table] = read_history(file, ImportOptions())
        except InputError:
            if is_wanted:
                raise
            return  # such as a table of words
        times = table.arrays["time"].read()
        for name in table.fields:
            earlier = rows.get(name, np.zeros((0, 2)))
            later = np.c_[times, table.arrays[name].read()]
            rows[name], sources[name] = np.r_[earlier[earlier[:, 0] < times[0]], later], file
    for name, own in rows.items():
        yield Series(name, sources[name], Array.of(own[:, 1]), Array.of(own[:, 0]), is_result=True)


def _start(file: Path) -> float:
    return float(file.parent.name) if is_number(file.parent.name) else np.inf
