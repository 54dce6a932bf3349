"""Linear dynamics with nonlinear terms in the state and the inputs: `opinf` with inputs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from methods.linear.identification.dynamics import LinearDynamics, Response
from methods.linear.identification.modes import Modes
from methods.linear.identification.regression import Form, regressed_step, with_gains
from methods.linear.identification.runs import ReducedRuns, interpolated, steps_between
from methods.linear.polynomials import monomial_factors, with_one
from problems.signals import Signal

MARGIN = 0.25  # of a training range, by which the nonlinear terms follow a value beyond it
MOST_PRODUCTS = 600
# The choices that a PolynomialForm adds, the plainest first.
LADDERS = {
    "coupled": (1, 2, 3, 4, 6, 8, 12, 16, 24),
    "order": (2, 3, 4, 5),
    "weight": (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0),
}


class Correction(NamedTuple):
    """A step of e, which the nonlinear terms add to the linear response, at one parameter value.

    Its terms take the r coefficients and the v mean inputs of the step, clipped to a box around
    their training values. They are thus a bounded forcing of a stable step, and e stays bounded.

    Attributes:
        stable: The linear step (r, r), with any growing modes mirrored.
        growth: What that took from the inferred step (r, r). It acts on the clipped coefficients.
        effects: The effects (products, r) of the products.
        factors: Their factors (order, products), as indices of 1, the coefficients and the inputs.
        box: The least and the greatest of those values (2, 1 + r + v).
    """

    stable: np.ndarray
    growth: np.ndarray
    effects: np.ndarray
    factors: np.ndarray
    box: np.ndarray

    def forcing(self, values: np.ndarray) -> np.ndarray:
        """What coefficients and mean inputs (..., r + v) add to e (..., r) in a step."""
        values = with_one(values).clip(*self.box)
        products = values[..., self.factors].prod(axis=-2)
        return values[..., 1 : 1 + len(self.growth)] @ self.growth.T + products @ self.effects

    def rolled_out(self, linear: np.ndarray, means: np.ndarray) -> np.ndarray:
        """e (1 + s, r), from the linear response (s, r) before each step, and its inputs (s, v)."""
        (low, high), rank = self.box, len(self.stable)
        of_values = np.pad(self.growth.T, ((1, means.shape[1]), (0, 0)))
        matrix = np.vstack([self.stable.T, of_values, self.effects])
        terms, added = np.zeros(len(matrix)), np.zeros((1 + len(means), len(low)))
        state, values, products = np.split(terms, [rank, rank + len(low)])
        own = slice(1, 1 + rank)
        steps = zip(with_one(np.hstack([linear, means])), added, added[1:, own], strict=False)
        for given, before, after in steps:
            np.minimum(np.maximum(given + before, low), high, out=values)
            np.multiply.reduce(values[self.factors], out=products)
            state[:] = np.dot(terms, matrix, out=after)
        return added[:, own]


@dataclass(frozen=True, eq=False)
class PolynomialDynamics(LinearDynamics):
    """The linear response, which is exact for any signal, and a `Correction` in whole steps."""

    effects: np.ndarray
    factors: np.ndarray
    box: np.ndarray

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + self.effects.size

    def coefficients(
        self, response: Response, signal: Signal, start: float, times: np.ndarray
    ) -> np.ndarray:
        grid = steps_between(start, np.append(start, times), self.step)
        both = np.union1d(grid, times)
        drive = self.inputs.drive(signal, start, both)
        linear, areas = response.coefficients(drive), drive.integrals()
        on_grid, wanted = both.searchsorted(grid), both.searchsorted(times)
        stable = response.modes.step(self.step)
        growth = response.feedback - stable
        correction = Correction(stable, growth, self.effects, self.factors, self.box)
        means = np.diff(areas[on_grid], axis=0) / np.diff(grid)[:, None]
        last = grid.searchsorted(times, "right") - 1
        added = correction.rolled_out(linear[on_grid[:-1]], means)[last]
        # A time within a step gets its share of a step under the inputs so far.
        if (within := np.flatnonzero(times > grid[last])).size:
            before, since = on_grid[last[within]], (times - grid[last])[within, None]
            means, own = (areas[wanted[within]] - areas[before]) / since, added[within]
            after = own @ stable.T + correction.forcing(np.hstack([linear[before] + own, means]))
            added[within] += since / self.step * (after - own)
        return linear[wanted] + added

    def state_space(self, response: Response) -> None:
        return None


@dataclass(frozen=True)
class PolynomialForm(Form):
    """The choices in a fit with nonlinear terms, which has no delays.

    Attributes:
        coupled: How many of the leading modes are multiplied with each other and with the inputs.
        order: The most factors in a product.
        weight: The penalty on the nonlinear terms is that on the others, divided by this.
    """

    coupled: int
    order: int
    weight: float

    def is_determined(self, runs: ReducedRuns) -> bool:
        count = self.coupled + runs.inputs.mixing.shape[1]
        most = min(MOST_PRODUCTS, runs.states[:, 1:, 0].size / 2)
        is_small = self.coupled <= self.rank and math.comb(count + self.order, count) <= most
        return is_small and super().is_determined(runs)

    def dynamics(self, runs: ReducedRuns, filled: np.ndarray, used: np.ndarray) -> LinearDynamics:
        values = np.concatenate([filled[:, :-1], runs.means[:, :, 0]], axis=-1)
        lifted = with_one(values)
        chosen = np.r_[: 1 + min(self.coupled, self.rank), 1 + self.rank : lifted.shape[-1]]
        factors = chosen[monomial_factors(len(chosen), self.order)[len(chosen) :].T]
        low, high = lifted.min(axis=(0, 1)), lifted.max(axis=(0, 1))
        box = np.array([low - MARGIN * (high - low), high + MARGIN * (high - low)])
        products = self.weight * lifted[..., factors].prod(axis=-2)
        feedback, effects = regressed_step(runs, self, filled, used, products)
        effects *= self.weight
        steps = np.tensordot(self.monomials(runs), feedback, 1)
        stable = np.array([Modes.of(each, runs.step, runs.span).step(runs.step) for each in steps])
        added = np.zeros_like(filled)
        for run, own in enumerate(stable):
            added[run, 1:] = Correction(own, steps[run] - own, effects, factors, box).forcing(
                values[run]
            )
        for step in range(1, len(runs.grid)):
            added[:, step] += np.einsum("mij,mj->mi", stable, added[:, step - 1])
        rest = runs.states[..., : self.rank] - interpolated(runs.grid, added, runs.times)
        linear = vars(with_gains(runs, self, feedback, rest))
        return PolynomialDynamics(**linear, effects=effects, factors=factors, box=box)
