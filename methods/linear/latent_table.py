"""Latent trajectories of the training runs, interpolated over the parameters and in time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from methods.linear.holdout import inner_frames
from methods.linear.interpolant import Interpolant

DEGREES = (1, 3, 5)


@dataclass(frozen=True, eq=False)
class LatentTable:
    """A spline in time for each run. It is constant outside the training times."""

    interpolant: Interpolant
    knots: np.ndarray
    controls: np.ndarray  # (m, k, r)

    @classmethod
    def fit(cls, times: np.ndarray, states: np.ndarray, interpolant: Interpolant) -> Self:
        """From the training runs' states (m, k, r)."""
        spline = time_spline(times, states)
        return cls(interpolant, spline.t, np.ascontiguousarray(spline.c.swapaxes(0, 1)))

    def at(self, parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
        runs, frames, _ = self.controls.shape
        weights = self.interpolant.weights(parameters)
        controls = (weights @ self.controls.reshape(runs, -1)).reshape(frames, -1)
        degree = len(self.knots) - frames - 1
        spline = BSpline.construct_fast(self.knots, controls, degree)
        return spline(np.clip(times, self.knots[0], self.knots[-1]))


def time_spline(times: np.ndarray, states: np.ndarray) -> BSpline:
    """The spline through states (m, k, r), of the degree that best predicts frames left out."""
    held_out = inner_frames(len(times))
    kept = np.delete(np.arange(len(times)), held_out)

    def error(degree: int) -> float:
        spline = make_interp_spline(times[kept], states[:, kept], degree, axis=1)
        return float(np.linalg.norm(spline(times[held_out]) - states[:, held_out]))

    degree = min((degree for degree in DEGREES if degree < len(kept)), key=error, default=0)
    return make_interp_spline(times, states, degree, axis=1)
