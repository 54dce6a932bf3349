"""The third stage: from a problem's scored records to their query times and speedups."""

import logging
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from filelock import FileLock

from bench.execution.failures import Failure
from bench.execution.pools import LocalPool, Pool
from bench.execution.worker import Resident, Session, Worker
from bench.measuring.evaluation import Evaluation
from bench.measuring.ladder import PaperRun, joined, on_processor
from bench.measuring.provenance import code_version
from bench.measuring.recorded_solver import with_recorded_times
from bench.measuring.records import LadderRecord, Record, Results, Setting
from bench.measuring.speedups import credited_error, with_speedups, without_speedups
from bench.measuring.timed_model import TimedModel
from bench.measuring.timed_solver import TimedSolver, solver_can_answer, time_paper_solver
from bench.measuring.timing import no_progress
from bench.running.fitting import FitRequest, fit, fit_path
from bench.running.folder import RunFolder
from bench.running.paired_timing import ModelTimer, SolverTimer, take_turns
from bench.running.scoring import with_failure
from bench.running.trials import Comparison, Report, Trial, no_report, progress_of
from problems.device import Device, current_device
from problems.external.problem import ExternalProblem
from problems.memory import spare_memory
from problems.problem import Problem
from problems.storage.cache import cache_root, make_key

MAX_WAITING = 8  # models that wait for their turns at one time; on a card or large data, one

log = logging.getLogger("rombench")


def time_trials(
    pool: Pool, records: dict[Trial, Record], folder: RunFolder, report: Report
) -> Results:
    """Time the records whose plans ask for that, and save them with their solvers' ladders.

    A problem's timings are one task, so that both sides of each ratio come from one machine.
    """
    rows: dict[Comparison, list[Record]] = {}
    for trial, record in records.items():
        rows.setdefault(trial.comparison, []).append(record)
    timed, least, ladders = [each for each in rows if each.plan.timed], folder.least_errors(), []
    if isinstance(pool, LocalPool):
        pool = replace(pool, jobs=1)  # on all cores
    elif timed:
        report("timing", 0, 0)
        report = no_report
    tasks = [partial(_time, pool.share(each), rows[each], least, report) for each in timed]
    for index, result in pool.map(tasks):
        comparison = timed[index]
        if isinstance(result, Failure):  # the folder keeps the rows as they are
            log.warning("%s has no timings: %s", comparison.problem.name, result)
            lost = Failure(f"no timings: {result}")
            rows[comparison] = [with_failure(each, lost) for each in rows[comparison]]
            continue
        for ladder in result.ladders:
            folder.save(ladder)
        ladders += result.ladders
        rows[comparison] = list(map(folder.save_timed, rows[comparison], result.records))
    return Results([record for own in rows.values() for record in own], ladders)


def timing_turn() -> FileLock:
    """Return the lock by which all runs on a machine that share the cache take turns to time."""
    return FileLock(cache_root() / f"timing-{make_key(socket.gethostname())}.lock")


def _time(
    comparison: Comparison,
    scored: Sequence[Record],
    least_errors: Mapping[str, float],
    report: Report,
    worker: Worker,
) -> Results:
    """Return one problem's records in their order, timed where they can be, and its ladder.

    `least_errors` are what the ladders of earlier runs had to reach, since this one replaces them.
    """
    problem = comparison.problem
    for_solver = _solver_workers(problem, worker)
    solvers = [
        SolverTimer(problem.name, Resident(each, f"the {each.device} solver of {problem.name}"))
        for each in for_solver
    ]
    # The lock is held throughout, so that no other problem's data is loaded meanwhile.
    with timing_turn(), ExitStack() as processes:
        for solver in solvers:
            processes.callback(solver.process.close)
        setting, evaluation = comparison.setting(worker.device), comparison.evaluation()
        records = [_untimed(record, setting) for record in scored]
        models = [each for each in records if each.row.status == "ok" and not each.row.is_bound]
        target = _target_error(models, comparison.plan.tolerance, least_errors.get(setting.key))
        has_solver, paper = solver_can_answer(problem, evaluation), None
        if has_solver and comparison.plan.paper_solver and not evaluation.observed:
            paper = _paper_run(comparison, evaluation, for_solver, report)
            evaluation = replace(evaluation, paper_steps=paper.steps if paper else None)
        is_external = isinstance(problem, ExternalProblem)
        alone = worker.device.kind != "cpu" or evaluation.truth.is_lazy
        timed: dict[str, Record] = {}
        for number, group in enumerate([*_groups(models, 1 if alone else MAX_WAITING)] or [[]]):
            with ExitStack() as stack:
                timers = [_timer(comparison, each, evaluation, worker, stack) for each in group]
                if number == 0 and has_solver and target is not None and not is_external:
                    progress = progress_of(report, f"{problem.name} solver")
                    make = partial(TimedSolver, evaluation, problem)
                    for solver in solvers:
                        solver.build_ladder(make, target, progress)
                progress = progress_of(report, f"{problem.name} timing")
                for timer in timers:  # one at a time, since a warm-up is measured too
                    timer.start()
                take_turns(timers, solvers, progress)
            timed |= {timer.record.name: timer.timed_record() for timer in timers}
    records = [timed.get(each.name, each) for each in records]
    if isinstance(problem, ExternalProblem) and has_solver:
        return with_recorded_times(problem, evaluation, records, setting)
    ladders = {each.processor: ladder for each in solvers if (ladder := each.final_ladder())}
    if len(ladders) < len(solvers):  # the processor that failed might have been the fastest
        return Results([each.with_row(solver_device=None) for each in records], [])
    ladder, seconds = replace(joined(ladders), paper=paper), problem.generation_seconds()
    records = [with_speedups(each, ladder, seconds) for each in records]
    return Results(records, [LadderRecord(ladder, setting, code_version())])


