"""Timing a call: after a warm-up, repeatedly, and with a word on how far to trust it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import psutil

NOISY_SPREAD = 0.25  # the interquartile range, over the median
NOISY_LOAD = 0.2  # the share of the machine that other processes used meanwhile
ONCE_SECONDS = 5.0


@dataclass(frozen=True)
class Timing:
    seconds: float  # the median
    spread: float
    calls: int
    first_seconds: float  # the warm-up, compilation included
    noisy: bool

    @property
    def compile_seconds(self) -> float:
        return max(self.first_seconds - self.seconds, 0.0)


def time_call(call: Callable[[], object], budget: float = 0.4, calls: int = 3) -> Timing:
    """Time `call`, which must finish its work before it returns, `calls` times or more and for `budget` seconds.

    A call that takes over 5 s is timed once. A round with too wide a spread is repeated once, and the steadier kept.
    """
    first = _once(call)
    best = _round(call, first, budget, calls)
    if best.spread > NOISY_SPREAD:
        best = min(best, _round(call, first, budget, calls), key=lambda timing: timing.spread)
    return best


def _round(call: Callable[[], object], first: float, budget: float, calls: int) -> Timing:
    start, others = time.perf_counter(), _others_cpu_seconds()
    samples = [_once(call)]
    while samples[0] <= ONCE_SECONDS and (len(samples) < calls or time.perf_counter() - start < budget):
        samples.append(_once(call))
    elapsed = max(time.perf_counter() - start, 0.2)  # the system counts in ticks of 10 ms
    load = (_others_cpu_seconds() - others) / elapsed / (psutil.cpu_count() or 1)
    low, median, high = np.percentile(samples, [25, 50, 75]).tolist()
    spread = (high - low) / median
    return Timing(median, spread, len(samples), first, spread > NOISY_SPREAD or load > NOISY_LOAD)


def _once(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _others_cpu_seconds() -> float:
    machine = psutil.cpu_times()
    return machine.user + machine.system + getattr(machine, "nice", 0) - time.process_time()
