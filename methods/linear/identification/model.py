"""The model that `dmdc`, and `opinf` with inputs, fit: dynamics on a POD basis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from methods.batch import Start, stacked
from methods.contract import Context, Query
from methods.linear.basis import Basis, BasisModel, pod_of
from methods.linear.identification.dynamics import LinearDynamics, Response
from methods.linear.identification.regression import Form, identified
from methods.linear.identification.runs import SAME_TIME, ReducedRuns
from methods.linear.identification.search import RANKS, chosen_form
from methods.linear.twins import without_twins
from methods.state_space import StateSpace
from problems.problem import Answer
from problems.signals import Signal
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class IdentifiedModel(BasisModel):
    """Dynamics on a POD basis, which answer for any signal and any horizon.

    One frame does not show the part of the state that delays hold. So the model remembers it for
    the end of each training run, from where a forecast goes on.

    Attributes:
        basis: The POD modes.
        dynamics: The dynamics of their coefficients.
        end_time: The last training time.
        ends: The training runs' last coefficients (m, r).
        hidden_ends: The rest of their last states (m, n), for `LinearDynamics.response`.
    """

    uses_initial = True

    dynamics: LinearDynamics
    end_time: float
    ends: np.ndarray
    hidden_ends: np.ndarray

    @classmethod
    def fit(
        cls, data: Trajectories, context: Context, rank: int | None, nonlinear: bool, **fixed: Any
    ) -> Self:
        """Choose a form on held-out training data, and fit it to all of it.

        Args:
            data: Runs with inputs.
            context: For its `progress`.
            rank: The number of modes, or None to choose it.
            nonlinear: Whether to try nonlinear terms.
            **fixed: Other fields of a Form, or None to choose them.
        """
        data = without_twins(data)
        basis, states = pod_of(data, rank or RANKS[-1])
        runs, fixed["rank"] = ReducedRuns.of(data, states), rank and basis.rank
        form = chosen_form(runs, runs.folds(data), fixed, nonlinear, context.progress)
        return cls.of(basis.starting_like(data), runs, form)

    @classmethod
    def of(cls, basis: Basis, runs: ReducedRuns, form: Form) -> Self:
        """Fit one form to runs on this basis."""
        dynamics, states = identified(runs, form), runs.states[..., : form.rank]
        responses = map(dynamics.response, runs.parameters, states[:, 0])
        hidden = np.array(list(map(Response.hidden_at_end, responses, runs.drives)))
        ends = float(runs.times[-1]), states[:, -1].copy(), hidden
        return cls(basis.leading(form.rank), dynamics, *ends)

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + self.dynamics.parameter_count

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        def run(parameters: np.ndarray, first: np.ndarray, signal: Signal) -> np.ndarray:
            response = self._response(parameters, first, start.time)
            return self.dynamics.coefficients(response, signal, start.time, times)

        def answer(
            parameters: np.ndarray, initial: np.ndarray, inputs: Sequence[Signal]
        ) -> np.ndarray:
            return stacked(list(map(run, parameters, self.basis.encode_states(initial), inputs)))

        return answer

    def state_space(self, query: Query) -> StateSpace | None:
        [first] = self.basis.encode_starts([query])
        form = self.dynamics.state_space(self._response(query.parameters, first, query.start_time))
        if form is None:
            return None
        modes = self.basis.modes.at(query.where).reshape(1 + self.basis.rank, -1).astype(float)
        shapes, mean = modes[:-1].T, modes[-1]
        return replace(form, C=shapes @ form.C, D=shapes @ form.D, y0=mean + shapes @ form.y0)

    def _response(self, parameters: np.ndarray, first: np.ndarray, time: float) -> Response:
        hidden = None
        if abs(time - self.end_time) < SAME_TIME * self.dynamics.step:
            hidden = self.hidden_ends[np.linalg.norm(self.ends - first, axis=1).argmin()]
        return self.dynamics.response(parameters, first.astype(float), hidden)
