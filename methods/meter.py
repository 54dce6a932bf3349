"""Processor time, and how a search has a network count its `seconds` in it."""

import os
import time
from dataclasses import dataclass, field

from problems.device import current_device


def processor_seconds() -> float:
    """Read the clock of budgets: the time of all threads, and of programs that have ended.

    On a GPU it is the wall clock, since the process then mostly waits for the card.
    """
    if current_device().kind == "gpu":
        return time.perf_counter()
    return time.process_time() + sum(os.times()[2:4])


@dataclass
class Meter:
    """Makes a fit's `seconds` processor seconds from now on, and notes what they allowed.

    Attributes:
        steps_only: Whether they count the optimiser's steps alone. Short trials are then alike,
            however long each takes to compile.
        start: When the fit began.
        end: When its last stage was to end.
        steps: The steps that each stage got, by the name of their option.
    """

    steps_only: bool = False
    start: float = field(default_factory=lambda: processor_seconds())
    end: float | None = None
    steps: dict[str, int] = field(default_factory=dict)

    def now(self) -> float:
        return processor_seconds()

    def overtime(self) -> float:
        """Return the seconds since the training was to end."""
        return 0.0 if self.end is None else max(self.now() - self.end, 0.0)
