"""The solver's side of every speedup: its settings, scored and timed like methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from bench.measuring.exam import BATCH, Exam
from bench.measuring.timing import ONCE_SECONDS, PASSES, Progress, time_call, time_calls
from methods.contract import PredictionError
from problems.problem import Problem, Solver

PAPER_SHARE = 1 / 20  # of the time span, over which the paper's solver is timed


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


@dataclass(frozen=True)
class Ladder:
    default: Rung
    throughput: (
        float | None
    )  # of the default setting: solves per second in a batch, unless one alone is slow
    rungs: list[Rung]
    paper: PaperRun | None = None
    target: float = 0.0  # settings more accurate than this error were not tried

    def matched(
        self, error: float, what: Literal["field_s", "probes_s"]
    ) -> tuple[float | None, bool]:
        """The solver's best time at `error`, if it gets there, and whether that was noisy.

        Between two settings of a family that bracket the error, it is read off a log-log line.
        """
        usable = [rung for rung in (*self.rungs, self.default) if rung.rel_error is not None]
        times = [
            (getattr(rung, what), rung.noisy) for rung in usable if (rung.rel_error or 0) <= error
        ]
        for coarse, fine in pairwise(usable):
            high, low = coarse.rel_error or 0, fine.rel_error or 0
            if coarse.family == fine.family and 0 < low <= error < high:
                share = math.log(high / error) / math.log(high / low)
                seconds = getattr(coarse, what) ** (1 - share) * getattr(fine, what) ** share
                times.append((seconds, coarse.noisy or fine.noisy))
        return min(times, default=(None, False))


def climb(problem: Problem, exam: Exam, target: float, progress: Progress) -> Ladder:
    """Measure the default solver, and refine each family until it meets `target` or has lost."""
    default = problem.solver()
    assert default is not None
    truth, families = exam.truth, problem.ladders()
    climbed: list[Solver] = []
    rungs: list[Rung] = []
    for family, solvers in enumerate(families):
        progress(family, len(families) + 1)
        for solver in solvers:
            climbed.append(solver)
            rungs += _timed([solver], [_scored(solver, family, exam)], exam, passes=1, length=0.1)
            if _finished(rungs[-1], rungs, target):
                break
    progress(len(families), len(families) + 1)
    *rungs, usual = _timed(
        [*climbed, default], [*rungs, _scored(default, None, exam)], exam, PASSES, length=2
    )
    if (usual.field_s or 0) > ONCE_SECONDS:
        return Ladder(usual, None, rungs, target=target)
    batch = time_call(
        lambda: default.solve(exam.batch, truth.times, truth.domain), passes=1, warm=True
    )
    return Ladder(usual, BATCH / batch.seconds, rungs, target=target)


def time_paper_solver(problem: Problem, exam: Exam, progress: Progress) -> PaperRun | None:
    solver, truth = problem.paper_solver(), exam.truth
    if solver is None:
        return None
    times = truth.times[: 1 + math.ceil(PAPER_SHARE * (len(truth.times) - 1))]
    share = float(np.ptp(times) / np.ptp(truth.times))
    timing = time_call(lambda: solver.solve(truth.parameters[:1], times, truth.domain))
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


def _scored(solver: Solver, family: int | None, exam: Exam) -> Rung:
    truth = exam.truth
    try:
        found = exam.score(
            lambda run: solver.solve(truth.parameters[run, None], truth.times, truth.domain)[0]
        )
    except PredictionError:
        return Rung(solver.label, family, None)
    return Rung(solver.label, family, found.rel_error)


def _timed(
    solvers: list[Solver], rungs: list[Rung], exam: Exam, passes: int, length: float
) -> list[Rung]:
    """The solvers' rungs with times, taken in turns."""
    truth, places = exam.truth, {"field": exam.truth.domain, "probes": exam.probes()}
    calls = [
        ((index, what), partial(solver.solve, truth.parameters[:1], truth.times, where))
        for index, solver in enumerate(solvers)
        for what, where in places.items()
        if rungs[index].rel_error is not None
    ]
    timings = time_calls(calls, passes, length)

    def timed(index: int, rung: Rung) -> Rung:
        field, probes = timings[index, "field"], timings[index, "probes"]
        return replace(
            rung, field_s=field.seconds, probes_s=probes.seconds, noisy=field.noisy or probes.noisy
        )

    return [
        rung if rung.rel_error is None else timed(index, rung) for index, rung in enumerate(rungs)
    ]
