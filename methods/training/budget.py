"""From a number of seconds to the steps that fit into them."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, ClassVar, TypeVar

from methods.contract import Method
from methods.meter import Meter
from methods.options import Positive

TRIAL_SHARE = 0.05  # of a stage's time, which goes on timing its steps
TRIAL_STEPS = 10**9  # the length of a training that is only begun, to be timed

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Timed(Method):
    """A method that trains for a number of steps, or for a time.

    Attributes:
        seconds: About how long the fit is to take, in place of a number of steps. The model's
            `options` then hold the steps that it took, and those repeat the fit exactly.
    """

    seconds: Positive | None = field(default=None, kw_only=True)

    is_costly: ClassVar[bool] = True


Options = TypeVar("Options", bound=Timed)


class Budget:
    """The steps of each stage of a fit. Under `seconds`, a trial sets them before the stage starts.

    A stage gets a share of the time that is left, in proportion to its steps in the options.

    Args:
        seconds: The time for all stages, from now on; or None to keep `lengths`.
        lengths: Each stage's steps, by the name of their option.
        meter: Counts the seconds in place of the wall clock, and is told the steps.
    """

    def __init__(
        self, seconds: float | None, lengths: dict[str, int], meter: Meter | None = None
    ) -> None:
        self.lengths, self._seconds, self._meter = lengths, seconds, meter
        self._clock = meter.now if meter else perf_counter
        self._start = meter.start if meter else perf_counter()
        self._chosen: dict[str, int] = meter.steps if meter else {}

    @property
    def total(self) -> int:
        """The steps of all stages, as far as they are known."""
        return sum((self.lengths | self._chosen).values())

    def steps(self, name: str, trial: Iterable[int]) -> int:
        """Return a stage's steps. `trial` trains a copy, and yields the steps that it has done."""
        if self._seconds is None or name in self._chosen:
            return (self.lengths | self._chosen)[name]
        marks = []  # the first comes after the compilation
        for done in trial:
            marks.append((done, now := self._clock()))
            allowed = self._allowed(self._seconds, name, now)
            if len(marks) > 2 and now - marks[0][1] >= TRIAL_SHARE * allowed:
                break
        earlier, then = marks[len(marks) // 2]
        self._chosen[name] = max(int(allowed * (done - earlier) / (now - then)), done)
        if self._meter:
            self._meter.end = now + max(allowed, 0)
        else:
            log.info("seconds=%g allows %s=%d", self._seconds, name, self._chosen[name])
        return self._chosen[name]

    def _allowed(self, seconds: float, name: str, now: float) -> float:
        """Return the time for a stage that starts now."""
        if self._meter and self._meter.steps_only:
            return seconds * self.lengths[name] / sum(self.lengths.values())
        waiting = sum(steps for key, steps in self.lengths.items() if key not in self._chosen)
        return self.lengths[name] / waiting * (self._start + seconds - now)

    def repeating(self, options: Options) -> Options:
        """Return the options that repeat this fit, with steps in place of seconds."""
        changes: dict[str, Any] = {"seconds": None, **self._chosen}
        return replace(options, **changes)

    def state(self) -> tuple[float, dict[str, int]]:
        """Return what a checkpoint must keep: the time spent, and the steps chosen."""
        return self._clock() - self._start, self._chosen

    def resume(self, spent: float, chosen: dict[str, int]) -> None:
        """Go on from a `state`."""
        self._start -= spent
        self._chosen.update(chosen)
