"""From a saved model and some designs to a file."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bench.delivery.contents import Contents
from bench.delivery.writing import SUFFIXES, is_free, write_runs
from bench.measuring.timing import Progress, no_progress
from bench.planning.plan import listed
from methods.surrogate import Surrogate, load_model
from problems.errors import InputError
from problems.motion import MovingMesh, has_displacement, moves
from problems.outputs import beside_series, parse_quantity, series_of, split_quantity
from problems.signals import Hold, Signal
from problems.storage.guard import writes
from problems.trajectories import Trajectories

File = Path | str

log = logging.getLogger("rombench")


@writes(SUFFIXES)
def predict(
    model: Surrogate | File,
    output: File,
    mu: Sequence[ArrayLike | Mapping[str, float]] = (),
    *,
    designs: File | None = None,
    times: ArrayLike | None = None,
    points: ArrayLike | File | None = None,
    initial: ArrayLike | File | None = None,
    inputs: Signal | File | None = None,
    hold: Hold | None = None,
    quantities: Sequence[str] = (),
    force: bool = False,
    progress: Progress = no_progress,
) -> None:
    """Write a model's predictions to a file, as `rombench predict` does.

    They are computed and written a few at a time, so together they may exceed memory.

    Args:
        model: A saved model, or one from `load_model`.
        output: The file, which is replaced only on success. Its suffix chooses the format: `.nc`,
            `.vtu`, `.pvd` or `.csv`.
        mu: An item for each run, as `Surrogate.predict` takes it: `[0.2, 0.4]` or `[(0.2, 7)]`.
            Or a DataFrame with a row for each, such as `bench.suggest` returns.
        designs: In place of `mu`, a text table with a column for each parameter and a row for
            each run. A CSV output then has a row for each too. A column with a unit, such as
            `power [kW]`, is converted to the dataset's.
        times: Increasing times. By default the training times; or the last of them, for a `.vtu`
            file and for a CSV table of `designs`.
        points: Coordinates (points, axes), or a file of them. By default, the training points.
        initial: For a model that steps in time, the state to start from, or a file of it.
        inputs: For a model with inputs, their signal; or a text table with a column of times and
            one for each input. The default times then go on to its end.
        hold: Whether that table's rows are held in a `step` or joined by `linear` ramps. By
            default, as in training.
        quantities: Numbers to compute from each frame, each written as `NAME=EXPRESSION`, or
            the name of one that the model was fitted with. By default all those, without `points`.
        force: Whether to replace a file that rombench did not write. An input is never replaced.
        progress: Called as `progress(done, total)`, in runs.

    Raises:
        InputError: If an argument does not suit the model or the format, or the disk is too small.
        PredictionError: If the model cannot answer for one of the runs.
    """
    from problems.readers.queries import read_designs, read_points, read_state

    surrogate = model if isinstance(model, Surrogate) else load_model(model)
    frames, output = surrogate.first_frames, Path(output)
    mu, quantities = [mu] if isinstance(mu, Mapping) else mu, listed(quantities)
    quantities = [each if "=" in each else surrogate.quantity(each).text for each in quantities]
    if designs is not None and len(mu):
        raise InputError("give the parameters with --mu or with --designs, not with both")
    labels: dict[str, list[str]] = {}
    if designs is not None:
        results = [split_quantity(text)[0] for text in (*quantities, *surrogate.quantities)]
        table, labels = read_designs(Path(designs), frames.parameter_names, frames, results)
        mu = list(table)
    if isinstance(points, Path | str):
        points = read_points(Path(points), frames.domain.axes, frames)
    if isinstance(initial, Path | str):
        initial = read_state(Path(initial), frames)
    signal = _signal(inputs, hold, frames)
    usual_times = surrogate.times_under(signal) if times is None else surrogate.times

    is_summary = output.suffix.lower() == ".csv" and bool(designs or quantities)
    if times is None and is_summary and designs:
        times = usual_times[-1:]
        if len(usual_times) > 1:
            log.info("each row is at the last time, %g; --times asks for others", times[0])
    elif times is None:
        times = default_times(output, usual_times)
    mu = mu if len(mu) else [()]
    batches = surrogate.predict_many(mu, times, points, initial, signal)

    if points is None and not quantities:
        usual = beside_series(surrogate.quantities, frames) or _ranges(frames) * is_summary
        quantities = listed(_with_free_name(text, frames) for text in usual)
    probes = None if points is None else frames.domain.at(points)
    outputs = [parse_quantity(text, frames, probes) for text in beside_series(quantities, frames)]
    errors = partial(
        surrogate.errors, quantities=outputs, at_probes=probes is not None, inputs=signal
    )
    series = series_of(frames, probes)
    contents = Contents(
        len(mu), outputs, labels, is_summary, moves(frames), errors=errors, series=series
    )
    write_runs(output, _counted(batches, len(mu), progress), contents)


def _signal(inputs: Signal | File | None, hold: Hold | None, frames: Trajectories) -> Signal | None:
    """Return the signal that was given, or read it from its file."""
    if not isinstance(inputs, Path | str):
        if hold:
            raise InputError("--hold says how to read the table of --input; give that too")
        return inputs
    if not frames.inputs:
        raise InputError("this model has no inputs; leave out --input")
    if hold is None:
        holds = {each.hold for each in frames.inputs}
        if len(holds) > 1:
            raise InputError(
                "the training signals differ in their holds; give --hold step or linear"
            )
        hold = holds.pop()
        log.info("%s is read with --hold %s, as the training signals were", inputs, hold)
    from problems.readers.queries import read_signal

    return read_signal(Path(inputs), frames.input_names, hold, frames.units, frames.inputs)


def default_times(output: Path, times: np.ndarray) -> np.ndarray:
    """Those of a run that this file has room for."""
    if output.suffix.lower() != ".vtu" or len(times) == 1:
        return times
    message = f"{output} holds only the last time, {times[-1]:g}; a .pvd file holds all"
    warnings.warn(message, stacklevel=3)
    return times[-1:]


def _ranges(frames: Trajectories) -> list[str]:
    """The quantities for one who names none."""
    kinds = ["min", "mean", "max"]
    if has_displacement(frames):
        try:
            MovingMesh.of(frames)
        except InputError:
            kinds.remove("mean")
    fields = frames.field_names[frames.in_space]
    return [f"{field}_{kind}={kind}({field})" for field in fields for kind in kinds]


def _with_free_name(text: str, frames: Trajectories) -> str:
    """A quantity that this command was not given. A parameter may be called `T_max` too."""
    name, expression = split_quantity(text)
    titles = (name, *[expression] * ("=" not in expression), f"{name}_quantity")
    return f"{next((each for each in titles if is_free(each, frames)), name)}={expression}"


def _counted(
    batches: Iterable[Trajectories], total: int, progress: Progress
) -> Iterator[Trajectories]:
    done = 0
    for batch in batches:
        done += len(batch.parameters)
        yield batch
        progress(done, total)
