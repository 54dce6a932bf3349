"""Dynamic mode decomposition with control (Proctor, Brunton and Kutz, 2016), in continuous time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from methods.batch import Start, stacked
from methods.contract import Context, Physics, Query
from methods.linear.basis import Basis, BasisMethod, BasisModel, pod_of
from methods.linear.identification.dynamics import LinearDynamics, Response
from methods.linear.identification.regression import Form, identified
from methods.linear.identification.runs import SAME_TIME, ReducedRuns
from methods.linear.identification.search import RANKS, best_form, ladders_for, relative_error
from methods.linear.twins import without_twins
from methods.options import Positive, Search
from methods.state_space import StateSpace
from problems.problem import Answer
from problems.signals import Signal
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class ControlledModel(BasisModel):
    """Linear dynamics on a POD basis, which answer exactly for any signal.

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
    def of(cls, basis: Basis, runs: ReducedRuns, form: Form) -> Self:
        """Fit one form to runs on this basis."""
        dynamics, states = identified(runs, form), runs.states[..., : form.rank]
        hidden = list(map(dynamics.hidden_at_end, runs.parameters, states[:, 0], runs.drives))
        ends = float(runs.times[-1]), states[:, -1].copy(), np.array(hidden)
        return cls(basis.leading(form.rank), dynamics, *ends)

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size + self.dynamics.parameter_count

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        def run(parameters: np.ndarray, first: np.ndarray, signal: Signal) -> np.ndarray:
            drive = self.dynamics.inputs.drive(signal, start.time, times)
            return self._response(parameters, first, start.time).coefficients(drive)

        def answer(
            parameters: np.ndarray, initial: np.ndarray, inputs: Sequence[Signal]
        ) -> np.ndarray:
            return stacked(list(map(run, parameters, self.basis.encode_states(initial), inputs)))

        return answer

    def state_space(self, query: Query) -> StateSpace:
        [first] = self.basis.encode_starts([query])
        form = self.dynamics.state_space(self._response(query.parameters, first, query.start_time))
        modes = self.basis.modes.at(query.where).reshape(1 + self.basis.rank, -1).astype(float)
        shapes, mean = modes[:-1].T, modes[-1]
        return replace(form, C=shapes @ form.C, D=shapes @ form.D, y0=mean + shapes @ form.y0)

    def _response(self, parameters: np.ndarray, first: np.ndarray, time: float) -> Response:
        hidden = None
        if abs(time - self.end_time) < SAME_TIME * self.dynamics.step:
            hidden = self.hidden_ends[np.linalg.norm(self.ends - first, axis=1).argmin()]
        return self.dynamics.response(parameters, first.astype(float), hidden)


@dataclass(frozen=True)
class DMDc(BasisMethod):
    """A stable linear system on the POD basis, from snapshots and signals alone.

    Each option that is None is chosen by simulating held-out training data.

    Attributes:
        rank: The number of modes.
        delays: How many consecutive frames the next one depends on. Data with few values in a
            frame needs more than 1.
        degree: The degree of the matrices, as polynomials in the parameters.
        penalty: The Tikhonov regulariser over the square root of the number of samples, for fields
            scaled to a variance of 1.
    """

    takes = frozenset({"free_starts", "inputs"})
    needs = frozenset({"two_frames", "inputs"})

    delays: Annotated[int | None, Meta(ge=1, le=64), Search(1, 16, log=True)] = None
    degree: Annotated[int | None, Meta(ge=0, le=8), Search(0, 4)] = None
    penalty: Annotated[Positive | None, Search(1e-8, 0.1, log=True)] = None

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if self.delays and len(data.times) < (needed := 2 * self.delays):
            return f"needs at least {needed} training frames, and has {len(data.times)}"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> ControlledModel:
        data = without_twins(data)
        basis, states = pod_of(data, self.rank or RANKS[-1])
        runs = ReducedRuns.of(data, states)
        fixed = {"delays": self.delays, "degree": self.degree, "penalty": self.penalty}
        ladders = ladders_for(runs, rank=self.rank and basis.rank, **fixed)
        error = partial(linear_error, runs)
        form, _ = best_form(Form, ladders, runs.folds(data), error, context.progress)
        return ControlledModel.of(basis.starting_like(data), runs, form)


def linear_error(runs: ReducedRuns, fold: ReducedRuns, form: Form) -> float:
    """The relative error on all runs of the linear dynamics of a part of them."""
    dynamics = identified(fold, form)
    cases = zip(runs.parameters, runs.states[:, 0, : form.rank], runs.halved_drives, strict=True)
    halved = [dynamics.response(mu, first).coefficients(drive) for mu, first, drive in cases]
    return relative_error(runs, np.array(halved))
