"""The solver in every speedup: its settings, scored and timed like methods."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.measuring.entrants import Entrant, Solve, default_entrant, families_of
from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import Ladder, PaperRun, Rung
from bench.measuring.timed_model import TimedCalls
from bench.measuring.timing import SLOW_SECONDS, Progress, settle, time_call
from bench.measuring.workload import Workload
from methods.contract import PredictionError, Query
from problems.problem import Problem

LADDER_PASSES = 3
PAPER_SHARE = 1 / 20  # of the time span, over which the paper's solver is timed


class TimedSolver(TimedCalls[tuple[int, str]]):
    """A call is named by its index in `Ladder.settings`, and by field, probes or batch."""

    def __init__(self, evaluation: Evaluation, problem: Problem) -> None:
        super().__init__(evaluation)
        self.problem = problem
        self._solvers: list[Solve] = []  # prepared for the field
        self._rungs: list[Rung] = []

    def build_ladder(self, target: float, progress: Progress) -> Ladder:
        """Refine each family until it meets the error `target` or has lost; then the default."""
        default = default_entrant(self.problem, self.evaluation)
        families = families_of(self.problem, self.evaluation)
        for family, solvers in enumerate(families):
            progress(family, len(families) + 1)
            for solver in solvers:
                self._add(solver, family)
                if _finished(self._rungs[-1], self._rungs, target):
                    break
        progress(len(families), len(families) + 1)
        self._add(default, None)
        self._time_again()
        settle()
        return Ladder(self._rungs[-1], None, self._rungs[:-1], target=target)

    def prepare(self, name: tuple[int, str]) -> None:
        solve, rung = self._solvers[name[0]], self._rungs[name[0]]
        if rung.field_s is not None:  # it did not blow up; and so only its batch can be missing
            self.add_batch(name, solve, rung.field_s)

    def _add(self, solver: Entrant, family: int | None) -> None:
        """Prepare and score a setting, and give it a first round."""
        truth, index, start = self.evaluation.truth, len(self._rungs), time.perf_counter()
        ready = solver.prepare(truth, truth.domain)
        seconds = time.perf_counter() - start if solver.prepares else None
        rung = _scored(Rung(solver.label, family, None), ready, self.evaluation)
        if rung.rel_error is not None:
            query, probes = self.evaluation.query(), self.evaluation.probes()
            field_s = self._first_round((index, "field"), ready, query)
            at_probes = solver.prepare(truth, probes)
            probes_s = self._first_round((index, "probes"), at_probes, replace(query, where=probes))
            rung = replace(rung, field_s=field_s, probes_s=probes_s, prepare_s=seconds)
        self._solvers.append(ready)
        self._rungs.append(rung)

    def _first_round(self, name: tuple[int, str], solve: Solve, like: Query) -> float:
        self.watch.add(name, self.workload.singles(lambda query: solve([query]), like), warm=True)
        return self.watch.round(name).seconds

    def _time_again(self) -> None:
        """The quick settings take turns, since their first rounds lay far apart."""
        quick = [i for i, rung in enumerate(self._rungs) if 0 < (rung.field_s or 0) < SLOW_SECONDS]
        names = [(index, kind) for index in quick for kind in ("field", "probes")]
        timings = self.watch.timings(names, LADDER_PASSES)
        for index in quick:
            field, probes = timings[index, "field"], timings[index, "probes"]
            self._rungs[index] = replace(
                self._rungs[index],
                field_s=field.seconds,
                probes_s=probes.seconds,
                noisy=field.noisy or probes.noisy,
            )


def build_ladder(
    problem: Problem, evaluation: Evaluation, target: float, progress: Progress
) -> Ladder:
    """A problem's ladder by itself, down to the error `target`."""
    return TimedSolver(evaluation, problem).build_ladder(target, progress)


def time_paper_solver(
    problem: Problem, evaluation: Evaluation, progress: Progress
) -> PaperRun | None:
    solver, truth = problem.paper_solver(), evaluation.truth
    if solver is None:
        return None
    times = truth.times[: 1 + math.ceil(PAPER_SHARE * (len(truth.times) - 1))]
    share = float(np.ptp(times) / np.ptp(truth.times))
    ready, like = solver.prepare(times, truth.domain), evaluation.query()

    def solve(query: Query) -> np.ndarray:
        return ready.solve(query.parameters[None], times, truth.domain)

    timing = time_call(Workload(evaluation).singles(solve, like))
    steps = solver.count_steps(truth.parameters[0], times[-1])
    return PaperRun(solver.label, timing.seconds / share, round(steps / share), share, timing.noisy)


def _finished(rung: Rung, rungs: Sequence[Rung], target: float) -> bool:
    """Whether a setting meets the target and is no slower than `rung`, so finer ones lose."""
    return rung.rel_error is not None and any(
        other.rel_error is not None
        and other.rel_error <= target
        and (other.field_s or 0) <= (rung.field_s or 0)
        and (other.probes_s or 0) <= (rung.probes_s or 0)
        for other in rungs
    )


def _scored(rung: Rung, solve: Solve, evaluation: Evaluation) -> Rung:
    try:
        found = evaluation.score(lambda run: solve([evaluation.query(run)])[0])
    except PredictionError:
        return rung
    return replace(rung, rel_error=found.rel_error, centered_error=found.centered_error)
