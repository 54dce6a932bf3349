"""Models that project a discrete system with inputs. They answer for any signal and horizon."""

import decimal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from methods.batch import BatchModel, Start, stacked
from methods.contract import PredictionError, Query
from methods.linear.basis import BasisModel
from methods.linear.deim import rest_of_states
from methods.linear.sampled import Sampled
from methods.state_space import StateSpace
from problems.domain import Domain
from problems.problem import Answer
from problems.signals import Signal
from problems.system import DiscreteSystem

MOST_STEPS = 10**6  # of a system with a rest, whose steps are taken one by one
GROWTH = 1e3  # over the largest training state, at which an integration has diverged


@dataclass(frozen=True, eq=False)
class ReducedTerms:
    """a' = A a + B u + c, for r states and q inputs.

    Attributes:
        terms: What each term adds to [A, B, c] (terms, r, r + q + 1).
        system: The system, if its coefficients or its rest are needed.
        error_bound: A bound on the H-infinity norm of the error from the inputs to the system's
            outputs, if the method gives one.
    """

    terms: np.ndarray
    system: DiscreteSystem | None
    error_bound: float | None = None

    @classmethod
    def of(cls, terms: np.ndarray, system: DiscreteSystem) -> "ReducedTerms":
        """Keep the system only if it is needed, so that a saved model may do without it."""
        if system.rest or system.is_parametric:
            return cls(terms, system)
        return cls(terms.sum(axis=0, keepdims=True), None)

    @property
    def rank(self) -> int:
        return self.terms.shape[1]

    @property
    def remark(self) -> str | None:
        if self.error_bound is None:
            return None
        bound = float(decimal.Context(4, decimal.ROUND_UP).create_decimal(self.error_bound))
        return f"with {self.rank} states, its outputs' H-infinity error is at most {bound:g}"

    def form(self, mu: np.ndarray, first: np.ndarray) -> StateSpace:
        """Return the form with no outputs. A constant c takes one more state, which stays 1."""
        rank = self.rank
        factors = self.system.coefficients(mu) if self.system else np.ones(1)
        total = (factors @ self.terms.reshape(len(factors), -1)).reshape(rank, -1)
        matrix, drive = total[:, :rank], total[:, rank:-1]
        if total[:, -1].any():
            matrix = np.pad(np.hstack([matrix, total[:, -1:]]), [(0, 1), (0, 0)])
            drive, first = np.pad(drive, [(0, 1), (0, 0)]), np.append(first, 1.0)
        zeros = np.zeros(drive.shape[1])
        return StateSpace(matrix, drive, matrix[:0], drive[:0], first, zeros, zeros[:0])

    def is_stable(self, mu: np.ndarray) -> bool:
        """Tell whether all poles of A lie to the left of the imaginary axis."""
        matrix = self.form(mu, np.zeros(self.rank)).A[: self.rank, : self.rank]
        return bool(np.linalg.eigvals(matrix).real.max() < 0)

    def with_outputs(self, form: StateSpace, modes: np.ndarray, **others: np.ndarray) -> StateSpace:
        """Return a form whose outputs combine the modes (r, n, c)."""
        outputs = np.zeros((modes[0].size, len(form.x0)))
        outputs[:, : self.rank] = modes.reshape(self.rank, -1).T
        zeros = {"D": np.zeros((len(outputs), len(form.u0))), "y0": np.zeros(len(outputs))}
        return replace(form, C=outputs, **zeros | others)


