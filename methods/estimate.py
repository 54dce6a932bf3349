"""A model's error between and beyond its runs, from the errors that cross-validation found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from methods.kriging import Kriging
from methods.scaling import ParameterScaling
from problems.lazy import slices

FAR_ABOVE = 3  # times the cross-validated error, from which a prediction gets a warning
HIDDEN = 10  # a centered error of this many times the relative error is told too
ROUNDING = 1e-7  # the least error that is claimed
MARGIN = 2.0
EXPONENTS = (0.7, 1.25)  # the least and the greatest
STIFFNESS = 2.0  # the weight of an exponent of 1, against the runs' evidence for another


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The estimate is hypot(floor, scale * deviation ** exponent).

    The deviation is that of `kriging`: least at a run, and growing away from the runs. The floor
    and the scale are known at each run, and the nearest runs count most.

    Attributes:
        kriging: The runs, and how the solution varies with each parameter.
        cv_errors: Each run's relative error (m,) in a model that did not see it; NaN for a run
            that is zero.
        floors: What the model errs at each run (m,) though it saw it, with a margin.
        scales: What makes the estimate meet each of `cv_errors` (m,), with a margin.
        exponent: Below 1 for a method that gains less from a nearby run than the kriging does.
        centered_error: The cross-validated `centered_error`.
        output_errors: The cross-validated error of each output.
    """

    kriging: Kriging
    cv_errors: np.ndarray
    floors: np.ndarray
    scales: np.ndarray
    exponent: float
    centered_error: float | None = None
    output_errors: dict[str, float | None] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        scaling: ParameterScaling,
        products: np.ndarray,
        folds: list[list[int]],
        cv_errors: np.ndarray,
        own_errors: np.ndarray,
    ) -> Self:
        """Calibrate it on the runs.

        Args:
            scaling: The runs' parameters.
            products: The runs' inner products (m, m).
            folds: The runs that were left out together.
            cv_errors: Each run's error (m,) when it was left out.
            own_errors: Each run's error (m,) in the model of all runs.
        """
        kriging = Kriging.fit(scaling, products)
        missed, deviations = np.log(_defined(cv_errors)), np.log(kriging.left_out(folds))
        offsets = deviations - deviations.mean()
        slope = (offsets @ missed + STIFFNESS) / (offsets @ offsets + STIFFNESS)
        exponent = float(np.clip(slope, *EXPONENTS))
        scales = np.exp(missed - exponent * deviations)
        # The margin widens if the other runs tell little of a run's scale.
        others = _nearness(kriging.scaling, scaling.runs) * (1 - np.eye(len(scales)))
        surprises = np.log(scales / _mean(others, scales))
        margin = MARGIN * np.exp(surprises.std() / 2)
        return cls(kriging, cv_errors, MARGIN * _defined(own_errors), margin * scales, exponent)

    @property
    def cv_error(self) -> float:
        """The mean of `cv_errors`."""
        return float(np.nanmean(self.cv_errors))

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The estimates (b,) at parameters (b, p)."""
        estimates = np.empty(len(parameters))
        for part in slices(len(parameters), len(self.scales), most=2**20):
            floor, scale = self.levels(parameters[part])
            deviation = self.kriging.deviation(parameters[part])
            estimates[part] = np.hypot(floor, scale * deviation**self.exponent)
        return estimates

    def levels(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The floor (b,) and the scale (b,) at parameters (b, p)."""
        weights = _nearness(self.kriging.scaling, parameters)
        return _mean(weights, self.floors), _mean(weights, self.scales)

    def warning(self, names: Sequence[str], parameters: np.ndarray, errors: np.ndarray) -> str:
        """Words on those `errors` (b,) that are far above `cv_error`, or nothing."""
        usual = max(self.cv_error, ROUNDING)
        if not (count := np.count_nonzero(errors > FAR_ABOVE * usual)):
            return ""
        place = describe_run(names, parameters[errors.argmax()])
        times = errors.max() / usual
        words = (
            f"the estimated error at {place} is {errors.max():.1e}, "
            f"{times:,.0f} times the cross-validated error"
        )
        if self.centered_error and self.centered_error > HIDDEN * usual:
            words += f", and about {times * self.centered_error:.1e} of the fields' variation"
        if count > 1:
            words += f"; {count:,} of the {len(errors):,} estimates are over {FAR_ABOVE} times that"
        return f"{words}; a run near there would help"


def describe_run(names: Sequence[str], parameters: np.ndarray) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, parameters, strict=True))


def _defined(errors: np.ndarray) -> np.ndarray:
    """Near a run that is zero, relative errors are large: it counts as the worst."""
    return np.maximum(np.nan_to_num(errors, nan=np.nanmax(errors)), ROUNDING)


def _nearness(scaling: ParameterScaling, parameters: np.ndarray) -> np.ndarray:
    """The runs' weights (b, m) in a mean about each of these parameters (b, p)."""
    from scipy.spatial.distance import cdist

    runs, asked = (scaling.embed(scaling.unit(each)) for each in (scaling.runs, parameters))
    gaps = cdist(runs, runs)
    gap = np.median(np.where(gaps > 1e-6, gaps, 1).min(axis=1))
    return (1 + (np.minimum(cdist(asked, runs), 1e6) / gap) ** 2) ** -2


def _mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The root mean square, which leans to the large values."""
    return np.sqrt(weights @ values**2 / weights.sum(axis=1))
