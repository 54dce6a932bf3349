"""Burgers' equation without viscosity, as in Lee and Carlberg (2020) and CROM."""

from dataclasses import dataclass
from functools import cached_property, partial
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
    on_gpu,
)
from problems.solvers.blocks import march_in_blocks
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
                if on_gpu():
                    states, spans = self._starts(len(mus), start), gaps.astype(self.dtype)
                    frames = march_in_blocks(self, mus, states, spans, counts)[1]
                    return resample(np.asarray(frames)[:, :, None])
                frames = wide_jit(Upwind._march)(self, mus, start, steps, counts)
            return resample(np.asarray(frames).swapaxes(0, 1)[:, :, None])

        return answer

    def _march(self, parameters: Array, start: Array | None, steps: Array, counts: Array) -> Array:
        """The frames (k, m, nodes). The step does not depend on the run, so all go in one array."""
        source = self._source(parameters)

        def frame(w: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            step, count = interval
            w = lax.fori_loop(0, count, lambda _, w: self._advance(w, source, step), w)
            return w, w

        return lax.scan(frame, self._starts(len(parameters), start), (steps, counts))[1]

    def take_step(self, state: Array, mu: Array, size: Array) -> Array:
        return self._advance(state[None], self._source(mu), size)[0]

    @partial(jax.jit, static_argnums=(0, 1))
    def _starts(self, runs: int, given: Array | np.ndarray | None) -> Array:
        if given is None:
            return jnp.ones((runs, self.nodes), self.dtype).at[:, 0].set(INFLOW)
        return jnp.reshape(given, (-1, self.nodes))

    def _source(self, parameters: Array) -> Array:
        return 0.02 * jnp.exp(parameters * self.grid.points[1:, 0])

    def _advance(self, w: Array, source: Array, step: Array) -> Array:
        slope = source - jnp.diff(w * w / 2) / (LENGTH / (self.nodes - 1))
        return w + step * jnp.pad(slope, [(0, 0), (1, 0)])
