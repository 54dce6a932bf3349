"""The model to take away: fitted on all runs, with an estimate of its error."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.execution.failures import Failure
from bench.execution.pools import Pool
from bench.execution.worker import Session, Worker
from bench.measuring.evaluation import Evaluation, FoldErrors
from bench.measuring.timing import Progress
from bench.planning.folds import folds_of, has_folds, whole_runs
from bench.planning.plan import Plan, listed
from bench.running.fitting import fit, fit_path
from bench.running.folder import check_writable
from bench.running.loading import load
from bench.running.runner import device_of, pool_of
from bench.running.scoring import consult
from bench.running.trials import Comparison, Report, Trial, comparisons_of, progress_of
from bench.running.validating import FoldFailure, score_folds, summarised
from methods.contract import Bound, require
from methods.estimation.calibration import calibrate
from methods.estimation.estimate import ErrorEstimate
from methods.estimation.misses import Ruler
from methods.estimation.survey import Survey
from methods.surrogate import Surrogate, load_model
from problems.errors import InputError
from problems.storage.cache import cache_root
from problems.trajectories import Trajectories

log = logging.getLogger("rombench")


def fit_all_runs(
    plan: Plan, seed: int = 0, progress: Report = lambda label, done, total: None
) -> Surrogate:
    """The plan's one method on its one problem. It has no estimate if a fold has no errors.

    Raises:
        InputError: For bad input, or if the method declines the data.
        Failure: If the fit on all runs fails, or its model cannot predict them.
    """
    require(0 <= seed < 2**31, f"the seed must be from 0 to 2^31 - 1, not {seed}")
    [comparison] = comparisons_of([plan])
    trial, device = Trial(_only_label(comparison), seed), device_of(plan)
    check_writable(cache_root())
    with pool_of(plan, device) as pool:
        load(pool, [comparison], device, progress)
        report = progress if plan.scheduler is None else None
        [(_, result)] = pool.map([partial(_fit, pool.share(comparison), trial, report)])
        if isinstance(result, Failure):
            raise result
        if isinstance(result, FoldFailure):
            error = InputError if result.status == "skipped" else Failure
            raise error(f"{trial.label} on {comparison.problem.name}: {result.reason}")
        name, survey = result
        estimate = _estimate(pool, comparison, trial, survey, progress)
    quantities = tuple(listed(plan.quantities))
    return replace(load_model(fit_path(name)), estimate=estimate, quantities=quantities)


def _only_label(comparison: Comparison) -> str:
    if len(comparison.methods) != 1:
        raise InputError("fit makes one model, so name one method; `rombench run` compares several")
    [(label, method)] = comparison.methods.items()
    if isinstance(method, Bound):
        raise InputError(f"{label} is a bound: it projects known answers, and cannot predict")
    return label


def _fit(
    comparison: Comparison, trial: Trial, report: Report | None, worker: Worker
) -> tuple[str, Survey | None] | FoldFailure:
    """The model's name in the cache, and a survey of its errors if the runs allow an estimate."""
    problem, method = comparison.problem, comparison.methods[trial.label]
    data, equation = problem.lazy_trajectories(), comparison.equation_for(method)
    runs = list(range(len(data.parameters)))
    split, progress = whole_runs(data, runs, runs), progress_of(report, trial.label)
    try:
        with Session(worker.suited_to(problem, method)) as session:
            training = split.training(data)
            if reason := consult(method, training, equation, split, session)[0]:
                return FoldFailure("skipped", reason)
            fitted = fit(
                method, training, equation, trial.seed, session, progress, refit=comparison.refit
            )
            if fitted.unsaved:
                return FoldFailure("failed", fitted.unsaved)
            del training
            if data.free_starts or not has_folds(data):
                session.call(
                    partial(Evaluation.of(data, split, None).validate, fitted.path), progress
                )
                return fitted.path.name, None
            ruler = Ruler.of(data, weighs_shapes=bool(comparison.outputs))
            work = partial(_survey, fitted.path, data, folds_of(data, method), ruler)
            return fitted.path.name, session.call(work, progress_of(report, "estimating the error"))
    except Failure as failure:
        if not worker.isolate:
            log.warning("%s failed", trial.label, exc_info=True)
        return FoldFailure("failed", str(failure))


def _survey(
    model: Path, data: Trajectories, folds: list[list[int]], ruler: Ruler, progress: Progress
) -> Survey:
    return Survey.of(load_model(model).predict, data, folds, ruler, progress)


def _estimate(
    pool: Pool, comparison: Comparison, trial: Trial, survey: Survey | None, progress: Report
) -> ErrorEstimate | None:
    if comparison.problem.lazy_trajectories().free_starts:
        log.warning(
            "the model has no error estimate: its error depends on the initial state; "
            "`rombench run --cross-validate` measures its mean"
        )
        return None
    if survey is None or not survey.sizes.any():
        log.warning("the model has no error estimate: that takes two runs or more, not all zero")
        return None
    foldings = [survey.folds]
    for folds in survey.hard_folds:
        foldings += [folds] * (folds not in foldings)
    scored = score_folds(pool, [(comparison, trial, folds) for folds in foldings], progress)
    if isinstance(scored[0], FoldFailure):
        log.warning("the model has no error estimate: it cannot be tested %s", scored[0].reason)
        return None
    found = summarised(comparison, survey.folds, scored[0])
    missed = [_misses(survey, folds, scored[foldings.index(folds)]) for folds in survey.hard_folds]
    estimate = calibrate(survey, missed, np.array(found["per_run"], float))
    return replace(
        estimate, centered_error=found["centered_error"], output_errors=found["output_errors"]
    )


def _misses(
    survey: Survey, folds: list[list[int]], found: list[FoldErrors] | FoldFailure
) -> np.ndarray:
    """Each run's misses without its fold. A method that needs a fold has shown no advantage."""
    if isinstance(found, FoldFailure):
        return survey.hard_left_out
    misses = np.frombuffer(b"".join(each.misses for each in found)).reshape(survey.own.shape)
    return misses[np.argsort(np.concatenate(folds))]
