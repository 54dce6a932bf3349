"""The Kuramoto-Sivashinsky equation, as in APEBench's `phy_ks` (Koehler et al., NeurIPS 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jax import Array

from problems.domain import Domain
from problems.equation import Derivative, Equation, Fields
from problems.problem import Solver, StateSolver
from problems.random_starts import RandomStarts
from problems.solvers.fourier import FourierSolver

POINTS, PERIOD, FRAME = 160, 60.0, 0.1


class KuramotoSivashinsky(RandomStarts):
    """u_t = -u_xx - u_xxxx - (u_x^2 - mean u_x^2) / 2 on the periodic interval [0, 60).

    A run starts from noise in the five longest waves, and time 0 is 50 later, when it is chaotic.
    Training sees its first 50 steps, and a test takes 200. A grid that keeps too few of the damped
    waves blows up.
    """

    times = FRAME * np.arange(201)
    train_runs, test_runs, train_frames = 50, 30, 51
    lead_in = 50.0

    @cached_property
    def domain(self) -> Domain:
        return Domain.box({"x": (0.0, PERIOD)}, POINTS)

    @cached_property
    def equation(self) -> Equation:
        return Equation(self.name, ("x",), self.field_names, (), self.rhs)

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        squares = d(u[0], "x") ** 2
        return [-d(u[0], "x", 2) - d(u[0], "x", 4) - (squares - squares.mean()) / 2]

    def draw(self, random: np.random.RandomState) -> np.ndarray:
        modes = np.fft.rfft(random.standard_normal(POINTS))[:6]
        modes[0] = 0
        state = np.fft.irfft(modes, POINTS)
        return state[:, None] / np.abs(state).max()

    def dataset_solvers(self) -> tuple[StateSolver, StateSolver]:
        return Flame(self, POINTS, FRAME / 4, "float64"), Flame(self, 240, FRAME / 8, "float64")

    def solver(self, resolution: int | None = None) -> Solver:
        return Flame(self, POINTS if resolution is None else resolution, FRAME)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        points = (49, 58, 64, 70, 76, 85, 97, 118)
        steps = (2, 2, 1, 0.8, 0.625, 0.4, 0.2, 0.1)
        return [[Flame(self, *setting) for setting in zip(points, steps, strict=True)]]


@dataclass(frozen=True)
class Flame(FourierSolver):
    def growth(self) -> np.ndarray:
        return self.waves.wavenumbers**2 - self.waves.wavenumbers**4

    def rest(self, modes: Array) -> Array:
        waves, x = self.waves, self.line
        without_mean = waves.of(x) * (waves.numbers > 0)[:, None]
        return self.constant(-without_mean / 2) @ (self.constant(waves.at(x, 1)) @ modes) ** 2
