"""Timing models and the solver turn about, each in its own process."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

from bench.execution.failures import Failure
from bench.execution.worker import Resident
from bench.measuring.ladder import Ladder, Match, Rung
from bench.measuring.records import Record, Row, TimingDetails
from bench.measuring.speedups import credited_error, credited_run_errors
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
HOPELESS = 2  # a processor that takes this many times another's time gets no more rounds

Rounds = dict[str, list[Round]]  # by kind of query, or by kind of processor


@dataclass
class SolverTimer:
    """Takes the solver's rounds on one processor, for all rows of a problem, until it fails."""

    name: str
    process: Resident[TimedSolver]
    ladder: Ladder | None = None
    _rounds: dict[tuple[int, str], list[Round]] = field(default_factory=lambda: defaultdict(list))

    @property
    def processor(self) -> str:
        return self.process.worker.device.kind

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

    def matches(self, row: Row) -> dict[str, Match]:
        """Return the solver's quickest way to a row's error, for each kind of paired query."""
        if self.ladder is None or (error := credited_error(row)) is None:
            return {}
        whole = self.ladder.match(error, "field_s", credited_run_errors(row))
        probes = self.ladder.match(error, "probes_s", credited_run_errors(row))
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
    _solver: dict[str, Rounds] = field(default_factory=lambda: {kind: {} for kind in CARE})

    def start(self) -> None:
        """Bring the model into its process and warm it up."""
        try:
            self.process.make(self.make)
            self._warm_up = self.process.call(TimedModel.warm_up)
        except Failure as failure:
            self._failure = failure

    def turn(self, solvers: Sequence[SolverTimer]) -> bool:
        """Take the rounds that are due, and return whether there were any."""
        kinds = [k for k in self._own if is_due(self._own[k], self._fastest(k)[1], **CARE[k])]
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
        for solver in solvers:
            matches, processor = solver.matches(self.record.row), solver.processor
            due = [k for k in rounds if len(self._own[k]) == 1 or processor in self._solver[k]]
            for kind, found in solver.turn({k: matches[k] for k in due if k in matches}).items():
                self._solver[kind].setdefault(processor, []).append(found)
        self._solver = {kind: _contenders(each) for kind, each in self._solver.items()}
        return True

    def _fastest(self, kind: str) -> tuple[str | None, list[Round]]:
        """Return the processor on which the solver answers such a query soonest, and its rounds."""
        found = self._solver[kind].items()
        return min(found, key=lambda each: Timing.of(each[1]).seconds, default=(None, []))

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
        fastest = {kind: self._fastest(kind) for kind in CARE}
        quoted = [rounds for kind in QUOTED for rounds in (self._own[kind], fastest[kind][1])]
        paired = {
            kind: [(a.seconds, b.seconds) for a, b in zip(rounds, self._own[kind], strict=False)]
            for kind, (_, rounds) in fastest.items()
            if rounds
        }
        return record.with_row(
            compile_s=timings["field"].compile_seconds,
            latent_s=seconds.get("latent"),
            probes_s=seconds["probes"],
            field_s=seconds["field"],
            throughput=1 / seconds["batch"] if "batch" in seconds else None,
            noisy=any(Timing.of(rounds).noisy for rounds in quoted if rounds),
            solver_device=fastest["field"][0],
        ).with_details(
            timed=True,
            query_memory=self._warm_up.memory if isolated else None,
            timings={kind: cast(TimingDetails, vars(each)) for kind, each in timings.items()},
            paired=paired,
            solver_devices={kind: device for kind, (device, _) in fastest.items() if device},
        )


def take_turns(
    timers: Sequence[ModelTimer], solvers: Sequence[SolverTimer], progress: Progress
) -> None:
    """Give each model a turn, and then the default solver, until none needs more rounds."""
    done = 0
    while [timer for timer in timers if timer.turn(solvers)]:
        for solver in solvers:
            solver.default_turn()
        progress(done := min(done + 1, PASSES), PASSES)


def _contenders(by_processor: Rounds) -> Rounds:
    """Leave out the processors that have lost beyond doubt."""
    seconds = {name: Timing.of(rounds).seconds for name, rounds in by_processor.items()}
    limit = HOPELESS * min(seconds.values(), default=0)
    return {name: rounds for name, rounds in by_processor.items() if seconds[name] <= limit}


def _between(match: Match, coarse: Round, fine: Round) -> Round:
    if match.coarse == match.fine:
        return fine
    seconds = match.between(coarse.seconds, fine.seconds)
    elapsed, others = coarse.elapsed + fine.elapsed, coarse.others + fine.others
    return Round(seconds, coarse.calls + fine.calls, elapsed, others)
