"""Fixed steps in time, by forward Euler, backward Euler or second-order backward differences."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from problems.solvers.resample import interpolation_matrix
from problems.system import Scheme

# Given a gain, `advance(base, guess, time)`: the solution u of M (u - base) = gain f at that time.
StepMaker = Callable[[float], Callable[[np.ndarray, np.ndarray, float], np.ndarray]]

ON_A_STEP = 1e-3  # of a step; a time this near to one is that step's


@dataclass(frozen=True, eq=False)
class Stops:
    """The steps at which states are kept. A time between two steps is interpolated linearly.

    Attributes:
        step: The length of a step.
        counts: The increasing numbers (s,) of those steps. The start is number 0.
        weights: From their states to those at the times (k, s); None if they are the same.
    """

    step: float
    counts: list[int]
    weights: np.ndarray | None

    @classmethod
    def of(cls, elapsed: np.ndarray, step: float) -> Self:
        places = np.asarray(elapsed, float) / step
        places = np.where(np.abs(places - places.round()) < ON_A_STEP, places.round(), places)
        counts = np.union1d(np.floor(places), np.ceil(places))
        weights = None if np.array_equal(counts, places) else interpolation_matrix(counts, places)
        return cls(step, counts.astype(int).tolist(), weights)

    def __len__(self) -> int:
        """The number of times."""
        return len(self.counts if self.weights is None else self.weights)

    def at_times(self, states: np.ndarray) -> np.ndarray:
        """Interpolate states (s, ...) at the stops to those (k, ...) at the times."""
        if self.weights is None:
            return states
        return np.tensordot(self.weights.astype(states.dtype), states, 1)


def march(scheme: Scheme, stepper: StepMaker, start: np.ndarray, stops: Stops) -> np.ndarray:
    """The states (k, ...) at the times of `stops`."""
    wanted = set(stops.counts)
    states = zip(
        range(stops.counts[-1] + 1), _steps(scheme, stepper, start, stops.step), strict=False
    )
    return stops.at_times(np.array([state for count, state in states if count in wanted]))


def _steps(
    scheme: Scheme, stepper: StepMaker, start: np.ndarray, step: float
) -> Iterator[np.ndarray]:
    """The start, and then each step's state. The first step of BDF2 is backward Euler's."""
    yield start
    advance, lag = stepper(step), int(scheme == "euler")
    before, state = start, advance(start, start, (1 - lag) * step)
    if scheme == "bdf2":
        advance = stepper(2 / 3 * step)
    for count in itertools.count(2):
        yield state
        base = guess = state
        if scheme == "bdf2":
            change = state - before
            base, guess = state + change / 3, state + change
        before, state = state, advance(base, guess, (count - lag) * step)


def between_steps(positions: np.ndarray, states: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the states after increasing numbers of steps; linear between whole ones."""
    taken, earlier = 0, next(states)
    later = earlier
    for position in positions.round(6).tolist():
        while taken < position:
            taken, earlier, later = taken + 1, later, next(states)
        yield later + (taken - position) * (earlier - later)


def small_step(scheme: Scheme, gain: float, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For u' = matrix u + force, the matrices (P, Q) of the step u = P base + Q force."""
    identity = np.eye(len(matrix))
    if scheme == "euler":
        return identity + gain * matrix, gain * identity
    inverse = np.linalg.inv(identity - gain * matrix)
    return inverse, gain * inverse


def leap(
    scheme: Scheme, matrix: np.ndarray, source: np.ndarray, start: np.ndarray, stops: Stops
) -> np.ndarray:
    """What `march` gives for a small dense system u' = matrix u + source, but stop by stop.

    A step is one matrix, which acts on the state, the state before it and the number 1. Its powers
    span the steps between two stops.
    """
    size, step = len(start), stops.step
    if scheme == "bdf2":
        # A made-up state before the start turns the first step into backward Euler's.
        first = np.linalg.solve(np.eye(size) - step * matrix, start + step * source)
        lifted = np.concatenate([start, 2 * start - first, [1.0]])
        on_base, on_force = small_step(scheme, 2 / 3 * step, matrix)
        one_step = np.eye(2 * size + 1, k=-size)
        one_step[:size, :size], one_step[:size, size:-1] = 4 / 3 * on_base, -1 / 3 * on_base
        one_step[-1, size] = 0
    else:
        lifted = np.append(start, 1.0)
        on_base, on_force = small_step(scheme, step, matrix)
        one_step = np.zeros((size + 1, size + 1))
        one_step[:size, :size] = on_base
    one_step[:size, -1], one_step[-1, -1] = on_force @ source, 1

    gaps = [after - before for before, after in itertools.pairwise([0, *stops.counts])]
    powers = {gap: np.linalg.matrix_power(one_step, gap) for gap in set(gaps)}
    states = np.empty((len(gaps), len(lifted)))
    for gap, state in zip(gaps, states, strict=True):
        lifted = powers[gap].dot(lifted, state)
    return stops.at_times(states[:, :size])
