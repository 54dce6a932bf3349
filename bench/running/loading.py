"""Before the stages: making and checking the datasets, and saying what is held out.

The process that runs a comparison computes only on a CPU, so that a card is left to its workers.
"""

import logging
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bench.execution.pools import Pool
from bench.execution.worker import Worker, importable
from bench.execution.worker_main import computing_on
from bench.measuring.timing import Progress, no_progress
from bench.planning.folds import has_folds
from bench.planning.fresh import FRESH, fresh_problem
from bench.planning.splits import check_test_values, describe, uses_own_runs
from bench.running.memory_check import is_built_in, reason_to_decline
from bench.running.solver_runs import make_runs
from bench.running.trials import Comparison, Report, progress_of
from problems.dataset import Dataset
from problems.device import Device
from problems.errors import InputError
from problems.external.problem import ExternalProblem
from problems.generated import GeneratedProblem
from problems.problem import Problem
from problems.registry import PROBLEMS

log = logging.getLogger("rombench")


def needs_checking(comparison: Comparison) -> bool:
    """Tell whether loading the data may reveal bad input. A built-in problem's split cannot."""
    plan = comparison.plan
    own_split = plan.split == "default" and not len(plan.test) and plan.n_train is None
    is_plain = own_split and not (plan.quantities or comparison.metrics)
    return not (is_plain and comparison.problem.name in PROBLEMS.built_in)


def load(pool: Pool, comparisons: Sequence[Comparison], report: Report) -> None:
    """Compute the datasets that the cache lacks, and check each split against its data."""
    fresh = {each: fresh_problem(each.problem) for each in comparisons if each.plan.split == FRESH}
    for each in comparisons:
        if uses_own_runs(each.plan.split, each.plan.test) and each.plan.n_train is None:
            check_test_values(each.problem)
        if isinstance(each.problem, ExternalProblem):
            _simulate(pool, each, each.problem, report)
    problems = dict.fromkeys([*(each.problem for each in comparisons), *fresh.values()])
    wanted = [each for each in problems if not isinstance(each, Dataset)]
    unsolved = [p for p in wanted if isinstance(p, GeneratedProblem) and p.runs_to_solve()]
    for problem in unsolved:
        problem.announce_runs()
    solved = _counter(unsolved, report)
    tasks = [
        partial(_generate, problem, solved if pool.device else no_progress)
        for problem in filter(importable, wanted)
        for _ in range(_processes(problem, pool))
    ]
    device = pool.device or Device()
    if pool.device is None or device.kind == "gpu" or min(pool.jobs, len(tasks)) > 1:
        list(pool.map(tasks))
    for each in comparisons:  # one that failed is tried again here, to show its error
        here = device.kind == "cpu" or not importable(each.problem)
        with computing_on(device) if here else nullcontext():
            for own in (each.problem, fresh.get(each)):
                if isinstance(own, GeneratedProblem):
                    own.solve_runs(partial(solved, 0, 0), wait=True)
            _ = each.split, each.outputs
            _try_metrics(each)
            if each.plan.cross_validate and not has_folds(each.data):
                raise InputError(
                    f"{each.problem.name} has a single run, and cross-validation needs two or more"
                )


def _simulate(pool: Pool, comparison: Comparison, problem: ExternalProblem, report: Report) -> None:
    """Make a sweep's missing runs: of its dataset, and of its ladder at the test runs."""
    make = partial(make_runs, pool, problem.store, problem.results, report=report)
    make(problem.runs)
    if comparison.plan.timed and comparison.split.start_frame == 0:
        tests = comparison.data.parameters[list(comparison.split.test_runs)]
        make([run for rungs in problem.ladders() for rung in rungs for run in rung.needs(tests)])


def announce(comparison: Comparison, pool: Pool) -> None:
    """Say before any fit what is held out, and which built-in methods decline.

    Other methods' code runs only in a worker, where it cannot end or block the run.
    """
    problem = comparison.problem
    log.info("%s: %s", problem.name, describe(comparison.split, comparison.data))
    if _trains_on_its_test_runs(comparison):
        log.warning(
            "%s: with these test values, its own test runs are among the training runs; "
            "to tune without them, give --split validation and no --test",
            problem.name,
        )
    if pool.device is None or pool.device.kind == "gpu":  # the workers know better
        return
    training = comparison.training()
    for trial in comparison.trials:
        if trial.seed == 0 and is_built_in(trial.method):
            with suppress(Exception), computing_on(pool.device):  # its row will say what was raised
                equation = trial.request(training).equation
                if reason := reason_to_decline(trial.method, training, equation):
                    log.info("%s is skipped: %s", trial, reason)


def _trains_on_its_test_runs(comparison: Comparison) -> bool:
    problem = comparison.problem
    if not (len(comparison.plan.test) and len(getattr(problem, "test_values", ()))):
        return False
    with suppress(InputError):  # its own values may match no run
        own = problem.default_split(comparison.data)
        return bool(set(own.test_runs) & set(comparison.split.train_runs))
    return False


def _try_metrics(comparison: Comparison) -> None:
    """Call each metric on a held-out run and a near miss of it, so that a slip shows early."""
    if not comparison.metrics:
        return
    split, data = comparison.split, comparison.data
    run = split.testing(data).select([0]).in_memory()
    for metric in comparison.metrics:
        try:
            with np.errstate(all="ignore"):
                metric(run, 0, slice(0 if data.steady else 1, None), 0.99 * run.values[0])
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(
                f"metric {metric.name} fails on {comparison.problem.name}: {cause}"
            ) from error


def _counter(problems: Sequence[GeneratedProblem], report: Report) -> Progress:
    """Start a step, whose progress is read from the cache: other processes add to it too."""
    if not problems:
        return no_progress
    names = ", ".join(dict.fromkeys(each.name for each in problems))
    progress = progress_of(report, f"{names} solving")
    total = sum(each.runs_to_solve() for each in problems)
    return lambda *_: progress(total - sum(each.runs_to_solve() for each in problems), total)


def _processes(problem: Problem, pool: Pool) -> int:
    """Return how many processes may share a dataset's runs. A late one finds nothing to do."""
    if not isinstance(problem, GeneratedProblem) or not (missing := problem.runs_to_solve()):
        return 1
    if problem.how_runs_are_solved() != "processes":
        return 1
    return min(pool.jobs, missing)


def _generate(problem: Problem, solved: Progress, worker: Worker) -> None:
    def work(progress: Progress) -> None:
        if isinstance(problem, GeneratedProblem):
            problem.solve_runs(partial(progress, 0, 0))
            if problem.runs_to_solve():  # the process that solves the last one goes on
                return
        problem.trajectories()

    replace(worker, timeout=None).call(work, solved)
