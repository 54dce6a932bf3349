"""The stages from a trial to a record: fit, score, time, speedups. Each returns a value."""

import dataclasses
import logging
import socket
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from filelock import FileLock

from bench.execution.worker import Failure, Result, Worker, as_failure, importable
from bench.measuring.exam import BATCH, Exam, Measurement
from bench.measuring.ladder import climb, time_paper_solver
from bench.measuring.provenance import code_version, describe_machine, package_versions
from bench.measuring.records import (
    Details,
    LadderRecord,
    Record,
    Row,
    Setting,
    SplitIndices,
    TimingDetails,
)
from bench.measuring.speedups import with_speedups
from bench.measuring.timing import Progress
from bench.running.fitting import Fit, fit, fit_key
from bench.running.trials import Comparison, Trial
from methods.contract import Bound
from methods.registry import METHODS
from problems.cache import cache_root, make_key, source_digest
from problems.dataset import Dataset
from problems.device import Device
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")

Report = Callable[[str, int, int], None]  # what is being done, and how much of how much


@dataclass(frozen=True)
class Outcome:
    record: Record | LadderRecord
    preview: Trajectories | None = None  # of the prediction
    final: bool = True  # False while it lacks timings or speedups


def score(
    comparison: Comparison,
    trial: Trial,
    finished: Collection[str],
    report: Report | None,
    worker: Worker,
) -> Outcome | str:
    """A row without query times; or its stamp, if that is among the `finished`."""
    training = comparison.training()
    record = _blank(comparison, trial, training, worker.device)
    if record.details["stamp"] in finished:
        return record.details["stamp"]
    return _measure(comparison, record, training, comparison.exam(), worker, report, timed=False)


def time(
    comparison: Comparison,
    settled: Mapping[Trial, Record],
    least_errors: Mapping[str, float],
    report: Report | None,
    worker: Worker,
) -> Iterator[Outcome]:
    """Each row as it finishes, then the solver's ladder, then the rows again with their speedups.

    `settled` are rows that were skipped or failed before, and `least_errors` those of earlier runs.
    """
    problem, plan = comparison.problem, comparison.plan
    training, exam = comparison.training(), comparison.exam()
    setting = _setting(comparison, worker.device)
    # A solver starts from the first time, so against a forecast it would do more work.
    has_solver = problem.solver() is not None and comparison.split.start_frame == 0
    solver_work = partial(_solver_work, comparison, worker, report)
    paper = None
    if has_solver and plan.paper_solver:
        paper = solver_work(partial(time_paper_solver, problem, exam), "paper's solver")
        exam = replace(exam, paper_steps=paper.steps if paper else None)
    records = []
    for trial in comparison.trials:
        if trial in settled:
            row = replace(settled[trial].row, machine=setting.machine)
            outcome = Outcome(replace(settled[trial], row=row, setting=setting), final=False)
        else:
            blank = _blank(comparison, trial, training, worker.device)
            outcome = _measure(comparison, blank, training, exam, worker, report, timed=True)
        records.append(cast(Record, outcome.record))
        yield outcome
    rows = [record.row for record in records]
    errors = [row.rel_error for row in rows if row.field_s and row.rel_error is not None]
    earlier = least_errors.get(setting.key) if errors else None  # this ladder replaces theirs
    target = min([*errors, *filter(None, [plan.tolerance, earlier])], default=None)
    if has_solver and target is not None:
        ladder = solver_work(partial(climb, problem, exam, target), "solver")
        if ladder:
            ladder = replace(ladder, paper=paper)
            yield Outcome(LadderRecord(ladder, setting, code_version()))
            seconds = problem.generation_seconds()
            records = [with_speedups(each, ladder, seconds) for each in records]
    yield from map(Outcome, records)


def lost(comparison: Comparison, trial: Trial, failure: Failure) -> Outcome:
    return Outcome(failed(_blank(comparison, trial, comparison.training(), Device()), failure))


def failed(record: Record, reason: object) -> Record:
    return replace(record, row=replace(record.row, status="failed", reason=str(reason)))


def timing_turn() -> FileLock:
    """Timings take turns among all runs on a machine that share the cache. It is re-entrant."""
    lock = cache_root() / f"timing-{make_key(socket.gethostname())}.lock"
    return FileLock(lock, is_singleton=True)


def _blank(comparison: Comparison, trial: Trial, training: Trajectories, device: Device) -> Record:
    """A row before any work."""
    problem, method = comparison.problem, comparison.methods[trial.label]
    setting = _setting(comparison, device)
    row = Row(
        problem.name,
        METHODS.name_of(type(method)),
        dataclasses.asdict(method),
        comparison.plan.preset,
        comparison.split.name,
        len(training.values),
        trial.seed,
        isinstance(method, Bound),
        reference_error=training.reference_error,
        machine=setting.machine,
    )
    stamp = make_key(
        [fit_key(method, training, problem.equation, trial.seed, device), source_digest(Exam)],
        [trial.label, row.preset, setting.problem, setting.dataset, setting.split],
    )
    details = Details(stamp=stamp, imported=isinstance(problem, Dataset))
    return Record(row, trial.label, setting, code_version(), package_versions(), details=details)


