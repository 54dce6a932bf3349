"""One model that is fitted on all runs, with an estimate of its error."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from bench.execution.failures import Failure, OutOfTime
from bench.execution.pools import Pool
from bench.execution.worker import Session, Worker
from bench.measuring.evaluation import Evaluation, FoldErrors
from bench.measuring.timing import Progress
from bench.planning.folds import driven_foldings, folds_of, has_folds, whole_runs
from bench.running.fitting import consult, fit, fit_path
from bench.running.trials import Report, Trial, no_report, progress_of
from bench.running.validating import Fold, score_in_time, summarise_folds
from methods.contract import Method
from methods.estimation.calibration import TINY, calibrate
from methods.estimation.driven import DrivenSurvey
from methods.estimation.estimate import ErrorEstimate
from methods.estimation.misses import RMS, Ruler, sources_of, whole_run
from methods.estimation.survey import Survey
from methods.surrogate import Surrogate, load_model
from problems.outputs import Quantity
from problems.split import Split
from problems.trajectories import Trajectories

AnySurvey = Survey | DrivenSurvey
Result = TypeVar("Result")

log = logging.getLogger("rombench")


def fit_all_runs(
    pool: Pool, trial: Trial, report: Report, most_folds: int | None = None, optimism: float = 1.0
) -> Surrogate:
    """Fit a trial's method. There is no estimate if a fold fails, or the pool's deadline comes.

    `optimism` is the factor by which its errors on the folds flatter it, if they chose it.

    Raises:
        Failure: If it declines, its fit on all runs fails, or its model cannot predict them.
    """
    name, survey = _run(pool, trial, report, partial(_fit_and_survey, most_folds))
    estimate = _estimate(pool, trial, survey, optimism, report)
    outputs = trial.comparison.outputs
    quantities = tuple(each.text for each in outputs if isinstance(each, Quantity))
    surrogate = load_model(fit_path(name))
    if remark := surrogate.model.remark:
        log.info("%s: %s", trial, remark)
    return replace(surrogate, estimate=estimate, quantities=quantities)


def fit_alone(pool: Pool, trial: Trial, report: Report) -> None:
    """Make only the fit, which `fit_all_runs` then finds in the cache."""
    _run(pool, trial, report, _fit)


def _run(
    pool: Pool, trial: Trial, report: Report, work: Callable[[Trial, Report, Session], Result]
) -> Result:
    shared = replace(trial, comparison=pool.share(trial.comparison))
    task = partial(_in_session, work, shared, report if pool.device else no_report)
    [(_, result)] = pool.map([task])
    if isinstance(result, Failure):
        raise result
    return cast(Result, result)


def _in_session(
    work: Callable[[Trial, Report, Session], Result], trial: Trial, report: Report, worker: Worker
) -> Result:
    with trial.session(worker) as session:
        return work(trial, report, session)


def _whole(data: Trajectories) -> Split:
    runs = list(range(len(data.parameters)))
    return whole_runs(data, runs, runs)


def _fit(trial: Trial, report: Report, session: Session) -> Path:
    split = _whole(trial.data)
    request = trial.request(split.training(trial.data))
    consult(request, split, session)
    fitted = fit(request, session, progress_of(report, trial.label))
    if fitted.unsaved:
        raise Failure(fitted.unsaved)
    return fitted.path


def _fit_and_survey(
    most_folds: int | None, trial: Trial, report: Report, session: Session
) -> tuple[str, AnySurvey | OutOfTime | None]:
    """Return the model's name in the cache, and a survey of its errors if the runs allow one."""
    data, path = trial.data, _fit(trial, report, session)
    try:
        if data.free_starts or not has_folds(data):  # it must at least predict its own runs
            session.call(partial(Evaluation.of(data, _whole(data), None).validate, path))
            return path.name, None
        ruler = Ruler.of(data, trial.comparison.outputs)
        work = partial(_survey, path, data, trial.method, most_folds, ruler)
        return path.name, session.call(work, progress_of(report, "estimating the error"))
    except OutOfTime as late:
        return path.name, late


def _survey(
    model: Path,
    data: Trajectories,
    method: Method,
    most: int | None,
    ruler: Ruler,
    progress: Progress,
) -> AnySurvey:
    predict, folds = load_model(model).predict, folds_of(data, method, most)
    if data.inputs:
        return DrivenSurvey.of(predict, data, folds, driven_foldings(data, method, most), ruler)
    return Survey.of(predict, data, folds, ruler, progress)


def _estimate(
    pool: Pool,
    trial: Trial,
    survey: AnySurvey | OutOfTime | None,
    optimism: float,
    progress: Report,
) -> ErrorEstimate | None:
    if trial.data.free_starts:
        log.warning(
            "the model has no error estimate: its error depends on the initial state; "
            "`rombench run --cross-validate` measures its mean"
        )
        return None
    if isinstance(survey, OutOfTime):
        log.warning("the model has no error estimate: that takes a larger --budget")
        return None
    if survey is None or not survey.sizes.any():
        log.warning("the model has no error estimate: that takes two runs or more, not all zero")
        return None
    foldings = [survey.folds]
    for folds in survey.hard_folds:
        foldings += [folds] * (folds not in foldings)
    scored = score_in_time(pool, [(trial, folds) for folds in foldings], progress)
    if isinstance(scored[0], Failure) or not any(scored[0]):
        cause = scored[0] if isinstance(scored[0], Failure) else "within the budget"
        log.warning("the model has no error estimate: it cannot be tested %s", cause)
        return None
    folds = [fold for fold, errors in zip(survey.folds, scored[0], strict=True) if errors]
    found = summarise_folds(trial.data, folds, list(filter(None, scored[0])))
    cv_errors = np.full(len(survey.own), np.nan)
    cv_errors[np.sort(np.concatenate(folds))] = np.array(found["per_run"], float)
    missed = [
        optimism * _misses(survey, folds, scored[foldings.index(folds)])
        for folds in survey.hard_folds
    ]
    finish = partial(calibrate, survey) if isinstance(survey, Survey) else survey.calibrate
    measured = Ruler.of(trial.data, trial.comparison.outputs).quantities
    return replace(
        finish(missed, cv_errors),
        centered_error=found["centered_error"],
        output_errors=found["output_errors"],
        quantities=sources_of(measured, survey.scales > 0),
    )


def _misses(
    survey: AnySurvey, folds: list[Fold], found: Sequence[FoldErrors | None] | Failure
) -> np.ndarray:
    """Return each run's misses without its fold. A method that needs a fold shows no advantage.

    A run whose fold was cut off is given the least advantage that the others show.
    """
    plain = survey.hard_left_out
    if isinstance(found, Failure) or not any(found):
        return plain
    runs = [run for fold, each in zip(folds, found, strict=True) if each for run in fold]
    own = np.frombuffer(b"".join(each.misses for each in found if each)).reshape(
        -1, *plain.shape[1:]
    )
    shares = (whole_run(own)[..., RMS] + TINY) / (whole_run(plain[runs])[..., RMS] + TINY)
    misses = plain * shares.max(axis=0)[:, None]
    misses[runs] = own
    return misses
