"""Timing a call: after a warm-up, repeatedly, and with a word on how far to trust it."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import psutil

NOISY_DRIFT = 0.25  # between the medians of the two fastest rounds
NOISY_LOAD = 0.2  # the share of the machine that other processes used meanwhile
ONCE_SECONDS = 5.0
PASSES = 4
PASS_SECONDS = 1.0

Name = TypeVar("Name")
Progress = Callable[[int, int], None]  # how much is done, of how much


@dataclass(frozen=True)
class Timing:
    seconds: float  # the median of the fastest round
    spread: float  # the interquartile range, over the median
    calls: int  # in all rounds
    first_seconds: float  # the warm-up, compilation included
    noisy: bool

    @property
    def compile_seconds(self) -> float:
        return max(self.first_seconds - self.seconds, 0.0)


def time_call(call: Callable[[], object], passes: int = PASSES, warm: bool = False) -> Timing:
    """Time `call`, which must finish its work before it returns. See `time_calls`."""
    return time_calls([("", call)], passes, warm=warm)[""]


def time_calls(
    calls: Iterable[tuple[Name, Callable[[], object]]],
    passes: int = PASSES,
    length: float = 1,
    warm: bool = False,
) -> dict[Name, Timing]:
    """Warm each call up, give it a round in each of several passes, and keep its fastest round.

    A shared machine has slow spells of some seconds, in which work on several cores takes up to
    three times as long. Rounds that lie apart in time get round them. A call that has used 5 s gets
    no more rounds; if the code is `warm` and compiles nothing, its first call counts as one.
    """
    work, firsts, rounds = {}, {}, {}
    for name, call in calls:
        with _compilations() as compiled:
            first = _round(call, 0)
        work[name], firsts[name] = call, first.seconds
        rounds[name] = [first] if warm and not compiled and first.seconds > ONCE_SECONDS else []

    def due(name: Name, turn: int) -> bool:
        spent = sum(each.seconds * each.calls for each in rounds[name])
        return spent <= ONCE_SECONDS and (turn < passes or _fastest(rounds[name]).noisy)

    for turn in range(2 * passes):
        names = [name for name in work if due(name, turn)]
        for name in names:
            rounds[name].append(_round(work[name], length * PASS_SECONDS / len(names)))
    return {name: replace(_fastest(rounds[name]), first_seconds=firsts[name]) for name in work}


def _fastest(rounds: list[Timing]) -> Timing:
    """It is noisy unless the next fastest round confirms it."""
    best, *others = sorted(rounds, key=lambda each: each.seconds)
    unconfirmed = bool(others) and others[0].seconds > (1 + NOISY_DRIFT) * best.seconds
    return replace(best, calls=sum(each.calls for each in rounds), noisy=best.noisy or unconfirmed)


def _round(call: Callable[[], object], budget: float) -> Timing:
    start, others = time.perf_counter(), _others_cpu_seconds()
    samples = [_once(call)]
    while time.perf_counter() - start < budget:
        samples.append(_once(call))
    elapsed = max(time.perf_counter() - start, 0.2)  # the system counts in ticks of 10 ms
    load = (_others_cpu_seconds() - others) / elapsed / (psutil.cpu_count() or 1)
    low, median, high = np.percentile(samples, [25, 50, 75]).tolist()
    return Timing(median, (high - low) / median, len(samples), samples[0], load > NOISY_LOAD)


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
    machine = (
        psutil.cpu_times()
    )  # `steal` is what the host of a virtual machine gave to other guests
    return (
        sum(getattr(machine, kind, 0) for kind in ("user", "system", "nice", "steal"))
        - time.process_time()
    )
