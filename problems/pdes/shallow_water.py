"""Shallow water on the sphere, after Galewsky et al. (2004), as in DINo and CORAL."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.integrate import cumulative_trapezoid, trapezoid

from problems.domain import Domain
from problems.generated import GeneratedProblem
from problems.problem import Answer, Solver
from problems.solvers.batch import (
    BatchSolver,
    as_solver,
    check_resolution,
    on_gpu,
    run_by_run,
)
from problems.solvers.blocks import march_in_blocks
from problems.solvers.harmonics import Harmonics, real_product
from problems.solvers.runge_kutta import rk4_advance, rk4_step

RADIUS = 6.37122e6  # m
ROTATION = 7.292e-5  # 1/s
GRAVITY = 9.80616  # m/s^2
DEPTH = 1e4  # m, in the mean
HYPERVISCOSITY = 3.964e15  # m^4/s
HOUR = 3600.0
MAX_LONGITUDES = 768


class ShallowWater(GeneratedProblem):
    """A jet of peak speed u_max in each hemisphere is nudged by a bump, and breaks into vortices.

    Times are in hours after the bump on the depth, and points on the unit sphere. The fields are
    3000 (depth - 10 km) / radius and 7200 s times the vorticity. The flow is sensitive, so the
    benchmark is its discretisation, at T85.
    """

    times = np.arange(160.0, 320.0)
    parameter_ranges: ClassVar = {"u_max": (60.0, 80.0)}
    field_names = ("height", "vorticity")
    train_values = tuple(np.linspace(60, 80, 16))
    test_values = (66.0, 74.0)  # each midway between two training values
    longitudes: ClassVar[int] = 256

    @cached_property
    def domain(self) -> Domain:
        """Every second point of the 256 x 128 Gauss grid, weighted by the area nearest to it."""
        latitude, longitude = (angle[::2] for angle in Harmonics(256).angles)
        x, y = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
        points = np.stack(np.broadcast_arrays(x, y, np.sin(latitude)), axis=-1).reshape(-1, 3)

        between = (latitude[1:, 0] + latitude[:-1, 0]) / 2
        edges = np.sin(np.concatenate([[-np.pi / 2], between, [np.pi / 2]]))
        areas = np.repeat(2 * np.pi * np.diff(edges) / len(longitude), len(longitude))
        return Domain.scattered(points, "xyz", areas)

    def solver(self, resolution: int | None = None) -> Solver:
        return Spectral(self.longitudes if resolution is None else resolution)

    def ladders(self) -> list[list[Solver]]:
        counts = [count for count in (32, 64, 96, 128, 192) if count < self.longitudes]
        return [[Spectral(count, dtype="float32") for count in (*counts, self.longitudes)]]

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return self.solver(), self.solver()


class CoarseShallowWater(ShallowWater):
    """Shallow water at T42: a flow with ripples, not the benchmark's, but ready in a minute."""

    longitudes = 128


def jet(latitude: np.ndarray, speed: float) -> np.ndarray:
    """The eastward wind of the northern jet."""
    south, north = np.pi / 7, np.pi / 2 - np.pi / 7
    inside = np.minimum((latitude - south) * (latitude - north), -1e-9)
    return speed * np.exp(1 / inside + 4 / (north - south) ** 2)


def initial_flow(
    latitude: np.ndarray, longitude: np.ndarray, speed: float, mirrored: bool
) -> tuple[np.ndarray, ...]:
    """The eastward wind, the depth that balances it, and the bump."""
    fold = np.abs if mirrored else np.asarray
    line = np.linspace(-np.pi / 2, np.pi / 2, 20001)
    wind = jet(fold(line), speed)
    slope = -wind * (2 * ROTATION * RADIUS * np.sin(line) + np.tan(line) * wind)
    geopotential = cumulative_trapezoid(slope, line, initial=0)
    mean = trapezoid(geopotential * np.cos(line), line) / 2
    depth = DEPTH + (geopotential - mean) / GRAVITY

    distance_squared = (3 * longitude) ** 2 + (15 * (np.pi / 4 - fold(latitude))) ** 2
    bump = 120 * np.cos(latitude) * np.exp(-distance_squared)
    return jet(fold(latitude), speed), np.interp(latitude, line, depth), bump


