"""A solver's settings with their errors and times, and the best of them at a given error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple, TypeVar


@dataclass(frozen=True)
class Rung:
    setting: str
    family: int | None  # None for the problem's default setting
    rel_error: float | None  # None if it blew up
    field_s: float | None = None
    probes_s: float | None = None
    noisy: bool = False
    prepare_s: float | None = None  # of what it does once for all parameter values, if anything
    batch_s: float | None = None  # per solve in a batch; only where a row needed it
    centered_error: float | None = None


@dataclass(frozen=True)
class PaperRun:
    setting: str
    seconds: float  # scaled up from the first `share` of the time span
    steps: int  # likewise
    share: float
    noisy: bool


class Match(NamedTuple):
    """A point on the log-log line between two settings, by their indices; or one setting twice."""

    coarse: int
    fine: int
    share: float = 0.0  # of the way to the finer one

    def between(self, coarse_seconds: float, fine_seconds: float) -> float:
        return coarse_seconds ** (1 - self.share) * fine_seconds**self.share


@dataclass(frozen=True)
class Ladder:
    default: Rung
    throughput: float | None  # of the default setting: solves per second in a batch
    rungs: list[Rung]
    paper: PaperRun | None = None
    target: float = 0.0  # settings more accurate than this error were not tried

    @property
    def settings(self) -> list[Rung]:
        return [*self.rungs, self.default]

    def match(self, error: float, what: Literal["field_s", "probes_s"]) -> Match | None:
        """Return the solver's quickest way to `error`, if any setting is that accurate."""
        settings = self.settings
        errors = {
            i: rung.rel_error for i, rung in enumerate(settings) if rung.rel_error is not None
        }
        matches = [Match(index, index) for index in errors if errors[index] <= error]
        for coarse, fine in pairwise(errors):
            high, low = errors[coarse], errors[fine]
            if settings[coarse].family == settings[fine].family and 0 < low <= error < high:
                matches.append(Match(coarse, fine, math.log(high / error) / math.log(high / low)))
        return min(matches, key=lambda match: self._seconds(match, what), default=None)

    def matched(
        self, error: float, what: Literal["field_s", "probes_s"]
    ) -> tuple[float | None, bool]:
        """The solver's best time at `error`, if it gets there, and whether that was noisy."""
        if (match := self.match(error, what)) is None:
            return None, False
        noisy = self.settings[match.coarse].noisy or self.settings[match.fine].noisy
        return self._seconds(match, what), noisy

    def _seconds(self, match: Match, what: str) -> float:
        coarse, fine = self.settings[match.coarse], self.settings[match.fine]
        return match.between(getattr(coarse, what), getattr(fine, what))


Timed = TypeVar("Timed", Rung, PaperRun)


def on_processor(timed: Timed, kind: str) -> Timed:
    """Add the kind of processor, `cpu` or `gpu`, to a setting's name."""
    return replace(timed, setting=f"{timed.setting}, on the {kind.upper()}")


def joined(ladders: Mapping[str, Ladder]) -> Ladder:
    """Return one ladder from that of each kind of processor. Its default is the fastest one."""
    first, *others = ladders.values()
    if not others:
        return first
    rungs, defaults, families = [], [], dict[tuple[str, int | None], int]()
    for kind, ladder in ladders.items():
        for rung in ladder.rungs:
            family = families.setdefault((kind, rung.family), len(families))
            rungs.append(replace(on_processor(rung, kind), family=family))
        defaults.append(on_processor(ladder.default, kind))
    default, *slower = sorted(defaults, key=lambda rung: rung.field_s or math.inf)
    throughput = max(filter(None, (each.throughput for each in ladders.values())), default=None)
    return replace(first, default=default, throughput=throughput, rungs=rungs + slower)
