"""A solver's settings with their errors and times, and the best of them at a given error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple, Self, TypeVar

from bench.measuring.metrics import Score

Errors = Sequence[float | None]
Seconds = Literal["field_s", "probes_s"]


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
    run_errors: list[float | None] | None = None  # of each test run

    def with_score(self, score: Score) -> Self:
        rung = replace(self, rel_error=score.rel_error, centered_error=score.centered_error)
        return replace(rung, run_errors=score.per_run)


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

    def match(self, error: float, what: Seconds, run_errors: Errors = ()) -> Match | None:
        """Return the solver's quickest way to a model's error, if any setting is that accurate.

        It may keep one setting for all test runs. Or it may choose one for each, to meet the
        model's `run_errors`; the median run then counts, as the median query does in a timing.
        """

        def cost(match: Match | None) -> float:
            return self._seconds(match, what) if match else math.inf

        def quickest(errors: Errors, wanted: float) -> Match | None:
            return min(self._ways(errors, wanted), key=cost, default=None)

        def of_run(run: int) -> Errors:
            return [rung.run_errors[run] if rung.run_errors else None for rung in self.settings]

        common = quickest([rung.rel_error for rung in self.settings], error)
        own = [quickest(of_run(run), each) for run, each in enumerate(run_errors) if each]
        return min(common, sorted(own, key=cost)[len(own) // 2] if own else None, key=cost)

    def matched(
        self, error: float, what: Seconds, run_errors: Errors = ()
    ) -> tuple[float | None, bool]:
        """The solver's best time at `error`, if it gets there, and whether that was noisy."""
        if (match := self.match(error, what, run_errors)) is None:
            return None, False
        noisy = self.settings[match.coarse].noisy or self.settings[match.fine].noisy
        return self._seconds(match, what), noisy

    def _ways(self, errors: Errors, wanted: float) -> list[Match]:
        """Return the ways to the error `wanted`, given that of each setting."""
        settings, known = self.settings, {i: e for i, e in enumerate(errors) if e is not None}
        matches = [Match(index, index) for index in known if known[index] <= wanted]
        for coarse, fine in pairwise(known):
            high, low = known[coarse], known[fine]
            if settings[coarse].family == settings[fine].family and 0 < low <= wanted < high:
                matches.append(Match(coarse, fine, math.log(high / wanted) / math.log(high / low)))
        return matches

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