@dataclass(frozen=True)
class Spectral(BatchSolver):
    """Classical Runge-Kutta on the modes of vorticity, divergence and depth.

    `state` and `advance` compute in float64 only while that is switched on.
    """

    longitudes: int
    hyperviscosity: float = HYPERVISCOSITY
    dtype: str = "float64"

    def __post_init__(self) -> None:
        check_resolution(self.longitudes, 16, MAX_LONGITUDES, "longitudes")

    @property
    def label(self) -> str:
        return f"rk4 spectral T{self.sphere.truncation}" + ", float32" * (self.dtype == "float32")

    @cached_property
    def sphere(self) -> Harmonics:
        return Harmonics(self.longitudes)

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        gaps, double = np.diff(times, prepend=0.0).astype(self.dtype), self.dtype == "float64"
        with jax.enable_x64(double):
            places = jax.device_put(_places(self.sphere, where))

        def solve_one(mu: np.ndarray) -> np.ndarray:
            wind, depth, bump = initial_flow(*self.sphere.angles, mu[0], mirrored=True)
            with jax.enable_x64(double):
                state, frames = self.state(wind, depth + bump), []
                for hours in gaps:
                    state = self.advance(state, hours)
                    frames.append(_observe(state, places))
            return np.array(frames)

        def together(parameters: np.ndarray) -> np.ndarray:
            flows = (initial_flow(*self.sphere.angles, mu[0], mirrored=True) for mu in parameters)
            wind, depth, bump = map(np.array, zip(*flows, strict=True))
            counts = np.ceil(gaps * self._steps_per_hour - 1e-9).astype(np.int32)
            with jax.enable_x64(double):
                states = jax.vmap(self.state)(wind, depth + bump)
                _, frames = march_in_blocks(self, parameters, states, gaps * HOUR, counts)
                return np.asarray(_observe_all(frames, places))

        apart = run_by_run(solve_one, (len(times), where.size, 2), self.dtype)
        return lambda parameters: together(parameters) if on_gpu() else apart(parameters)

    @partial(jax.jit, static_argnums=0)
    def state(self, wind: Array, depth: Array) -> Array:
        """The modes for an eastward wind and a depth on the grid."""
        latitude, longitude = self.sphere.angles
        *fields, _ = jnp.broadcast_arrays(wind / np.cos(latitude), depth, longitude)
        east, depth = self.sphere.to_modes(jnp.stack(fields))
        vorticity = self.sphere.divergence(0 * east, -east)
        divergence = self.sphere.divergence(east, 0 * east)
        return jnp.stack([vorticity / RADIUS, divergence / RADIUS, self.sphere.truncate(depth)])

    @property
    def _steps_per_hour(self) -> float:
        finer = self.sphere.truncation / 85  # than T85, which takes steps of 450 s
        return np.ceil(max(6, 8 * finer, finer**4 / 4))

    @partial(jax.jit, static_argnums=0)
    def advance(self, state: Array, hours: Array) -> Array:
        count = jnp.ceil(hours * self._steps_per_hour - 1e-9).astype(int)
        return rk4_advance(self.rhs, state, hours * HOUR, count)

    def take_step(self, state: Array, mu: Array, size: Array) -> Array:
        return rk4_step(self.rhs, state, size)

    def rhs(self, state: Array) -> Array:
        sphere, sines = self.sphere, self.sphere.gauss[0][:, None]
        wind = RADIUS * sphere.wind(*state[:2])
        vorticity, depth, u, v = sphere.to_grid(jnp.concatenate([state[::2], wind]))
        spin = vorticity + 2 * ROTATION * sines
        products = jnp.stack([u * spin, v * spin, u * depth, v * depth, (u * u + v * v) / 2])
        u_spin, v_spin, u_depth, v_depth, kinetic = sphere.to_modes(products / (1 - sines**2))
        laplacian = sphere.laplacian / RADIUS**2
        rates = [
            -sphere.divergence(u_spin, v_spin) / RADIUS,
            sphere.divergence(v_spin, -u_spin) / RADIUS
            - laplacian * (GRAVITY * state[2] + sphere.truncate(kinetic)),
            -sphere.divergence(u_depth, v_depth) / RADIUS,
        ]
        return jnp.stack(rates) - self.hyperviscosity * laplacian**2 * state


class _Places(NamedTuple):
    """Points, by the ring of latitude and the meridian that each lies on."""

    table: np.ndarray  # (m, rings, l): the Legendre functions
    phases: np.ndarray  # (m, meridians)
    rings: np.ndarray  # (n,)
    meridians: np.ndarray  # (n,)


def _places(sphere: Harmonics, where: Domain) -> _Places:
    def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, first, inverse = np.unique(values.round(12), return_index=True, return_inverse=True)
        return values[first], inverse

    x, y, z = where.points.T
    sines, rings = distinct(z / np.linalg.norm(where.points, axis=1))
    longitudes, meridians = distinct(np.arctan2(y, x))
    phases = np.exp(1j * sphere.order * longitudes) * (2 - (sphere.order == 0))
    return _Places(sphere.legendre(sines).swapaxes(1, 2), phases, rings, meridians)


@jax.jit
def _observe(state: Array, places: _Places) -> Array:
    """The dataset's fields (n, 2)."""
    table, phases, rings, meridians = places
    waves = real_product(table, jnp.moveaxis(state[::2], 0, -1)).T
    crossings = waves.shape[1] * phases.shape[1]
    if crossings <= 4 * len(rings):  # much like a grid: one matrix product gives every crossing
        everywhere = waves.real @ phases.real - waves.imag @ phases.imag
        vorticity, depth = everywhere[:, rings, meridians]
    else:
        vorticity, depth = (waves[:, rings] * phases.T[meridians]).real.sum(axis=-1)
    return jnp.stack([3000 * (depth - DEPTH) / RADIUS, 2 * HOUR * vorticity], axis=-1)


@jax.jit
def _observe_all(states: Array, places: _Places) -> Array:
    """The fields (m, k, n, 2) of a batch's frames (m, k, ...), a time after another."""
    at_one_time = jax.vmap(partial(_observe, places=places))
    return lax.map(at_one_time, states.swapaxes(0, 1)).swapaxes(0, 1)
