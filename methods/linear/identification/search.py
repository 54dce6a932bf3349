"""Chooses the form of a fit by simulating training data that it has not seen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from methods.contract import PredictionError
from methods.linear.holdout import rank_ladder
from methods.linear.identification.regression import Form
from methods.linear.identification.runs import ReducedRuns

AnyForm = TypeVar("AnyForm", bound=Form)
Ladders = Mapping[str, Sequence[Any]]  # each choice's values, the plainest first

RANKS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
PENALTIES = tuple(10.0**-power for power in range(1, 9))
DEGREES = (0, 1, 2, 3, 4)
FIRST_TRY = {"rank": 8, "degree": 1, "within_steps": True, "penalty": 1e-6}
ENOUGH = 3e-6  # a relative error below which a larger model is no better
CAUTION = 0.03  # the share of the error that each rung of a ladder must gain
PATIENCE = 2  # rungs without a gain, after which a ladder is left
SWEEPS = 4
OVERSHOOT = 2.0  # between frames, in units of the change from one frame to the next


def ladders_for(runs: ReducedRuns, **fixed: Any) -> dict[str, Sequence[Any]]:
    """The values to try for each choice of a Form. One that is `fixed`, and not None, has one."""
    varying = runs.scaling.varying
    ladders: dict[str, Sequence[Any]] = {
        "degree": DEGREES if varying.size else (0,),
        "rank": rank_ladder(RANKS, runs.states.shape[-1]),
        "delays": (1, 2, 3, 4, 6, 8, 12, 16),
        "feedthrough": (False, True),
        "logarithmic": (False, True) if runs.scaling.positive[varying].any() else (False,),
        "penalty": PENALTIES,
        "within_steps": (False, True),
    }
    return ladders | {name: (value,) for name, value in fixed.items() if value is not None}


def best_form(
    kind: type[AnyForm],
    ladders: Ladders,
    folds: Sequence[ReducedRuns],
    error: Callable[[ReducedRuns, AnyForm], float],
    progress: Callable[[int, int], None],
) -> tuple[AnyForm, float]:
    """Climb one ladder at a time, until no rung is better.

    Errors are compared by their geometric mean over the folds, so that a fold which nothing can
    predict, such as the only run that moves some input, does not decide.

    Args:
        kind: The class of the forms.
        ladders: The values of its fields.
        folds: The parts of the runs to fit on.
        error: The relative error, on all runs, of a fit to one of the folds.
        progress: As `Context.progress`.

    Returns:
        The best form, and the logarithm of its error, with the price of its rungs.
    """
    plainest = kind(**{name: ladder[0] for name, ladder in ladders.items()})

    @cache
    def score(form: AnyForm) -> float:
        is_plain = replace(form, penalty=plainest.penalty) == plainest
        if not (is_plain or all(map(form.is_determined, folds))):
            return np.inf
        try:
            with np.errstate(all="ignore"):
                errors = np.hypot([error(fold, form) for fold in folds], ENOUGH)
        except np.linalg.LinAlgError:  # a step whose modes are not independent
            return np.inf
        rungs = sum(ladder.index(getattr(form, name)) for name, ladder in ladders.items())
        return float(np.nan_to_num(np.log(errors).mean(), nan=np.inf) + CAUTION * rungs)

    best = plainest
    for name, value in FIRST_TRY.items():
        trial = replace(best, **{name: min(ladders[name], key=lambda rung: abs(rung - value))})
        best = trial if all(map(trial.is_determined, folds)) or name == "penalty" else best
    for sweep in range(SWEEPS):
        before = best
        for done, (name, ladder) in enumerate(ladders.items()):
            progress(sweep * len(ladders) + done, SWEEPS * len(ladders))
            best = _climbed(best, name, ladder, score)
        if best == before:
            break
    if not np.isfinite(score(best)):
        raise PredictionError("no model of these runs could be fitted; try a higher penalty")
    return best, score(best)


def _climbed(
    form: AnyForm, name: str, ladder: Sequence[Any], score: Callable[[AnyForm], float]
) -> AnyForm:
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


def relative_error(runs: ReducedRuns, halved: np.ndarray) -> float:
    """The error of coefficients (m, 2 k - 1, r) at the frames and halfway between them.

    No data says what happens between the frames, but a wild swing there counts as an error too.
    """
    guess, rank = halved[:, ::2], halved.shape[-1]
    misses = [(guess - runs.states[..., :rank])[:, 1:], runs.states[:, 1:, rank:]]
    swing = np.linalg.norm(halved[:, 1::2] - (guess[:, 1:] + guess[:, :-1]) / 2)
    excess = max(swing - OVERSHOOT * np.linalg.norm(np.diff(runs.states, axis=1)), 0.0)
    total = np.linalg.norm([*map(np.linalg.norm, misses), excess])
    return float(total / (np.linalg.norm(runs.states) or 1.0))
