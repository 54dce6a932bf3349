"""Timing calls: after a warm-up, in rounds that take turns, and with a word on their scatter.

A shared machine has slow spells of up to some seconds. A round that meets one is repeated, short
rounds that lie apart in time get round the others, and two calls that take turns meet the same.
"""

import itertools
import sys
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np
import psutil

from methods.contract import PredictionError

PASSES = 9  # the rounds of a quick call; twice as many while they are noisy
PASS_SECONDS = 0.015  # for which a round repeats a quick call
BUDGET_SECONDS = 2.0  # after which a call gets no more rounds than it needs
SLOW_SECONDS = 0.5  # the first run of such a call counts, if there was nothing to warm up
ONCE_SECONDS = 5.0  # such a call is timed once
NOISY_DRIFT = 0.25  # between the quartiles of the rounds
NOISY_LOAD = 0.2  # the share of the machine that other processes used meanwhile
REPEAT_SECONDS = 0.3  # for which a round is repeated while the processor has a slow spell
MAX_REFUSALS = 8  # of a model, in one round

Name = TypeVar("Name", bound=Hashable)
Progress = Callable[[int, int], None]  # how much is done, of how much
Call = Callable[[], object]  # it must finish its work before it returns


def no_progress(done: int, total: int) -> None:
    """Ignore a report of progress."""


@dataclass(frozen=True)
class Fresh:
    """Work with new arguments in each call. They are made while the clock stands."""

    calls: Callable[[], Iterator[Call]]  # those of one round, without end


@dataclass(frozen=True)
class Round:
    seconds: float  # the median of its calls
    calls: int
    elapsed: float
    others: float  # the processor seconds that other processes used meanwhile


@dataclass(frozen=True)
class Timing:
    seconds: float  # the median of the rounds
    spread: float  # their interquartile range, over the median
    calls: int  # in all rounds
    first_seconds: float  # the warm-up, compilation included
    noisy: bool

    @classmethod
    def of(cls, rounds: Sequence[Round], first_seconds: float = 0.0) -> Self:
        low, median, high = np.percentile([each.seconds for each in rounds], [25, 50, 75]).tolist()
        elapsed = max(sum(each.elapsed for each in rounds), 0.2)  # the system counts 10 ms ticks
        load = sum(each.others for each in rounds) / elapsed / (psutil.cpu_count() or 1)
        noisy = high > (1 + NOISY_DRIFT) * low or load > NOISY_LOAD
        calls = sum(each.calls for each in rounds)
        return cls(median, (high - low) / median, calls, first_seconds, noisy)

    @property
    def compile_seconds(self) -> float:
        return max(self.first_seconds - self.seconds, 0.0)


class Gauge:
    """Tells the processor's slow spells by a fixed piece of work, whatever is being timed."""

    def __init__(self) -> None:
        self._readings = deque[float](maxlen=500)  # so that a lasting change becomes the norm

    def is_calm(self) -> bool:
        seconds = min(_once(lambda: sum(i * i for i in range(1000))) for _ in range(5))
        self._readings.append(seconds)
        return bool(seconds <= (1 + NOISY_DRIFT) * np.percentile(self._readings, 10))


