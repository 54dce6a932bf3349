"""Timing models and the solver turn about, each in its own process."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

from bench.execution.failures import Failure
from bench.execution.worker import Resident
from bench.measuring.ladder import Ladder, Match, Rung
from bench.measuring.records import Record, TimingDetails
from bench.measuring.speedups import credited_error
from bench.measuring.timed_model import TimedModel, WarmUp
from bench.measuring.timed_solver import TimedSolver
from bench.measuring.timing import PASSES, SLOW_SECONDS, Progress, Round, Timing, is_due
from bench.running.scoring import with_failure

log = logging.getLogger("rombench")

# The full field gives the speedup that is quoted, and so gets the most care.
CARE: dict[str, dict] = {
    "field": {"needed": 3},
    "probes": {"budget": 0.7},
    "latent": {"passes": 3, "budget": 0.3},
    "steps": {"passes": 3},
    "batch": {"passes": 3, "budget": 0.5},
}

QUOTED = ("field", "probes")  # the kinds whose noise marks a row

Rounds = dict[str, list[Round]]  # by kind of query


@dataclass
class SolverTimer:
    """Takes the solver's rounds for all rows of a problem, and none once the solver has failed."""

    name: str
    process: Resident[TimedSolver]
    ladder: Ladder | None = None
    _rounds: dict[tuple[int, str], list[Round]] = field(default_factory=lambda: defaultdict(list))

    def build_ladder(
        self, make: Callable[[], TimedSolver], target: float, progress: Progress
    ) -> None:
        """Start the solver's process, and score and time its settings down to the error `target`.

        The time of a slow default setting counts as its first round among the models.
        """
        try:
            self.process.make(make)
            self.ladder = ladder = self.process.call(
                lambda timed, report: timed.ladder(target, report), progress
            )
        except Failure as failure:
            self._give_up(failure)
            return
        if (seconds := ladder.default.field_s or 0) > SLOW_SECONDS:
            self._rounds[len(ladder.rungs), "field"].append(Round(seconds, 1, seconds, 0.0))

    def matches(self, error: float | None) -> dict[str, Match]:
        """Return the solver's quickest way to this error, for each kind of query that is paired."""
        if self.ladder is None or error is None:
            return {}
        whole, probes = self.ladder.match(error, "field_s"), self.ladder.match(error, "probes_s")
        return {"field": whole, "probes": probes, "batch": whole} if whole and probes else {}

    def default_turn(self) -> None:
        """Take the rounds of the default setting that are due."""
        if self.ladder is not None and self.ladder.default.field_s is not None:
            names = [(len(self.ladder.rungs), kind) for kind in ("field", "batch")]
            care = {name: CARE[name[1]] | {"needed": 1} for name in names}
            self._take([name for name in names if is_due(self._rounds[name], **care[name])])

    def turn(self, matches: dict[str, Match]) -> dict[str, Round]:
        """Take a round of each match's two settings, and interpolate between them."""
        ends = {kind: [(m.coarse, kind), (m.fine, kind)] for kind, m in matches.items()}
        rounds = self._take(list(dict.fromkeys(name for both in ends.values() for name in both)))
        return {
            kind: _between(matches[kind], rounds[coarse], rounds[fine])
            for kind, (coarse, fine) in ends.items()
            if coarse in rounds and fine in rounds
        }

    def final_ladder(self) -> Ladder | None:
        """Return the ladder with its batches' times, and the default's from the models' turns."""
        if self.ladder is None:
            return None
        timings = {name: Timing.of(rounds) for name, rounds in self._rounds.items() if rounds}

        def with_batch(index: int, rung: Rung) -> Rung:
            batch = timings.get((index, "batch"))
            return replace(rung, batch_s=batch.seconds if batch else None)

        *rungs, default = (with_batch(*pair) for pair in enumerate(self.ladder.settings))
        if usual := timings.get((len(rungs), "field")):
            default = replace(default, field_s=usual.seconds, noisy=usual.noisy)
        throughput = 1 / default.batch_s if default.batch_s else None
        return replace(self.ladder, default=default, rungs=rungs, throughput=throughput)

    def _take(self, names: list[tuple[int, str]]) -> dict[tuple[int, str], Round]:
        if self.ladder is None or not names:
            return {}
        try:
            rounds = self.process.call(lambda timed, progress: timed.turn(names, progress))
        except Failure as failure:
            self._give_up(failure)
            return {}
        for name, found in rounds.items():
            self._rounds[name].append(found)
        return rounds

    def _give_up(self, failure: Failure) -> None:
        log.warning("%s: no speedups from the solver, which failed: %s", self.name, failure)
        self.ladder = None


