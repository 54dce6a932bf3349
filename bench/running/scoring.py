"""The first stage: each trial is fitted and scored, which gives a record without query times."""

import dataclasses
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bench.execution.failures import Failure, as_failure
from bench.execution.pools import Pool
from bench.execution.worker import Worker
from bench.measuring.evaluation import Evaluation, Measurement
from bench.measuring.provenance import code_version, package_versions, stated_by
from bench.measuring.records import Details, Record, Row
from bench.measuring.trivial import beats_trivial
from bench.planning.plan import listed
from bench.running.fitting import Fit, FitRequest, code_digest, consult, fit, fit_path
from bench.running.folder import RunFolder
from bench.running.trials import Report, Trial, no_report, progress_of, shared_trials
from methods.contract import Bound
from methods.registry import METHODS, WRAPPERS
from methods.wrappers.wrapper import innermost
from problems.dataset import Dataset
from problems.device import Device
from problems.storage.cache import file_digest, make_key, source_digest
from problems.storage.dependencies import have_changed
from problems.trajectories import Trajectories

OVERRUN = 1.15  # of a budget, above which a row says so

log = logging.getLogger("rombench")


class _Scored(NamedTuple):
    record: Record
    preview: Trajectories | None = None  # of the prediction


def score_trials(
    pool: Pool, trials: Sequence[Trial], folder: RunFolder, report: Report
) -> dict[Trial, Record]:
    """Return each trial's record, in their order. Each is saved as soon as it is made."""
    in_turn, names = pool.jobs == 1, {trial.problem.name for trial in trials}
    step = f"{min(names)} fitting" if len(names) == 1 else "fitting"
    progress = progress_of(no_report if in_turn else report, step)
    queue = trials if in_turn else sorted(trials, key=Trial.may_wait)
    finished = folder.finished({(trial.problem.name, trial.label) for trial in trials})
    earlier = pool.share({stamp: record.details for stamp, record in finished.items()})
    shared, own_report = shared_trials(pool, trials), report if in_turn else no_report
    tasks = [partial(score, shared[trial], earlier, own_report) for trial in queue]
    records: dict[Trial, Record] = {}
    with closing(pool.map(tasks)) as results:
        for index, result in results:
            trial = queue[index]
            if isinstance(result, Failure):  # a cluster has lost the task
                request = trial.request(trial.comparison.training())
                result = _Scored(with_failure(_blank_record(trial, request, Device()), result))
            is_new = isinstance(result, _Scored)
            records[trial] = folder.save_scored(*result) if is_new else finished[result]
            progress(len(records), len(trials))
    return {trial: _with_command(records[trial], trial) for trial in trials}


def score(
    trial: Trial, finished: Mapping[str, Details], report: Report, worker: Worker
) -> _Scored | str:
    """Fit and score a trial; or return only its stamp, if it is among the `finished`.

    All of a method's own code but its constructor and `prerequisite` runs in the worker's process.
    """
    comparison = trial.comparison
    request = trial.request(comparison.training())
    record = _blank_record(trial, request, worker.device)
    if (stamp := record.details["stamp"]) in finished and _may_be_reused(trial, finished[stamp]):
        return stamp
    if (searched := comparison.searches.get(trial.label)) and searched.failure:
        return _Scored(with_failure(record, searched.failure))
    progress = progress_of(report, f"{trial}" + f" seed {trial.seed}" * (trial.plan.seeds > 1))
    try:
        with trial.session(worker) as session:
            record = replace(record, remark=consult(request, comparison.split, session))
            fitted = fit(request, session, progress)
            record, evaluation = record.with_row(fit_s=fitted.seconds), comparison.evaluation()
            work = partial(evaluation.measure, fitted.path)
            measured, reads = trial.evaluate(work, session, progress)
            trivial = comparison.trivial_errors(session)
    except Failure as failure:
        if failure.status == "failed":
            log.warning("%s failed: %s", trial, failure, exc_info=not trial.plan.isolate)
        return _Scored(with_failure(record, failure))
    log.info("%s: relative error %.2e", trial, measured.score.rel_error or 0)
    if measured.remark:
        log.info("%s: %s", trial, measured.remark)
        record = _with_remark(record, measured.remark)
    if searched and (spent := searched.search_s + searched.fit_s) > OVERRUN * (
        trial.plan.budget or 0
    ):
        remark = f"it took {spent:.3g} s, over its budget of {trial.plan.budget:g} s"
        log.warning("%s: %s", trial, remark)
        record = _with_remark(record, remark)
    if reads := fitted.reads | reads:
        record = record.with_details(reads=reads)
    own = fitted.peak_memory and max(fitted.peak_memory, measured.memory)
    record = record.with_row(peak_memory=own and own + session.caller_memory)
    record = record.with_details(method_memory=own, losses=fitted.losses, fitted_on=fitted.machine)
    record = record.with_details(run_s=trial.problem.generation_seconds())
    record = _with_model(_with_errors(record, measured, evaluation), fitted)
    record = record.with_row(beats_trivial=beats_trivial(record.row.rel_error, trivial))
    return _Scored(record.with_details(trivial_errors=trivial), measured.preview)


