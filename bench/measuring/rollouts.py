"""Errors that suit a forecast from a state, which in time loses track of a chaotic run."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypedDict, cast

import numpy as np

from problems.domain import Domain
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

VALID_CORRELATION = 0.8
BLOCK = 2**20  # values that are read and transformed at a time
ROUNDING = 1e-13  # of a field's mean square; a variance below it is that of a float32 constant
# As in The Well (Ohana et al., 2024): what VRMSE adds to a variance, and its first and last steps.
VARIANCE_FLOOR = 1e-7
VRMSE_WINDOWS = {"vrmse_1": (1, 1), "vrmse_6_12": (6, 12), "vrmse_13_30": (13, 30)}


class RolloutErrors(TypedDict, total=False):
    """Entries of a Row. One that does not apply is left out."""

    mse_in: float
    mse_out: float
    valid_time: float
    spectrum_error: float
    vrmse: float
    vrmse_1: float
    vrmse_6_12: float
    vrmse_13_30: float


def rollout_errors(
    truth: Trajectories, run: int, values: np.ndarray, in_windows: bool
) -> RolloutErrors:
    """Measure the forecast (k, n, c) of all frames of a test run, the given one included."""
    domain, errors = truth.domain, RolloutErrors()
    has_spectrum = domain.is_uniform and all(domain.periods)
    scaled, squares, correlations, spectra = [], [], [], np.zeros(())
    with np.errstate(over="ignore", invalid="ignore"):  # the score refuses such a prediction
        for frames in slices(len(values), values[0].size, BLOCK):
            pair = np.array([truth.values[run, frames], values[frames]], float)[..., truth.in_space]
            scaled += list(vrmse(*pair))
            if truth.free_starts:
                squares += list(np.square(pair[0] - pair[1]).mean(axis=(1, 2)))
                correlations += list(correlation(pair, domain.weights))
            if has_spectrum:
                is_given = frames.start == 0 and not truth.steady
                spectra = spectra + energy_spectrum(pair[:, int(is_given) :], domain)
        errors |= _vrmse_entries(scaled, truth.steady)
        if in_windows:
            errors["mse_in"], errors["mse_out"] = np.reshape(squares, (2, -1)).mean(axis=1)
        if truth.free_starts:
            valid_frames = np.cumprod(np.array(correlations[1:]) > VALID_CORRELATION).sum()
            errors["valid_time"] = truth.times[valid_frames] - truth.times[0]
        if has_spectrum and (error := _spectrum_error(*spectra)) is not None:
            errors["spectrum_error"] = error
    return errors


def mean_errors(runs: Sequence[RolloutErrors]) -> RolloutErrors:
    """Average each error over the runs that have it, unless it overflows."""
    entries = cast(Sequence[dict[str, float]], runs)
    names = {name for run in entries for name in run}
    means = {name: float(np.mean([run[name] for run in entries if name in run])) for name in names}
    return cast(RolloutErrors, {name: mean for name, mean in means.items() if np.isfinite(mean)})


def vrmse(truth: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """Return The Well's VRMSE of each frame (k, n, c), as a mean over the fields.

    As in its code, all points weigh the same, and the variance divides by n - 1.
    """
    count = truth.shape[1]
    shares = np.full(count, 1 / count)
    variances = shares @ np.square(truth - (shares @ truth)[:, None]) * count / max(count - 1, 1)
    return np.sqrt(shares @ np.square(truth - prediction) / (variances + VARIANCE_FLOOR)).mean(1)


def _vrmse_entries(frames: list[float], steady: bool) -> RolloutErrors:
    """Average over the frames that are not given, and over each window that the run fills."""
    windows = {"vrmse": (int(not steady), len(frames) - 1), **VRMSE_WINDOWS}
    means = {
        name: np.mean(frames[first : last + 1])
        for name, (first, last) in windows.items()
        if first <= last < len(frames)
    }
    return cast(RolloutErrors, means)


def correlation(pair: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Pearson's, at each time of a truth and a prediction (2, k, n, c), of the worst field.

    A field that is constant in truth does not count. One that is constant in the prediction has 0.
    """
    shares = weights / weights.sum()
    centred = pair - (shares @ pair)[:, :, None]
    variances, covariance = shares @ np.square(centred), shares @ centred.prod(axis=0)
    varies = variances > ROUNDING * (shares @ np.square(pair))
    each = np.where(varies[1], covariance, 0) / np.sqrt(np.where(varies, variances, 1).prod(axis=0))
    return np.where(varies[0], each, 1).min(axis=-1)


def energy_spectrum(values: np.ndarray, grid: Domain) -> np.ndarray:
    """Return the energy (b, c, shells) of values (b, k, n, c) over time. Shell 0 is the mean."""
    shape, (shells, counts) = grid.shape or (), _shells(grid)
    fields = np.moveaxis(values, -1, 1).reshape(len(values), values.shape[-1], -1, *shape)
    modes = np.fft.rfftn(fields, axes=range(3, fields.ndim), norm="forward")
    energies = (np.square(modes.real) + np.square(modes.imag)).sum(axis=2) * counts
    return np.array([[np.bincount(shells, each.ravel()) for each in own] for own in energies])


def _spectrum_error(truth: np.ndarray, prediction: np.ndarray) -> float | None:
    """Return the spectrum's relative error in the worst field that is not constant."""
    varies = truth[:, 1:].sum(axis=1) > ROUNDING * truth[:, 0]
    truth, prediction = truth[varies, 1:], prediction[varies, 1:]
    errors = np.linalg.norm(prediction - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return float(errors.max()) if varies.any() else None


@lru_cache(maxsize=1)
def _shells(grid: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's shell, of the lowest wavenumber's width; and how many modes it stands for."""
    *others, last = grid.shape or ()
    numbers = [*(np.fft.fftfreq(size, 1 / size) for size in others), np.arange(last // 2 + 1)]
    stretches = grid.extent.max() / grid.extent
    along = np.meshgrid(*map(np.multiply, numbers, stretches), indexing="ij", sparse=True)
    rounded = np.sqrt(sum(map(np.square, along))).round().ravel()
    return np.unique(rounded, return_inverse=True)[1], np.where(2 * numbers[-1] % last, 2, 1)
