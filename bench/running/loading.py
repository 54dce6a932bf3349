"""Before the stages: the datasets, and a word on what will be done with them.

The process that runs a comparison computes only on a CPU, so that a card is left to its workers.
"""

import logging
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial

from bench.execution.failures import Failure
from bench.execution.pools import LocalPool, Pool
from bench.execution.serving import computing_on
from bench.execution.worker import Worker, importable
from bench.measuring.timing import no_progress
from bench.running.trials import Comparison
from problems.dataset import Dataset
from problems.device import Device
from problems.problem import Problem
from problems.registry import PROBLEMS

log = logging.getLogger("rombench")


def needs_checking(comparison: Comparison) -> bool:
    """Whether loading its data may reveal bad input. A built-in problem's own split cannot."""
    plan = comparison.plan
    own_split = plan.split == "default" and not len(plan.test) and plan.n_train is None
    return bool(plan.quantities) or not (own_split and comparison.problem.name in PROBLEMS.built_in)


def load(pool: Pool, comparisons: Sequence[Comparison], device: Device) -> None:
    """Compute the datasets that the cache lacks, and check each split against its data."""
    problems = dict.fromkeys(each.problem for each in comparisons)
    wanted = [each for each in problems if importable(each) and not isinstance(each, Dataset)]
    alone = isinstance(pool, LocalPool) and min(pool.jobs, len(wanted)) <= 1
    if comparisons and (device.kind == "gpu" or not alone):
        list(pool.map([partial(_generate, problem) for problem in wanted]))
    for each in comparisons:  # one that failed is tried again here, to show its error
        here = device.kind == "cpu" or not importable(each.problem)
        with computing_on(device) if here else nullcontext():
            _ = each.split, each.outputs


def announce(comparison: Comparison, device: Device) -> None:
    """Say before any fit what is held out, and which built-in methods decline.

    Other methods' code runs only in a worker, where it cannot end or block the run.
    """
    problem = comparison.problem
    log.info("%s: %s", problem.name, comparison.split.describe(problem.trajectories()))
    if comparison.plan.scheduler is not None or device.kind == "gpu":  # the workers know better
        return
    training = comparison.training()
    for label, method in comparison.methods.items():
        if type(method).__module__.partition(".")[0] == "methods":
            with suppress(Exception), computing_on(device):  # its row will say what was raised
                if reason := method.decline(training, problem.equation):
                    log.info("%s %s is skipped: %s", problem.name, label, reason)


def _generate(problem: Problem, worker: Worker) -> None:
    with suppress(Failure):
        replace(worker, timeout=None).call(lambda _: problem.trajectories().digest, no_progress)
