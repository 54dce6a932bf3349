"""Chooses the form of a fit by simulating training data that it has not seen."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from methods.contract import PredictionError
from methods.linear.holdout import rank_ladder
from methods.linear.identification.dynamics import LinearDynamics
from methods.linear.identification.nonlinear import LADDERS, PolynomialForm
from methods.linear.identification.parameters import ParameterTerms
from methods.linear.identification.regression import Form, identified
from methods.linear.identification.runs import ReducedRuns

RANKS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
PENALTIES = tuple(10.0**-power for power in range(1, 9))
HIGHER_DEGREES = (2, 3, 4)  # tried where the parameter values determine them
FIRST_TRY = {"rank": 8, "degree": 1, "within_steps": True, "penalty": 1e-6, "weight": 1e-2}
LINEAR_ENOUGH, NONLINEAR_GAIN = 1e-4, 0.7  # a relative error, and a share of the linear one
ENOUGH = 3e-5  # a relative error below which a larger model is no better
CAUTION = 0.03  # the share of the error that each rung of a ladder must gain
HIDDEN_STATE = 0.25  # and that a hidden state must gain too: its fitted start extrapolates badly
PATIENCE = 2  # rungs without a gain, after which a ladder is left
SWEEPS = 4
STRAY = 0.15  # of the fourth differences; a response that jumps at each step strays by 0.11


def chosen_form(
    runs: ReducedRuns,
    folds: Sequence[ReducedRuns],
    fixed: Mapping[str, Any],
    nonlinear: bool,
    progress: Callable[[int, int], None],
) -> Form:
    """The form whose fits to the folds best simulate all the runs.

    Args:
        runs: The training runs.
        folds: The parts of them to fit on.
        fixed: Some fields of the form; None for one that is to be chosen after all.
        nonlinear: Whether to try nonlinear terms. They must gain much, as they rule out an export.
        progress: As `Context.progress`.
    """
    ladders = _ladders(runs, folds) | {name: (v,) for name, v in fixed.items() if v is not None}
    best, error = _searched(Form, ladders, runs, folds, progress)
    if nonlinear and error > LINEAR_ENOUGH:
        other, its_error = _searched(PolynomialForm, LADDERS | ladders, runs, folds, progress)
        best = other if its_error < NONLINEAR_GAIN * error else best
    if error == np.inf:
        raise PredictionError("no model of these runs could be fitted; try a higher penalty")
    return best


def _ladders(runs: ReducedRuns, folds: Sequence[ReducedRuns]) -> dict[str, Sequence[Any]]:
    """Each choice's values, the plainest first."""
    varying = runs.scaling.varying
    places = min(len(np.unique(fold.parameters, axis=0)) for fold in folds)
    degrees = [0, 1] if varying.size else [0]
    for degree in HIGHER_DEGREES if varying.size else ():
        if len(ParameterTerms.of(runs.scaling, degree).factors) > places:
            break
        degrees.append(degree)
    return {
        "degree": degrees,
        "rank": rank_ladder(RANKS, runs.states.shape[-1]),
        "delays": (1, 2, 3, 4, 6, 8, 12, 16),
        "feedthrough": (False, True),
        "logarithmic": (False, True) if runs.scaling.positive[varying].any() else (False,),
        "penalty": PENALTIES,
        "within_steps": (False, True),
    }


def _searched(
    kind: type[Form],
    ladders: Mapping[str, Sequence[Any]],
    runs: ReducedRuns,
    folds: Sequence[ReducedRuns],
    progress: Callable[[int, int], None],
) -> tuple[Form, float]:
    """Climb one ladder at a time, and return the best form with its error.

    That is a geometric mean over the folds, so that a fold which nothing can predict, such as one
    without the only run that moves some input, does not decide.
    """
    plainest = kind(**{name: ladder[0] for name, ladder in ladders.items()})

    @cache
    def error(form: Form) -> float:
        is_plain = replace(form, penalty=plainest.penalty) == plainest
        if not (is_plain or all(map(form.is_determined, folds))):
            return np.inf
        try:
            with np.errstate(all="ignore"):
                errors = [_error(runs, identified(fold, form)) for fold in folds]
        except np.linalg.LinAlgError:  # a step whose modes are not independent
            return np.inf
        mean = np.exp(np.log(np.hypot(errors, ENOUGH)).mean())
        return float(mean) if np.isfinite(mean) else np.inf

    def score(form: Form) -> float:
        rungs = sum(ladder.index(getattr(form, name)) for name, ladder in ladders.items())
        return error(form) * (1 + CAUTION) ** rungs * (1 + HIDDEN_STATE * form.hides_state)

    best = plainest
    for name in filter(ladders.__contains__, FIRST_TRY):
        value = FIRST_TRY[name]
        trial = replace(best, **{name: min(ladders[name], key=lambda rung: abs(rung - value))})
        best = trial if all(map(trial.is_determined, folds)) or name == "penalty" else best
    for sweep in range(SWEEPS):
        before = best
        for done, (name, ladder) in enumerate(ladders.items()):
            progress(sweep * len(ladders) + done, SWEEPS * len(ladders))
            best = _climbed(best, name, ladder, score)
        if best == before:
            break
    return best, error(best)


def _climbed(form: Form, name: str, ladder: Sequence[Any], score: Callable[[Form], float]) -> Form:
    """The best form that differs in one choice, going up its ladder, or else down."""
    place, best = ladder.index(getattr(form, name)), form
    for rungs in (ladder[place + 1 :], ladder[:place][::-1]):
        failures = 0
        for value in rungs:
            trial = replace(form, **{name: value})
            best, failures = (trial, 0) if score(trial) < score(best) else (best, failures + 1)
            if failures == PATIENCE:
                break
        if best != form:
            break
    return best


def _error(runs: ReducedRuns, dynamics: LinearDynamics) -> float:
    """The relative error of simulating the runs, with any excess swing between their frames."""
    guess = runs.simulated(dynamics, runs.times)[:, 1:]
    kept, truncated = np.split(runs.states[:, 1:], [guess.shape[-1]], axis=-1)
    misses = np.linalg.norm(guess - kept), np.linalg.norm(truncated), _swing(runs, dynamics)
    return float(math.hypot(*misses) / (np.linalg.norm(runs.states) or 1.0))


def _swing(runs: ReducedRuns, dynamics: LinearDynamics) -> float:
    """How much further a response to steps strays between its frames than their roughness explains.

    Under inputs that change only at frames, a model can match every frame and ring in between.
    No training run shows that, but it spoils the answer to a ramp.
    """
    if len(steps := np.arange(len(runs.grid))) < 5:
        return 0.0
    halved = runs.held.simulated(
        dynamics, np.interp(np.arange(2 * steps[-1] + 1) / 2, steps, runs.grid)
    )
    frames, halfway = halved[:, ::2], halved[:, 1::2]
    cubic = (9 * (frames[:, 1:-2] + frames[:, 2:-1]) - frames[:, :-3] - frames[:, 3:]) / 16
    roughness = np.linalg.norm(np.diff(frames, 4, axis=1))
    return float(np.maximum(np.linalg.norm(halfway[:, 1:-1] - cubic) - STRAY * roughness, 0))
