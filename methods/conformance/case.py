"""A small problem to check a method on: how the method is fitted to it, and what it is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from methods.answers import answer, checked
from methods.contract import Context, Fitted, Method, Model, Physics, Projection, Query, unmet_need
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class Case:
    """Easy runs, of which one is never trained on.

    Attributes:
        name: What the messages call it.
        data: All the runs.
        equation: The Equation or the DiscreteSystem that they follow, or None.
        held_out: The index of the run to predict.
    """

    name: str
    data: Trajectories
    equation: Any
    held_out: int

    def training(self) -> Trajectories:
        """The other runs; a single run must serve for both."""
        others = [run for run in range(len(self.data.values)) if run != self.held_out]
        return self.data.select(others or None)

    @property
    def query(self) -> Query:
        """The question whose answer is `truth`."""
        data, run = self.data, self.held_out
        start, times = data.starts().values[run, 0], data.times[self._frames]
        mu, signal = data.parameters[run], data.signal(run)
        return Query(mu, 0.0, start, times, data.domain, data.free_starts, signal)

    @property
    def truth(self) -> np.ndarray:
        """The frames (k, n, c) of the held-out run that a query is not given."""
        return self.data.values[self.held_out, self._frames]

    @property
    def deviations(self) -> np.ndarray:
        """Each field's standard deviation (c,) in `truth`."""
        return self.truth.std(axis=(0, 1), dtype=float)

    def refusal(self, method: Method) -> str | None:
        """Why the method does not apply to the training runs, or None."""
        training = self.training()
        return unmet_need(method, training, self.equation) or method.decline(
            training, self.equation
        )

    def fit(self, method: Method, seed: int = 0) -> Fitted:
        """The method's model of the training runs."""
        return fit_with_prerequisite(method, self.training(), self.equation, seed)

    def respond(self, model: Fitted) -> np.ndarray:
        """A model's prediction of `truth`, or a bound's projection of it."""
        if isinstance(model, Projection):
            return checked(model.project(self.truth), self.truth.shape)
        assert isinstance(model, Model)
        return answer(model, self.query)

    @property
    def _frames(self) -> slice:
        return slice(0 if self.data.steady else 1, None)


def fit_with_prerequisite(
    method: Method, data: Trajectories, equation: Physics, seed: int = 0
) -> Fitted:
    """Fit in this process, with no cache.

    Args:
        method: The method. Its prerequisite, if it has one, is fitted first.
        data: The training data.
        equation: The problem's equation, or None.
        seed: The seed of both fits.

    Returns:
        What the method's `fit` returns.
    """
    earlier = method.prerequisite()
    prerequisite = fit_with_prerequisite(earlier, data, equation, seed) if earlier else None
    return method.fit(data, equation, Context(seed, prerequisite=prerequisite))
