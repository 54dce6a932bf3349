"""From the samples of inputs, as files list them, to a Signal."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from problems.errors import InputError
from problems.readers.readings import AmbiguityError, Reading
from problems.signals import Hold, Signal
from problems.units import in_unit, is_same

_JUMP = 1e-9  # of a signal's span: the ramp that stands for a jump between two lines


def has_jump(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether some time comes twice in a row, with different values (s, q)."""
    return bool(np.diff(values, axis=0)[np.diff(times) == 0].any())


def in_time_unit(
    times: np.ndarray, given: str, wanted: str | None, known: np.ndarray
) -> np.ndarray:
    """Convert times to a dataset's unit. If it states none, they are seconds or end as it does."""
    if wanted:
        return in_unit(times, given, wanted, known)
    if not is_same(given, "s"):
        in_unit(times[-1:], given, None, known)
    return times


def to_signal(
    names: Sequence[str], times: np.ndarray, values: np.ndarray, hold: Hold | None
) -> Signal:
    """Return the signal of some samples (s, q).

    A time that comes twice is a jump. Samples with one list a curve's corners, whatever `hold` is.
    """
    hold = "linear" if has_jump(times, values) else hold
    is_new = np.r_[True, np.diff(np.c_[times, values], axis=0).any(axis=1)]
    times, values = times[is_new].astype(float), values[is_new]
    if len(times) < 2:
        raise InputError(f"gives {', '.join(names)} at one time only; add a row for the last time")
    jumps = np.flatnonzero(np.diff(times) == 0)
    if (thrice := jumps[:-1][np.diff(jumps) == 1]).size:
        raise InputError(f"a signal's times must increase, but {times[thrice[0]]:g} comes 3 times")
    ends = times[jumps]
    times[jumps] = np.minimum(ends - _JUMP * np.ptp(times), np.nextafter(ends, -np.inf))
    first = int(0 in jumps)  # what comes before the first time is no part of it
    signal = Signal(tuple(names), times[first:], values[first:], hold or "linear")
    if hold is None and np.ptp(values, axis=0).any():
        raise AmbiguityError(
            f"nothing says what {', '.join(names)} does between its samples; --hold can",
            [
                Reading("each value holds until the next", {"hold": "step"}),
                Reading("lines join the values", {"hold": "linear"}),
            ],
        )
    return signal


def merged(signals: Sequence[Signal]) -> Signal:
    """Return one signal with the inputs of several, over the span that all of them cover."""
    start, end = max(own.times[0] for own in signals), min(own.times[-1] for own in signals)
    times = reduce(np.union1d, (own.times for own in signals)).clip(start, end)
    times, titles = np.unique(times), [name for own in signals for name in own.names]
    after = np.hstack([own.at(times) for own in signals])
    if len({own.hold for own in signals}) == 1:
        return Signal(tuple(titles), times, after, signals[0].hold)
    before = np.hstack([own.at(times, before=True) for own in signals])
    corners = np.stack([before, after], axis=1).reshape(-1, len(titles))
    return to_signal(titles, times.repeat(2), corners, "linear")