def _setting(comparison: Comparison, device: Device) -> Setting:
    data, split = comparison.problem.trajectories(), comparison.split
    return Setting(
        comparison.problem.name,
        data.digest,
        cast(SplitIndices, dataclasses.asdict(split)),
        split.describe(data),
        str(device),
        describe_machine(device),
    )


def _measure(
    comparison: Comparison,
    record: Record,
    training: Trajectories,
    exam: Exam,
    worker: Worker,
    report: Report | None,
    timed: bool,
) -> Outcome:
    row, method = record.row, comparison.methods[record.label]
    worker = _worker_for(worker, comparison.problem, method)
    seed = f" seed {row.seed}" if comparison.plan.seeds > 1 else ""
    progress = _progress(report, f"{row.problem} {record.label}{seed}")
    try:
        with as_failure():
            reason = method.decline(training, exam.equation)
            record = replace(record, remark=method.remark())
        if reason:
            row = replace(row, status="skipped", reason=str(reason))
            return Outcome(replace(record, row=row), final=False)
        fitted = fit(method, training, exam.equation, row.seed, worker, progress)
        record = replace(record, row=replace(row, fit_s=fitted.seconds))
        work = partial(exam.measure, fitted.path, timed=timed)
        measured = _alone(worker, work, progress) if timed else worker.call(work, progress)
    except Failure as failure:
        trace = not comparison.plan.isolate
        log.warning("%s %s failed: %s", row.problem, record.label, failure, exc_info=trace)
        return Outcome(failed(record, failure), final=False)
    row = _measured_row(record.row, fitted, measured, training)
    details = record.details | Details(
        timed=timed,
        times=exam.truth.times[1:].tolist(),
        per_run=measured.score.per_run,
        per_time=measured.score.per_time,
        residual=measured.residual and measured.residual[1:],
        invariants=measured.invariants,
        losses=fitted.losses,
        fitted_on=fitted.machine,
        query_memory=measured.query_memory if worker.isolate else None,
        timings={name: cast(TimingDetails, vars(each)) for name, each in measured.timings.items()},
    )
    log.info("%s %s: relative error %.2e", row.problem, record.label, row.rel_error or 0)
    return Outcome(replace(record, row=row, details=details), measured.preview, final=False)


def _solver_work(
    comparison: Comparison,
    worker: Worker,
    report: Report | None,
    work: Callable[[Progress], Result],
    label: str,
) -> Result | None:
    name = comparison.problem.name
    worker = replace(_worker_for(worker, comparison.problem), timeout=None)
    try:
        return _alone(worker, work, _progress(report, f"{name} {label}"))
    except Failure as failure:
        log.warning("%s: no speedups from the %s, which failed: %s", name, label, failure)
        return None


def _worker_for(worker: Worker, *used: object) -> Worker:
    if importable(*used):
        return worker
    if worker.timeout:
        log.warning(
            "the timeout does not apply to a class defined in a script; move it to a module"
        )
    return replace(worker, isolate=False)


def _progress(report: Report | None, label: str) -> Progress:
    if report is None:
        return lambda done, total: None
    report(label, 0, 0)
    return partial(report, label)


def _alone(worker: Worker, work: Callable[[Progress], Result], progress: Progress) -> Result:
    with timing_turn():
        return worker.call(work, progress)


def _measured_row(row: Row, fitted: Fit, measured: Measurement, training: Trajectories) -> Row:
    timings, score = measured.timings, measured.score
    seconds = {name: timing.seconds for name, timing in timings.items()}
    return replace(
        row,
        rel_error=score.rel_error,
        worst_rel_error=score.worst_rel_error,
        field_errors=dict(zip(training.field_names, score.per_field, strict=True)),
        mse=score.mse,
        parameters=measured.parameters,
        latent_dim=measured.latent_dim,
        invariant_drift=measured.invariant_drift,
        compile_s=timings["field"].compile_seconds if timings else None,
        latent_s=seconds.get("latent"),
        probes_s=seconds.get("probes"),
        field_s=seconds.get("field"),
        throughput=BATCH / seconds["batch"] if "batch" in seconds else None,
        noisy=any(timing.noisy for timing in timings.values()) if timings else None,
        peak_memory=fitted.peak_memory and max(fitted.peak_memory, measured.query_memory),
        device=measured.device,
        precision=measured.precision,
        model=str(fitted.path),
    )
