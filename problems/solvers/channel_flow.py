"""Incompressible flow through the channel, by backward differences of third order.

Velocity and pressure are solved for together. Convection by the recent mean flow is implicit, and
only that by the rest is extrapolated. So the thin cells on the disc do not limit the step, and yet
one factorisation serves a hundred steps.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from problems.solvers.channel_mesh import HEIGHT
from problems.solvers.dissection import FIXED, Dissection
from problems.solvers.taylor_hood import TaylorHood

# The weights of the new state, and of the last three with the latest first.
LEAD, BACKWARD, EXTRAPOLATION = 11 / 6, np.array([3, -3 / 2, 1 / 3]), np.array([3, -3, 1])
WINDOW = 0.35  # the time for which a mean flow is kept: about one period of the shedding
GRAD_DIV = 0.01  # the penalty on divergence, which halves the error at no cost

Inflow = Callable[[float], float]  # the speed in the middle of the inlet; zero at time 0
Advance = Callable[[np.ndarray, float], np.ndarray]  # the state for a load and an inflow speed


class ChannelFlow:
    """All that the viscosity, the inflow and the step leave unchanged.

    A state (22, cells) holds u and v at each cell's nine nodes, and p at its corners.
    """

    def __init__(self, space: TaylorHood, dtype: DTypeLike = np.float32) -> None:
        mesh, self.space, self.dtype = space.mesh, space, dtype
        count, cells = len(mesh.nodes), mesh.cells
        fixed = np.isin(cells, np.concatenate([mesh.inlet, mesh.walls, mesh.disc]))
        u, v = (np.where(fixed, FIXED, first + cells) for first in (0, count))
        unknowns = np.hstack([u, v, 2 * count + cells[:, :4]])
        self.order = Dissection(unknowns, mesh.rankings())
        self._places = np.ascontiguousarray(self.order.places.T)
        self._quadrature = space.quadrature.as_type(dtype)

        self._constraint = np.zeros((len(cells), 22, 22), dtype)
        self._constraint[:, 18:, :18] = -np.concatenate(space.bilinear.T @ space.slopes, axis=2)
        self._constraint += self._constraint.swapaxes(1, 2)
        y = mesh.nodes[cells.T, 1]
        self._inlet = np.zeros(self._places.shape, dtype)  # the state of a unit inflow
        self._inlet[:9] = np.isin(cells.T, mesh.inlet) * 4 * y * (HEIGHT - y) / HEIGHT**2
        # The acceleration and the pressure of the fluid at rest, if the inflow grows at rate 1.
        self._start = self._stepper(space.mass, 0)(np.zeros((2, 9, len(cells)), dtype), 1.0)

    def march(self, viscosity: float, inflow: Inflow, step: float) -> Iterator[np.ndarray]:
        """The states from rest at time 0, step after step without end."""
        quadrature, count = self._quadrature, max(round(WINDOW / step), 1)
        weights = np.array([BACKWARD / step, EXTRAPOLATION], self.dtype)
        diffusion = LEAD / step * self.space.mass + viscosity * self.space.stiffness

        # To first order, the velocity before and after the start is that acceleration times t.
        state, pattern = self._start * float(inflow(step) / step), _velocity(self._start)
        recent = np.stack([-back * step * _velocity(state) for back in range(3)])
        state[:18] = 0
        yield state
        for first in itertools.count(1, count):
            speeds = [float(inflow(step * number)) for number in range(first, first + count)]
            mean, total = pattern * (sum(speeds) / count), np.zeros_like(pattern)
            advance = self._stepper(diffusion + quadrature.convection(mean), GRAD_DIV)
            for speed in speeds:
                past, guess = (weights @ recent.reshape(3, -1)).reshape(2, *mean.shape)
                state = advance(quadrature.load(past, guess - mean, guess), speed)
                recent[2], recent[1], recent[0] = recent[1], recent[0], _velocity(state)
                total += recent[0]
                yield state
            pattern = total / sum(speeds)  # the mean flow of a unit inflow

    def fields(self, state: np.ndarray) -> np.ndarray:
        """A state's u, v and p, each in cells (3, 9, cells)."""
        pressure = self.space.bilinear.astype(self.dtype) @ state[18:]
        return np.vstack([state[:18], pressure]).reshape(3, 9, -1)

    def matrices(self, momentum: np.ndarray, penalty: float) -> np.ndarray:
        """Each cell's matrix for a state, given that for one component of the velocity."""
        matrices = self._constraint.copy()
        matrices[:, :9, :9] = matrices[:, 9:18, 9:18] = momentum
        matrices[:, :18, :18] += penalty * self.space.grad_div
        return matrices

    def _stepper(self, momentum: np.ndarray, penalty: float) -> Advance:
        matrices = self.matrices(momentum, penalty)
        factors = self.order.factorise(matrices)
        lifted = np.einsum("cij,jc->ic", matrices[..., :9], self._inlet[:9], order="C")

        def advance(load: np.ndarray, speed: float) -> np.ndarray:
            loads = -speed * lifted
            loads[:18] += load.reshape(18, -1)
            state = factors.solve(self._places, loads).take(self._places)
            state[:9] += speed * self._inlet[:9]
            return state

        return advance


def _velocity(state: np.ndarray) -> np.ndarray:
    return state[:18].reshape(2, 9, -1)
