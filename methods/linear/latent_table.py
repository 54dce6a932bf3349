"""Latent trajectories of the training runs, interpolated over the parameters and in time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from methods.linear.holdout import inner_frames
from methods.linear.interpolant import Interpolant
from problems.problem import Answer

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

DEGREES = (1, 3, 5)


@dataclass(frozen=True, eq=False)
class LatentTable:
    """A spline in time for each run. It is constant outside the training times."""

    interpolant: Interpolant
    knots: np.ndarray
    controls: np.ndarray  # (m, k, r)

    @classmethod
    def fit(cls, times: np.ndarray, states: np.ndarray, interpolant: Interpolant) -> Self:
        """Fit the splines to the training runs' states (m, k, r)."""
        if len(times) == 1:  # a constant, whose spline needs an interval all the same
            return cls(interpolant, times[0] + np.arange(2.0), np.ascontiguousarray(states))
        spline = time_spline(times, states)
        return cls(interpolant, spline.t, np.ascontiguousarray(spline.c.swapaxes(0, 1)))

    def prepare(self, times: np.ndarray) -> Answer:
        """Return the function from parameters (..., p) to the states (..., k, r) at these times."""
        return self.interpolant.through(self.runs_at(times))

    def runs_at(self, times: np.ndarray) -> np.ndarray:
        """The training runs' states (m, k, r)."""
        from scipy.interpolate import BSpline

        degree = len(self.knots) - self.controls.shape[1] - 1
        spline = BSpline(self.knots, self.controls, degree, axis=1)
        return np.ascontiguousarray(spline(np.clip(times, self.knots[0], self.knots[-1])))


def time_spline(times: np.ndarray, states: np.ndarray) -> "BSpline":
    """The spline through states (m, k, r), of the degree that best predicts frames left out."""
    from scipy.interpolate import make_interp_spline

    held_out = inner_frames(len(times))
    kept = np.delete(np.arange(len(times)), held_out)

    def error(degree: int) -> float:
        spline = make_interp_spline(times[kept], states[:, kept], degree, axis=1)
        return float(np.linalg.norm(spline(times[held_out]) - states[:, held_out]))

    degree = min((degree for degree in DEGREES if degree < len(kept)), key=error, default=0)
    return make_interp_spline(times, states, degree, axis=1)
