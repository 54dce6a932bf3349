"""A Gaussian process over the parameters, for how little some runs say about another point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.linear.holdout import spread
from methods.scaling import ParameterScaling

# Of the scaled distance, in the Matern kernels with one, two and four derivatives.
POLYNOMIALS = {1: (1, 1), 2: (1, 1, 1 / 3), 4: (1, 1, 3 / 7, 2 / 21, 1 / 105)}
NUGGET = 1e-11  # the variance that is left at a run, which keeps equal runs solvable
LENGTHS = (0.1, 30.0)  # the least and the greatest, in units of a parameter's range
MOST_RUNS = 200  # that the kernel is chosen on


@dataclass(frozen=True, eq=False)
class Kriging:
    """A Matern kernel of unit variance, and the runs that are known.

    Attributes:
        scaling: The runs' parameters, and their axes.
        lengths: How far the solution stays alike along each parameter that varies.
        smoothness: A key of POLYNOMIALS.
    """

    scaling: ParameterScaling
    lengths: np.ndarray
    smoothness: int

    @classmethod
    def fit(cls, scaling: ParameterScaling, products: np.ndarray) -> Self:
        """The kernel and the axes under which runs with these inner products are likeliest."""
        axes = [scaling]
        if scaling.positive[scaling.varying].any():
            axes.append(replace(scaling, logarithmic=True))
        ones, runs = np.ones(len(scaling.varying)), spread(len(products), MOST_RUNS)
        products = _about_the_mean(products[np.ix_(runs, runs)])
        if not (ones.size and np.trace(products) > 0):
            return cls(scaling, ones, min(POLYNOMIALS))
        options = [cls(each, ones, smoothness) for each in axes for smoothness in POLYNOMIALS]
        tuned = [each._with_best_lengths(runs, products) for each in options]
        return min(tuned, key=lambda each: each._misfit(runs, products))

    def place(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters (b, p) as points between which plain distances count."""
        scaling, periodic = self.scaling, self.scaling.periodic
        lengths = np.r_[self.lengths[~periodic], self.lengths[periodic], self.lengths[periodic]]
        return scaling.embed(scaling.unit(parameters)) / lengths

    def correlation(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between each of two lists of parameters."""
        from scipy.spatial.distance import cdist

        distances = np.sqrt(2 * self.smoothness + 1) * cdist(self.place(some), self.place(others))
        distances = np.minimum(distances, 1e3)  # where the kernel is zero, and no power overflows
        return np.polyval(POLYNOMIALS[self.smoothness][::-1], distances) * np.exp(-distances)

    def explained(self, parameters: np.ndarray) -> np.ndarray:
        """Vectors (m, b) whose inner products are the part of `correlation` that the runs fix."""
        from scipy.linalg import solve_triangular

        correlation = self.correlation(self.scaling.runs, parameters)
        return solve_triangular(self._factor, correlation, lower=True)

    def deviation(self, parameters: np.ndarray) -> np.ndarray:
        """The standard deviation at parameters (b, p): 0 at a run, and 1 far from all of them."""
        return np.sqrt(np.maximum(1 - np.square(self.explained(parameters)).sum(axis=0), NUGGET))

    def left_out(self, folds: list[list[int]]) -> np.ndarray:
        """Each run's `deviation`, if the runs of its fold were unknown."""
        root = np.linalg.inv(self._factor)
        variances = np.empty(len(root))
        for fold in folds:
            variances[fold] = np.linalg.inv(root[:, fold].T @ root[:, fold]).diagonal()
        return np.sqrt(np.maximum(variances, NUGGET))

    @cached_property
    def _factor(self) -> np.ndarray:
        return self._cholesky(self.scaling.runs)

    def _cholesky(self, runs: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(self.correlation(runs, runs) + NUGGET * np.eye(len(runs)))

    def _misfit(self, runs: np.ndarray, products: np.ndarray) -> float:
        """Minus twice the log-likelihood of one value of the fields, at its best variance."""
        from scipy.linalg import cho_solve

        factor = self._cholesky(self.scaling.runs[runs])
        variance = np.trace(cho_solve((factor, True), products))
        return float(len(runs) * np.log(variance) + 2 * np.log(factor.diagonal()).sum())

    def _with_best_lengths(self, runs: np.ndarray, products: np.ndarray) -> Self:
        from scipy.optimize import minimize

        def misfit(logarithms: np.ndarray) -> float:
            return replace(self, lengths=np.exp(logarithms))._misfit(runs, products)

        bounds, options = [np.log(LENGTHS)] * len(self.lengths), {"eps": 1e-3, "ftol": 1e-5}
        best = minimize(misfit, np.log(self.lengths), bounds=bounds, options=options)
        return replace(self, lengths=np.exp(best.x))


def _about_the_mean(products: np.ndarray) -> np.ndarray:
    """The inner products of the runs less their mean, without what rounding makes negative."""
    centring = np.eye(len(products)) - 1 / len(products)
    sizes, directions = np.linalg.eigh(centring @ products @ centring)
    return (directions * np.maximum(sizes, 0)) @ directions.T
