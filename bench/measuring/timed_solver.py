"""The solver in every speedup: its settings, scored and timed like methods."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import Ladder, PaperRun, Rung
from bench.measuring.timed_model import TimedCalls
from bench.measuring.timing import SLOW_SECONDS, Progress, settle, time_call
from bench.measuring.workload import Workload
from methods.batch import parameters_of, states_of
from methods.contract import PredictionError, Query
from problems.domain import Domain
from problems.problem import Problem, Solver, StateSolver

LADDER_PASSES = 3
PAPER_SHARE = 1 / 20  # of the time span, over which the paper's solver is timed

Solve = Callable[[Sequence[Query]], np.ndarray]


class Candidate(NamedTuple):
    """A solver, which starts from the problem's initial state or from the frame that models get."""

    solver: Solver
    from_state: bool
    remark: str = ""

    def prepare(self, times: np.ndarray, given: Domain, where: Domain) -> Solve:
        if self.from_state:
            assert isinstance(self.solver, StateSolver)
            answer = self.solver.prepare_from(given, float(times[0]), times, where)
            return lambda queries: answer(parameters_of(queries), states_of(queries))
        ready = self.solver.prepare(times, where)
        return lambda queries: ready.solve(parameters_of(queries), times, where)


def solver_can_answer(problem: Problem, evaluation: Evaluation) -> bool:
    """Whether the problem has a solver that starts where the models do."""
    return isinstance(problem.solver(), StateSolver if evaluation.observed else Solver)


def _families(problem: Problem, evaluation: Evaluation) -> list[list[Candidate]]:
    """Return the ladders. In a forecast each enters twice, if runs follow from their parameters.

    A frame may be too coarse to continue accurately, and some solvers reach any time at one cost.
    """
    ladders, families = problem.ladders(), []
    if evaluation.observed:
        families = [
            [Candidate(solver, True) for solver in family if isinstance(solver, StateSolver)]
            for family in ladders
        ]
        if evaluation.truth.free_starts:
            return families
    remark = ", from the first time" if evaluation.observed else ""
    return families + [
        [Candidate(solver, False, remark) for solver in family] for family in ladders
    ]


class TimedSolver(TimedCalls[tuple[int, str]]):
    """A call is named by its index in `Ladder.settings`, and by field, probes or batch."""

    def __init__(self, evaluation: Evaluation, problem: Problem) -> None:
        super().__init__(evaluation)
        self.problem = problem
        self._solvers: list[Solve] = []  # prepared for the field
        self._rungs: list[Rung] = []

    def build_ladder(self, target: float, progress: Progress) -> Ladder:
        """Refine each family until it meets the error `target` or has lost; then the default."""
        default, families = self.problem.solver(), _families(self.problem, self.evaluation)
        assert default is not None
        for family, solvers in enumerate(families):
            progress(family, len(families) + 1)
            for solver in solvers:
                self._add(solver, family)
                if _finished(self._rungs[-1], self._rungs, target):
                    break
        progress(len(families), len(families) + 1)
        from_state = bool(self.evaluation.observed) and isinstance(default, StateSolver)
        self._add(Candidate(default, from_state), None)
        self._time_again()
        settle()
        return Ladder(self._rungs[-1], None, self._rungs[:-1], target=target)

    def add_call(self, name: tuple[int, str]) -> None:
        solve, rung = self._solvers[name[0]], self._rungs[name[0]]
        if rung.field_s is not None:  # it did not blow up; and so only its batch can be missing
            self.add_batch(name, solve, rung.field_s)

    def _add(self, candidate: Candidate, family: int | None) -> None:
        """Prepare and score a setting, and give it a first round."""
        truth, index, start = self.evaluation.truth, len(self._rungs), time.perf_counter()
        ready = candidate.prepare(truth.times, truth.domain, truth.domain)
        seconds, solver = time.perf_counter() - start, candidate.solver
        prepares = candidate.from_state or type(solver).prepare is not Solver.prepare
        rung = _scored(Rung(solver.label + candidate.remark, family, None), ready, self.evaluation)
        if rung.rel_error is not None:
            query, probes = self.evaluation.query(), self.evaluation.probes()
            field_s = self._first_round((index, "field"), ready, query)
            at_probes = candidate.prepare(truth.times, truth.domain, probes)
            probes_s = self._first_round((index, "probes"), at_probes, replace(query, where=probes))
            rung = replace(
                rung, field_s=field_s, probes_s=probes_s, prepare_s=seconds if prepares else None
            )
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
    solve = Candidate(solver, False).prepare(times, truth.domain, truth.domain)
    timing = time_call(
        Workload(evaluation).singles(lambda query: solve([query]), evaluation.query())
    )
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
