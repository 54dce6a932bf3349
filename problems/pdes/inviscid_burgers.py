"""Burgers' equation without viscosity, as in Lee and Carlberg (2020) and CROM."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.domain import Domain
from problems.generated import GeneratedProblem
from problems.problem import Answer, Solver
from problems.solvers.batch import (
    MarchingSolver,
    check_resolution,
)
from problems.solvers.compiling import wide_jit
from problems.solvers.resample import grid_resampler
from problems.system import DiscreteSystem

NODES, STEP, LENGTH, INFLOW = 256, 0.07, 100.0, 4.25
MAX_NODES = 2**16


class InviscidBurgers(GeneratedProblem):
    """w_t + (w^2/2)_x = 0.02 exp(mu x) on [0, 100], with w(0, t) = 4.25 and w(x, 0) = 1.

    Both ends are grid points. A shock runs in from the left. The benchmark is its discretisation,
    whose numerical viscosity sets the shock's width, so it offers that and no equation.
    """

    times = STEP * np.arange(201)
    parameter_ranges: ClassVar = {"mu": (0.015, 0.03)}
    field_names = ("w",)
    train_values = tuple(np.linspace(0.015, 0.03, 8))
    test_values = (0.021, 0.0285)

    @cached_property
    def domain(self) -> Domain:
        return Upwind().grid

    @cached_property
    def system(self) -> DiscreteSystem:
        x = self.domain.points[1:, 0]

        def slope(w: np.ndarray, time: float, mu: np.ndarray) -> np.ndarray:
            flux, rates = w * w / (2 * x[0]), np.zeros(NODES)
            rates[1:] = 0.02 * np.exp(mu[0] * x) - flux[1:] + flux[:-1]
            return rates

        return DiscreteSystem(type(self), STEP, "euler", rest=slope)

    def solver(self, resolution: int | None = None) -> Solver:
        return Upwind(NODES if resolution is None else resolution)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return Upwind(dtype="float64"), Upwind(dtype="float64")


@dataclass(frozen=True)
class Upwind(MarchingSolver):
    """First-order upwind fluxes and Euler steps, at the benchmark's Courant number or below."""

    nodes: int = NODES
    dtype: str = "float32"

    def __post_init__(self) -> None:
        check_resolution(self.nodes, 8, MAX_NODES, "points")

    @property
    def label(self) -> str:
        return f"upwind {self.nodes} order 1"

    @cached_property
    def grid(self) -> Domain:
        return Domain.grid({"x": np.linspace(0, LENGTH, self.nodes)})

    def march(self, gaps: np.ndarray, where: Domain) -> Answer:
        counts = np.ceil(gaps / STEP * (self.nodes - 1) / (NODES - 1) - 1e-6).astype(np.int32)
        steps = (gaps / np.maximum(counts, 1)).astype(self.dtype)
        resample = grid_resampler(self.grid, where, self.dtype)

        def answer(parameters: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
            mus = parameters.astype(self.dtype)
            with jax.enable_x64(self.dtype == "float64"):
                frames = wide_jit(Upwind._march)(self, mus, start, steps, counts)
            return resample(np.asarray(frames).swapaxes(0, 1)[:, :, None])

        return answer

    def _march(self, parameters: Array, start: Array | None, steps: Array, counts: Array) -> Array:
        """The frames (k, m, nodes). The step does not depend on the run, so all go in one array."""
        source = 0.02 * jnp.exp(parameters * self.grid.points[1:, 0])
        spacing = LENGTH / (self.nodes - 1)

        def frame(w: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            step, count = interval

            def advance(_: Array, w: Array) -> Array:
                slope = source - jnp.diff(w * w / 2) / spacing
                return w + step * jnp.pad(slope, [(0, 0), (1, 0)])

            w = lax.fori_loop(0, count, advance, w)
            return w, w

        if start is None:
            start = jnp.ones((len(parameters), self.nodes), parameters.dtype).at[:, 0].set(INFLOW)
        return lax.scan(frame, start.reshape(-1, self.nodes), (steps, counts))[1]
