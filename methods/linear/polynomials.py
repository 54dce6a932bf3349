"""The terms of polynomials in several variables, and the ridge regression that fits them."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np


def with_one(values: np.ndarray, first: bool = True) -> np.ndarray:
    """Return values (..., r) with a 1 before them, or after them."""
    lifted = np.ones((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    lifted[..., slice(1, None) if first else slice(-1)] = values
    return lifted


def monomials(values: np.ndarray, degree: int) -> np.ndarray:
    """Return the products (..., terms) of up to `degree` of the values (..., r), 1 first."""
    return with_one(values)[..., monomial_factors(values.shape[-1] + 1, degree)].prod(axis=-1)


def pair_products(values: np.ndarray) -> np.ndarray:
    """Return the products (..., r (r + 1) / 2) of each two of the values (..., r)."""
    rows, columns = pairs(values.shape[-1])
    return values[..., rows] * values[..., columns]


@cache
def pairs(count: int) -> tuple[np.ndarray, ...]:
    """Return the two indices of each of those pairs."""
    return np.tril_indices(count)


def ridge(terms: np.ndarray, targets: np.ndarray, penalty: float | np.ndarray) -> np.ndarray:
    """Return the X (..., t, r) with the least mean of |terms X - targets|^2 + penalty |X|^2.

    The mean is over the s rows of `terms` (s, t) and `targets` (s, r). One SVD serves a whole
    array of penalties (...).
    """
    from scipy import linalg

    left, sizes, right = linalg.svd(terms, full_matrices=False)
    filters = sizes / (sizes**2 + np.expand_dims(penalty, -1) * len(terms))
    return right.T @ (filters[..., None] * (left.T @ targets))


@cache
def monomial_factors(count: int, degree: int) -> np.ndarray:
    """Return the indices (terms, degree) of each product of `degree` among `count` values."""
    return np.array(list(combinations_with_replacement(range(count), degree)), int)
