"""Timing a call: after a warm-up, repeatedly, and with a word on how far to trust it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import psutil

NOISY_DRIFT = 0.25  # between the medians of a round's three thirds
NOISY_LOAD = 0.2  # the share of the machine that other processes used meanwhile
ONCE_SECONDS = 5.0
ROUND_SECONDS = 0.4


@dataclass(frozen=True)
class Timing:
    seconds: float  # the median
    spread: float  # the interquartile range, over the median
    calls: int
    first_seconds: float  # the warm-up, compilation included
    noisy: bool

    @property
    def compile_seconds(self) -> float:
        return max(self.first_seconds - self.seconds, 0.0)


def time_call(call: Callable[[], object], calls: int = 3, warm: bool = False) -> Timing:
    """Time `call`, which must finish its work before it returns, `calls` times or more and for 0.4 s.

    A call that takes over 5 s is timed once; if the code is `warm` and compiles nothing, without a warm-up. A noisy
    round is repeated once.
    """
    with _compilations() as compiled:
        first = _round(call, 0, 1)
    if warm and not compiled and first.seconds > ONCE_SECONDS:
        return first
    timing = _round(call, ROUND_SECONDS, calls)
    if timing.noisy and timing.seconds <= ONCE_SECONDS:
        timing = _round(call, ROUND_SECONDS, calls)
    return replace(timing, first_seconds=first.seconds)


def _round(call: Callable[[], object], budget: float, calls: int) -> Timing:
    start, others = time.perf_counter(), _others_cpu_seconds()
    samples = [_once(call)]
    while samples[0] <= ONCE_SECONDS and (len(samples) < calls or time.perf_counter() - start < budget):
        samples.append(_once(call))
    elapsed = max(time.perf_counter() - start, 0.2)  # the system counts in ticks of 10 ms
    load = (_others_cpu_seconds() - others) / elapsed / (psutil.cpu_count() or 1)
    low, median, high = np.percentile(samples, [25, 50, 75]).tolist()
    drift = np.ptp([np.median(part) for part in np.array_split(samples, min(len(samples), 3))]) / median
    return Timing(
        median, (high - low) / median, len(samples), samples[0], bool(drift > NOISY_DRIFT or load > NOISY_LOAD)
    )


@contextmanager
def _compilations() -> Iterator[list[str]]:
    """Collect JAX's tracing and compilation events."""
    from jax import monitoring

    events: list[str] = []

    def listener(event: str, duration_secs: float, **details: object) -> None:
        if event.startswith("/jax/core/compile"):
            events.append(event)

    monitoring.register_event_duration_secs_listener(listener)
    try:
        yield events
    finally:
        monitoring.unregister_event_duration_listener(listener)


def _once(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _others_cpu_seconds() -> float:
    machine = psutil.cpu_times()
    return machine.user + machine.system + getattr(machine, "nice", 0) - time.process_time()
