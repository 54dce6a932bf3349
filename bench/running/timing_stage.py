"""The second stage: from a problem's scored records to their query times and speedups."""

import logging
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import cast

from filelock import FileLock

from bench.execution.failures import Failure
from bench.execution.worker import Resident, Session, Worker
from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import PaperRun
from bench.measuring.provenance import code_version
from bench.measuring.records import Details, LadderRecord, Record, Results, Setting, TimingDetails
from bench.measuring.speedups import credited_error, with_speedups, without_speedups
from bench.measuring.timed_model import TimedModel
from bench.measuring.timed_solver import TimedSolver, solver_can_answer, time_paper_solver
from bench.measuring.timing import Progress, no_progress
from bench.running.fitting import Fit, fit, fit_path
from bench.running.paired_timing import ModelTimer, SolverTimer, Times, take_turns
from bench.running.scoring import failed, with_row
from bench.running.trials import Comparison, Report, progress_of
from problems.device import cores, current_device
from problems.memory import spare_memory
from problems.storage.cache import cache_root, make_key

MAX_WAITING = 8  # models that wait for their turns at one time; on a card or large data, one

log = logging.getLogger("rombench")


def time_comparison(
    comparison: Comparison,
    scored: Sequence[Record],
    least_errors: Mapping[str, float],
    report: Report | None,
    worker: Worker,
) -> Results:
    """The records in their order, timed where they can be, and the solver's ladder.

    `least_errors` are what the ladders of earlier runs had to reach, since this one replaces them.
    """
    problem, setting = comparison.problem, comparison.setting(worker.device)
    records = [_afresh(record, setting) for record in scored]
    models = [each for each in records if each.row.status == "ok" and not each.row.is_bound]
    target = _target(models, comparison.plan.tolerance, least_errors.get(setting.key))
    for_solver = replace(worker, timeout=None).suited_to(problem)
    solver = SolverTimer(problem.name, Resident(for_solver, f"the solver of {problem.name}"))
    evaluation, paper = comparison.evaluation(), None
    has_solver = solver_can_answer(problem, evaluation)
    timed: dict[str, Record] = {}
    with timing_turn(), closing(solver.process):
        if has_solver and comparison.plan.paper_solver and not evaluation.observed:
            paper = _paper_run(comparison, evaluation, for_solver, report)
            evaluation = replace(evaluation, paper_steps=paper.steps if paper else None)
        if has_solver and target is not None:
            progress = progress_of(report, f"{problem.name} solver")
            solver.build_ladder(partial(TimedSolver, evaluation, problem), target, progress)
        alone = worker.device.kind != "cpu" or evaluation.truth.is_lazy
        for group in _groups(models, 1 if alone else MAX_WAITING):
            timed |= _timed(comparison, group, evaluation, solver, worker, report)
    records = [timed.get(each.name, each) for each in records]
    if (ladder := solver.final_ladder()) is None:
        return Results(records, [])
    ladder, seconds = replace(ladder, paper=paper), problem.generation_seconds()
    records = [with_speedups(each, ladder, seconds) for each in records]
    return Results(records, [LadderRecord(ladder, setting, code_version())])


def timing_turn() -> FileLock:
    """Timings take turns among all runs on a machine that share the cache. It is re-entrant."""
    lock = cache_root() / f"timing-{make_key(socket.gethostname())}.lock"
    return FileLock(lock, is_singleton=True)


def _afresh(record: Record, setting: Setting) -> Record:
    """On the machine that times it, and without the timings of an earlier run."""
    record = with_row(without_speedups(record), machine=setting.machine)
    return replace(record, setting=setting, commit=code_version())


def _target(
    models: Sequence[Record], tolerance: float | None, earlier: float | None
) -> float | None:
    """The error that the solver is refined to, if anything is to be compared with it."""
    errors = [credited_error(each.row) for each in models]
    if tolerance:  # which the centered error must meet too
        rows = [each.row for each in models]
        shares = [
            row.rel_error / row.centered_error
            for row in rows
            if row.rel_error and row.centered_error
        ]
        errors.append(tolerance * min([1, *shares]))
    wanted = [error for error in errors if error is not None]
    return min(*wanted, earlier or wanted[0]) if wanted else None


