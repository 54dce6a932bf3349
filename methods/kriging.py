"""A Gaussian process over the parameters, for how little some runs say about another point."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, perm

import numpy as np

from methods.linear.holdout import spread
from methods.scaling import ParameterScaling

SMOOTHNESS = (1, 2, 4)  # how many derivatives the kernels on offer give the solution
NOISES = (1e-12, 1e-2)  # the least and the greatest
JITTER = 1e-15  # more noise for each run, which outweighs rounding in the factorisation
LENGTHS = (0.1, 30.0)  # the least and the greatest, in units of a parameter's range
MOST_RUNS = 200  # that the kernel is chosen on


@dataclass(frozen=True, eq=False)
class Kriging:
    """A Matern kernel of unit variance, and the runs that are known.

    Attributes:
        scaling: The runs' parameters, and their axes.
        lengths: How far the solution stays alike along each parameter that varies.
        smoothness: How many derivatives the solution has along them.
        noise: The variance that each run has on its own, as from a solver's tolerance.
    """

    scaling: ParameterScaling
    lengths: np.ndarray
    smoothness: int
    noise: float = NOISES[0]

    @classmethod
    def fit(cls, scaling: ParameterScaling, products: np.ndarray) -> "Kriging":
        """The kernel and the axes under which runs with these inner products are likeliest."""
        axes = [scaling]
        if scaling.positive[scaling.varying].any():
            axes.append(replace(scaling, logarithmic=True))
        ones, runs = np.ones(len(scaling.varying)), spread(len(products), MOST_RUNS)
        products = _about_the_mean(products[np.ix_(runs, runs)])
        if not (ones.size and np.trace(products) > 0):
            return cls(scaling, ones, SMOOTHNESS[0])
        options = [cls(each, ones, smoothness) for each in axes for smoothness in SMOOTHNESS]
        tuned = [each._tuned(runs, products) for each in options]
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
        return np.polyval(_matern_polynomial(self.smoothness), distances) * np.exp(-distances)

    def explained(self, parameters: np.ndarray) -> np.ndarray:
        """Vectors (m, b) whose inner products are the part of `correlation` that the runs fix."""
        from scipy.linalg import solve_triangular

        correlation = self.correlation(self.scaling.runs, parameters)
        return solve_triangular(self._factor, correlation, lower=True)

    def deviation(self, parameters: np.ndarray) -> np.ndarray:
        """The standard deviation at parameters (b, p): the noise's at a run, and 1 far away."""
        variances = 1 - np.square(self.explained(parameters)).sum(axis=0)
        return np.sqrt(np.maximum(variances, 0) + self.noise)

    def left_out(self, folds: list[list[int]]) -> np.ndarray:
        """Each run's `deviation`, if the runs of its fold were unknown."""
        root = np.linalg.inv(self._factor)
        variances = np.empty(len(root))
        for fold in folds:
            variances[fold] = np.linalg.inv(root[:, fold].T @ root[:, fold]).diagonal()
        return np.sqrt(variances)

    @cached_property
    def _factor(self) -> np.ndarray:
        return self._cholesky(self.scaling.runs)

    def _cholesky(self, runs: np.ndarray) -> np.ndarray:
        noise = self.noise + JITTER * len(runs)
        return np.linalg.cholesky(self.correlation(runs, runs) + noise * np.eye(len(runs)))

    def _misfit(self, runs: np.ndarray, products: np.ndarray) -> float:
        """Minus twice the log-likelihood of one value of the fields, at its best variance."""
        from scipy.linalg import cho_solve

        factor = self._cholesky(self.scaling.runs[runs])
        variance = np.trace(cho_solve((factor, True), products))
        return float(len(runs) * np.log(variance) + 2 * np.log(factor.diagonal()).sum())

    def _tuned(self, runs: np.ndarray, products: np.ndarray) -> "Kriging":
        from scipy.optimize import minimize

        def changed(logarithms: np.ndarray) -> "Kriging":
            return replace(self, lengths=np.exp(logarithms[1:]), noise=np.exp(logarithms[0]))

        best = minimize(
            lambda logarithms: changed(logarithms)._misfit(runs, products),
            np.log([1e-9, *self.lengths]),
            bounds=np.log([NOISES, *[LENGTHS] * len(self.lengths)]),
            options={"eps": 1e-3, "ftol": 1e-5},
        )
        return changed(best.x)


def _matern_polynomial(smoothness: int) -> list[float]:
    """The factor of exp(-distance) in the kernel, with the highest power first."""
    powers = range(smoothness, -1, -1)
    return [2**power * comb(smoothness, power) / perm(2 * smoothness, power) for power in powers]


def _about_the_mean(products: np.ndarray) -> np.ndarray:
    """The inner products of the runs less their mean, without what rounding makes negative."""
    centring = np.eye(len(products)) - 1 / len(products)
    sizes, directions = np.linalg.eigh(centring @ products @ centring)
    return (directions * np.maximum(sizes, 0)) @ directions.T
