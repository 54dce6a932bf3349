"""The input signal of each run, from the series that its pieces hold."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.inference.pieces import Piece
from problems.readers.inference.runs import Run, Runs
from problems.readers.options import ImportOptions
from problems.readers.samples import has_jump, in_time_unit, merged, to_signal
from problems.readers.source import Array, Series, as_typed, blame
from problems.signals import Hold, Signal
from problems.units import in_one_unit, is_same


@dataclass(frozen=True)
class Samples:
    """One signal of one run, as its files list it."""

    series: Series  # where it comes from, with its name and its units
    times: np.ndarray  # (s,), in the unit of the frames' times
    values: np.ndarray  # (s, components)
    hold: Hold | None  # if the files state it

    @property
    def names(self) -> list[str]:
        name, count = self.series.name, self.values.shape[1]
        return [name] if count == 1 else [f"{name}_{index}" for index in range(count)]


def with_inputs(runs: Runs, options: ImportOptions) -> Runs:
    """Return the runs, each with the signal that --inputs names."""
    if not options.input_names:
        return runs
    if runs.steady:
        raise InputError("--inputs needs runs of several frames, and these are steady")
    units, parts = dict(runs.units), []
    for name in options.input_names:
        each, stated = read_samples(runs, name, options)
        units |= {key: unit for key, unit in stated.items() if unit}
        # Where one table lists the corners of its curve, so do those of the other runs.
        usual = options.hold or ("linear" if any(own.hold == "linear" for own in each) else None)
        pairs = zip(runs.each, each, strict=True)
        parts.append([_signal(runs, run, own, each[0].names, usual) for run, own in pairs])
    driven = [replace(run, signal=merged(own)) for run, *own in zip(runs.each, *parts, strict=True)]
    return replace(runs, each=tuple(driven), units=units)


def read_samples(
    runs: Runs, name: str, options: ImportOptions
) -> tuple[list[Samples], dict[str, str]]:
    """Return each run's samples of a named series, and the units of its components and times."""
    each = [_of_run(runs, run, name, options) for run in runs.each]
    for own in each:
        if len(own.names) != len(each[0].names):
            raise InputError(
                f"{own.series.file}: has {len(own.names)} components of {name}, "
                f"but {each[0].series.file} has {len(each[0].names)}"
            )
    factors, unit = in_one_unit(name, [1.0] * len(each), [own.series.unit for own in each])
    clocks = [own.series.time_unit for own in each if own.series.time_unit]
    clock = runs.units["time"]
    if clocks and not clock:
        clock = in_one_unit(f"the time of {name}", [1.0] * len(clocks), clocks)[1]
    each = [replace(own, values=own.values * f) for own, f in zip(each, factors, strict=True)]
    return each, dict.fromkeys(each[0].names, unit) | {"time": clock}


def _signal(runs: Runs, run: Run, own: Samples, titles: list[str], hold: Hold | None) -> Signal:
    with blame(own.series.file):
        signal = to_signal(titles, own.times, own.values, own.hold or hold)
        signal.check_span(*runs.times[run.part][[0, -1]])
        return signal


def _of_run(runs: Runs, run: Run, name: str, options: ImportOptions) -> Samples:
    """Join what the pieces of a run hold of a series."""
    found: dict[object, Samples] = {}
    for piece in run.pieces:
        asked = names.matching(name, {own.name for own in piece.signals})
        for series in (own for own in piece.signals if own.name in asked):
            key = (series, series.times or piece, *piece.sample.values())
            if key not in found:
                with blame(series.file):
                    found[key] = _of_piece(piece, series, runs, options)
    if not found:
        piece = run.pieces[0]
        held = [*(own.name for own in piece.signals), *piece.layout.inputs, *piece.numbers]
        option = "--series" if name in options.series else "--inputs"
        raise InputError(
            f"{piece}: {option} names {name}, but neither this run nor a table beside it has "
            f"that; choose from: {names.listing(own for own in held if not names.is_time(own))}"
        )
    return reduce(_continued, sorted(found.values(), key=lambda own: own.times[0]))