def _paper_run(
    comparison: Comparison, evaluation: Evaluation, worker: Worker, report: Report | None
) -> PaperRun | None:
    name = comparison.problem.name
    try:
        work = partial(time_paper_solver, comparison.problem, evaluation)
        return worker.call(work, progress_of(report, f"{name} paper's solver"))
    except Failure as failure:
        log.warning("%s: no speedups from the paper's solver, which failed: %s", name, failure)
        return None


def _groups(records: Sequence[Record], most: int) -> Iterator[list[Record]]:
    """As many at a time as fill half the free memory."""
    room = spare_memory() / 2
    group: list[Record] = []
    for record in records:
        needed = sum(each.details.get("method_memory") or 0 for each in (*group, record))
        if group and (needed > room or len(group) == most):
            yield group
            group = []
        group.append(record)
    if group:
        yield group


def _timed(
    comparison: Comparison,
    records: Sequence[Record],
    evaluation: Evaluation,
    solver: SolverTimer,
    worker: Worker,
    report: Report | None,
) -> dict[str, Record]:
    """These records with their times, by name."""
    progress = progress_of(report, f"{comparison.problem.name} timing")
    workers = [worker.suited_to(comparison.problem, comparison.methods[r.label]) for r in records]
    timers = [
        ModelTimer(
            Resident(own, f"the timing of {record.label} seed {record.row.seed}"),
            credited_error(record.row),
        )
        for own, record in zip(workers, records, strict=True)
    ]
    makers = [_maker(comparison, record, evaluation) for record in records]
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(cores()))
        for timer in timers:
            stack.callback(timer.process.close)
        isolated = all(own.isolate for own in workers)
        list((threads.map if isolated else map)(ModelTimer.load, timers, makers))
        for timer in timers:  # one at a time, since this gives `compile_s`
            timer.warm_up()
        take_turns(timers, solver, progress)
    return {
        record.name: _with_times(record, timer.result(), own.isolate)
        for record, timer, own in zip(records, timers, workers, strict=True)
    }


def _maker(
    comparison: Comparison, record: Record, evaluation: Evaluation
) -> Callable[[], TimedModel]:
    """What brings a row's model into the process that times it."""
    if not record.details.get("unsaved"):
        return partial(TimedModel, evaluation, fit_path(record.details["fit"]))
    method = comparison.methods[record.label]
    inputs = method, comparison.training(), comparison.equation_for(method), record.row.seed
    return partial(_fitted_again, evaluation, partial(fit, *inputs))


def _fitted_again(evaluation: Evaluation, fit_in: Callable[[Session, Progress], Fit]) -> TimedModel:
    here = Session(Worker(current_device(), isolate=False))
    return TimedModel(evaluation, fit_in(here, no_progress).path)


def _with_times(record: Record, times: Times | Failure, isolated: bool) -> Record:
    if isinstance(times, Failure):
        trace = None if isolated else times
        log.warning("%s %s failed: %s", record.row.problem, record.label, times, exc_info=trace)
        return failed(record, times)
    seconds = {kind: timing.seconds for kind, timing in times.timings.items()}
    row = replace(
        record.row,
        compile_s=times.timings["field"].compile_seconds,
        latent_s=seconds.get("latent"),
        probes_s=seconds["probes"],
        field_s=seconds["field"],
        throughput=1 / seconds["batch"] if "batch" in seconds else None,
        noisy=times.noisy,
    )
    details = Details(
        timed=True,
        query_memory=times.memory if isolated else None,
        timings={kind: cast(TimingDetails, vars(each)) for kind, each in times.timings.items()},
        paired=times.paired,
    )
    return replace(record, row=row, details=record.details | details)
