"""Interpolation of whole trajectories over the parameters."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal, Protocol

import numpy as np

from methods.batch import BatchModel, Start
from methods.contract import Context, Method, Physics, streams
from methods.field_scaling import FieldScales
from methods.linear.interpolant import (
    ORDERS,
    SHAPED,
    Interpolant,
    chosen_interpolant,
)
from methods.linear.rounding import flushed_fields
from methods.linear.sampled import Sampled, combine
from methods.linear.svd import run_products
from methods.options import Search
from problems.domain import Domain
from problems.problem import Answer
from problems.solvers.resample import resample
from problems.storage.lazy import LazyValues, slices
from problems.trajectories import Trajectories

FILE_BLOCK = 2**19  # values that are summed at a time, few enough for the processor's cache
LARGE_OFFSET = 10  # times a field's scale; beyond that, float32 loses digits of a sum of runs


class RunWeights(Protocol):
    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The weight (b, m) of each run at parameters (b, p)."""


@dataclass(frozen=True, eq=False)
class InterpolatedRuns(BatchModel):
    """A weighted sum of the runs: linear between their frames, and constant outside them.

    Attributes:
        interpolant: The runs' weights at a parameter value.
        times: The training times.
        runs: The training runs (m, k, n, c), less the `offset`.
        offset: What each field (c,) has had taken off, to keep the digits of its variation.
    """

    interpolant: RunWeights
    times: np.ndarray
    runs: Sampled
    offset: np.ndarray | None = None

    may_be_lazy: ClassVar = ("runs",)

    @property
    def parameter_count(self) -> int:
        return self.runs.values.size

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        interpolant, stored = self.interpolant, self.runs.no_larger(where)
        position = np.interp(times, self.times, np.arange(len(self.times)))
        if isinstance(self.runs.values, LazyValues):
            sums, stored = partial(_sums_from_file, self.runs.values, position), self.runs.domain
        elif len(times) <= len(self.times):
            sums = partial(_sums, _at(self.runs.at(stored), position), None)
        else:  # storing every run at more times would outgrow the model
            sums = partial(_sums, self.runs.at(stored), position)
        offset = None if self.offset is None else np.tile(self.offset, (where.size, 1))

        def answer(parameters: np.ndarray) -> np.ndarray:
            values = resample(sums(interpolant.weights(parameters)), stored, where)
            if offset is not None:
                values += offset  # whole rows add faster
            return values

        return answer


@dataclass(frozen=True)
class Interpolation(Method):
    """Whole trajectories, interpolated over the parameters, and linearly in time.

    Attributes:
        order: `linear`, a `cubic` spline, or one `polynomial` through all runs; with several
            parameters, the radial kernel of like smoothness. `auto` picks the order or a smooth
            kernel, and linear or logarithmic parameter axes, by leaving out one training run, or
            cluster, at a time.
    """

    takes = frozenset({"steady"})

    order: Annotated[Literal["linear", "cubic", "polynomial", "auto"], Search()] = "linear"

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> InterpolatedRuns:
        if self.order == "auto":
            interpolant = chosen_interpolant(data, run_products(data), list(ORDERS), SHAPED)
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


def _sums(runs: np.ndarray, position: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Return weighted sums (b, k, n, c) of the runs; between their frames, given a `position`."""
    used = _covering(np.flatnonzero(weights.any(axis=0)).tolist())
    values = combine(weights[:, used], runs[used])
    return values if position is None else _at(values, position)


def _sums_from_file(runs: LazyValues, position: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return those sums of lazy runs, of which only the ones with a weight are read."""
    values = np.zeros((len(weights), len(position), *runs.shape[2:]), runs.dtype)
    first, *others = np.flatnonzero(weights.any(axis=0))
    for part in slices(len(position), values[:, 0].size, FILE_BLOCK):
        frames = np.union1d(np.floor(position[part]), np.ceil(position[part])).astype(int)
        base = runs[first, frames]  # the weights sum to 1, and differences have no offset
        sums = np.zeros((len(weights), *base.shape), runs.dtype)
        for run in others:
            sums += np.multiply.outer(weights[:, run].astype(runs.dtype), runs[run, frames] - base)
        sums += base
        values[:, part] = _at(sums, np.interp(position[part], frames, np.arange(len(frames))))
    return values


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
