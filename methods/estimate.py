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
MARGIN, FLOOR_MARGIN = 2.0, 1.5


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The estimate is hypot(floor, scale * deviation ** exponent).

    The deviation is that of `kriging`: zero at a run, and growing away from the runs. The floor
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
        missed, floors = _defined(cv_errors), _defined(own_errors)
        scales = missed / kriging.left_out(folds)
        return cls(kriging, cv_errors, FLOOR_MARGIN * floors, MARGIN * scales, 1.0)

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
        return np.sqrt(weights @ self.floors**2), np.sqrt(weights @ self.scales**2)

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
    gap = np.median(np.sort(cdist(runs, runs), axis=1)[:, 1]) or 1.0
    weights = (1 + (np.minimum(cdist(asked, runs), 1e6) / gap) ** 2) ** -2
    return weights / weights.sum(axis=1, keepdims=True)
