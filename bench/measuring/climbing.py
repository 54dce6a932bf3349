"""The solver's side of every speedup: its settings, scored and timed like methods."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.measuring.exam import Exam
from bench.measuring.ladder import Ladder, PaperRun, Rung
from bench.measuring.sides import Side
from bench.measuring.timing import SLOW_SECONDS, Progress, settle, time_call
from bench.measuring.workload import Workload
from methods.contract import PredictionError, Query
from problems.problem import Problem, Solver

LADDER_PASSES = 3
PAPER_SHARE = 1 / 20  # of the time span, over which the paper's solver is timed


class SolverSide(Side[tuple[int, str]]):
    """A call is named by its index in `Ladder.settings`, and by field, probes or batch."""

    def __init__(self, exam: Exam, problem: Problem) -> None:
        super().__init__(exam)
        self.problem = problem
        self._solvers: list[Solver] = []  # prepared for the field
        self._rungs: list[Rung] = []

    def climb(self, target: float, progress: Progress) -> Ladder:
        """Refine each family until it meets the error `target` or has lost; then the default."""
        default, families = self.problem.solver(), self.problem.ladders()
        assert default is not None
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
        solver, rung = self._solvers[name[0]], self._rungs[name[0]]

        def solve(queries: Sequence[Query]) -> np.ndarray:
            parameters = np.stack([query.parameters for query in queries])
            return solver.solve(parameters, queries[0].times, queries[0].where)

        if rung.field_s is not None:  # it did not blow up; and so only its batch can be missing
            self.add_batch(name, solve, rung.field_s)

    def _add(self, solver: Solver, family: int | None) -> None:
        """Prepare and score a setting, and give it a first round."""
        truth, index, start = self.exam.truth, len(self._rungs), time.perf_counter()
        ready = solver.prepare(truth.times, truth.domain)
        seconds = None if ready is solver else time.perf_counter() - start
        rung = replace(_scored(ready, self.exam), setting=solver.label, family=family)
        if rung.rel_error is not None:
            query, probes = self.exam.query(), self.exam.probes()
            field_s = self._first_round((index, "field"), ready, query)
            at_probes = solver.prepare(truth.times, probes)
            probes_s = self._first_round((index, "probes"), at_probes, replace(query, where=probes))
            rung = replace(rung, field_s=field_s, probes_s=probes_s, prepare_s=seconds)
        self._solvers.append(ready)
        self._rungs.append(rung)

    def _first_round(self, name: tuple[int, str], solver: Solver, like: Query) -> float:
        def solve(query: Query) -> np.ndarray:
            return solver.solve(query.parameters[None], query.times, query.where)

        self.watch.add(name, self.workload.singles(solve, like), warm=True)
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


def climb(problem: Problem, exam: Exam, target: float, progress: Progress) -> Ladder:
    """A problem's ladder by itself, down to the error `target`."""
    return SolverSide(exam, problem).climb(target, progress)


def time_paper_solver(problem: Problem, exam: Exam, progress: Progress) -> PaperRun | None:
    solver, truth = problem.paper_solver(), exam.truth
    if solver is None:
        return None
    times = truth.times[: 1 + math.ceil(PAPER_SHARE * (len(truth.times) - 1))]
    share = float(np.ptp(times) / np.ptp(truth.times))
    ready, like = solver.prepare(times, truth.domain), exam.query()

    def solve(query: Query) -> np.ndarray:
        return ready.solve(query.parameters[None], times, truth.domain)

    timing = time_call(Workload(exam).singles(solve, like))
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


def _scored(solver: Solver, exam: Exam) -> Rung:
    truth = exam.truth

    def solve(run: int) -> np.ndarray:
        return solver.solve(truth.parameters[run, None], truth.times, truth.domain)[0]

    try:
        found = exam.score(solve)
    except PredictionError:
        return Rung(solver.label, None, None)
    return Rung(solver.label, None, found.rel_error, centered_error=found.centered_error)
