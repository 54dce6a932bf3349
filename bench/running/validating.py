"""Cross-validation: every run is predicted by a model that did not see it."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import msgspec
import numpy as np
from filelock import FileLock

from bench.execution.failures import Failure, as_failure
from bench.execution.pools import LocalPool, Pool
from bench.execution.worker import Session, Worker
from bench.measuring.evaluation import Evaluation, FoldErrors
from bench.measuring.record_files import UNREADABLE
from bench.measuring.records import CrossValidation, Details, Record
from bench.measuring.timing import Progress
from bench.planning.folds import folds_of, without
from bench.running.fitting import discard, fit, fit_key, fit_path
from bench.running.scoring import consult, measured_with_reads
from bench.running.trials import Comparison, Report, Trial, progress_of
from methods.contract import Method
from methods.estimation.estimate import describe_run
from problems.storage.cache import atomic_write, make_key, source_digest
from problems.storage.dependencies import Origin

Fold = list[int]
Named = dict[str, float | None]


@dataclass(frozen=True)
class FoldFailure:
    """Why a fold has no errors. A mean over the other folds would flatter, so there is none."""

    status: Literal["skipped", "failed"]
    reason: str


def cross_validate(
    pool: Pool, rows: Sequence[tuple[Comparison, Trial]], report: Report
) -> list[CrossValidation | FoldFailure]:
    """Cross-validate each row on its usual folds."""
    folds = [
        folds_of(each.problem.lazy_trajectories(), each.methods[trial.label])
        for each, trial in rows
    ]
    tasks = [(*row, own) for row, own in zip(rows, folds, strict=True)]
    return [
        found if isinstance(found, FoldFailure) else summarised(comparison, own, found)
        for (comparison, _, own), found in zip(tasks, score_folds(pool, tasks, report), strict=True)
    ]


def score_folds(
    pool: Pool, rows: Sequence[tuple[Comparison, Trial, list[Fold]]], report: Report
) -> list[list[FoldErrors] | FoldFailure]:
    """Score each row's folds. The pool's jobs share them, so that one row keeps them all busy."""
    side_by_side = not isinstance(pool, LocalPool) or pool.jobs > 1
    shared = {each: pool.share(each) for each in {comparison for comparison, *_ in rows}}
    own_report, tasks, owners = None if side_by_side else report, [], []
    for owner, (comparison, trial, folds) in enumerate(rows):
        for share in _shares(pool, comparison.methods[trial.label], len(folds)):
            tasks.append(partial(_score_share, shared[comparison], trial, folds, share, own_report))
            owners.append(owner)
    progress = progress_of(report if side_by_side else None, "cross-validating")
    done: dict[int, list[FoldErrors] | FoldFailure] = {}
    with closing(pool.map(tasks)) as results:
        for index, result in results:
            done[index] = (
                FoldFailure("failed", str(result)) if isinstance(result, Failure) else result
            )
            progress(len(done), len(tasks))
    return [
        _joined([done[index] for index, owner in enumerate(owners) if owner == row])
        for row in range(len(rows))
    ]


def with_validation(record: Record, found: CrossValidation | FoldFailure) -> Record:
    if isinstance(found, FoldFailure):
        row = replace(record.row, cv_error=None, worst_cv_error=None, cv_centered_error=None)
        row = replace(row, cv_status=found.status, cv_reason=found.reason)
        return replace(record, row=row, details=record.details | Details(cross_validation=None))
    errors = [error for error in found["per_run"] if error is not None]
    row = replace(
        record.row,
        cv_error=float(np.mean(errors)) if errors else None,
        worst_cv_error=max(errors, default=None),
        cv_centered_error=found["centered_error"],
        cv_status="ok",
        cv_reason=None,
    )
    return replace(record, row=row, details=record.details | Details(cross_validation=found))


def _shares(pool: Pool, method: Method, folds: int) -> list[np.ndarray]:
    """Which folds each task gets. Quick fits share a process, since one is slow to start."""
    if isinstance(pool, LocalPool) and not method.is_costly:
        return np.array_split(range(folds), min(pool.jobs, folds))
    return np.array_split(range(folds), folds)


def _score_share(
    comparison: Comparison,
    trial: Trial,
    folds: list[Fold],
    share: np.ndarray,
    report: Report | None,
    worker: Worker,
) -> list[FoldErrors] | FoldFailure:
    problem, method, found = comparison.problem, comparison.methods[trial.label], []
    with Session(worker.suited_to(problem, method)) as session:
        for index in share:
            fold = folds[index]
            step = f"{problem.name} {trial.label} fold {index + 1} of {len(folds)}"
            try:
                errors = _cached(comparison, trial, fold, session, progress_of(report, step))
            except Failure as failure:
                errors = FoldFailure("failed", str(failure))
            if isinstance(errors, FoldFailure):
                return replace(
                    errors, reason=f"without {_named(comparison, fold)}: {errors.reason}"
                )
            found.append(errors)
    return found


def _cached(
    comparison: Comparison, trial: Trial, fold: Fold, session: Session, progress: Progress
) -> FoldErrors | FoldFailure:
    method, data = comparison.methods[trial.label], comparison.problem.lazy_trajectories()
    with as_failure():
        equation, device = comparison.equation_for(method), session.worker.device
        whole = fit_key(method, data, equation, trial.seed, device)
    name = f"fold-{make_key(whole, fold, source_digest(Evaluation), comparison.outputs_key)}"
    path = fit_path(f"{name}.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        origin = Origin(path, comparison.refit)
        if origin.reads() is None:
            path.unlink(missing_ok=True)
            origin.clear()
        with suppress(*UNREADABLE):
            return msgspec.json.decode(path.read_bytes(), type=FoldErrors)
        errors = _score_fold(comparison, trial, fold, origin, session, progress)
        if isinstance(errors, FoldErrors):
            with atomic_write(path) as temporary:
                temporary.write_bytes(msgspec.json.encode(errors))
        return errors


def _score_fold(
    comparison: Comparison,
    trial: Trial,
    fold: Fold,
    origin: Origin,
    session: Session,
    progress: Progress,
) -> FoldErrors | FoldFailure:
    """Only a costly fit stays in the cache: a cheap one may be as large as the data."""
    method, data = comparison.methods[trial.label], comparison.problem.lazy_trajectories()
    split, equation = without(data, fold), comparison.equation_for(method)
    training = split.training(data)
    if reason := consult(method, training, equation, split, session)[0]:
        return FoldFailure("skipped", reason)
    prefix = "" if method.is_costly else f"{origin.entry.stem}-"
    fitted = fit(method, training, equation, trial.seed, session, progress, prefix, origin.refit)
    try:
        evaluation = Evaluation.of(data, split, None, comparison.outputs)
        work = partial(evaluation.validate, fitted.path)
        errors, reads = measured_with_reads(comparison, trial, work, session, progress)
        origin.add(fitted.reads | reads)
        return errors
    finally:
        if prefix:
            discard(fitted.path)


def _named(comparison: Comparison, fold: Fold) -> str:
    data = comparison.problem.lazy_trajectories()
    place = describe_run(data.parameter_names, data.parameters[fold[0]])
    first = f"the run at {place}" if place else f"run {fold[0] + 1}"
    return first + f" and {len(fold) - 1} more" * (len(fold) > 1)


def _joined(shares: list[list[FoldErrors] | FoldFailure]) -> list[FoldErrors] | FoldFailure:
    found: list[FoldErrors] = []
    for share in shares:
        if isinstance(share, FoldFailure):
            return share
        found += share
    return found


def summarised(
    comparison: Comparison, folds: list[Fold], found: list[FoldErrors]
) -> CrossValidation:
    """The errors of folds that leave out each run once."""
    data = comparison.problem.lazy_trajectories()

    def mean(errors: list[float | None]) -> float | None:
        """Over the runs, each of which has its fold's error."""
        each = [error for error, fold in zip(errors, folds, strict=True) for _ in fold]
        defined = [error for error in each if error is not None]
        return float(np.mean(defined)) if defined else None

    def means(errors: list[Named]) -> Named:
        return {name: mean([each[name] for each in errors]) for name in errors[0]}

    in_fold_order = [error for each in found for error in each.per_run]
    return CrossValidation(
        folds=folds,
        parameter_names=list(data.parameter_names),
        parameters=data.parameters.tolist(),
        per_run=[in_fold_order[index] for index in np.argsort(np.concatenate(folds))],
        centered_error=mean([each.centered_error for each in found]),
        field_errors=means([each.field_errors for each in found]),
        output_errors=means([each.output_errors for each in found]),
    )
