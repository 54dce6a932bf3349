"""From a linear step in time to stable poles in continuous time."""

from typing import NamedTuple, Self

import numpy as np

FASTEST = 30.0  # the decay in one step, as an exponent, that stands for an eigenvalue of zero
SLIGHT = 0.05  # the growth over the training time, as an exponent, that an integrator may show


class Modes(NamedTuple):
    """A state x (n,) as the real part of `right @ z`, where each of the j modes has z' = rate z.

    One mode stands for each conjugate pair. A negative eigenvalue of the step is a mode that turns
    by half a circle in each step.

    Attributes:
        rates: The complex poles (j,). None has a positive real part.
        right: The map (n, j) from the modes to the state.
        left: The map (j, n) from the state to the modes.
        gains: The constant forcing (j,) that adds 1 to a mode in one step.
    """

    rates: np.ndarray
    right: np.ndarray
    left: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, feedback: np.ndarray, step: float, span: float) -> Self:
        """Decompose a step, and mirror its growing modes into decaying ones.

        Slight growth is taken off all the poles instead. The two poles of a double integrator
        split by rounding, and mirroring one onto the other would undo their coupling.

        Args:
            feedback: The effects (n, r) of r values on the next n / r steps. The state is these
                values, followed by what the past adds to each later step.
            step: The length of a step.
            span: The length of the training runs.
        """
        size, rank = feedback.shape
        matrix = np.eye(size, k=rank)
        matrix[:, :rank] = feedback
        factors, right = np.linalg.eig(matrix)
        kept = factors.imag >= 0
        factors, left = factors[kept], np.linalg.inv(right)[kept]
        growth = np.log(np.maximum(np.abs(factors), np.exp(-FASTEST)))
        growth -= growth.max(initial=0, where=growth < SLIGHT * step / span)
        exponents = -np.abs(growth) + 1j * np.abs(np.angle(factors))
        changes = np.expm1(exponents)
        gains = np.divide(exponents, changes, out=np.ones_like(changes), where=changes != 0)
        return cls(exponents / step, right[:, kept] * (1 + (factors.imag > 0)), left, gains / step)

    def step(self, length: float) -> np.ndarray:
        """The map (n, n) from a state to the one so much later, without inputs."""
        return ((self.right * np.exp(self.rates * length)) @ self.left).real


def resting_state(feedback: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The state (n,) of that step after the values (r,) have stood still."""
    later = (feedback @ values).reshape(-1, len(values))[:0:-1].cumsum(axis=0)[::-1]
    return np.append(values, later)
