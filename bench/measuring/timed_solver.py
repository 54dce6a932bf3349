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
from methods.batch import parameters_of, signals_of, states_of
from methods.contract import PredictionError, Query
from problems.domain import Domain
from problems.problem import Problem, Solver, StateSolver

LADDER_PASSES = 3
PAPER_SHARE = 1 / 20  # of the time span, over which the paper's solver is timed

Solve = Callable[[Sequence[Query]], np.ndarray]


class SolverSetting(NamedTuple):
    """A solver, which starts from the problem's initial state or from the frame that models get."""

    solver: Solver
    from_state: bool
    remark: str = ""

    def prepare(self, times: np.ndarray, given: Domain, where: Domain) -> Solve:
        if self.from_state:
            assert isinstance(self.solver, StateSolver)
            answer = self.solver.prepare_from(given, float(times[0]), times, where)
            return lambda queries: answer(
                parameters_of(queries), states_of(queries), **signals_of(queries)
            )
        ready = self.solver.prepare(times, where)
        return lambda queries: ready.solve(
            parameters_of(queries), times, where, **signals_of(queries)
        )


def solver_can_answer(problem: Problem, evaluation: Evaluation) -> bool:
    """Whether the problem has a solver that starts where the models do."""
    return isinstance(problem.solver(), StateSolver if evaluation.observed else Solver)


def _families(problem: Problem, evaluation: Evaluation) -> list[list[SolverSetting]]:
    """Return the ladders. In a forecast each enters twice, if runs follow from their parameters.

    A frame may be too coarse to continue accurately, and some solvers reach any time at one cost.
    """
    ladders, families = problem.ladders(), []
    if evaluation.observed:
        families = [
            [SolverSetting(solver, True) for solver in family if isinstance(solver, StateSolver)]
            for family in ladders
        ]
        if evaluation.truth.free_starts:
            return families
    remark = ", from the first time" if evaluation.observed else ""
    return families + [
        [SolverSetting(solver, False, remark) for solver in family] for family in ladders
    ]


class TimedSolver(TimedCalls[tuple[int, str]]):
    """A call is named by its index in `Ladder.settings`, and by field, probes or batch."""

    def __init__(self, evaluation: Evaluation, problem: Problem) -> None:
        super().__init__(evaluation)
        self.problem = problem
        self._candidates: list[SolverSetting] = []
        self._solvers: list[Solve] = []  # prepared for the field
        self._rungs: list[Rung] = []

    def ladder(self, target: float, progress: Progress) -> Ladder:
        """Score each family's settings until one meets the error `target` or the family has lost.

        Each gets a first round, to tell that. The quick ones are then timed again, turn about.
        """
        default, families = self.problem.solver(), _families(self.problem, self.evaluation)
        assert default is not None
        for family, solvers in enumerate(families):
            progress(family, len(families) + 1)
            for solver in solvers:
                self._add(solver, family)
                self._take_first_rounds(len(self._rungs) - 1)
                if _finished(self._rungs[-1], self._rungs, target):
                    break
        progress(len(families), len(families) + 1)
        from_state = bool(self.evaluation.observed) and isinstance(default, StateSolver)
        self._add(SolverSetting(default, from_state), None)
        self._take_first_rounds(len(self._rungs) - 1)
        seconds = [rung.field_s for rung in self._rungs]
        self._time_again([i for i, each in enumerate(seconds) if each and each < SLOW_SECONDS])
        settle()
        return Ladder(self._rungs[-1], None, self._rungs[:-1], target=target)

    def add_call(self, name: tuple[int, str]) -> None:
        solve, rung = self._solvers[name[0]], self._rungs[name[0]]
        if rung.field_s is not None:  # it did not blow up; and so only its batch can be missing
            self.add_batch(name, solve, rung.field_s)

    def _add(self, candidate: SolverSetting, family: int | None) -> None:
        """Prepare and score a setting."""
        truth, start = self.evaluation.truth, time.perf_counter()
        ready = candidate.prepare(truth.times, truth.domain, truth.domain)
        seconds, solver = time.perf_counter() - start, candidate.solver
        prepares = candidate.from_state or type(solver).prepare is not Solver.prepare
        rung = _scored(Rung(solver.label + candidate.remark, family, None), ready, self.evaluation)
        self._candidates.append(candidate)
        self._solvers.append(ready)
        has_time = prepares and rung.rel_error is not None
        self._rungs.append(replace(rung, prepare_s=seconds if has_time else None))

    def _take_first_rounds(self, index: int) -> None:
        if (rung := self._rungs[index]).rel_error is None:
            return
        truth, query, probes = (
            self.evaluation.truth,
            self.evaluation.query(),
            self.evaluation.probes(),
        )
        field_s = self._first_round((index, "field"), self._solvers[index], query)
        at_probes = self._candidates[index].prepare(truth.times, truth.domain, probes)
        probes_s = self._first_round((index, "probes"), at_probes, replace(query, where=probes))
        self._rungs[index] = replace(rung, field_s=field_s, probes_s=probes_s)

    def _first_round(self, name: tuple[int, str], solve: Solve, like: Query) -> float:
        self.watch.add(name, self.workload.singles(lambda query: solve([query]), like), warm=True)
        return self.watch.round(name).seconds

    def _time_again(self, indices: list[int]) -> None:
        """Let these settings take turns, since their first rounds lay far apart."""
        names = [(index, kind) for index in indices for kind in ("field", "probes")]
        timings = self.watch.timings(names, LADDER_PASSES)
        for index in indices:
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
    """Score and time a problem's ladder by itself, down to the error `target`."""
    return TimedSolver(evaluation, problem).ladder(target, progress)


def time_paper_solver(
    problem: Problem, evaluation: Evaluation, progress: Progress
) -> PaperRun | None:
    solver, truth = problem.paper_solver(), evaluation.truth
    if solver is None:
        return None
    times = truth.times[: 1 + math.ceil(PAPER_SHARE * (len(truth.times) - 1))]
    share = float(np.ptp(times) / np.ptp(truth.times))
    solve = SolverSetting(solver, False).prepare(times, truth.domain, truth.domain)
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
    return rung.with_score(found)
