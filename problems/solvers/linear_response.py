"""Solvers for the outputs of a linear system, from a state of zero."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import factorial

import numpy as np
from scipy import linalg

from problems.domain import Domain
from problems.matrices import Matrices, factorised
from problems.problem import Answer
from problems.signals import Signal
from problems.solvers.batch import BatchSolver, as_solver, gaps_after, run_by_run

# Takes steps of one length: from a state, and the inputs and their rise in each step (j, 2 q), to
# the last state and C x after each step (j, o).
Stepper = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

STEPS_AT_ONCE = 256
SAME_STEP = 1e-9  # relative; steps that differ by less share their matrices


@dataclass(frozen=True, eq=False)
class Modes:
    """A system as a' = poles a + drive u and y = Re(outputs a), with one of each conjugate pair."""

    poles: np.ndarray
    drive: np.ndarray
    outputs: np.ndarray
    condition: float

    @classmethod
    def of(cls, dynamics: np.ndarray, drive: np.ndarray, outputs: np.ndarray) -> "Modes":
        dynamics, (units, _) = linalg.matrix_balance(dynamics, permute=False, separate=True)
        poles, vectors = np.linalg.eig(dynamics)
        weights, *_, values = np.linalg.lstsq(vectors, drive / units[:, None])
        outputs, kept = outputs * units @ vectors * (1 + (poles.imag > 0)), poles.imag >= 0
        condition = values[0] / max(values[-1], 1e-300)
        return cls(poles[kept], weights[kept], outputs[:, kept], float(condition))


@dataclass(frozen=True, eq=False)
class ResponseSolver(BatchSolver):
    """Steps from each corner of the signal, or frame, to the next."""

    system: Matrices

    @abstractmethod
    def stepper(self, step: float) -> Stepper:
        """Prepare for steps of this length."""

    @property
    def states(self) -> int:
        return self.system.size

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        @lru_cache(maxsize=4)
        def stepper(kind: float) -> Stepper:
            return self.stepper(float(np.exp(kind * SAME_STEP)))

        def kinds_of(steps: np.ndarray) -> np.ndarray:
            return np.round(np.log(steps) / SAME_STEP)

        gaps = gaps_after(0.0, times)
        for kind in kinds_of(gaps[gaps > 0][-1:]):  # the frames' own step is prepared now
            stepper(kind)
        direct, shape = self.system.D, (len(times), where.size, len(self.system.D))

        def solve_one(mu: np.ndarray, signal: Signal) -> np.ndarray:
            edges, firsts, lasts = signal.pieces(np.union1d(0.0, times))
            drive, kinds = np.hstack([firsts, lasts - firsts]), kinds_of(np.diff(edges))
            changes = np.flatnonzero(np.diff(kinds)) + 1
            cuts = sorted({*changes, *range(0, len(kinds), STEPS_AT_ONCE), len(kinds)})
            state, values = np.zeros(self.states), np.zeros((len(edges), len(direct)))
            for first, last in pairwise(cuts):
                state, values[first + 1 : last + 1] = stepper(kinds[first])(
                    state, drive[first:last]
                )
            values = values[np.searchsorted(edges, times)] + signal.at(times) @ direct.T
            return np.repeat(values[:, None], where.size, axis=1)

        return run_by_run(solve_one, shape, "float64")


@dataclass(frozen=True, eq=False)
class Diagonalised(ResponseSolver):
    """Exact steps of all the modes of a small system, which are found once."""

    modes: Modes
    label = "all modes, exact"

    @property
    def states(self) -> int:
        return len(self.modes.poles)

    def stepper(self, step: float) -> Stepper:
        modes = self.modes
        flows = _flows(step * modes.poles[:, None, None], np.full((self.states, 1, 1), step))[:, 0]
        decay, gain = flows[:, 0].copy(), np.vstack([modes.drive.T * flows[:, k] for k in (1, 2)])

        def advance(state: np.ndarray, drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            states = drive @ gain
            for following in states:
                following += decay * state
                state = following
            return state, (states @ modes.outputs.T).real

        return advance


@dataclass(frozen=True, eq=False)
class Exponential(ResponseSolver):
    """Exact steps of a small system, by its matrix exponential."""

    label = "matrix exponential, exact"

    def stepper(self, step: float) -> Stepper:
        dynamics, drive = self.system.explicit
        flow, gain = map(np.array, np.hsplit(_flows(step * dynamics, step * drive), [self.states]))

        def advance(state: np.ndarray, drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            states = drive @ gain.T
            for following in states:
                following += flow @ state
                state = following
            return state, states @ self.system.C.T

        return advance


@dataclass(frozen=True, eq=False)
class Pade(ResponseSolver):
    """The L-stable Padé approximant of the exponential, of order 2 degree - 1.

    Each pair of its poles takes one sparse LU, and one solve a step.
    """

    degree: int = 2
    substeps: int = 1

    @property
    def label(self) -> str:
        return f"Padé order {2 * self.degree - 1}, {self.substeps} a frame"

    def stepper(self, step: float) -> Stepper:
        system, step, count = self.system, step / self.substeps, self.substeps
        solves = [
            (pole, weight, factorised(step * system.A - pole * system.E).solve)
            for pole, weight in self._fractions
        ]
        mass, gain = system.E.tocsr(), step * system.B

        def advance(state: np.ndarray, drive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            firsts, rises = np.hsplit(drive, 2)
            values = np.empty((len(drive), len(system.C)))
            for first, rise, value in zip(firsts, rises / count, values, strict=True):
                for done in range(count):
                    inertia, now, slope = mass @ state, gain @ (first + done * rise), gain @ rise
                    state = np.zeros_like(state)
                    for pole, weight, solve in solves:
                        state += (weight * solve(inertia + (now + slope / pole) / pole)).real
                value[:] = system.C @ state
            return state, values

        return advance

    @cached_property
    def _fractions(self) -> Sequence[tuple[complex, complex]]:
        """The approximant as the real part of the sum of weight / (z - pole)."""

        def polynomial(degree: int, sign: int) -> np.polynomial.Polynomial:
            top = 2 * self.degree - 1
            return np.polynomial.Polynomial(
                [
                    sign**k
                    * factorial(top - k)
                    * factorial(degree)
                    / factorial(k)
                    / factorial(degree - k)
                    for k in range(degree + 1)
                ]
            )

        above, below = polynomial(self.degree - 1, 1), polynomial(self.degree, -1)
        return [
            (
                pole if pole.imag else pole.real,
                (1 + (pole.imag > 0)) * above(pole) / below.deriv()(pole),
            )
            for pole in below.roots().tolist()
            if pole.imag >= 0
        ]


def _flows(dynamics: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """Return the maps (..., n, n + 2 q) of a step of 1, from a state, the inputs and their rise."""
    *batch, size, inputs = drive.shape
    joint = np.zeros((*batch, size + 2 * inputs, size + 2 * inputs), dynamics.dtype)
    joint[..., :size, :size], joint[..., :size, size : size + inputs] = dynamics, drive
    joint[..., size : size + inputs, size + inputs :] = np.eye(inputs)
    return linalg.expm(joint)[..., :size, :]
