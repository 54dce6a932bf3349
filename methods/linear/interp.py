"""Interpolation of whole trajectories over the parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from methods.contract import Context, Method, Model, Physics, Query, streams
from methods.field_scaling import FieldScales
from methods.linear.interpolant import (
    ORDERS,
    SHAPED,
    Interpolant,
    chosen_interpolant,
)
from methods.linear.rounding import flushed_fields
from methods.linear.sampled import Prepared, Sampled, combine
from methods.linear.svd import run_products
from methods.options import Search
from methods.scaling import ParameterScaling
from problems.domain import Domain
from problems.solvers.resample import resample
from problems.storage.lazy import LazyValues, slices
from problems.trajectories import Trajectories

FILE_BLOCK = 2**19  # values that are summed at a time, few enough for the processor's cache
LARGE_OFFSET = 10  # times a field's scale; beyond that, float32 loses digits of a sum of runs


@dataclass(frozen=True, eq=False)
class InterpolatedRuns(Model):
    """Linear between the training frames, and constant outside them.

    Attributes:
        interpolant: The runs' weights at a parameter value.
        times: The training times.
        runs: The training runs (m, k, n, c), less the `offset`.
        offset: What each field (c,) has had taken off, to keep the digits of its variation.
    """

    interpolant: Interpolant
    times: np.ndarray
    runs: Sampled
    offset: np.ndarray | None = None

    may_be_lazy: ClassVar = ("runs",)

    @property
    def parameter_count(self) -> int:
        return self.runs.values.size

    def predict(self, query: Query) -> np.ndarray:
        return self.predict_batch([query])[0]

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        values = self._sums(queries)
        if self.offset is not None:
            values += np.tile(self.offset, (values.shape[-2], 1))  # whole rows add faster
        return values

    def _sums(self, queries: Sequence[Query]) -> np.ndarray:
        times, where = queries[0].times, queries[0].where
        stored = self.runs.no_larger(where)
        weights = self.interpolant.weights(np.array([query.parameters for query in queries]))
        if isinstance(self.runs.values, LazyValues):
            return resample(self._from_file(weights, times), self.runs.domain, where)
        used = _covering(np.flatnonzero(weights.any(axis=0)).tolist())
        if len(times) <= len(self.times):
            values = combine(weights[:, used], self._runs_at(times, stored)[used])
        else:  # storing every run at more times would outgrow the model
            values = self._in_time(combine(weights[:, used], self.runs.at(stored)[used]), times)
        return resample(values, stored, where)

    def _from_file(self, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Sums (b, k, n, c) of lazy runs, of which only those with a weight are read."""
        runs, position = self.runs.values, self._position(times)
        values = np.zeros((len(weights), len(times), *runs.shape[2:]), runs.dtype)
        for part in slices(len(times), values[:, 0].size, FILE_BLOCK):
            frames = np.union1d(np.floor(position[part]), np.ceil(position[part])).astype(int)
            first, *others = np.flatnonzero(weights.any(axis=0))
            base = runs[first, frames]  # the weights sum to 1, and differences have no offset
            sums = np.zeros((len(weights), *base.shape), runs.dtype)
            for run in others:
                change = runs[run, frames] - base
                sums += np.multiply.outer(weights[:, run].astype(runs.dtype), change)
            sums += base
            values[:, part] = _at(sums, np.interp(position[part], frames, np.arange(len(frames))))
        return values

    def _runs_at(self, times: np.ndarray, where: Domain) -> np.ndarray:
        key = (times.tobytes(), where)
        return self._prepared.get(key, lambda: self._in_time(self.runs.at(where), times))

    def _in_time(self, runs: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _at(runs, self._position(times))

    def _position(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, np.arange(len(self.times)))

    @cached_property
    def _prepared(self) -> Prepared[np.ndarray]:
        return Prepared()


@dataclass(frozen=True)
class Interpolation(Method):
    """Whole trajectories, interpolated over the parameters, and linearly in time.

    Attributes:
        order: `linear`, a `cubic` spline, or one `polynomial` through all runs; with several
            parameters, the radial kernel of like smoothness. `auto` picks the order, and linear or
            logarithmic parameter axes, by leaving out one training run, or cluster, at a time.
    """

    takes = frozenset({"steady"})

    order: Annotated[Literal["linear", "cubic", "polynomial", "auto"], Search()] = "linear"

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> InterpolatedRuns:
        if self.order == "auto":
            kernels = SHAPED if len(ParameterScaling.of(data).varying) > 1 else ()
            interpolant = chosen_interpolant(data, run_products(data), list(ORDERS), kernels)
        else:
            interpolant = Interpolant.of(data, self.order)
        if data.is_lazy:
            return InterpolatedRuns(interpolant, data.times, Sampled(data.values, data.domain))
        offset = _large_offset(data)
        runs = np.ascontiguousarray(data.values if offset is None else data.values - offset)
        return InterpolatedRuns(
            interpolant, data.times, Sampled(flushed_fields(runs), data.domain), offset
        )


@dataclass(frozen=True)
class AutoInterpolation(Method):
    """Interpolation at its best: `Interpolation(order="auto")`, under a name of its own."""

    takes = frozenset({"steady"})

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> InterpolatedRuns:
        return Interpolation(order="auto").fit(data, equation, context)


def _large_offset(data: Trajectories) -> np.ndarray | None:
    """The fields' means (c,) where they are large, or None, which spares each query a sum."""
    if data.values.dtype != np.float32:
        return None
    scales = FieldScales.of(data)
    is_large = scales.varies & (np.abs(scales.mean) > LARGE_OFFSET * scales.scale)
    return np.where(is_large, scales.mean, 0).astype(np.float32) if is_large.any() else None


def _at(runs: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Runs (b, k, n, c) between their frames; without a copy, if those are consecutive frames."""
    before, after = position.astype(int), np.ceil(position).astype(int)
    if np.array_equal(position, before[0] + np.arange(len(position))):
        return runs[:, before[0] : before[-1] + 1]
    share = (position - before).astype(runs.dtype)[:, None, None]
    result = np.empty((len(runs), len(position), *runs.shape[2:]), runs.dtype)
    for blended, run in zip(result, runs, strict=True):
        blended[:] = (1 - share) * run[before] + share * run[after]
    return result


def _covering(indices: list[int]) -> slice:
    """The shortest slice that holds these sorted indices. Unlike a list, it selects in place."""
    step = math.gcd(*(index - indices[0] for index in indices))
    return slice(indices[0], indices[-1] + 1, step or 1)
