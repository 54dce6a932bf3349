"""The model to take away: fitted on all runs, with an estimate of its error."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from bench.execution.failures import Failure
from bench.execution.pools import Pool
from bench.execution.worker import Session, Worker
from bench.measuring.exam import Exam
from bench.planning.folds import has_folds, whole_runs
from bench.planning.plan import Plan, listed
from bench.running.fitting import fit, fit_path
from bench.running.folder import check_writable
from bench.running.loading import load
from bench.running.runner import device_of, pool_of
from bench.running.scoring import consult
from bench.running.trials import Comparison, Report, Trial, comparisons_of, progress_of
from bench.running.validating import Setback, cross_validate, errors_of
from methods.contract import Bound, require
from methods.estimate import ErrorEstimate
from methods.linear.interp import run_products
from methods.scaling import ParameterScaling
from methods.surrogate import Surrogate, load_model
from problems.cache import cache_root
from problems.errors import InputError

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
        if isinstance(result, Setback):
            error = InputError if result.status == "skipped" else Failure
            raise error(f"{trial.label} on {comparison.problem.name}: {result.reason}")
        name, own_errors = result
        estimate = _estimate(pool, comparison, trial, own_errors, progress)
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
) -> tuple[str, list[float | None]] | Setback:
    """The model's name in the cache, and its error on each of its own runs."""
    problem, method = comparison.problem, comparison.methods[trial.label]
    data, equation = problem.lazy_trajectories(), comparison.equation_for(method)
    runs = list(range(len(data.parameters)))
    split, progress = whole_runs(data, runs, runs), progress_of(report, trial.label)
    try:
        with Session(worker.suited_to(problem, method)) as session:
            training = split.training(data)
            if reason := consult(method, training, equation, split, session)[0]:
                return Setback("skipped", reason)
            fitted = fit(method, training, equation, trial.seed, session, progress)
            if fitted.unsaved:
                return Setback("failed", fitted.unsaved)
            model = fitted.path
            del training
            errors = session.call(partial(errors_of, Exam.of(data, split, None), model), progress)
    except Failure as failure:
        if not worker.isolate:
            log.warning("%s failed", trial.label, exc_info=True)
        return Setback("failed", str(failure))
    return model.name, errors.per_run


def _estimate(
    pool: Pool,
    comparison: Comparison,
    trial: Trial,
    own_errors: list[float | None],
    progress: Report,
) -> ErrorEstimate | None:
    data = comparison.problem.lazy_trajectories()
    if data.free_starts:
        log.warning(
            "the model has no error estimate: its error depends on the initial state; "
            "`rombench run --cross-validate` measures its mean"
        )
        return None
    if not has_folds(data) or all(error is None for error in own_errors):
        log.warning("the model has no error estimate: that takes two runs or more, not all zero")
        return None
    [found] = cross_validate(pool, [(comparison, trial)], progress)
    if isinstance(found, Setback):
        log.warning("the model has no error estimate: it cannot be tested %s", found.reason)
        return None
    progress("estimating the error", 0, 0)
    errors = np.array(found["per_run"], float), np.array(own_errors, float)
    estimate = ErrorEstimate.fit(
        ParameterScaling.of(data), run_products(data), found["folds"], *errors
    )
    return replace(
        estimate, centered_error=found["centered_error"], output_errors=found["output_errors"]
    )
