"""Where a design's runs cannot show what the solution does, however well they predict each other.

A parameter with two levels hides its curvature, and parameters that vary one at a time hide how
they act together. Either way, some quadratic polynomial is zero at every run, and any multiple of
it could be added to the solution unnoticed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from methods.scaling import ParameterScaling

VANISHING = 1e-5  # a polynomial's size at the runs, against the largest, that counts as zero


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """The quadratic polynomials that are zero at every run.

    Attributes:
        scaling: The runs' parameters, and their axes.
        coefficients: Those of each polynomial (terms, d). Together their mean square is 1.
    """

    scaling: ParameterScaling
    coefficients: np.ndarray

    @classmethod
    def of(cls, scaling: ParameterScaling) -> Self | None:
        """Return a design's blind spots, or None if it has none.

        A design that merely has few runs has none: each run then tells something new, and leaving
        it out shows how much.
        """
        terms = _quadratic_terms(scaling, scaling.runs)
        _, sizes, directions = np.linalg.svd(np.linalg.qr(terms, "r"))
        rank = np.count_nonzero(sizes > VANISHING * sizes[0])
        if rank >= min(len(np.unique(terms.round(2), axis=0)), len(directions)):
            return None
        return cls(scaling, directions[rank:].T / np.sqrt(len(directions) - rank))

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The polynomials' values (b, d) at parameters (b, p)."""
        return _quadratic_terms(self.scaling, parameters) @ self.coefficients


def _quadratic_terms(scaling: ParameterScaling, parameters: np.ndarray) -> np.ndarray:
    """The polynomials (b, terms) up to degree two that are orthonormal over the runs' box."""
    unit = np.clip(scaling.unit(parameters), -1e6, 1e6)
    linear = np.sqrt(3) * (2 * np.where(scaling.periodic, unit % 1, unit) - 1)
    first, second = np.triu_indices(linear.shape[1], 1)
    squares = np.sqrt(5) / 2 * (linear**2 - 1)
    return np.c_[np.ones(len(linear)), linear, squares, linear[:, first] * linear[:, second]]
