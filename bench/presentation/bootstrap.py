"""A paired bootstrap of errors over test runs and seeds."""

import math
from functools import lru_cache

import numpy as np

LEVEL = 0.9
DRAWS = 2000
TINY = 1e-16  # stands for an error of zero, which has no logarithm


def log_errors(errors: np.ndarray, problem: int) -> np.ndarray:
    """Return the logarithm of a method's error on a problem, followed by its bootstrap replicates.

    That error is the mean over the runs, and the geometric mean over the seeds. All methods get the
    same draws on the same problem, so the differences of their replicates are paired.

    Args:
        errors: The relative errors (seeds, runs).
        problem: A number for the problem, since different ones have independent runs.
    """
    seeds, runs = errors.shape
    errors = np.maximum(errors, TINY)
    each_seed = np.log(errors.mean(axis=1))
    estimate = each_seed.mean()
    shares, weights = _draws(problem, seeds, runs)
    by_runs = np.log(errors @ shares).mean(axis=0) - estimate
    by_seeds = (each_seed - estimate) @ weights / seeds
    return estimate + np.append(0, _widening(runs) * by_runs + _widening(seeds) * by_seeds)


def ratio_intervals(differences: np.ndarray) -> np.ndarray:
    """Return the ends (2, ...) of the ratios' intervals, from differences of `log_errors`."""
    return np.exp(np.quantile(differences[..., 1:], [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=-1))


def lies_above(differences: np.ndarray, ratio: float) -> np.ndarray:
    """Tell which of those intervals lie wholly above a ratio, without the cost of sorting."""
    return np.count_nonzero(differences[..., 1:] > math.log(ratio), -1) > DRAWS * (1 + LEVEL) / 2


@lru_cache(maxsize=32)
def _draws(problem: int, seeds: int, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's share in each resample (runs, draws), and the seeds' multipliers.

    Three seeds have only ten resamples, too few for a tail. So their multipliers are Gaussian.
    """
    counts = np.random.default_rng([problem, 0]).multinomial(runs, np.full(runs, 1 / runs), DRAWS)
    return counts.T / runs, np.random.default_rng([problem, 1]).standard_normal((seeds, DRAWS))


def _widening(count: int) -> float:
    """Return Student's interval over the bootstrap's, which is too narrow for a small sample."""
    if count < 2:
        return 0.0
    from scipy.special import ndtri, stdtrit

    upper = (1 + LEVEL) / 2
    return math.sqrt(count / (count - 1)) * stdtrit(count - 1, upper) / ndtri(upper)
