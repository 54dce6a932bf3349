"""`rombench fit`: one model that is fitted on all runs, with an estimate of its error."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.execution.failures import Declined, Failure
from bench.execution.pools import Pool, open_pool, prepare_pool
from bench.execution.worker import Worker
from bench.measuring.evaluation import Evaluation, FoldErrors
from bench.measuring.timing import Progress
from bench.planning.folds import driven_foldings, folds_of, has_folds, whole_runs
from bench.planning.plan import Plan
from bench.running.fitting import consult, fit, fit_path
from bench.running.loading import load
from bench.running.trials import Comparison, Report, Trial, comparisons_of, no_report, progress_of
from bench.running.validating import Fold, score_folds, summarise_folds
from methods.contract import Bound, Method, require
from methods.estimation.calibration import calibrate
from methods.estimation.driven import DrivenSurvey
from methods.estimation.estimate import ErrorEstimate
from methods.estimation.misses import Ruler, sources_of
from methods.estimation.survey import Survey
from methods.surrogate import Surrogate, load_model
from problems.errors import InputError
from problems.outputs import Quantity
from problems.trajectories import Trajectories

AnySurvey = Survey | DrivenSurvey

log = logging.getLogger("rombench")


def fit_all_runs(plan: Plan, seed: int = 0, progress: Report = no_report) -> Surrogate:
    """Fit a plan's one method on its one problem. There is no estimate if a fold fails.

    Raises:
        InputError: For bad input, or if the method declines the data.
        Failure: If the fit on all runs fails, or its model cannot predict them.
    """
    require(0 <= seed < 2**31, f"the seed must be from 0 to 2^31 - 1, not {seed}")
    prepare_pool(plan)
    [comparison] = comparisons_of([replace(plan, timed=False)])
    trial = Trial(comparison, _only_label(comparison), seed)
    with open_pool(plan) as pool:
        load(pool, [comparison], progress)
        shared = replace(trial, comparison=pool.share(comparison))
        [(_, result)] = pool.map([partial(_fit, shared, progress if pool.device else no_report)])
        if isinstance(result, Failure):
            error = InputError if isinstance(result, Declined) else Failure
            if error is Failure and not plan.isolate:
                log.warning("%s failed", trial.label, exc_info=result)
            raise error(f"{trial.label} on {trial.problem.name}: {result}")
        name, survey = result
        estimate = _estimate(pool, trial, survey, progress)
    quantities = tuple(each.text for each in comparison.outputs if isinstance(each, Quantity))
    surrogate = load_model(fit_path(name))
    if remark := surrogate.model.remark:
        log.info("%s: %s", trial, remark)
    return replace(surrogate, estimate=estimate, quantities=quantities)


def _only_label(comparison: Comparison) -> str:
    if len(comparison.methods) != 1:
        raise InputError("fit makes one model, so name one method; `rombench run` compares several")
    [(label, method)] = comparison.methods.items()
    if isinstance(method, Bound):
        raise InputError(f"{label} is a bound: it projects known answers, and cannot predict")
    return label


def _fit(trial: Trial, report: Report, worker: Worker) -> tuple[str, AnySurvey | None]:
    """Return the model's name in the cache, and a survey of its errors if the runs allow one."""
    data, progress = trial.data, progress_of(report, trial.label)
    runs = list(range(len(data.parameters)))
    split = whole_runs(data, runs, runs)
    with trial.session(worker) as session:
        request = trial.request(split.training(data))
        consult(request, split, session)
        fitted = fit(request, session, progress)
        if fitted.unsaved:
            raise Failure(fitted.unsaved)
        del request  # with its copy of the data
        if data.free_starts or not has_folds(data):  # it must at least predict its own runs
            session.call(partial(Evaluation.of(data, split, None).validate, fitted.path), progress)
            return fitted.path.name, None
        ruler = Ruler.of(data, trial.comparison.outputs)
        work = partial(_survey, fitted.path, data, trial.method, ruler)
        return fitted.path.name, session.call(work, progress_of(report, "estimating the error"))


def _survey(
    model: Path, data: Trajectories, method: Method, ruler: Ruler, progress: Progress
) -> AnySurvey:
    predict, folds = load_model(model).predict, folds_of(data, method)
    if data.inputs:
        return DrivenSurvey.of(predict, data, folds, driven_foldings(data, method), ruler)
    return Survey.of(predict, data, folds, ruler, progress)


def _estimate(
    pool: Pool, trial: Trial, survey: AnySurvey | None, progress: Report
) -> ErrorEstimate | None:
    if trial.data.free_starts:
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
    scored = score_folds(pool, [(trial, folds) for folds in foldings], progress)
    if isinstance(scored[0], Failure):
        log.warning("the model has no error estimate: it cannot be tested %s", scored[0])
        return None
    found = summarise_folds(trial.data, survey.folds, scored[0])
    missed = [_misses(survey, folds, scored[foldings.index(folds)]) for folds in survey.hard_folds]
    finish = partial(calibrate, survey) if isinstance(survey, Survey) else survey.calibrate
    estimate = finish(missed, np.array(found["per_run"], float))
    measured = Ruler.of(trial.data, trial.comparison.outputs).quantities
    return replace(
        estimate,
        centered_error=found["centered_error"],
        output_errors=found["output_errors"],
        quantities=sources_of(measured, survey.scales > 0),
    )


def _misses(survey: AnySurvey, folds: list[Fold], found: list[FoldErrors] | Failure) -> np.ndarray:
    """Return each run's misses without its fold. A method that needs a fold shows no advantage."""
    if isinstance(found, Failure):
        return survey.hard_left_out
    misses = np.frombuffer(b"".join(each.misses for each in found)).reshape(survey.own.shape)
    return misses[np.argsort(np.concatenate(folds))]
