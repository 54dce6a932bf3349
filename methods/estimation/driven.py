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
from problems.signals import Signal
from problems.trajectories import Trajectories

MARGIN = 2.0
WIGGLE = 0.05  # of each input's range
UNRESOLVED = 1.0  # of the response to a wiggle: what is allowed for dynamics faster than a frame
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
        wiggle: How much its answer changes with a wiggle of the inputs between the frames.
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
    wiggle: np.ndarray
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

        def predict(signal: Signal, mu: np.ndarray, times: np.ndarray = data.times) -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                return run_at(mu, times, inputs=signal).values[0]

        def misses(run: int) -> list[np.ndarray]:
            truth, mu = data.values[run], data.parameters[run]
            answers = predict(data.inputs[run], mu), np.broadcast_to(scales.mean, truth.shape)
            return [*(ruler.misses(truth, each, mu) for each in answers), ruler.sizes(truth, mu)]

        own, of_mean, sizes = np.swapaxes([misses(run) for run in range(runs)], 0, 1)
        few = spread(runs, RUNS_BETWEEN)
        between = np.max(
            [between_frames(data, i, partial(predict, data.inputs[i]), ruler) for i in few], axis=0
        )
        novelty, middle = Novelty.of(data.inputs, data.times), runs // 2
        mu, signal = data.parameters[middle], data.inputs[middle]
        calm, rough = (predict(novelty.wiggled(signal, size), mu) for size in (0, WIGGLE))
        found = (own, of_mean, sizes, between, ruler.misses(calm, rough, mu), scales.scale)
        rounding = float(np.finfo(data.values.dtype).eps)
        return cls(kriging, novelty, folds, hard_folds, *found, rounding, data.in_space)

    def calibrate(self, missed: Sequence[np.ndarray], cv_errors: np.ndarray) -> ErrorEstimate:
        """The estimate, from each run's misses in both of the hard foldings.

        Its relative errors are against the size of a typical run.
        """
        sizes = whole_run(self.sizes)
        least = np.maximum(self.rounding / 2 * sizes.mean(axis=0), TINY)
        least[:, RMS] = np.maximum(least[:, RMS], FINEST * self.scales)
        own, by_signal, by_place = (whole_run(each) + least for each in (self.own, *missed))
        kriging, scales = self.kriging, np.zeros_like(by_place)
        if kriging.lengths.size:
            alone, together = (kriging.left_out(each)[1] for each in self.hard_folds)
            scales = MARGIN * by_place / together[:, None, None]
            # A run far from the others' parameters errs for that reason, and not for its signal.
            by_signal = by_signal[alone <= 1.01 * np.median(alone)]
        floors = MARGIN * np.maximum(own, by_signal.max(axis=0))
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
        response = np.linalg.norm(whole_run(self.wiggle)[self.in_space, RMS]) / size
        price = float(UNRESOLVED * response / (WIGGLE * np.sqrt(2)) / typical)
        return replace(found, novelty=replace(self.novelty, price=price), size=size)
