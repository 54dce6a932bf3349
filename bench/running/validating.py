"""The second stage, cross-validation: every run is predicted by a model that did not see it."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np
from filelock import FileLock

from bench.execution.failures import Failure, OutOfTime, as_failure
from bench.execution.pools import LocalPool, Pool
from bench.execution.worker import Session, Worker
from bench.measuring.evaluation import Evaluation, FoldErrors
from bench.measuring.record_files import UNREADABLE
from bench.measuring.records import CrossValidation, Record
from bench.measuring.timing import Progress
from bench.planning.folds import folds_of, without
from bench.running.fitting import consult, discard, fit, fit_path
from bench.running.folder import RunFolder
from bench.running.memory_check import is_built_in
from bench.running.trials import Report, Trial, no_report, progress_of, shared_trials, warnings_only
from methods.estimation.estimate import describe_run
from problems.device import cores
from problems.memory import SMALL
from problems.storage.cache import make_key, source_digest, write_file
from problems.storage.dependencies import Origin
from problems.trajectories import Trajectories

Fold = list[int]  # the runs that are left out together
ByName = dict[str, float | None]

SMALL_FOLD_JOBS = 4  # with more, starting them would take as long as their fits

log = logging.getLogger("rombench")


def validate_trials(
    pool: Pool, records: dict[Trial, Record], folder: RunFolder, report: Report
) -> dict[Trial, Record]:
    """Return the records with their cross-validation, where they have errors and a plan asks."""
    due = [
        each for each in records if each.plan.cross_validate and records[each].row.status == "ok"
    ]
    rows = [(each, folds_of(each.data, each.method)) for each in sorted(due, key=Trial.may_wait)]
    records = dict(records)
    for (trial, folds), errors in zip(rows, score_folds(pool, rows, report), strict=True):
        record = _with_validation(records[trial], trial.data, folds, errors)
        if record != records[trial]:
            folder.save(record)
        records[trial] = record
    return records


def score_folds(
    pool: Pool, rows: Sequence[tuple[Trial, list[Fold]]], report: Report
) -> list[list[FoldErrors] | Failure]:
    """Return each row's errors in its folds, or its first failure: the rest would flatter.

    The pool's jobs share the folds, so that one row keeps them all busy.
    """
    if not rows:
        return []
    pool = _widened(pool, [trial for trial, _ in rows])
    in_turn, is_local = pool.jobs == 1, pool.device is not None
    count = _FoldCounter(sum(len(folds) for _, folds in rows), no_report if in_turn else report)
    callbacks = report if in_turn else no_report, count.add if is_local else lambda: None
    shared, tasks, owners = shared_trials(pool, [trial for trial, _ in rows]), [], []
    for owner, (trial, folds) in enumerate(rows):
        # Quick fits share a process, which has then imported and compiled what they need.
        parts = len(folds) if trial.method.is_costly else min(pool.jobs, len(folds))
        for part in np.array_split(range(len(folds)), parts):
            tasks.append(partial(_score_part, shared[trial], folds, part, *callbacks))
            owners.append(owner)
    results = {}
    with closing(pool.map(tasks)) as finished:
        for index, result in finished:
            results[index] = result
            if not is_local:  # where each task is one fold
                count.add()
    by_row: list[list] = [[] for _ in rows]
    for index, owner in enumerate(owners):
        by_row[owner] += [results[index]] if isinstance(results[index], Failure) else results[index]
    return [next((each for each in own if isinstance(each, Failure)), own) for own in by_row]


def score_in_time(
    pool: Pool, rows: Sequence[tuple[Trial, list[Fold]]], report: Report
) -> list[Sequence[FoldErrors | None] | Failure]:
    """Score as `score_folds` does, but with None for each fold that the pool's deadline cut off."""

    def from_cache(trial: Trial, folds: list[Fold]) -> list[FoldErrors | None]:
        with warnings_only():
            found = score_folds(pool, [(trial, [fold]) for fold in folds], no_report)
        return [None if isinstance(each, Failure) else each[0] for each in found]

    return [
        from_cache(*row) if isinstance(found, OutOfTime) else found
        for row, found in zip(rows, score_folds(pool, rows, report), strict=True)
    ]


def summarise_folds(
    data: Trajectories, folds: list[Fold], errors: list[FoldErrors]
) -> CrossValidation:
    """Gather the errors of folds that leave out each run once."""

    def mean(by_fold: list[float | None]) -> float | None:
        """Average over the runs, each of which has its fold's error."""
        by_run = [error for error, fold in zip(by_fold, folds, strict=True) for _ in fold]
        defined = [error for error in by_run if error is not None]
        return float(np.mean(defined)) if defined else None

    def means(by_fold: list[ByName]) -> ByName:
        return {name: mean([each[name] for each in by_fold]) for name in by_fold[0]}

    in_fold_order = [error for each in errors for error in each.per_run]
    return CrossValidation(
        folds=folds,
        parameter_names=list(data.parameter_names),
        parameters=data.parameters.tolist(),
        per_run=[in_fold_order[index] for index in np.argsort(np.concatenate(folds))],
        centered_error=mean([each.centered_error for each in errors]),
        field_errors=means([each.field_errors for each in errors]),
        output_errors=means([each.output_errors for each in errors]),
    )


