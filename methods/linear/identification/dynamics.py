"""Linear dynamics of POD coefficients in continuous time, for any parameters and signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from methods.linear.identification.inputs import Drive, InputScaling
from methods.linear.identification.modes import Modes, resting_state
from methods.linear.identification.parameters import ParameterTerms
from methods.linear.polynomials import with_one
from methods.state_space import StateSpace
from problems.signals import Signal
from problems.solvers.modal import modal_states

DRIFTING = 1e-3  # a pole times the training time, below which its equilibrium is out of reach


class Response(NamedTuple):
    """The dynamics at one parameter value, from one state.

    Attributes:
        feedback: The step (n, r), as `Modes.of` takes it.
        modes: Its j modes.
        forcing: The effect (j, 1 + v) of a Drive's inputs on the modes' rates of change.
        direct: Their direct effect (r, 1 + v) on the coefficients.
        first: The modes (j,) at the start.
    """

    feedback: np.ndarray
    modes: Modes
    forcing: np.ndarray
    direct: np.ndarray
    first: np.ndarray

    def states(self, drive: Drive) -> np.ndarray:
        """The states (k, n), less the direct effect of the inputs."""
        starts, ends = self.forcing @ drive.starts, self.forcing @ drive.ends
        states = modal_states(self.modes.rates, drive.steps, starts, ends, self.first)
        return (self.modes.right @ states.take(drive.edges, axis=1)).real.T

    def coefficients(self, drive: Drive) -> np.ndarray:
        """The POD coefficients (k, r)."""
        return self.states(drive)[:, : len(self.direct)] + drive.values @ self.direct.T

    def hidden_at_end(self, drive: Drive) -> np.ndarray:
        """What the last state (n,) holds beyond the resting state of its coefficients."""
        state = self.states(drive)[-1]
        last = state[: len(self.direct)] + self.direct @ drive.values[-1]
        return state - resting_state(self.feedback, last)


@dataclass(frozen=True, eq=False)
class LinearDynamics:
    """A step of r coefficients with n states, whose matrices are polynomials in the parameters.

    The first axis of each matrix is for the monomials.

    Attributes:
        terms: The t monomials.
        inputs: The inputs' scaling, which leaves v of them.
        step: The length of the step.
        span: The length of the training runs.
        feedback: The step (t, n, r), as `Modes.of` takes it.
        forcing: What 1 and each input, held for a step, add to the state (t, n, 1 + v).
        direct: What they add to the coefficients at once (t, r, 1 + v).
        starting: What 1 and each first coefficient add to the resting state (t, n, 1 + r).
    """

    terms: ParameterTerms
    inputs: InputScaling
    step: float
    span: float
    feedback: np.ndarray
    forcing: np.ndarray
    direct: np.ndarray
    starting: np.ndarray

    @property
    def parameter_count(self) -> int:
        return sum(int(np.count_nonzero(each)) for each in self._matrices)

    @property
    def _matrices(self) -> tuple[np.ndarray, ...]:
        return self.feedback, self.forcing, self.direct, self.starting

    def response(
        self, parameters: np.ndarray, first: np.ndarray, hidden: np.ndarray | None = None
    ) -> Response:
        """The dynamics at some parameters (p,).

        Args:
            parameters: The parameter values.
            first: The coefficients (r,) at the start.
            hidden: What to add to their resting state (n,), if that is known.
        """
        terms = self.terms.at(parameters)
        feedback, forcing, direct, starting = (
            (terms @ each.reshape(len(terms), -1)).reshape(each.shape[1:])
            for each in self._matrices
        )
        hidden = starting @ with_one(first) if hidden is None else hidden
        modes = Modes.of(feedback, self.step, self.span)
        state = modes.left @ (resting_state(feedback, first) + hidden)
        return Response(
            feedback, modes, modes.gains[:, None] * (modes.left @ forcing), direct, state
        )

    def coefficients(
        self, response: Response, signal: Signal, start: float, times: np.ndarray
    ) -> np.ndarray:
        """The POD coefficients (k, r) of a response that begins at `start`."""
        return response.coefficients(self.inputs.drive(signal, start, times))

    def state_space(self, response: Response) -> StateSpace | None:
        """The real form of a response, whose outputs are the coefficients.

        The states count from the equilibrium under the mean inputs. An integrator has none, so a
        further state, which stays at 1, then carries the constant forcing.
        """
        rates, right = response.modes.rates, response.modes.right[: len(response.direct)]
        constant, first = response.forcing[:, 0], response.first
        drifts = bool(np.abs(rates).min() * self.span < DRIFTING)
        rest = np.zeros_like(constant) if drifts else -constant / rates
        kept = np.append(np.ones(len(rates), bool), rates.imag != 0)

        def real(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values.real, values.imag])[kept]

        A = real(np.hstack([np.diag(rates), np.diag(1j * rates)]))[:, kept]
        B = real(response.forcing[:, 1:]) @ self.inputs.mixing.T
        C, x0 = real(right.conj().T).T, real(first - rest)
        if drifts:
            A = np.pad(np.column_stack([A, real(constant)]), ((0, 1), (0, 0)))
            B, C, x0 = np.pad(B, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1))), np.append(x0, 1)
        D = response.direct[:, 1:] @ self.inputs.mixing.T
        return StateSpace(A, B, C, D, x0, self.inputs.mean, (right @ rest).real)
