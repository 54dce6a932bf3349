"""Timing models and the solver turn about, each in its own process."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from bench.execution.failures import Failure
from bench.execution.worker import Resident
from bench.measuring.ladder import Ladder, Match, Rung
from bench.measuring.timed_model import TimedModel, WarmUp
from bench.measuring.timed_solver import TimedSolver
from bench.measuring.timing import PASSES, Progress, Round, Timing, is_due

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
    """The solver, which all rows of a problem meet. Once it has failed it gives no rounds."""

    name: str
    process: Resident[TimedSolver]
    ladder: Ladder | None = None
    _rounds: dict[tuple[int, str], list[Round]] = field(default_factory=lambda: defaultdict(list))

    def build_ladder(
        self, make: Callable[[], TimedSolver], target: float, progress: Progress
    ) -> None:
        try:
            self.process.make(make)
            self.ladder = self.process.call(
                lambda timed, report: timed.build_ladder(target, report), progress
            )
        except Failure as failure:
            self._give_up(failure)

    def matches(self, error: float | None) -> dict[str, Match]:
        """Its quickest way to this error, for each kind of query that it is compared on."""
        if self.ladder is None or error is None:
            return {}
        whole, probes = self.ladder.match(error, "field_s"), self.ladder.match(error, "probes_s")
        return {"field": whole, "probes": probes, "batch": whole} if whole and probes else {}

    def default(self) -> dict[str, Match]:
        if self.ladder is None or self.ladder.default.field_s is None:
            return {}
        index = len(self.ladder.rungs)
        return dict.fromkeys(("field", "batch"), Match(index, index))

    def turn(self, matches: dict[str, Match]) -> dict[str, Round]:
        """A round of the settings of each match, read between them."""
        ends = {kind: [(m.coarse, kind), (m.fine, kind)] for kind, m in matches.items()}
        rounds = self._take(list(dict.fromkeys(name for both in ends.values() for name in both)))
        return {
            kind: _between(matches[kind], rounds[coarse], rounds[fine])
            for kind, (coarse, fine) in ends.items()
            if coarse in rounds and fine in rounds
        }

    def final_ladder(self) -> Ladder | None:
        """With the times of batches, and the default's from its turns among the models."""
        if self.ladder is None:
            return None
        timings = {name: Timing.of(rounds) for name, rounds in self._rounds.items()}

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


@dataclass(frozen=True)
class Times:
    """All that was timed of one row."""

    timings: dict[str, Timing]  # by kind of query; that of a batch is per query
    paired: dict[str, list[tuple[float, float]]]  # each round's seconds: matched solver, model
    noisy: bool
    memory: int


@dataclass
class ModelTimer:
    """One model's rounds, each followed by those of the solver at that model's error."""

    process: Resident[TimedModel]
    error: float | None
    failure: Failure | None = None
    _warm_up: WarmUp = field(init=False)
    _own: Rounds = field(default_factory=lambda: {kind: [] for kind in CARE})
    _solver: Rounds = field(default_factory=lambda: {kind: [] for kind in CARE})

    def load(self, make: Callable[[], TimedModel]) -> None:
        self._attempt(lambda: self.process.make(make))

    def warm_up(self) -> None:
        def work() -> None:
            self._warm_up = self.process.call(TimedModel.warm_up)

        self._attempt(work)

    def turn(self, solver: SolverTimer) -> bool:
        """Whether anything was still to be timed."""
        kinds = [k for k in self._own if is_due(self._own[k], self._solver[k], **CARE[k])]

        def work() -> None:
            rounds = self.process.call(lambda timed, progress: timed.turn(kinds, progress))
            _append(self._own, kinds, rounds)
            matches = solver.matches(self.error)
            for kind, found in solver.turn(_only(matches, rounds)).items():
                self._solver[kind].append(found)

        return bool(kinds) and self._attempt(work)

    def result(self) -> Times | Failure:
        if self.failure:
            return self.failure
        firsts = self._warm_up.first_seconds
        timings = {kind: Timing.of(own, firsts.get(kind, 0)) for kind, own in self._own.items()}
        paired = {
            kind: [(a.seconds, b.seconds) for a, b in zip(rounds, self._own[kind], strict=False)]
            for kind, rounds in self._solver.items()
            if rounds
        }
        sides = [rounds[kind] for rounds in (self._own, self._solver) for kind in QUOTED]
        noisy = any(Timing.of(rounds).noisy for rounds in sides if rounds)
        return Times(timings, paired, noisy, self._warm_up.memory)

    def _attempt(self, work: Callable[[], None]) -> bool:
        """A failure ends this timer alone."""
        if self.failure is None:
            try:
                work()
            except Failure as failure:
                self.failure = failure
        return self.failure is None


def take_turns(timers: Sequence[ModelTimer], solver: SolverTimer, progress: Progress) -> None:
    """Each timer in turn and then the default solver, again and again until none needs more."""
    usual: Rounds = {kind: [] for kind in solver.default()}
    done = 0
    while [timer for timer in timers if timer.turn(solver)]:
        kinds = [k for k in usual if is_due(usual[k], **CARE[k] | {"needed": 1})]
        _append(usual, kinds, solver.turn(_only(solver.default(), kinds)))
        progress(done := min(done + 1, PASSES), PASSES)


def _append(rounds: Rounds, asked: Iterable[str], found: dict[str, Round]) -> None:
    """A kind of query that a side does not have is not asked for again."""
    for kind in asked:
        if kind in found:
            rounds[kind].append(found[kind])
        elif not rounds[kind]:
            del rounds[kind]


def _only(matches: dict[str, Match], kinds: Iterable[str]) -> dict[str, Match]:
    return {kind: matches[kind] for kind in kinds if kind in matches}


def _between(match: Match, coarse: Round, fine: Round) -> Round:
    if match.coarse == match.fine:
        return fine
    seconds = match.between(coarse.seconds, fine.seconds)
    elapsed, others = coarse.elapsed + fine.elapsed, coarse.others + fine.others
    return Round(seconds, coarse.calls + fine.calls, elapsed, others)
