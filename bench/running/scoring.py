"""The first stage: from a trial to a record with errors, by way of a fit."""

import dataclasses
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from bench.execution.failures import Failure, as_failure
from bench.execution.worker import Session, Worker
from bench.measuring.evaluation import Evaluation, Measurement
from bench.measuring.provenance import code_version, package_versions, stated_by
from bench.measuring.records import Details, Record, Row
from bench.measuring.timing import Progress
from bench.running.fitting import Fit, code_digest, fit, fit_key, fit_path
from bench.running.memory_check import reason_to_decline
from bench.running.trials import Comparison, Report, Trial, progress_of
from methods.contract import Bound, Method
from methods.registry import METHODS
from problems.dataset import Dataset
from problems.device import Device
from problems.split import Split
from problems.storage.cache import file_digest, make_key, source_digest
from problems.storage.dependencies import Reads, have_changed, plugins_of, reads_of, with_reads
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

Result = TypeVar("Result")

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Scored:
    record: Record
    preview: Trajectories | None = None  # of the prediction


def score(
    comparison: Comparison,
    trial: Trial,
    finished: Mapping[str, Details],
    report: Report | None,
    worker: Worker,
) -> Scored | str:
    """A row without query times; or its stamp, if it is among the `finished`.

    All of a method's own code but its constructor and `prerequisite` runs in the worker's process.
    """
    problem, method = comparison.problem, comparison.methods[trial.label]
    training, equation = comparison.training(), comparison.equation_for(method)
    record = blank(comparison, trial, training, worker.device)
    stamp = record.details["stamp"]
    if stamp in finished and _may_be_reused(comparison, finished[stamp]):
        return stamp
    seed = f" seed {trial.seed}" if comparison.plan.seeds > 1 else ""
    progress = progress_of(report, f"{problem.name} {trial.label}{seed}")
    try:
        with Session(worker.suited_to(problem, method)) as session:
            reason, remark = consult(method, training, equation, comparison.split, session)
            record = replace(record, remark=remark)
            if reason:
                return Scored(with_row(record, status="skipped", reason=reason))
            fitted = fit(
                method, training, equation, trial.seed, session, progress, "", comparison.refit
            )
            record, evaluation = with_row(record, fit_s=fitted.seconds), comparison.evaluation()
            work = partial(evaluation.measure, fitted.path)
            measured, reads = measured_with_reads(comparison, trial, work, session, progress)
    except Failure as failure:
        trace = not comparison.plan.isolate
        log.warning("%s %s failed: %s", problem.name, trial.label, failure, exc_info=trace)
        return Scored(failed(record, failure))
    log.info("%s %s: relative error %.2e", problem.name, trial.label, measured.score.rel_error or 0)
    if reads := fitted.reads | reads:
        record = replace(record, details=record.details | Details(reads=reads))
    record = _with_memory(record, fitted, measured, session)
    record = _with_errors(record, fitted, measured, evaluation)
    return Scored(_with_model(record, fitted), measured.preview)


def blank(comparison: Comparison, trial: Trial, training: Trajectories, device: Device) -> Record:
    """A row before any work."""
    problem, method = comparison.problem, comparison.methods[trial.label]
    setting = comparison.setting(device)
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
    key = code = None
    with suppress(Failure), as_failure():  # a faulty `prerequisite` fails the row when it is fitted
        key = fit_key(method, training, comparison.equation_for(method), trial.seed, device)
        code = code_digest(method)
    place = setting.problem, setting.dataset, setting.split
    metrics = [(each.name, each.key) for each in comparison.metrics]
    measures = source_digest(Evaluation), comparison.outputs_key, *metrics
    stamp = make_key(key, trial.label, row.preset, *place, *measures)
    details = Details(stamp=stamp, imported=isinstance(problem, Dataset), created=time.time())
    details["defined_by_discretisation"] = problem.defined_by_discretisation
    details["signature"] = comparison.signature
    if stated := stated_by(method=method, problem=problem):
        details["stated"] = stated
    versions = package_versions()
    return Record(row, trial.label, setting, code_version(), versions, details=details, code=code)


