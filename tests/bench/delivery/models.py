"""Small models whose answers are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from methods import Model
from methods.linear.pod_rbf import PodRBF
from methods.surrogate import Surrogate
from problems import Domain, Trajectories
from tests.methods.baseline_data import fit

TIMES = np.linspace(0, 2, 5)
ROD = Domain.grid({"x": np.linspace(0, 1, 11)})
NUS = np.linspace(0.1, 0.6, 6)[:, None]


def decay(mu, t, points):
    return [(1 + points.sum(axis=1)) * np.exp(-mu[0] * t)]


def evaluate(formula, mu, times, points):
    """`formula(mu, t, points)` lists the fields."""
    blank = np.zeros((len(times), len(points)))
    return np.stack([blank + field for field in formula(mu, np.c_[times], points)], axis=-1)


def runs_of(formula, domain=ROD, fields=("u",), designs=NUS, names=("nu",), steady=False, **more):
    times, designs = np.zeros(1) if steady else TIMES, np.array(designs, float)
    values = np.array([evaluate(formula, mu, times, domain.points) for mu in designs])
    return Trajectories(designs, times, values, domain, names, fields, steady=steady, **more)


@dataclass(frozen=True)
class Formula(Model):
    formula: Callable

    parameter_count = 0

    def predict(self, query):
        return evaluate(self.formula, query.parameters, query.times, query.where.points)


def exact(formula=decay, *arguments, **options):
    """A model that is the formula itself."""
    return Surrogate.of("formula", Formula(formula), runs_of(formula, *arguments, **options))


def fitted(formula=decay, *arguments, method=None, **options):
    data = runs_of(formula, *arguments, **options)
    return Surrogate.of("fitted", fit(method or PodRBF(), data), data)
