"""Input signals in a dataset file: a variable for each input, with NaN after a signal's end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from problems.signals import HOLDS, Signal

RESERVED_NAMES = (SAMPLES, TIMES, HOLD) = ("input_sample", "input_time", "input_hold")


def create(file: Any, names: Sequence[str]) -> None:
    """Leave room in an open h5netcdf file for signals of any length."""
    file.dimensions[SAMPLES] = None
    for name in (TIMES, *names):
        file.create_variable(
            name, ("sample", SAMPLES), float, chunks=(1, 512), fillvalue=np.nan, fletcher32=True
        )
    file.create_variable(HOLD, ("sample",), "i1", fletcher32=True).attrs.update(
        flag_values=np.arange(len(HOLDS), dtype="i1"), flag_meanings=" ".join(HOLDS)
    )


def write(file: Any, run: int, signal: Signal) -> None:
    """Store one run's signal."""
    count = len(signal.times)
    file.resize_dimension(SAMPLES, max(count, file.dimensions[SAMPLES].size))
    for name, column in zip((TIMES, *signal.names), (signal.times, *signal.values.T), strict=True):
        file[name][run, :count] = column
    file[HOLD][run] = HOLDS.index(signal.hold)


def read(file: Any, names: tuple[str, ...]) -> tuple[Signal, ...]:
    """Return each run's signal."""
    values = np.stack([file[name][...] for name in names], axis=-1)
    return tuple(
        Signal(names, times[~np.isnan(times)], own[~np.isnan(times)], HOLDS[hold])
        for times, own, hold in zip(file[TIMES][...], values, file[HOLD][...], strict=True)
    )
