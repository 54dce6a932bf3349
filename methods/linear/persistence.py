"""The forecast that nothing changes."""

from dataclasses import dataclass

import numpy as np

from methods.contract import Context, Method, Model, Physics, Query, streams
from problems.domain import Domain
from problems.solvers.resample import resample
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class RepeatedState(Model):
    domain: Domain

    uses_initial = True

    @property
    def parameter_count(self) -> int:
        return 0

    def predict(self, query: Query) -> np.ndarray:
        state = resample(query.initial, self.domain, query.where)
        return np.repeat(state[None], len(query.times), axis=0)


@dataclass(frozen=True)
class Persistence(Method):
    """Repeats the frame that a query starts from. A model that errs as much has learned nothing."""

    takes = frozenset({"free_starts"})

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        return RepeatedState(data.domain)
