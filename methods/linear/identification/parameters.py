"""The monomials of the parameters, of which the identified matrices are sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from methods.linear.polynomials import monomial_factors, with_one
from methods.scaling import ParameterScaling

LEVEL_DIGITS = 4  # of a parameter's range: values that agree in so many are one level


@dataclass(frozen=True, eq=False)
class ParameterTerms:
    """Products of the scaled and centred parameters.

    Attributes:
        scaling: The parameters' axes.
        factors: Each product's factors (t, degree), as indices of 1 and those parameters.
    """

    scaling: ParameterScaling
    factors: np.ndarray

    @classmethod
    def of(cls, scaling: ParameterScaling, degree: int) -> Self:
        """Those up to a degree, but no power of a parameter that its few levels leave open."""
        columns = _centred(scaling, scaling.runs).round(LEVEL_DIGITS).T
        factors = monomial_factors(1 + len(columns), degree)
        for index, column in enumerate(columns, start=1):
            factors = factors[(factors == index).sum(axis=1) < len(np.unique(column))]
        return cls(scaling, factors)

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The products (..., t) at parameters (..., p)."""
        return with_one(_centred(self.scaling, parameters))[..., self.factors].prod(axis=-1)


def _centred(scaling: ParameterScaling, parameters: np.ndarray) -> np.ndarray:
    return scaling.embed(scaling.unit(parameters) - 0.5)