@dataclass
class ModelTimer:
    """Takes one model's rounds, each followed by those of the solver at that model's error."""

    process: Resident[TimedModel]
    record: Record
    make: Callable[[], TimedModel]  # in that process
    _failure: Failure | None = None
    _warm_up: WarmUp | None = None
    _own: Rounds = field(default_factory=lambda: {kind: [] for kind in CARE})
    _solver: Rounds = field(default_factory=lambda: {kind: [] for kind in CARE})

    def start(self) -> None:
        """Bring the model into its process and warm it up."""
        try:
            self.process.make(self.make)
            self._warm_up = self.process.call(TimedModel.warm_up)
        except Failure as failure:
            self._failure = failure

    def turn(self, solver: SolverTimer) -> bool:
        """Take the rounds that are due, and return whether there were any."""
        kinds = [k for k in self._own if is_due(self._own[k], self._solver[k], **CARE[k])]
        if self._failure or not kinds:
            return False
        try:
            rounds = self.process.call(lambda timed, progress: timed.turn(kinds, progress))
        except Failure as failure:  # which ends this model's turns alone
            self._failure = failure
            return False
        for kind in kinds:
            if kind in rounds:
                self._own[kind].append(rounds[kind])
            elif not self._own[kind]:  # the model has no such query
                del self._own[kind]
        matches = solver.matches(credited_error(self.record.row))
        for kind, found in solver.turn({k: matches[k] for k in rounds if k in matches}).items():
            self._solver[kind].append(found)
        return True

    def timed_record(self) -> Record:
        """Return the record with the model's times and the solver's beside them, or as failed."""
        record, isolated = self.record, self.process.worker.isolate
        if failure := self._failure:
            name, trace = f"{record.row.problem} {record.label}", None if isolated else failure
            log.warning("%s failed: %s", name, failure, exc_info=trace)
            return with_failure(record, failure)
        assert self._warm_up
        timings = {kind: Timing.of(own) for kind, own in self._own.items()}
        timings["field"] = replace(timings["field"], first_seconds=self._warm_up.seconds)
        seconds = {kind: timing.seconds for kind, timing in timings.items()}
        quoted = [rounds[kind] for rounds in (self._own, self._solver) for kind in QUOTED]
        paired = {
            kind: [(a.seconds, b.seconds) for a, b in zip(rounds, self._own[kind], strict=False)]
            for kind, rounds in self._solver.items()
            if rounds
        }
        return record.with_row(
            compile_s=timings["field"].compile_seconds,
            latent_s=seconds.get("latent"),
            probes_s=seconds["probes"],
            field_s=seconds["field"],
            throughput=1 / seconds["batch"] if "batch" in seconds else None,
            noisy=any(Timing.of(rounds).noisy for rounds in quoted if rounds),
        ).with_details(
            timed=True,
            query_memory=self._warm_up.memory if isolated else None,
            timings={kind: cast(TimingDetails, vars(each)) for kind, each in timings.items()},
            paired=paired,
        )


def take_turns(timers: Sequence[ModelTimer], solver: SolverTimer, progress: Progress) -> None:
    """Give each model a turn, and then the default solver, until none needs more rounds."""
    done = 0
    while [timer for timer in timers if timer.turn(solver)]:
        solver.default_turn()
        progress(done := min(done + 1, PASSES), PASSES)


def _between(match: Match, coarse: Round, fine: Round) -> Round:
    if match.coarse == match.fine:
        return fine
    seconds = match.between(coarse.seconds, fine.seconds)
    elapsed, others = coarse.elapsed + fine.elapsed, coarse.others + fine.others
    return Round(seconds, coarse.calls + fine.calls, elapsed, others)