def with_row(record: Record, **changes: object) -> Record:
    return replace(record, row=replace(record.row, **changes))  # type: ignore[arg-type]


def failed(record: Record, reason: object) -> Record:
    return with_row(record, status="failed", reason=str(reason))


def consult(
    method: Method,
    training: Trajectories,
    equation: "Equation | None",
    split: Split,
    session: Session,
) -> tuple[str | None, str | None]:
    """The method's reason to decline, and its remark."""
    answer = (len(split.test_frames) + 1) * _frame_bytes(training)
    return session.call(partial(_consult, method, training, equation, answer))


def measured_with_reads(
    comparison: Comparison,
    trial: Trial,
    work: Callable[[Progress], Result],
    session: Session,
    progress: Progress,
) -> tuple[Result, Reads]:
    """The result of scoring, and the files that the row's plug-ins have read in either process."""
    metrics = [each.function for each in comparison.metrics]
    plugins = plugins_of(comparison.problem, comparison.methods[trial.label], *metrics)
    result, reads = session.call(partial(with_reads, plugins, work), progress)
    return result, reads_of(plugins) | reads


def _may_be_reused(comparison: Comparison, details: Details) -> bool:
    """Timings read the cache, so for them it must still hold the very model that was scored."""
    if comparison.refit or have_changed(details.get("reads", {})):
        return False
    if not comparison.plan.timed or details.get("unsaved"):  # they fit that again in any case
        return True
    return file_digest(fit_path(details["fit"])) == details["model_digest"]


def _frame_bytes(data: Trajectories) -> int:
    return data.values.nbytes // (len(data.parameters) * len(data.times))


def _consult(
    method: Method,
    training: Trajectories,
    equation: "Equation | None",
    answer_bytes: int,
    progress: Progress,
) -> tuple[str | None, str | None]:
    reason, remark = reason_to_decline(method, training, equation, answer_bytes), method.remark()
    return (str(reason) if reason else None), (str(remark) if remark else None)


def _with_memory(record: Record, fitted: Fit, measured: Measurement, session: Session) -> Record:
    """The peak of the method's process, on top of what this one held while it waited."""
    own = fitted.peak_memory and max(fitted.peak_memory, measured.memory)
    record = with_row(record, peak_memory=own and own + session.caller_memory)
    return replace(record, details=record.details | Details(method_memory=own))


def _with_errors(
    record: Record, fitted: Fit, measured: Measurement, evaluation: Evaluation
) -> Record:
    errors = measured.score
    row = replace(
        record.row,
        rel_error=errors.rel_error,
        worst_rel_error=errors.worst_rel_error,
        field_errors=dict(zip(evaluation.truth.field_names, errors.per_field, strict=True)),
        centered_error=errors.centered_error,
        output_errors=measured.output_errors or None,
        mse=errors.mse,
        parameters=measured.parameters,
        latent_dim=measured.latent_dim,
        invariant_drift=measured.invariant_drift,
        device=measured.device,
        precision=measured.precision,
        metrics=measured.metrics or None,
        **measured.rollouts,
    )
    details = Details(
        timed=False,
        times=evaluation.truth.times[evaluation.scored].tolist(),
        per_run=errors.per_run,
        per_time=errors.per_time,
        residual=measured.residual,
        invariants=measured.invariants,
        outputs=measured.outputs,
        losses=fitted.losses,
        fitted_on=fitted.machine,
        query_memory=None,
        timings={},
    )
    return replace(record, row=row, details=record.details | details)


def _with_model(record: Record, fitted: Fit) -> Record:
    if not fitted.unsaved:
        details = Details(fit=fitted.path.name, model_digest=file_digest(fitted.path))
        return replace(with_row(record, model=str(fitted.path)), details=record.details | details)
    remark = f"its model is not saved, and is fitted again to be timed ({fitted.unsaved})"
    log.warning("%s %s: %s", record.row.problem, record.label, remark)
    remarks = "; ".join(filter(None, [record.remark, remark]))
    return replace(record, remark=remarks, details=record.details | Details(unsaved=True))
