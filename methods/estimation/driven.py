"""The estimate of a model with inputs, whose runs cannot be interpolated for a second opinion.

It rests on runs that were left out: one by one, which shows the error under a new signal, and
together with all runs of like parameters, which shows the error at new parameters.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from methods.estimation.calibration import FINEST, TINY
from methods.estimation.estimate import ErrorEstimate, ErrorMap, FieldEstimate
from methods.estimation.kriging import Kriging
from methods.estimation.misses import RMS, Ruler, whole_run
from methods.estimation.novelty import Novelty
from methods.estimation.survey import RUNS_BETWEEN, Folds, between_frames
from methods.field_scaling import FieldScales
from methods.linear.holdout import spread
from methods.scaling import ParameterScaling
from problems.trajectories import Trajectories

MARGIN = 2.5
SMOOTHNESS, NOISE = 2, 1e-8  # of the kernel that tells how far parameters lie from the runs'


@dataclass(frozen=True, eq=False)
class DrivenSurvey:
    """Misses are (..., frames, fields, measures), in the fields' own units.

    Attributes:
        kriging: The runs' parameters.
        novelty: Their signals.
        folds: The folds of cross-validation.
        hard_folds: Folds that part the signals, and folds that part the parameters.
        own: The model's misses of the m runs, which it saw.
        hard_left_out: Those of each field's mean, which stand in for a fit that fails.
        sizes: Those of zero.
        between: The model's misses halfway between each two frames.
        scales: The size of each field's variation.
        rounding: The relative precision of the data.
        in_space: The fields that a relative error is over.
    """

    kriging: Kriging
    novelty: Novelty
    folds: Folds
    hard_folds: list[Folds]
    own: np.ndarray
    hard_left_out: np.ndarray
    sizes: np.ndarray
    between: np.ndarray
    scales: np.ndarray
    rounding: float
    in_space: slice

    @classmethod
    def of(
        cls,
        run_at: Callable[..., Trajectories],
        data: Trajectories,
        folds: Folds,
        hard_folds: list[Folds],
        ruler: Ruler,
    ) -> Self:
        """Measure a model that was fitted on all of `data`, and predicts as a Surrogate does."""
        scaling, scales, runs = ParameterScaling.of(data), FieldScales.of(data), len(data.values)
        kriging = Kriging(
            scaling.with_logarithms(), np.ones(scaling.varying.size), SMOOTHNESS, NOISE
        )

        def predict(run: int, mu: np.ndarray, times: np.ndarray) -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                return run_at(mu, times, inputs=data.inputs[run]).values[0]

        def misses(run: int) -> list[np.ndarray]:
            truth, mu = data.values[run], data.parameters[run]
            answers = predict(run, mu, data.times), np.broadcast_to(scales.mean, truth.shape)
            return [*(ruler.misses(truth, each, mu) for each in answers), ruler.sizes(truth, mu)]

        own, of_mean, sizes = np.swapaxes([misses(run) for run in range(runs)], 0, 1)
        few = spread(runs, RUNS_BETWEEN)
        between = np.max([between_frames(data, i, partial(predict, i), ruler) for i in few], axis=0)
        found = (own, of_mean, sizes, between, scales.scale, float(np.finfo(data.values.dtype).eps))
        novelty = Novelty.of(data.inputs, data.times)
        return cls(kriging, novelty, folds, hard_folds, *found, data.in_space)

    def calibrate(self, missed: Sequence[np.ndarray], cv_errors: np.ndarray) -> ErrorEstimate:
        """The estimate, from each run's misses in both of the hard foldings.

        Its relative errors are against the size of a typical run.
        """
        sizes = whole_run(self.sizes)
        least = np.maximum(self.rounding / 2 * sizes.mean(axis=0), TINY)
        least[:, RMS] = np.maximum(least[:, RMS], FINEST * self.scales)
        own, by_signal, by_place = (whole_run(each) + least for each in (self.own, *missed))
        # A run at the edge of the parameters errs mostly for that reason, so the median counts.
        floors = MARGIN * np.maximum(own, np.median(by_signal, axis=0))
        kriging, scales = self.kriging, np.zeros_like(by_place)
        if kriging.lengths.size:
            scales = MARGIN * by_place / kriging.left_out(self.hard_folds[1])[1][:, None, None]
        errors = ErrorMap(kriging, kriging.scaling.runs, floors, scales, falloff=1.0)
        # An error may come at any time, since a signal may do anything at any time.
        course = np.ones_like(self.own[0, :, 0])
        between = np.broadcast_to(self.between.max(axis=0), self.between.shape)
        fields = tuple(
            FieldEstimate(
                replace(errors, floors=floors[:, field], scales=scales[:, field]),
                course,
                between[:, field],
                float(scale),
                unexplained=0.0,
                spread=0.0,
            )
            for field, scale in enumerate(self.scales)
        )
        size = float(np.median(np.linalg.norm(sizes[:, self.in_space, RMS], axis=1)))
        floor, scale, halfway = (
            np.linalg.norm(each[:, self.in_space, RMS], axis=1) / size
            for each in (floors, scales, between)
        )
        relative = replace(errors, floors=floor, scales=scale)
        typical = float(np.median(relative.at(kriging.scaling.runs)))
        found = ErrorEstimate(relative, cv_errors, fields=fields, between=halfway, typical=typical)
        return replace(found, novelty=self.novelty, size=size)
