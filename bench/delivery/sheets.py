"""Runs as CSV: a row for each point of each frame, or a row of quantities for each frame."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.delivery.contents import Contents, estimate_of, parameters_of
from bench.presentation.formats import csv_cell, csv_text
from problems.errors import InputError
from problems.storage.cache import atomic_write
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

Columns = dict[str, np.ndarray]  # each of which broadcasts to (runs, times, points)

MOST_PROBE_COLUMNS = 16_000  # about what a spreadsheet has
CELLS_AT_ONCE = 2**20


def write_csv(path: Path, batches: Iterator[Trajectories], contents: Contents) -> None:
    import pandas as pd

    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        done = 0
        for batch in batches:
            runs = slice(done, done + len(batch.parameters))
            columns = _columns(batch, contents)
            named = {
                title: _by_run(np.array([csv_cell(cell) for cell in cells[runs]], object))
                for title, cells in contents.labels_beside(columns).items()
            }
            columns = named | columns
            if not done:
                file.write(csv_text(list(columns), []))
            for part in _in_parts(columns):
                pd.DataFrame(part).to_csv(file, header=False, index=False, lineterminator="\n")
            done = runs.stop


def _columns(batch: Trajectories, contents: Contents) -> Columns:
    columns = {name: _by_run(values) for name, values in parameters_of(batch).items()}
    if not batch.steady:
        columns["time"] = batch.times[:, None]
    if batch.inputs:
        values = np.array([signal.at(batch.times) for signal in batch.inputs])
        columns |= {name: values[..., [index]] for index, name in enumerate(batch.input_names)}
    fields, shows_fields = batch.without_series(), not (contents.is_summary and contents.quantities)
    if not contents.is_summary:
        columns |= dict(zip(batch.domain.axes, batch.domain.points.T, strict=True))
        columns |= dict(zip(fields.field_names, np.moveaxis(fields.values, -1, 0), strict=True))
    elif shows_fields:
        columns |= _probes(fields)
    numbers = (replace(contents, quantities=()) if shows_fields else contents).measure(batch)
    columns |= {name: values[..., None] for name, values in numbers.items()}
    errors = (contents.field_errors(batch) if shows_fields else {}) | estimate_of(batch)
    return columns | {name: _by_run(values) for name, values in errors.items()}


def _probes(batch: Trajectories) -> Columns:
    """A column for each field at each point: `u@1`, `u@2`, ..."""
    if (count := batch.values[0, 0].size) > MOST_PROBE_COLUMNS:
        raise InputError(
            f"the fields at these points would fill {count:,} columns, and the limit is "
            f"{MOST_PROBE_COLUMNS:,}; give fewer --points, name a --quantity, or write a .nc file"
        )
    return {
        f"{name}@{point + 1}": batch.values[:, :, point, index, None]
        for index, name in enumerate(batch.field_names)
        for point in range(batch.domain.size)
    }


def _by_run(values: np.ndarray) -> np.ndarray:
    return values[:, None, None]


def _in_parts(columns: Columns) -> Iterator[Columns]:
    """Flat columns, for some rows at a time."""
    shape = np.broadcast_shapes(*{values.shape for values in columns.values()})
    full = {name: np.broadcast_to(values, shape) for name, values in columns.items()}
    for rows in slices(int(np.prod(shape)), len(columns), CELLS_AT_ONCE):
        yield {name: values.flat[rows] for name, values in full.items()}
