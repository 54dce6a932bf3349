"""Making the runs of an outside solver, through a pool."""

import logging
import math
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from bench.execution.failures import Failure, TimedOut
from bench.execution.pools import Pool
from bench.execution.worker import Worker
from bench.measuring.provenance import describe_machine
from bench.measuring.timing import no_progress
from bench.running.trials import Report, progress_of
from problems.device import Device
from problems.external.results import Results, seconds_of
from problems.external.store import Ending, Run, Store

log = logging.getLogger("rombench")


def make_runs(
    pool: Pool,
    store: Store,
    results: Results,
    runs: Sequence[Run],
    report: Report,
    timeout: float | None = None,
) -> int:
    """Make the runs that the store lacks, and wait for those that another command is making.

    Return how many this call has made. Each is judged as it ends, so that a slip shows early.
    """

    def lacking() -> list[Run]:
        return [run for run in runs if not (run.receipt() or run.folder in results.failures)]

    if not (total := len(missing := lacking())):
        return 0
    if pool.device:  # else the workers may have a program that this machine lacks
        store.sweep.check_program()
    store.prepare()
    name, took, start = store.sweep.path.stem, list[float](), time.monotonic()
    kept = f", of which {len(runs) - total} are made" * (total < len(runs))
    log.info("%s: solving for %d run%s%s", name, len(runs), "s" * (len(runs) > 1), kept)
    progress, shared = progress_of(report, f"{name} solving"), pool.share(store)
    while missing:
        done = total - len(missing)
        for index, outcome in pool.map([partial(_make, shared, run, timeout) for run in missing]):
            run = missing[index]
            if isinstance(outcome, Failure):  # which has no receipt, and is tried again next time
                results.reject(run, str(outcome))
            elif outcome:
                took += seconds_of([run])
                left = _time_left(took, total - done - 1, pool, time.monotonic() - start)
                log.info("%s", f"{name}: run {done + 1} of {total} took {_clock(took[-1])}{left}")
                results.check(run)
            progress(done := done + bool(outcome), total)
        if missing := lacking():
            log.info("%s: waiting for a run that another command is making", name)
            with missing[0].lock:
                missing = lacking()
    return len(took)


def _make(store: Store, run: Run, timeout: float | None, worker: Worker) -> bool:
    """The solver is the child of a worker's process, and so is killed with all that it started."""
    if not store.folder.is_dir():
        raise Failure(f"the worker on {socket.gethostname()} cannot see {store.folder}")
    # A command that uses no processor may be waiting for a licence, or for a queue.
    own = replace(worker, device=Device(), timeout=timeout, isolate=True, idle_limit=math.inf)

    def launch(work: Callable[[], Ending]) -> Ending:
        try:
            return own.call(lambda progress: work(), no_progress)
        except TimedOut as failure:
            return Ending(timeout or 0, str(failure))

    shared = f", {worker.jobs} runs at a time" * (worker.jobs > 1)
    return store.solve(run, describe_machine(Device()) + shared, launch)


def _time_left(took: list[float], waiting: int, pool: Pool, elapsed: float) -> str:
    """Words on it. How many runs a cluster makes at a time shows only in its pace."""
    at_once = pool.jobs if pool.device else max(sum(took) / elapsed, 1)
    seconds = math.ceil(waiting / at_once) * sum(took) / len(took)
    return f"; about {_clock(seconds)} left" * (waiting > 0)


def _clock(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 59.5 else str(timedelta(seconds=round(seconds)))