def _widened(pool: Pool, trials: Sequence[Trial]) -> Pool:
    """Give small folds a job for each core: they are not timed, and one cannot use two cores.

    A plug-in gets no more jobs than were asked for, since its fits may not run side by side.
    """
    are_small = all(
        is_built_in(each.method) and not each.method.is_costly and each.data.values.nbytes <= SMALL
        for each in trials
    )
    if are_small and isinstance(pool, LocalPool) and pool.worker.isolate:
        return replace(pool, jobs=max(pool.jobs, min(cores(), SMALL_FOLD_JOBS)))
    return pool


class _FoldCounter:
    """Counts finished folds from any thread: for a progress bar, and in the log at each fifth."""

    def __init__(self, total: int, report: Report) -> None:
        self._done, self._total, self._lock = 0, total, threading.Lock()
        self._progress = progress_of(report, "cross-validating")

    def add(self) -> None:
        with self._lock:
            self._done = done = min(self._done + 1, self._total)  # a restarted task counts again
            self._progress(done, self._total)
            if 5 * done // self._total > 5 * (done - 1) // self._total:
                log.info("cross-validating: %d of %d folds are done", done, self._total)


def _with_validation(
    record: Record, data: Trajectories, folds: list[Fold], errors: list[FoldErrors] | Failure
) -> Record:
    if isinstance(errors, Failure):
        record = record.with_row(cv_error=None, worst_cv_error=None, cv_centered_error=None)
        record = record.with_row(cv_status=errors.status, cv_reason=str(errors))
        return record.with_details(cross_validation=None)
    summary = summarise_folds(data, folds, errors)
    per_run = [error for error in summary["per_run"] if error is not None]
    return record.with_details(cross_validation=summary).with_row(
        cv_error=float(np.mean(per_run)) if per_run else None,
        worst_cv_error=max(per_run, default=None),
        cv_centered_error=summary["centered_error"],
        cv_status="ok",
        cv_reason=None,
    )


def _score_part(
    trial: Trial,
    folds: list[Fold],
    part: np.ndarray,
    report: Report,
    count_fold: Callable[[], None],
    worker: Worker,
) -> list[FoldErrors]:
    """Score the folds with these indices, in one process. A Failure names the fold."""
    errors = []
    with trial.session(worker) as session:
        for index in part:
            progress = progress_of(report, f"{trial} fold {index + 1} of {len(folds)}")
            try:
                errors.append(_cached_errors(trial, folds[index], session, progress))
            except Failure as failure:
                place = _describe_fold(trial.data, folds[index])
                raise type(failure)(f"without {place}: {failure}") from failure
            count_fold()
    return errors


def _cached_errors(trial: Trial, fold: Fold, session: Session, progress: Progress) -> FoldErrors:
    """Take a fold's errors from the cache, or compute them and keep them there."""
    with as_failure():
        whole = trial.request(trial.data).key(session.worker.device)
    key = make_key(whole, fold, source_digest(Evaluation), trial.comparison.outputs_key)
    path = fit_path(f"fold-{key}.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        origin = Origin(path, trial.comparison.refit)
        if origin.reads() is None:
            path.unlink(missing_ok=True)
            origin.clear()
        with suppress(*UNREADABLE):
            return msgspec.json.decode(path.read_bytes(), type=FoldErrors)
        errors = _score_fold(trial, fold, origin, session, progress)
        write_file(path, msgspec.json.encode(errors))
        return errors


def _score_fold(
    trial: Trial, fold: Fold, origin: Origin, session: Session, progress: Progress
) -> FoldErrors:
    """Fit without a fold, and score on it. Only a costly fit is kept: a cheap one may be large."""
    split = without(trial.data, fold)
    request = trial.request(split.training(trial.data))
    consult(request, split, session)
    prefix = "" if trial.method.is_costly else f"{origin.entry.stem}-"
    fitted = fit(request, session, progress, prefix)
    try:
        evaluation = Evaluation.of(trial.data, split, None, trial.comparison.outputs)
        errors, reads = trial.evaluate(partial(evaluation.validate, fitted.path), session, progress)
        origin.add(fitted.reads | reads)
        return errors
    finally:
        if prefix:
            discard(fitted.path)


def _describe_fold(data: Trajectories, fold: Fold) -> str:
    place = describe_run(data.parameter_names, data.parameters[fold[0]])
    first = f"the run at {place}" if place else f"run {fold[0] + 1}"
    return first + f" and {len(fold) - 1} more" * (len(fold) > 1)
