"""A Gaussian process over the parameters: what runs say about another point, and how well."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import comb, inf, perm

import numpy as np

from methods.linear.holdout import spread
from methods.scaling import ParameterScaling

SMOOTHNESS = (1, 2, 4, inf)  # how many derivatives the kernels on offer give the solution
QUIET, LOUDEST = 1e-14, 10.0  # the least and the greatest noise
NOISE_PRICE = 2.0  # in the misfit, by Akaike's criterion; noise also passes for a poor kernel
JITTER = 1e-15  # more noise for each run, which outweighs rounding in the factorisation
LONGEST = 100.0  # length, in units of a parameter's range
SHORTEST = 2.0  # length, in gaps between runs; whatever changes faster cannot be told from noise
MOST_RUNS = 200  # that the kernel is chosen on


@dataclass(frozen=True, eq=False)
class Kriging:
    """A kernel of unit variance about an unknown mean, and the runs that are known.

    Attributes:
        scaling: The runs' parameters, and their axes.
        lengths: How far the solution stays alike along each parameter that varies.
        smoothness: How many derivatives the solution has along them. The kernel is Matern's, or
            Cauchy's if there is no end to them.
        noise: The variance that each run has on its own, which its parameters do not explain.
    """

    scaling: ParameterScaling
    lengths: np.ndarray
    smoothness: float
    noise: float = QUIET

    @classmethod
    def fit(cls, scaling: ParameterScaling, products: np.ndarray) -> "Kriging":
        """The kernel and the axes under which runs with these inner products are likeliest."""
        ones, runs = np.ones(len(scaling.varying)), spread(len(products), MOST_RUNS)
        products = _about_the_mean(products[np.ix_(runs, runs)])
        if not (ones.size and np.trace(products) > 0):
            return cls(scaling, ones, SMOOTHNESS[0], QUIET if ones.size else LOUDEST)

        def misfit(kriging: Kriging) -> float:
            return kriging._misfit(runs, products) + NOISE_PRICE * (kriging.noise > QUIET)

        def best_on(axes: ParameterScaling) -> Kriging:
            starts = (cls(axes, ones, *each) for each in product(SMOOTHNESS, (QUIET, 1e-3)))
            return min((each._tuned(runs, products) for each in starts), key=misfit)

        best = best_on(first := scaling.with_logarithms())
        for parameter in np.intersect1d(scaling.varying, np.flatnonzero(scaling.positive)):
            flipped = best.scaling.logarithmic ^ (np.arange(len(scaling.periods)) == parameter)
            other = replace(best, scaling=replace(scaling, logarithmic=flipped))
            best = min(best, other._tuned(runs, products), key=misfit)
        return best if best.scaling is first else min(best, best_on(best.scaling), key=misfit)

    def place(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters (b, p) as points between which plain distances count."""
        scaling, periodic = self.scaling, self.scaling.periodic
        lengths = np.r_[self.lengths[~periodic], self.lengths[periodic], self.lengths[periodic]]
        return scaling.embed(scaling.unit(parameters)) / lengths

    def correlation(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between each of two lists of parameters."""
        from scipy.spatial.distance import cdist

        # Beyond this distance the kernel is zero, and up to it no power overflows.
        distances = np.minimum(cdist(self.place(some), self.place(others)), 1e3)
        if self.smoothness == inf:
            return 1 / (1 + distances**2 / 2)
        distances *= np.sqrt(2 * self.smoothness + 1)
        return np.polyval(_matern_polynomial(int(self.smoothness)), distances) * np.exp(-distances)

    def explained(self, parameters: np.ndarray) -> np.ndarray:
        """Vectors (m, b) whose inner products are the part of `correlation` that the runs fix."""
        from scipy.linalg import solve_triangular

        correlation = self.correlation(self.scaling.runs, parameters)
        return solve_triangular(self._factor, correlation, lower=True)

    def deviation(self, parameters: np.ndarray) -> np.ndarray:
        """The standard deviation at parameters (b, p): the noise's at a run, and 1 far away."""
        variances = 1 - np.square(self.explained(parameters)).sum(axis=0)
        return np.sqrt(np.maximum(variances, 0) + self.noise)

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The runs' weights (b, m) in the likeliest solution at parameters (b, p)."""
        weights = self.explained(parameters).T @ self._root
        return weights + np.outer(1 - weights.sum(axis=1), self._mean)

    def left_out(self, folds: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        """Each run's `weights` (m, m) and `deviation` (m,), if its fold were unknown."""
        level = self._root.sum(axis=1)
        root = self._root - np.outer(level, level @ self._root) / (level @ level)
        weights, variances = np.eye(len(root)), np.empty(len(root))
        for fold in folds:
            inverse = np.linalg.pinv(root[:, fold], rtol=0)
            weights[fold] -= inverse @ root
            variances[fold] = np.square(inverse).sum(axis=1)
        return weights, np.sqrt(variances)

    @cached_property
    def _factor(self) -> np.ndarray:
        return self._cholesky(self.scaling.runs)

    @cached_property
    def _root(self) -> np.ndarray:
        """The inverse of `_factor`."""
        from scipy.linalg import solve_triangular

        return solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)

    @cached_property
    def _mean(self) -> np.ndarray:
        """The runs' weights (m,) in the likeliest mean."""
        weights = self._root.sum(axis=1) @ self._root
        return weights / weights.sum()

    def _cholesky(self, runs: np.ndarray) -> np.ndarray:
        noise = self.noise + JITTER * len(runs)
        return np.linalg.cholesky(self.correlation(runs, runs) + noise * np.eye(len(runs)))

    def _misfit(self, runs: np.ndarray, products: np.ndarray) -> float:
        """Minus twice the restricted log-likelihood of one value, at its best variance."""
        from scipy.linalg import solve_triangular

        factor = self._cholesky(self.scaling.runs[runs])
        root = solve_triangular(factor, np.eye(len(runs)), lower=True)
        level = root.sum(axis=1)
        root -= np.outer(level, level @ root) / (level @ level)
        variance = max(np.sum((root @ products) * root), np.finfo(float).tiny)
        determinant = 2 * np.log(factor.diagonal()).sum() + np.log(level @ level)
        return float((len(runs) - 1) * np.log(variance) + determinant)

    def _tuned(self, runs: np.ndarray, products: np.ndarray) -> "Kriging":
        """With the likeliest lengths; and the likeliest noise, unless it has none."""
        from scipy.optimize import minimize

        def changed(logarithms: np.ndarray) -> "Kriging":
            noise = np.exp(logarithms[-1]) if is_noisy else QUIET
            return replace(self, lengths=np.exp(logarithms[: len(self.lengths)]), noise=noise)

        def misfit(logarithms: np.ndarray) -> float:
            return changed(logarithms)._misfit(runs, products)

        is_noisy = bool(self.noise > QUIET)
        bounds = [(min(SHORTEST / len(runs), 1), LONGEST)] * len(self.lengths)
        bounds += [(QUIET, LOUDEST)] * is_noisy
        start = np.log([*self.lengths, self.noise][: len(bounds)])
        options = {"eps": 1e-3, "ftol": 1e-5}
        return changed(minimize(misfit, start, bounds=np.log(bounds), options=options).x)


def _matern_polynomial(smoothness: int) -> list[float]:
    """The factor of exp(-distance) in the kernel, with the highest power first."""
    powers = range(smoothness, -1, -1)
    return [2**power * comb(smoothness, power) / perm(2 * smoothness, power) for power in powers]


def _about_the_mean(products: np.ndarray) -> np.ndarray:
    """The inner products of the runs less their mean, without what rounding makes negative."""
    centring = np.eye(len(products)) - 1 / len(products)
    sizes, directions = np.linalg.eigh(centring @ products @ centring)
    return (directions * np.maximum(sizes, 0)) @ directions.T