def _solver_workers(problem: Problem, worker: Worker) -> list[Worker]:
    """Return a worker for each processor that the solver may use: in a GPU run, the CPU too."""
    own = replace(worker, timeout=None).suited_to(problem)
    if own.device.kind == "cpu":
        return [own]
    host = replace(own, device=Device())
    return [host] if problem.solves_on_cpu_only else [host, own]


def _untimed(record: Record, setting: Setting) -> Record:
    """Move a record to the machine that times it, and drop the timings of an earlier run."""
    record = without_speedups(record).with_row(machine=setting.machine)
    return replace(record, setting=setting, commit=code_version())


def _target_error(
    models: Sequence[Record], tolerance: float | None, earlier: float | None
) -> float | None:
    """Return the error that the solver is refined to, if anything is to be compared with it."""
    rows = [each.row for each in models]
    errors = [error for error in map(credited_error, rows) if error is not None]
    if tolerance:  # which the centered error must meet too
        shares = [r.rel_error / r.centered_error for r in rows if r.rel_error and r.centered_error]
        errors.append(tolerance * min([1, *shares]))
    return min(*errors, earlier or errors[0]) if errors else None


def _paper_run(
    comparison: Comparison, evaluation: Evaluation, workers: Sequence[Worker], report: Report
) -> PaperRun | None:
    """Time the paper's solver on each processor, and return the fastest run."""
    name, runs = comparison.problem.name, []
    work = partial(time_paper_solver, comparison.problem, evaluation)
    try:
        for worker in workers:
            if run := worker.call(work, progress_of(report, f"{name} paper's solver")):
                runs.append(on_processor(run, worker.device.kind) if workers[1:] else run)
    except Failure as failure:
        log.warning("%s: no speedups from the paper's solver, which failed: %s", name, failure)
        return None
    return min(runs, key=lambda run: run.seconds, default=None)


def _groups(records: Sequence[Record], most: int) -> Iterator[list[Record]]:
    """Yield groups of up to `most` records whose models fit in half the free memory."""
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


def _timer(
    comparison: Comparison, record: Record, evaluation: Evaluation, worker: Worker, stack: ExitStack
) -> ModelTimer:
    """Return the timer of a record's model, whose process ends with the stack."""
    trial = Trial(comparison, record.label, record.row.seed)
    own = worker.suited_to(trial.problem, trial.method)
    process = Resident[TimedModel](own, f"the timing of {trial.label} seed {trial.seed}")
    stack.callback(process.close)
    if record.details.get("unsaved"):
        request = trial.request(comparison.training())
        return ModelTimer(process, record, partial(_fit_again, evaluation, request))
    path = fit_path(record.details["fit"])
    return ModelTimer(process, record, partial(TimedModel, evaluation, path))


def _fit_again(evaluation: Evaluation, request: FitRequest) -> TimedModel:
    """Fit a model that cannot be saved, in the process that is to time it."""
    here = Session(Worker(current_device(), isolate=False))
    return TimedModel(evaluation, fit(replace(request, refit=None), here, no_progress).path)
