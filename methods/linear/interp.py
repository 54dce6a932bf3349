"""Interpolation of whole trajectories over the parameters."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from methods.contract import Context, Method, Model, Query, require
from methods.linear.basis import gram, metric
from methods.linear.interpolant import (
    ORDERS,
    SHAPED,
    Interpolant,
    best_interpolant,
    candidates,
)
from methods.linear.sampled import Sampled
from methods.scaling import ParameterScaling
from problems.solvers.resample import resample
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation


@dataclass(frozen=True, eq=False)
class InterpolatedRuns(Model):
    """Linear between the training frames, and constant outside them."""

    interpolant: Interpolant
    times: np.ndarray
    runs: Sampled  # (m, k, n, c)

    @property
    def parameter_count(self) -> int:
        return self.runs.values.size

    def predict(self, query: Query) -> np.ndarray:
        where = query.where if query.where.size <= self.runs.domain.size else self.runs.domain
        weights = self.interpolant.weights(query.parameters)
        position = np.interp(query.times, self.times, np.arange(len(self.times)))
        before, after = position.astype(int), np.ceil(position).astype(int)

        used, first = np.flatnonzero(weights), before[0]
        runs = slice(used[0], used[-1] + 1)
        values = self.runs.at(where)[runs, first : after[-1] + 1]
        combined = weights[runs].astype(values.dtype) @ values.reshape(len(values), -1)
        frames = combined.reshape(values.shape[1:])
        if not np.array_equal(position, np.arange(first, first + len(frames))):
            share = (position - before).astype(frames.dtype)[:, None, None]
            frames = (1 - share) * frames[before - first] + share * frames[after - first]
        return resample(frames, where, query.where)


@dataclass(frozen=True)
class Interpolation(Method):
    """Whole trajectories, interpolated over the parameters, and linearly in time.

    Attributes:
        order: `linear`, a `cubic` spline, or one `polynomial` through all runs; with several
            parameters, the radial kernel of like smoothness. `auto` picks the order, and linear or
            logarithmic parameter axes, by leaving out one training run at a time.
    """

    order: Literal["linear", "cubic", "polynomial", "auto"] = "linear"

    def __post_init__(self) -> None:
        require(
            self.order in (*ORDERS, "auto"),
            f"order is {self.order!r}; choose {', '.join(ORDERS)} or auto",
        )

    def fit(
        self, data: Trajectories, equation: "Equation | None", context: Context
    ) -> InterpolatedRuns:
        scaling = ParameterScaling.of(data)
        if self.order == "auto":
            kernels = SHAPED if len(scaling.varying) > 1 else ()
            options = candidates(data, list(ORDERS), kernels)
            interpolant = best_interpolant(options, _inner_products(data))
        else:
            interpolant = Interpolant(scaling, self.order)
        runs = Sampled(np.ascontiguousarray(data.values), data.domain)
        return InterpolatedRuns(interpolant, data.times, runs)


@dataclass(frozen=True)
class AutoInterpolation(Method):
    """Interpolation at its best: `Interpolation(order="auto")`, under a name of its own."""

    def fit(
        self, data: Trajectories, equation: "Equation | None", context: Context
    ) -> InterpolatedRuns:
        return Interpolation(order="auto").fit(data, equation, context)


def _inner_products(data: Trajectories) -> np.ndarray:
    """Of whole runs (m, m), summed frame by frame."""
    roots = np.sqrt(metric(data.domain, np.ones(len(data.field_names)))).ravel()
    frames = data.values.swapaxes(0, 1)
    return np.sum([gram(frame.reshape(len(frame), -1), roots) for frame in frames], axis=0)
