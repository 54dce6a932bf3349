"""The state-space form of a linear model, through which it is simulated and exported."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from problems.signals import Signal
from problems.storage.lazy import slices

PIECES_AT_ONCE = 2**22  # values in the exponentials that are held at a time
SAME_STEP = 1e-10  # relative; steps that differ by less share an exponential


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = A x + B (u - u0) and y = y0 + C x + D (u - u0), for r states and q inputs.

    The outputs y are a frame (n, c), flattened to s = n c values.

    Attributes:
        A: The dynamics (r, r).
        B: The effect of the inputs on the state (r, q).
        C: The effect of the state on the outputs (s, r).
        D: The direct effect of the inputs on the outputs (s, q).
        x0: The state at the start (r,).
        u0: The offsets of the inputs (q,).
        y0: The offsets of the outputs (s,).
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    x0: np.ndarray
    u0: np.ndarray
    y0: np.ndarray

    def outputs(self, signal: Signal, start: float, times: np.ndarray) -> np.ndarray:
        """The outputs (k, s) under a signal.

        Args:
            signal: The inputs, in the order of the columns of B.
            start: The time of `x0`.
            times: The increasing times to answer at (k,), none before `start`.
        """
        direct = (signal.at(times) - self.u0) @ self.D.T
        return self.y0 + self.states(signal, start, times) @ self.C.T + direct

    def states(self, signal: Signal, start: float, times: np.ndarray) -> np.ndarray:
        """The states (k, r) under a signal, without an error from time steps.

        Args:
            signal: The inputs, in the order of the columns of B.
            start: The time of `x0`.
            times: The increasing times to answer at (k,), none before `start`.
        """
        edges, starts, ends = signal.pieces(np.union1d(start, times))
        steps, size = np.diff(edges), len(self.x0)
        drive = np.hstack([starts - self.u0, ends - starts])
        states = np.empty((len(edges), size + drive.shape[1]))
        states[0, :size], states[:-1, size:] = self.x0, drive
        for flow, state, following in zip(
            self.flows(steps), states, states[1:, :size], strict=False
        ):
            np.dot(flow, state, out=following)
        return states[np.searchsorted(edges, times), :size]

    def flows(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        """Yield for each step the map (r, r + 2 q) from the state, the inputs and their rise.

        Args:
            steps: The lengths of steps, over each of which the inputs are a straight line.
        """
        size, inputs = self.B.shape
        for block in slices(len(steps), (size + 2 * inputs) ** 2, PIECES_AT_ONCE):
            rounded = np.round(np.log(steps[block]) / SAME_STEP)
            _, firsts, kinds = np.unique(rounded, return_index=True, return_inverse=True)
            yield from map(list(self._flows(steps[block][firsts])).__getitem__, kinds.tolist())

    def _flows(self, steps: np.ndarray) -> np.ndarray:
        """Return, for each step, the map from a state, the inputs and their rise to the next."""
        from scipy.linalg import expm

        size, inputs = self.B.shape
        joint = np.zeros((len(steps), size + 2 * inputs, size + 2 * inputs))
        joint[:, :size, : size + inputs] = steps[:, None, None] * np.hstack([self.A, self.B])
        joint[:, size : size + inputs, size + inputs :] = np.eye(inputs)
        return expm(joint)[:, :size]