@dataclass(frozen=True, eq=False)
class DrivenModel(BasisModel):
    """u = offset + V a, with a' = A a + B inputs + c + P rest(u). Without a rest, it is exact.

    Attributes:
        basis: The modes V, centred on the offset.
        reduced: A, B and c.
        size: The norm of the largest training state.
        offset_time: The time at which all training runs are at the offset, if they are.
        projector: P (r, d); None if there is no rest.
        rows: The d rows of the rest that are evaluated; None for all.
    """

    uses_initial = True

    reduced: ReducedTerms
    size: float
    offset_time: float | None
    projector: np.ndarray | None = None
    rows: np.ndarray | None = None

    @property
    def parameter_count(self) -> int:
        arrays = (self.basis.modes.values, self.reduced.terms, self.projector)
        return sum(array.size for array in arrays if array is not None)

    @property
    def precision(self) -> str:
        return self.reduced.terms.dtype.name

    @property
    def error_bound(self) -> float | None:
        return self.reduced.error_bound

    @property
    def remark(self) -> str | None:
        return self.reduced.remark

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        def solve_one(mu: np.ndarray, state: np.ndarray, signal: Signal) -> np.ndarray:
            form = self.reduced.form(mu, self._first(state, start))
            with np.errstate(over="ignore", invalid="ignore"):
                if self.projector is None:
                    states = form.states(signal, start.time, times)
                else:
                    states = self._march(form, mu, signal, start.time, times)
            is_large = not np.abs(states).max() <= GROWTH * max(self.size, np.abs(form.x0).max())
            if is_large and not (self.projector is None and self.reduced.is_stable(mu)):
                raise PredictionError(
                    f"the reduced model of rank {self.latent_dim} diverged before "
                    f"t = {times[-1]:g}; try another rank"
                )
            return states[:, : self.latent_dim]

        return lambda *batch, inputs: stacked(list(map(solve_one, *batch, inputs)))

    def state_space(self, query: Query) -> StateSpace | None:
        if self.projector is not None:
            return None
        first = self._first(query.initial, Start(query.start_time, query.custom_initial))
        form, modes = self.reduced.form(query.parameters, first), self.basis.modes.at(query.where)
        return self.reduced.with_outputs(form, modes[:-1], y0=modes[-1].ravel().astype(float))

    def _first(self, state: np.ndarray, start: Start) -> np.ndarray:
        if start.is_custom or start.time != self.offset_time:
            return self.basis.encode(state).astype(float)
        return np.zeros(self.latent_dim)

    def _march(
        self, form: StateSpace, mu: np.ndarray, signal: Signal, start: float, times: np.ndarray
    ) -> np.ndarray:
        """Take Cox and Matthews' second-order exponential steps, with the rest as more inputs."""
        assert self.reduced.system and self.projector is not None
        coarse = signal.pieces(np.union1d(start, times))[0]
        counts = np.ceil(np.diff(coarse) / self.reduced.system.step * (1 - 1e-6))
        if counts.sum() > MOST_STEPS + len(counts):
            raise PredictionError(f"t = {times[-1]:g} is over {MOST_STEPS:,} steps away")
        knots = np.cumsum([0, *counts])
        edges, firsts, lasts = signal.pieces(np.interp(np.arange(knots[-1] + 1), knots, coarse))

        rank, rest, projector = self.latent_dim, self._rest, self.projector
        forced = replace(form, B=np.hstack([form.B, np.eye(len(form.x0), rank)]))
        states = np.empty((len(edges), len(form.x0)))
        states[0] = state = form.x0
        steps = zip(forced.flows(np.diff(edges)), edges, edges[1:], firsts, lasts, strict=False)
        for count, (flow, begin, end, first, last) in enumerate(steps, 1):
            force = projector @ rest(state[:rank], begin, mu, first)
            guess = flow[:, :-rank] @ np.concatenate([state, first, force, last - first])
            rise = projector @ rest(guess[:rank], end, mu, last) - force
            states[count] = state = guess + flow[:, -rank:] @ rise
        return states[np.searchsorted(edges, times)]

    @cached_property
    def _rest(self) -> Callable[..., np.ndarray]:
        assert self.reduced.system
        modes = self.basis.modes.values.reshape(self.latent_dim + 1, -1)
        return rest_of_states(self.reduced.system, self.rows, modes[:-1], modes[-1])


@dataclass(frozen=True, eq=False)
class OutputModel(BatchModel):
    """The frames are the outputs C a + D inputs of a hidden state, which starts at zero.

    Attributes:
        readout: The columns of C and then of D, as frames (r + q, n, c).
        reduced: The dynamics of the state.
        first_time: When it starts.
    """

    forecasts = True

    readout: Sampled
    reduced: ReducedTerms
    first_time: float

    @property
    def parameter_count(self) -> int:
        return self.readout.values.size + self.reduced.terms.size

    @property
    def latent_dim(self) -> int:
        return self.reduced.rank

    @property
    def error_bound(self) -> float | None:
        return self.reduced.error_bound

    @property
    def remark(self) -> str | None:
        return self.reduced.remark

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        def solve_one(mu: np.ndarray, signal: Signal) -> np.ndarray:
            return self._form(mu).states(signal, self.first_time, times)[:, : self.latent_dim]

        return lambda parameters, inputs: stacked(list(map(solve_one, parameters, inputs)))

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        latent = self.prepare_latent(times, start)

        def answer(parameters: np.ndarray, inputs: Sequence[Signal]) -> np.ndarray:
            given = stacked([signal.at(times) for signal in inputs])
            return self.readout.combine(np.dstack([latent(parameters, inputs), given]), where)

        return answer

    def state_space(self, query: Query) -> StateSpace:
        modes, direct = np.split(self.readout.at(query.where), [self.latent_dim])
        form = self._form(query.parameters)
        return self.reduced.with_outputs(form, modes, D=direct.reshape(len(direct), -1).T)

    def _form(self, mu: np.ndarray) -> StateSpace:
        return self.reduced.form(mu, np.zeros(self.latent_dim))
