"""The exact response of a diagonal linear system to a signal."""

import numpy as np

SERIES_BELOW = 1e-5  # a pole times a step, below which a series is more exact than the closed form


def modal_states(
    rates: np.ndarray, steps: np.ndarray, starts: np.ndarray, ends: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Solve x' = rate x + f exactly for j modes, under a forcing f that is straight on each piece.

    Args:
        rates: The complex poles (j,).
        steps: The lengths of the pieces (s,).
        starts: The forcing (..., j, s) at the start of each piece, or (..., 1, s) for all modes.
        ends: The same at the end of each piece.
        first: The states (..., j) at the first edge.

    Returns:
        The complex states (..., j, s + 1) at the edges.
    """
    from scipy.linalg.lapack import ztbtrs

    lengths = np.unique(steps)
    kinds, exponents = lengths.searchsorted(steps), np.multiply.outer(rates, lengths)
    is_small = np.abs(exponents) < SERIES_BELOW
    large = np.where(is_small, 1, exponents)
    of_rise = np.where(is_small, 1 / 2 + exponents / 6, (np.expm1(large) / large - 1) / large)
    of_level = 1 + exponents * of_rise
    added = ((of_level - of_rise) * lengths).take(kinds, axis=1) * starts
    added += (of_rise * lengths).take(kinds, axis=1) * ends
    states = np.empty((*added.shape[:-1], len(steps) + 1), complex)
    states[..., 0], states[..., 1:] = first, added
    # The recurrences of all modes, end to end, are one bidiagonal system.
    bands = np.zeros((len(rates), len(steps) + 1, 2), complex)
    bands[:, :-1, 1] = (-np.exp(exponents)).take(kinds, axis=1)
    sides = states.reshape(-1, bands.size // 2).T
    solved, _ = ztbtrs(bands.reshape(-1, 2).T, sides, uplo="L", diag="U", overwrite_b=True)
    return solved.T.reshape(states.shape)
