"""The mean and the nearest training run: what a model of a parametric problem must beat."""

from dataclasses import dataclass, replace

import numpy as np

from methods.contract import Context, Method, Physics, streams
from methods.linear.interp import InterpolatedRuns
from methods.linear.sampled import Sampled
from methods.linear.twins import distinct_runs
from methods.scaling import ParameterScaling
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

TIE = 1e-5  # of the parameters' ranges: distances that differ by less are equal


@dataclass(frozen=True, eq=False)
class Nearest:
    """Gives all weight to the closest run; among equals, to the one of the lowest parameters."""

    scaling: ParameterScaling

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The weight (b, m) of each training run at parameters (b, p)."""
        scaling = self.scaling
        asked, runs = (scaling.embed(scaling.unit(each)) for each in (parameters, scaling.runs))
        distances = np.linalg.norm(asked[:, None] - runs, axis=-1)
        order = np.lexsort([np.arange(len(runs)), *scaling.runs.T[::-1]])
        are_closest = distances[:, order] <= distances.min(axis=1, keepdims=True) + TIE
        return (order[are_closest.argmax(axis=1), None] == np.arange(len(runs))).astype(float)


@dataclass(frozen=True, eq=False)
class StoredRun(InterpolatedRuns):
    """Answers with one of its runs, as it is."""


@dataclass(frozen=True)
class NearestRun(Method):
    """Answers with the training run whose parameters, over their ranges, are closest."""

    takes = frozenset({"steady"})

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> StoredRun:
        nearest = Nearest(ParameterScaling.of(data).with_logarithms())
        return StoredRun(nearest, data.times, Sampled(data.values, data.domain))


@dataclass(frozen=True)
class MeanRun(Method):
    """Answers with the mean of the training runs. One that nearly repeats another is left out."""

    takes = frozenset({"steady"})

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> StoredRun:
        values, runs = data.values, distinct_runs(data)
        mean = np.empty((1, *values.shape[1:]), values.dtype)
        for part in slices(len(data.times), mean[0, 0].size):
            mean[0, part] = sum(values[run, part].astype(float) for run in runs) / len(runs)
        one = replace(data, parameters=data.parameters[:1], values=mean)
        return NearestRun().fit(one, equation, context)
