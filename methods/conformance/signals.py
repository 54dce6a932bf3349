"""Whether a model of runs with inputs answers for the signal that it is given."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from methods.answers import answer
from methods.contract import Model, Query
from problems.signals import Signal

TOLERANCE = 1e-3  # of the change in the answer over time


def check_signals(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    """The faults of a model whose answer to a query with a signal of steps is `values`."""
    assert query.inputs
    signal = query.inputs
    middle = signal.times.searchsorted(np.median(query.times))
    earlier = query.times < signal.times[middle]
    limit = TOLERANCE * np.linalg.norm(values - values[0])

    def differ(found: np.ndarray, wanted: np.ndarray) -> bool:
        return bool(np.linalg.norm(found - wanted) > limit)

    fine = replace(query, inputs=resampled(signal))
    if differ(answer(model, fine), values):
        yield "its answer changes with more samples of the same signal; use Signal.at or .means"
    for name in signal.names:
        other = replace(query, inputs=_mirrored(signal, name, middle))
        changed = answer(model, other)
        if not differ(changed, values):
            yield f"its answer does not follow the input {name}"
        if differ(changed[earlier], values[earlier]):
            yield f"its answer depends on later values of the input {name}"
    if differ(model.predict_batch([query, other])[1], changed):
        yield "predict_batch differs from predict for another signal"
    yield from _check_state_space(model, query, other)


def resampled(signal: Signal) -> Signal:
    """The same signal, with further samples at uneven times."""
    times = np.union1d(signal.times, signal.times[:-1] + 0.37 * np.diff(signal.times))
    return replace(signal, times=times, values=signal.at(times))


def _mirrored(signal: Signal, name: str, first: int) -> Signal:
    """The signal with one input upside down within its range, from one of its samples on."""
    values = signal.values.copy()
    own = values[:, signal.names.index(name)]
    own[first:] = own.min() + own.max() - own[first:]
    return replace(signal, values=values)


def _check_state_space(model: Model, query: Query, other: Query) -> Iterator[str]:
    """The form is asked for with one signal and simulated with another, at a few points."""
    assert other.inputs
    where = query.where.at(query.where.points[[17, 2, 9]])
    if form := model.state_space(replace(query, where=where)):
        wanted = answer(model, replace(other, where=where)).reshape(len(other.times), -1)
        found = form.outputs(other.inputs, other.start_time, other.times)
        limit = TOLERANCE * np.linalg.norm(wanted - wanted[0])
        if found.shape != wanted.shape or np.linalg.norm(found - wanted) > limit:
            yield "the outputs of its state_space differ from its prediction"