def _continued(early: Samples, late: Samples) -> Samples:
    """Join two stretches of a signal, which must agree where they overlap."""
    is_new = late.times >= early.times[-1]
    rows = np.searchsorted(early.times, late.times[~is_new])
    known = [np.c_[early.times[at], early.values[at]] for at in (rows, rows + 1)]
    repeated = np.c_[late.times, late.values][~is_new]
    is_alike = late.values.shape[1:] == early.values.shape[1:]
    if not (is_alike and is_same(early.series.unit, late.series.unit)) or not (
        np.any([np.isclose(repeated, own, 1e-6, 0).all(axis=1) for own in known], axis=0).all()
    ):
        raise InputError(
            f"{late.series.file} and {early.series.file} give one run different values of "
            f"{late.series.name}; put each run's table into its folder, or name it as its run"
        )
    times, values = np.r_[early.times, late.times[is_new]], np.r_[early.values, late.values[is_new]]
    return replace(early, times=times, values=values, hold=early.hold or late.hold)


def _of_piece(piece: Piece, series: Series, runs: Runs, options: ImportOptions) -> Samples:
    if series.times is None:
        order = np.argsort(piece.known_times, kind="stable")
        times, values = piece.known_times[order], _read(series, series.values, piece, len(order))
        values = np.broadcast_to(values, (len(order), values.shape[1]))[order]
        return Samples(series, times, values, None)
    times = _read(series, series.times, piece, None)[:, 0]
    values = _read(series, series.values, piece, len(times))
    if series.holds:  # a dataset fills its shorter signals with NaN
        times, values = times[~np.isnan(times)], values[~np.isnan(times)]
    holds = series.holds or (None,)
    hold = holds[max(piece.sample.values(), default=0) % len(holds)]
    hold = "linear" if has_jump(times, values) else hold
    return Samples(series, _on_clock(series, times, runs, piece, options), values, hold)


def _on_clock(
    series: Series, times: np.ndarray, runs: Runs, piece: Piece, options: ImportOptions
) -> np.ndarray:
    """Convert a signal's own times to the unit of the frames' times."""
    frames, given, wanted = runs.times[piece.part], series.time_unit, runs.units["time"]
    if options.dt and options.dt < 1 and options.dt * times.max() >= 0.999 * frames[-1]:
        raise InputError(
            f"{series.name} ends at t = {times.max():g} and the runs at {frames[-1]:g}, so --dt "
            "may be meant for its times too; write these as the dataset has them, and no further"
        )
    try:
        return in_time_unit(times, given, wanted, frames)
    except InputError as error:
        raise InputError(f"the time of {series.name} {error}") from error


def _read(series: Series, array: Array, piece: Piece, length: int | None) -> np.ndarray:
    """Read a piece's share of an array as (times, components). Times may have any length."""
    counts = {role: count for role, count in piece.layout.samples.items() if count > 1}
    clock = {"time": length} if array.size > 1 and length != 1 else {}
    found = _placements(array, piece, counts | clock) or _placements(array, piece, clock)
    if len({frozenset(own.values()) for own in found}) != 1:
        fault = "leaves open which axis is its time" if found else f"fits no {length} times"
        raise InputError(
            f"{series.name} has shape {array.shape}, which {fault}; save an array for each "
            f"input, and any times of its own as t_{series.name}"
        )
    cuts = {axis: piece.sample[role] for role, axis in found[0].items() if role != "time"}
    index = [
        slice(cuts[at], cuts[at] + 1) if at in cuts else slice(None)
        for at in range(len(array.shape))
    ]
    values = as_typed(array.read(tuple(index)))
    if not clock:
        return values.reshape(1, -1)
    values = np.moveaxis(values, found[0]["time"], 0)
    return values.reshape(len(values), -1)


def _placements(array: Array, piece: Piece, sizes: dict[str, int | None]) -> list[dict[str, int]]:
    """Each way to give these roles to an array's axes, first that in the order of the fields'."""
    field = piece.layout.fields[0]
    labels = {dim: own[0][0] for dim, own in zip(field.array.dims, field.axes, strict=False) if dim}
    order = sorted(sizes, key=[*field.roles, *sizes].index)
    axes = [axis for axis, size in enumerate(array.shape) if size > 1]
    if len(axes) > len(order) + (None not in sizes.values()):  # one more may hold components
        return []

    def fits(role: str, axis: int) -> bool:
        label = array.dims[axis] if array.dims else None
        return sizes[role] in (None, array.shape[axis]) and labels.get(label or "", role) == role

    found = [dict(zip(order, own, strict=True)) for own in permutations(axes, len(order))]
    return [own for own in found if all(fits(*pair) for pair in own.items())]
