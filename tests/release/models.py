"""What the stored models of every method are asked, and the problem that one of them names."""

from pathlib import Path
from typing import Any

import numpy as np

from methods import Model
from methods.surrogate import load_model
from problems import DiscreteSystem, Domain, Problem, Term, Trajectories


class Rod(Problem):
    """u_t = k u_xx + 1 between walls at 20, by backward Euler."""

    name = "rod"

    @property
    def system(self) -> DiscreteSystem:
        inside = np.pad(np.ones(10), 1)
        second = inside[:, None] * (np.eye(12, k=-1) - 2 * np.eye(12) + np.eye(12, k=1))
        terms = [Term(10 * second, lambda mu: mu[0]), Term(inside)]
        return DiscreteSystem(type(self), 0.1, "backward-euler", terms=terms)

    def trajectories(self) -> Trajectories:
        conduction, heat = (term.array for term in self.system.terms)
        k, values = np.linspace(0.5, 1.5, 5), np.full((5, 6, 12), 20.0)
        for run, matrix in zip(
            values, np.eye(12) - 0.1 * k[:, None, None] * conduction, strict=True
        ):
            for frame in range(1, 6):
                run[frame] = np.linalg.solve(matrix, run[frame - 1] + 0.1 * heat)
        line = Domain.grid({"x": np.linspace(0, 5.5, 12)})
        return Trajectories(k[:, None], np.arange(6) / 10, values[..., None], line, ("k",), ("u",))


def answers(path: Path) -> dict[str, Any]:
    """A model's fields between its runs, frames and points, and what else it knows."""
    surrogate = load_model(path)
    model, frames = surrogate.model, surrogate.first_frames
    signal = frames.signal(0)
    if not isinstance(model, Model):
        fields = model.project(frames.values[0] * [1.01, 0.99])
    else:
        fields = surrogate.predict(0.9, [0.15, 0.4], [0.5, 2.0, 4.0], inputs=signal).values
    found = {"fields": fields.reshape(-1, fields.shape[-1]).tolist()}
    if isinstance(model, Model) and model.uses_initial:
        own = surrogate.predict(
            0.9, [0.4], [0.5, 2.0, 4.0], initial=frames.values[1, 0], inputs=signal
        )
        found["from_a_state"] = own.values[0, 0].tolist()
    if surrogate.estimate:
        found["estimated_error"] = [surrogate.estimated_error(mu) for mu in (0.5, 0.6, 0.9, 1.7)]
    if surrogate.estimate and surrogate.estimate.fields:
        errors = surrogate.errors([0.6, 0.9], [0.15, 0.4], surrogate.quantities)
        found["errors"] = np.hstack([each.ravel() for each in errors.values()]).tolist()
    return {**found, "quantities": list(surrogate.quantities)}