def with_failure(record: Record, failure: Failure) -> Record:
    return record.with_row(status=failure.status, reason=str(failure))


def _blank_record(trial: Trial, request: FitRequest, device: Device) -> Record:
    """Return a trial's record before any work. Its stamp covers all that its errors depend on."""
    comparison, problem, method = trial.comparison, trial.problem, trial.method
    setting = comparison.setting(device)
    row = Row(
        problem.name,
        METHODS.name_of(type(method)),
        dataclasses.asdict(method),
        trial.plan.preset,
        comparison.split.name,
        len(request.data.values),
        trial.seed,
        isinstance(method, Bound),
        reference_error=request.data.reference_error,
        machine=setting.machine,
    )
    key = code = None
    with suppress(Failure), as_failure():  # a faulty `prerequisite` fails the row when it is fitted
        key, code = request.key(device), code_digest(method)
    place = setting.problem, setting.dataset, setting.split
    metrics = [(each.name, each.key) for each in comparison.metrics]
    # That module imports the Evaluation, so its digest covers both.
    measures = source_digest(beats_trivial), comparison.outputs_key, *metrics
    details = Details(
        stamp=make_key(key, trial.label, row.preset, *place, *measures),
        imported=isinstance(problem, Dataset),
        created=time.time(),
        defined_by_discretisation=problem.defined_by_discretisation,
        signature=comparison.signature,
    )
    own = innermost(method) if row.method in WRAPPERS else type(method)
    if stated := stated_by(method=own, problem=type(problem)):
        details["stated"] = stated
    versions = package_versions()
    record = Record(row, trial.label, setting, code_version(), versions, details=details, code=code)
    return _with_search(record, trial)


def _with_search(record: Record, trial: Trial) -> Record:
    if not (searched := trial.comparison.searches.get(trial.label)):
        return record
    budget, attempts = trial.plan.budget, [*map(dataclasses.asdict, searched.attempts)]
    return record.with_row(
        budget_s=budget,
        search_s=searched.search_s,
        trials=len(attempts),
        chosen_options=searched.chosen,
    ).with_details(
        stamp=make_key(record.details["stamp"], budget, searched.search_s),
        trials=attempts,
        fit_processor_s=searched.fit_s,
    )


def _may_be_reused(trial: Trial, details: Details) -> bool:
    """Tell whether a record is current. To be timed, its very model must still be in the cache."""
    if trial.comparison.refit or have_changed(details.get("reads", {})):
        return False
    if not trial.plan.timed or details.get("unsaved"):  # timing fits that again in any case
        return True
    return file_digest(fit_path(details["fit"])) == details["model_digest"]


def _with_errors(record: Record, measured: Measurement, evaluation: Evaluation) -> Record:
    errors, truth = measured.score, evaluation.truth
    return record.with_row(
        rel_error=errors.rel_error,
        rel_error_in=errors.rel_error_in,
        worst_rel_error=errors.worst_rel_error,
        run_errors=errors.per_run,
        field_errors=dict(zip(truth.field_names[truth.in_space], errors.per_field, strict=True)),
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
    ).with_details(
        timed=False,
        times=truth.times[evaluation.scored].tolist(),
        per_run=errors.per_run,
        per_time=errors.per_time,
        residual=measured.residual,
        invariants=measured.invariants,
        outputs=measured.outputs,
        query_memory=None,
        timings={},
    )


def _with_model(record: Record, fitted: Fit) -> Record:
    """Note the model's file, or why it has none."""
    record = record.with_details(seeded=fitted.seeded)
    if not fitted.unsaved:
        record = record.with_details(fit=fitted.path.name, model_digest=file_digest(fitted.path))
        return record.with_row(model=str(fitted.path))
    remark = f"its model is not saved, and is fitted again to be timed ({fitted.unsaved})"
    log.warning("%s %s: %s", record.row.problem, record.label, remark)
    return _with_remark(record, remark).with_details(unsaved=True)


def _with_remark(record: Record, remark: str) -> Record:
    return replace(record, remark="; ".join(filter(None, [record.remark, remark])))


def _with_command(record: Record, trial: Trial) -> Record:
    """Note what the verdict needs to print the command that fits this row on all runs."""
    source = None if record.details.get("unsaved") else trial.comparison.source
    return record.with_details(source=source, quantities=listed(trial.plan.quantities))
