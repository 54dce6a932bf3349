"""The forecast that nothing changes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from methods.contract import STEPS_IN_TIME, Context, Method, Model, Query, streams
from problems.domain import Domain
from problems.solvers.resample import resample
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation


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

    def decline(self, data: Trajectories, equation: "Equation | None") -> str | None:
        return STEPS_IN_TIME if data.steady else None

    @streams
    def fit(self, data: Trajectories, equation: "Equation | None", context: Context) -> Model:
        return RepeatedState(data.domain)