class Stopwatch(Generic[Name]):
    """Named calls, warmed up, which are timed a round at a time."""

    def __init__(self) -> None:
        self.first_seconds: dict[Name, float] = {}
        self.latest: dict[Name, Round] = {}
        self._calls: dict[Name, Call | Fresh] = {}
        self._known: dict[Name, Round] = {}  # given in place of the next round
        self._gauge = Gauge()

    def __contains__(self, name: Name) -> bool:
        return name in self._calls

    def add(self, name: Name, call: Call | Fresh, warm: bool = False, most: float = np.inf) -> None:
        """Warm a call up. A slow first call counts as a round if the call was `warm` already.

        That is so only if it has compiled nothing, and has taken at `most` so many seconds.
        """
        with _compilations() as compiled:
            first = _round(call, 0)
        self._calls[name], self.first_seconds[name] = call, first.seconds
        if warm and not compiled and SLOW_SECONDS < first.seconds <= most:
            self._known[name] = first

    def round(self, name: Name) -> Round:
        found = self._known.pop(name, None) or self._calm_round(self._calls[name])
        self.latest[name] = found
        if found.seconds > ONCE_SECONDS:
            self._known[name] = replace(found, calls=0, elapsed=0.0, others=0.0)
        return found

    def timings(self, names: Iterable[Name], passes: int = PASSES) -> dict[Name, Timing]:
        """Give these calls their rounds, turn about."""
        rounds: dict[Name, list[Round]] = {name: [] for name in names}
        while waiting := [name for name in rounds if is_due(rounds[name], passes=passes)]:
            for name in waiting:
                rounds[name].append(self.round(name))
        return {name: Timing.of(rounds[name], self.first_seconds[name]) for name in rounds}

    def _calm_round(self, call: Call | Fresh) -> Round:
        """Return the first round that the gauge finds calm at both ends, or else the last."""
        end = time.perf_counter() + REPEAT_SECONDS
        while True:
            before, found = self._gauge.is_calm(), _round(call, PASS_SECONDS)
            if (self._gauge.is_calm() and before) or time.perf_counter() >= end:
                return found


def is_due(
    *sides: Sequence[Round], passes: int = PASSES, needed: int = 1, budget: float = BUDGET_SECONDS
) -> bool:
    """Tell whether a call, or the two sides of a ratio, should get another round."""
    taken, spent = len(sides[0]), sum(each.elapsed for side in sides for each in side)
    if taken < needed:
        return not any(each.seconds > ONCE_SECONDS for each in sides[0])
    noisy = any(Timing.of(side).noisy for side in sides if side)
    return spent < budget and taken < passes * (2 if noisy else 1)


def time_call(call: Call | Fresh, passes: int = PASSES, warm: bool = False) -> Timing:
    """Warm one call up, and time it."""
    return time_calls([("", call)], passes, warm=warm)[""]


def time_calls(
    calls: Iterable[tuple[Name, Call | Fresh]], passes: int = PASSES, *, warm: bool = False
) -> dict[Name, Timing]:
    """Warm calls up, and time them turn about."""
    watch = Stopwatch[Name]()
    for name, call in calls:
        watch.add(name, call, warm)
    return watch.timings(watch.first_seconds, passes)


def settle() -> None:
    """Wait, briefly, for this process's threads to stop spinning, which would slow another."""
    for _ in range(50):
        before = time.process_time()
        time.sleep(0.005)
        if time.process_time() - before < 0.001:
            return


def _round(call: Call | Fresh, budget: float) -> Round:
    """Repeat a call for `budget` seconds, an odd number of times, and keep the median."""
    others, start = _others_cpu_seconds(), time.perf_counter()
    samples, refusals = list[float](), 0
    for ready in call.calls() if isinstance(call, Fresh) else itertools.repeat(call):
        try:
            samples.append(_once(ready))
        except PredictionError:  # at a value that it is not scored on; a refusal is no answer
            refusals += 1
            if refusals > MAX_REFUSALS + len(samples):
                raise
        if len(samples) % 2 and time.perf_counter() - start >= budget:
            break
    elapsed = time.perf_counter() - start
    return Round(float(np.median(samples)), len(samples), elapsed, _others_cpu_seconds() - others)


@contextmanager
def _compilations() -> Iterator[list[str]]:
    """Collect JAX's tracing and compilation events. Importing JAX counts as one."""
    events: list[str] = []
    if "jax" not in sys.modules:
        yield events
        events += ["import"] * ("jax" in sys.modules)
        return
    from jax import monitoring

    def listener(event: str, duration_secs: float, **details: object) -> None:
        if event.startswith("/jax/core/compile"):
            events.append(event)

    monitoring.register_event_duration_secs_listener(listener)
    try:
        yield events
    finally:
        monitoring.unregister_event_duration_listener(listener)


def _once(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _others_cpu_seconds() -> float:
    machine = psutil.cpu_times()  # `steal` is what a virtual machine's host gave to other guests
    used = sum(getattr(machine, kind, 0) for kind in ("user", "system", "nice", "steal"))
    return used - time.process_time()
