"""Forced flow in two dimensions, as in DINo (Yin et al., ICLR 2023) and CORAL."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jax import Array

from problems.domain import Domain
from problems.problem import Solver, StateSolver
from problems.random_starts import RandomStarts
from problems.solvers.fourier import FourierSolver

POINTS, VISCOSITY = 64, 1e-3


class NavierStokes(RandomStarts):
    """w_t + u . grad w = 0.001 Lap w + 0.1 (sin + cos)(2 pi (x + y)) on the periodic unit square.

    The velocity is u = (psi_y, -psi_x), where -Lap psi = w. That is not pointwise, so there is no
    equation. The vorticity w starts as a Gaussian random field, and time 0 is 28.5 later, when the
    forced shear has become unsteady. A step that is too long for the grid blows up.
    """

    times = np.arange(40.0)
    field_names = ("w",)
    train_runs, test_runs = 256, 16
    lead_in = 28.5

    @cached_property
    def domain(self) -> Domain:
        return Domain.box({"x": (0.0, 1.0), "y": (0.0, 1.0)}, POINTS)

    def draw(self, random: np.random.RandomState) -> np.ndarray:
        numbers = np.fft.fftfreq(POINTS, 1 / POINTS)
        sizes = 7**1.5 * (4 * np.pi**2 * np.add.outer(numbers**2, numbers**2) + 49) ** -1.25
        sizes[0, 0] = 0
        real, imaginary = random.standard_normal((2, POINTS, POINTS))
        return np.fft.ifft2(sizes * (real + 1j * imaginary), norm="forward").real.reshape(-1, 1)

    def dataset_solvers(self) -> tuple[StateSolver, StateSolver]:
        return Vorticity(self, POINTS, 1 / 16, "float64"), Vorticity(self, 96, 1 / 24, "float64")

    def solver(self, resolution: int | None = None) -> Solver:
        points = POINTS if resolution is None else resolution
        return Vorticity(self, points, 1 / max(math.ceil(12 * points / POINTS), 1))

    def ladders(self) -> Sequence[Sequence[Solver]]:
        """Return coarser grids at their longest stable step, where time errs less than space."""
        settings = [(7, 1), (10, 1), (13, 2), (16, 2), (19, 3), (25, 4), (31, 6), (40, 8), (49, 10)]
        return [[Vorticity(self, points, 1 / steps) for points, steps in settings]]


@dataclass(frozen=True)
class Vorticity(FourierSolver):
    """The vorticity equation in Basdevant's form, which takes four transforms and not five:

    u . grad w = (v^2 - u^2)_xy + (u v)_xx - (u v)_yy, for the velocity (u, v).
    """

    def growth(self) -> np.ndarray:
        return -VISCOSITY * np.add.outer(self.waves.wavenumbers**2, self.waves.wavenumbers**2)

    def rest(self, modes: Array) -> Array:
        waves, x, constant = self.waves, self.line, self.constant
        values, slopes = constant(waves.at(x)), constant(waves.at(x, 1))
        weights, slope_weights = constant(waves.of(x)), constant(waves.of(x, 1))
        squares = waves.wavenumbers**2
        laplacian = np.add.outer(squares, squares)
        laplacian[0, 0] = np.inf
        phases = 2 * np.pi * np.add.outer(x, x)
        force = waves.of(x) @ (0.1 * (np.sin(phases) + np.cos(phases))) @ waves.of(x).T

        stream = constant(1 / laplacian) * modes
        u, minus_v = values @ (stream @ slopes.T), slopes @ (stream @ values.T)
        mixed = slope_weights @ (minus_v * minus_v - u * u) @ slope_weights.T
        pure = constant(np.subtract.outer(squares, squares)) * (weights @ (u * minus_v) @ weights.T)
        return constant(force) - mixed - pure
