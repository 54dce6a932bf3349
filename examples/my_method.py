"""A method in one file: `rombench run rde --method examples/my_method.py:Polynomial:degree=4`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from methods import Context, Method, Model, Physics, Query, Search
from problems import Domain, Trajectories
from problems.solvers.resample import interpolation_matrix, resample


@dataclass(frozen=True)
class Polynomial(Method):
    takes = frozenset({"steady"})  # but no runs that differ in their initial states
    degree: Annotated[int, Search(1, 6)] = 3  # of a least-squares polynomial in the parameter

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        return None if len(data.parameter_names) == 1 else "it needs exactly one parameter"

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        inverse = np.linalg.pinv(np.vander(data.parameters[:, 0], self.degree + 1))
        return PolynomialModel(np.tensordot(inverse, data.values, axes=1), data.times, data.domain)


@dataclass(frozen=True)
class PolynomialModel(Model):
    coefficients: np.ndarray  # (degree + 1, times, points, fields)
    times: np.ndarray
    domain: Domain

    @property
    def parameter_count(self) -> int:
        return self.coefficients.size

    def predict(self, query: Query) -> np.ndarray:
        frames = np.polyval(self.coefficients, query.parameters[0])
        frames = np.tensordot(interpolation_matrix(self.times, query.times), frames, axes=1)
        return resample(frames, self.domain, query.where)
