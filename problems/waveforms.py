"""Seeded input signals of several kinds. Each input varies on its own, and bends only at frames.

NumPy's legacy generator gives the same numbers in every release.
"""

from collections.abc import Callable, Mapping

import numpy as np

from problems.signals import Hold, Signal

Ranges = Mapping[str, tuple[float, float]]
Waveform = Callable[[Ranges, np.ndarray, int], Signal]

SHORTEST, LONGEST = 2, 40  # frames for which a level lasts


def steps(ranges: Ranges, times: np.ndarray, seed: int) -> Signal:
    """Random levels, each of which is held for 2 to 40 frames.

    Args:
        ranges: Each input's name and interval.
        times: The times of the frames.
        seed: The source of the random numbers. With more frames, the same signal goes on.
    """

    def shares(random: np.random.RandomState, frames: np.ndarray) -> np.ndarray:
        starts, levels = _levels(random, len(frames))
        return levels[np.searchsorted(starts, frames, "right") - 1]

    return _signal(ranges, times, seed, shares, "step")


def ramps(ranges: Ranges, times: np.ndarray, seed: int) -> Signal:
    """Straight lines between random levels, which lie 2 to 40 frames apart.

    Args:
        ranges: Each input's name and interval.
        times: The times of the frames.
        seed: The source of the random numbers. With more frames, the same signal goes on.
    """

    def shares(random: np.random.RandomState, frames: np.ndarray) -> np.ndarray:
        return np.interp(frames, *_levels(random, len(frames)))

    return _signal(ranges, times, seed, shares, "linear")


def sine(ranges: Ranges, times: np.ndarray, seed: int) -> Signal:
    """A wave over the whole interval, with a period of 15 to 80 frames, joined by lines.

    Args:
        ranges: Each input's name and interval.
        times: The times of the frames.
        seed: The source of the random numbers. With more frames, the same signal goes on.
    """

    def shares(random: np.random.RandomState, frames: np.ndarray) -> np.ndarray:
        period, phase = random.uniform(15, 80), random.uniform()
        return (1 + np.sin(2 * np.pi * (frames / period + phase))) / 2

    return _signal(ranges, times, seed, shares, "linear")


def pulses(ranges: Ranges, times: np.ndarray, seed: int) -> Signal:
    """From the lowest value into the upper half of the interval, for 1 to 3 frames at a time.

    Args:
        ranges: Each input's name and interval.
        times: The times of the frames.
        seed: The source of the random numbers. With more frames, the same signal goes on.
    """

    def shares(random: np.random.RandomState, frames: np.ndarray) -> np.ndarray:
        starts, levels = _levels(random, len(frames))
        latest = np.searchsorted(starts, frames, "right") - 1
        is_on = frames - starts[latest] <= latest % 3
        return is_on * (1 + levels[latest]) / 2

    return _signal(ranges, times, seed, shares, "step")


def _levels(random: np.random.RandomState, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames at which levels start, from 0 to past the last, and levels in [0, 1]."""
    shares, levels = random.uniform(size=(frames + 1, 2)).T
    lengths = (SHORTEST * (LONGEST / SHORTEST) ** shares).round()
    return lengths.cumsum() - lengths[0], levels


def _signal(
    ranges: Ranges,
    times: np.ndarray,
    seed: int,
    shares: Callable[[np.random.RandomState, np.ndarray], np.ndarray],
    hold: Hold,
) -> Signal:
    frames = np.arange(len(times))
    columns = [
        low + (high - low) * shares(np.random.RandomState([seed, number]), frames)
        for number, (low, high) in enumerate(ranges.values())
    ]
    return Signal(tuple(ranges), times, np.column_stack(columns), hold)
