"""From a model's measured misses to an estimate that lies above nine errors in ten.

The constants were chosen on the sweeps that tests/benchmarks/known_sweeps.py lists for that, and
on variations of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.estimation.blind_spots import BlindSpots
from methods.estimation.estimate import (
    ErrorEstimate,
    ErrorMap,
    FieldEstimate,
    distances,
    nearness,
    usual_gap,
)
from methods.estimation.misses import FIRST_QUANTITY, RMS, whole_run
from methods.estimation.survey import Survey

MARGIN = 1.7
SINGLE = 1.25  # a further margin on a quantity, whose error scatters more than a whole field's
DOUBT = 1.3  # a further margin on the second opinion's own error, which is only inferred
HARD_SHARE = 0.75  # the weight of the hard folds against the usual ones, in a geometric mean
FALLOFF = 2.0  # of a run's weight with its distance
UNEVEN = 2.0  # the deviation of logarithms, at which a local mean is a plain one
UNSEEN = 0.5  # of the runs' differences: what is assumed of an effect that the design hides
TINY = 1e-100  # keeps the ratios of a field that is zero finite
FINEST = 1e-9  # of a field's variation: the least error that is claimed


def calibrate(survey: Survey, missed: Sequence[np.ndarray], cv_errors: np.ndarray) -> ErrorEstimate:
    """The estimate of a model's errors.

    Args:
        survey: What was measured of the model of all runs.
        missed: For each field, the misses (m, k, c, measures) of each run by the model that was
            fitted without its hard fold.
        cv_errors: Each run's relative error (m,) in cross-validation.
    """
    with_series = tuple(_field(survey, field, own) for field, own in enumerate(missed))
    fields, spreads = with_series[survey.in_space], survey.spreads[survey.in_space]
    scored = slice(min(survey.own.shape[1] - 1, 1), None)  # as in a relative error
    norms = np.linalg.norm(whole_run(survey.sizes[:, scored, survey.in_space])[..., RMS], axis=1)
    norms = np.maximum(norms, norms.max() * FINEST)
    frames = np.arange(survey.own.shape[1])[scored]
    shares = [np.sqrt(np.mean(each.shares(frames)[:, RMS] ** 2)) for each in fields]
    floors, rests = np.zeros((2, len(fields), len(norms)))
    for index, (errors, share) in enumerate(
        zip((each.errors for each in fields), shares, strict=True)
    ):
        floors[index] = share * errors.floors[:, RMS]
        rests[index] = share * errors.scales[:, RMS] * errors.kriging.deviation(survey.places)
    kriging = survey.krigings[int(np.median(rests, axis=1).argmax())]
    floor, rest = (np.linalg.norm(each, axis=0) / norms for each in (floors, rests))
    relative = ErrorMap(kriging, survey.places, floor, rest / kriging.deviation(survey.places))
    if blind_spots := BlindSpots.of(kriging.scaling):
        unseen = np.linalg.norm(UNSEEN * spreads * shares) / np.median(norms)
        relative = replace(relative, blind_spots=blind_spots, unseen=unseen)
    between = np.linalg.norm([each.between[:, RMS] for each in fields], axis=0) / np.median(norms)
    typical = float(np.median(np.hypot(floor, rest)))
    return ErrorEstimate(relative, cv_errors, fields=with_series, between=between, typical=typical)


def _field(survey: Survey, field: int, missed: np.ndarray) -> FieldEstimate:
    """The model errs by its distance from the second opinion, and by what that errs itself.

    Where the model predicts left-out runs better than the second opinion does, both shrink by as
    much. What it errs on its own runs is a floor.
    """
    kriging, folds, places = survey.krigings[field], survey.hard_folds[field], survey.places
    size = whole_run(survey.sizes)[:, field].mean(axis=0)
    least = np.maximum(survey.rounding / 2 * size, TINY)
    least[RMS] = max(least[RMS], FINEST * survey.scales[field])

    def level(misses: np.ndarray) -> np.ndarray:
        return whole_run(misses)[:, field] + least

    def surprises(misses: np.ndarray, folds: list[list[int]]) -> np.ndarray:
        return level(misses) / kriging.left_out(folds)[1][:, None]

    scaling, runs = kriging.scaling, kriging.scaling.runs
    gap = max(usual_gap(scaling, runs), np.median(distances(scaling, places, runs).min(axis=1)))
    near = nearness(scaling, runs, places, gap, FALLOFF)
    scales = surprises(survey.hard_left_out, folds) ** HARD_SHARE
    scales *= surprises(survey.left_out, survey.folds) ** (1 - HARD_SHARE)
    # The margin widens if the runs of other folds tell little of a run's scale.
    others = nearness(scaling, runs, runs, gap, FALLOFF)
    for fold in folds:
        others[np.ix_(fold, fold)] = 0
    others /= others.sum(axis=1, keepdims=True)
    scatter = np.abs(np.log(scales) - others @ np.log(scales)).mean(axis=0)
    scale = _local_mean(near, scales) * DOUBT * np.exp(np.minimum(scatter, 1) / 2)

    floor, deviation = np.sqrt(near @ level(survey.own) ** 2), kriging.deviation(places)[:, None]
    disagreement = np.sqrt(np.maximum(level(survey.disagreement) ** 2 - floor**2, 0))
    advantage = np.minimum(_local_mean(near, level(missed) / level(survey.hard_left_out)), 1)
    advantage = np.maximum(advantage, advantage[:, [RMS]])  # a single number may be right by luck
    rest = advantage * np.hypot(disagreement / deviation, scale)
    rest[:, FIRST_QUANTITY:] *= SINGLE

    errors = ErrorMap(kriging, places, MARGIN * floor, MARGIN * rest)
    if blind_spots := BlindSpots.of(scaling):
        shape = (scales / scales[:, [RMS]]).mean(axis=0)
        unseen = UNSEEN * survey.spreads[field] * shape
        errors = replace(errors, blind_spots=blind_spots, unseen=unseen)
    course = _course(np.concatenate([missed, survey.disagreement])[:, :, field] + least)
    noise = np.median(advantage[:, RMS] * _local_mean(near, scales)[:, RMS]) * np.sqrt(
        kriging.noise
    )
    sizes = (float(survey.scales[field]), float(noise), float(survey.spreads[field]))
    return FieldEstimate(errors, course, MARGIN * survey.between[:, field], *sizes)


def _local_mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Weighted means (a, measures) of positive values (m, measures).

    Like values get a root mean square, which leans to the large ones. Values that span decades,
    as on either side of a kink, get nearly a geometric mean, so that the large ones stay local.
    """
    power = 2 / (1 + (np.log(values).std(axis=0) / UNEVEN) ** 2)
    return (weights @ values**power) ** (1 / power)


def _course(misses: np.ndarray) -> np.ndarray:
    """Each frame's largest miss (k, measures) over its run's, from misses (r, k, measures)."""
    return (misses / whole_run(misses[:, :, None])).max(axis=0)
