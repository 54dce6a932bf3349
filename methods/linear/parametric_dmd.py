"""Parametric dynamic mode decomposition (Andreuzzi, Demo and Rozza, 2023)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated

import numpy as np

from methods.batch import Start
from methods.contract import (
    Context,
    Method,
    Model,
    Physics,
    PredictionError,
)
from methods.linear.basis import BasisMethod, BasisModel
from methods.linear.holdout import rank_ladder
from methods.linear.interpolant import Interpolant
from methods.linear.pod_rbf import PodRBF, PodRBFModel
from methods.options import Count, Search
from problems.problem import Answer
from problems.trajectories import Trajectories

TERMS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
DELAYS = (1, 2, 4, 8, 16)
FEWEST_FRAMES, CHECKED_RUNS = 5, 8
GROWTH = 1e3  # times the largest training state; a forecast beyond that has diverged


@dataclass(frozen=True, eq=False)
class DmdModel(BasisModel):
    """Each training run's coefficients are a sum of exponentials in time, and are interpolated.

    Attributes:
        basis: The POD modes of all runs.
        interpolant: The runs' weights at a parameter value.
        rates: The complex exponents (m, q), for a time that runs from 0 to 1 in training.
        amplitudes: Their complex vectors (m, q, r).
        span: The first and the last training time.
        size: The largest coefficient in training.
    """

    forecasts = True

    interpolant: Interpolant
    rates: np.ndarray
    amplitudes: np.ndarray
    span: np.ndarray
    size: float

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + 2 * (self.rates.size + self.amplitudes.size)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        states = _evolved(self.rates, self.amplitudes, (times - self.span[0]) / np.ptp(self.span))
        if not np.abs(states).max() <= GROWTH * self.size:
            raise PredictionError(f"a growing mode diverged before t = {times[-1]:g}")
        return self.interpolant.through(np.ascontiguousarray(states))


@dataclass(frozen=True)
class ParametricDMD(BasisMethod):
    """The basis and the interpolation of `pod-rbf`, with exponentials in time, which forecast.

    An option that is None, but for `rank`, is chosen by forecasting the last fifth of the training
    frames from the others.

    Attributes:
        rank: The number of POD modes. If None, it is the one that `pod-rbf` chooses.
        terms: The most exponentials in a run.
        delays: How many consecutive frames make a state; 1 is the plain decomposition.
        stacked: Whether one decomposition of all runs together gives the exponents, or one of each.
    """

    takes = frozenset()

    terms: Annotated[Count | None, Search(1, 128, log=True)] = None
    delays: Annotated[Count | None, Search(1, 16, log=True)] = None
    stacked: Annotated[bool | None, Search()] = None

    def remark(self) -> str:
        return "modes and amplitudes are fitted to all training frames, by least squares"

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if len(data.times) < (needed := max(FEWEST_FRAMES, 2 * (self.delays or 1))):
            return f"needs at least {needed} training frames, and has {len(data.times)}"
        return None

    def prerequisite(self) -> Method:
        return PodRBF(self.rank)

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        pod = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(pod, PodRBFModel)
        span = data.times[[0, -1]]
        states = pod.table.runs_at(np.linspace(span[0], span[1], len(data.times)))  # evenly spaced
        checked = pod.table.interpolant.spread_runs(CHECKED_RUNS)
        stacked, delays, terms = self._choose(states[checked], context)
        [fitted] = _decompositions(states, stacked, delays, [terms])
        return DmdModel(pod.basis, pod.table.interpolant, *fitted, span, float(abs(states).max()))

    def _choose(self, states: np.ndarray, context: Context) -> tuple[bool, int, int]:
        """Return the `stacked`, `delays` and `terms` that best forecast the last fifth too."""
        frames = states.shape[1]
        known = frames - frames // 5
        forms = [False, True] if self.stacked is None else [self.stacked]
        lags = [self.delays] if self.delays else [each for each in DELAYS if each <= known // 2]
        counts = [self.terms] if self.terms else rank_ladder(TERMS, known - 1)
        errors = {}
        for done, (stacked, delays) in enumerate(product(forms, lags)):
            context.progress(done, len(forms) * len(lags))
            fits = _decompositions(states[:, :known], stacked, delays, counts)
            for terms, fitted in zip(counts, fits, strict=True):
                with np.errstate(over="ignore", invalid="ignore"):
                    misses = _evolved(*fitted, np.arange(frames) / (known - 1)) - states
                    error = np.nan_to_num(np.linalg.norm(misses), nan=np.inf)
                errors[stacked, delays, terms] = error
        return min(errors, key=errors.__getitem__)


def _decompositions(
    states: np.ndarray, stacked: bool, delays: int, counts: Sequence[int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rates (m, q) and amplitudes (m, q, r) of states (m, k, r), for each number of terms."""
    runs, frames, _ = states.shape
    steps = [_step(series, delays) for series in ([np.hstack(list(states))] if stacked else states)]
    for count in counts:
        width = min(count, max(map(len, steps)))
        rates = np.zeros((runs, width), complex)
        amplitudes = np.zeros((runs, width, states.shape[2]), complex)
        for run in range(runs):
            factors = np.linalg.eigvals(steps[0 if stacked else run][:count, :count])
            own = (frames - 1) * np.log(factors.astype(complex) + 1e-30)
            terms = _exponentials(own, np.linspace(0, 1, frames))
            rates[run, : len(own)] = own
            amplitudes[run, : len(own)] = np.linalg.lstsq(terms, states[run], 1e-12)[0]
        yield rates, amplitudes


def _step(series: np.ndarray, delays: int) -> np.ndarray:
    """The linear step of a series (k, r) in its singular vectors. A corner is that of fewer."""
    left, sizes, _ = np.linalg.svd(series, full_matrices=False)
    series, rows = (left * sizes)[:, : TERMS[-1]], len(series) - delays + 1
    delayed = np.hstack([series[lag : lag + rows] for lag in range(delays)])
    left, sizes, right = np.linalg.svd(delayed[:-1], full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    return (left[:, kept] / sizes[kept]).T @ delayed[1:] @ right[kept].T


def _exponentials(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the terms (..., k, q) of rates (..., q), scaled to peak at 1 between times 0 and 1."""
    rates = rates[..., None, :]
    return np.exp(rates * times[:, None] - np.maximum(rates.real, 0))


def _evolved(rates: np.ndarray, amplitudes: np.ndarray, times: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return (_exponentials(rates, times) @ amplitudes).real
