"""The shallow-water equations on the sphere, after Galewsky et al. (2004), as in DINo and CORAL."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.integrate import cumulative_trapezoid, trapezoid

from problems.domain import Domain
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Solver
from problems.solvers.harmonics import Harmonics, real_product

RADIUS, ROTATION, GRAVITY, DEPTH, HYPERVISCOSITY = (
    6.37122e6,
    7.292e-5,
    9.80616,
    1e4,
    3.964e15,
)  # in SI units
HOUR = 3600.0
MAX_LONGITUDES = 768


class ShallowWater(GeneratedProblem):
    """A jet of peak speed u_max in each hemisphere is nudged by a bump on the depth, and breaks into vortices.

    Times are in hours after the bump, and points on the unit sphere. The fields are 3000 (depth - 10 km) / radius and
    7200 s times the vorticity. The flow is sensitive, so the benchmark is its discretisation, at T85.
    """

    times = np.arange(160.0, 320.0)
    parameter_ranges: ClassVar = {"u_max": (60.0, 80.0)}
    field_names = ("height", "vorticity")
    train_values = tuple(np.linspace(60, 80, 16))
    test_values = (66.0, 74.0)  # each midway between two training values
    longitudes: ClassVar[int] = 256

    @cached_property
    def domain(self) -> Domain:
        """Every second point of the 256 x 128 Gauss grid, weighted by the area that is nearest to it."""
        latitude, longitude = (angle[::2] for angle in Harmonics(256).angles)
        edges = np.sin(
            np.concatenate([[-np.pi / 2], (latitude[1:, 0] + latitude[:-1, 0]) / 2, [np.pi / 2]])
        )
        xyz = (
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        )
        areas = np.repeat(2 * np.pi * np.diff(edges) / len(longitude), len(longitude))
        return Domain.scattered(
            np.stack(np.broadcast_arrays(*xyz), axis=-1).reshape(-1, 3), "xyz", areas
        )

    def solver(self, resolution: int | None = None) -> Solver:
        return Spectral(self.longitudes if resolution is None else resolution)

    def ladders(self) -> list[list[Solver]]:
        return [[Spectral(count) for count in (32, 64, 96, 128, 192) if count < self.longitudes]]

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return self.solver(), self.solver()


class CoarseShallowWater(ShallowWater):
    """The same at T42: a smoother flow, and not the benchmark's, but ready in about a minute."""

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
    fold, line = np.abs if mirrored else np.asarray, np.linspace(-np.pi / 2, np.pi / 2, 20001)
    wind = jet(fold(line), speed)
    depth = cumulative_trapezoid(
        -wind * (2 * ROTATION * RADIUS * np.sin(line) + np.tan(line) * wind), line, initial=0
    )
    depth = DEPTH + (depth - trapezoid(depth * np.cos(line), line) / 2) / GRAVITY
    bump = (
        120
        * np.cos(latitude)
        * np.exp(-((3 * longitude) ** 2) - (15 * (np.pi / 4 - fold(latitude))) ** 2)
    )
    return jet(fold(latitude), speed), np.interp(latitude, line, depth), bump


@dataclass(frozen=True)
class Spectral(Solver):
    """Classical Runge-Kutta on the modes of vorticity, divergence and depth. Its methods need float64 switched on."""

    longitudes: int
    hyperviscosity: float = HYPERVISCOSITY

    def __post_init__(self) -> None:
        if not 16 <= self.longitudes <= MAX_LONGITUDES:
            raise InputError(
                f"resolution {self.longitudes} is out of range; choose from 16 to {MAX_LONGITUDES} longitudes"
            )

    @property
    def label(self) -> str:
        return f"rk4 spectral T{self.sphere.truncation}"

    @cached_property
    def sphere(self) -> Harmonics:
        return Harmonics(self.longitudes)

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        x, y, z = where.points.T
        sines, rings = np.unique(z / np.linalg.norm(where.points, axis=1), return_inverse=True)
        order = self.sphere.order[:, 0]
        place = (
            self.sphere.legendre(sines),
            rings,
            np.exp(1j * np.outer(np.arctan2(y, x), order)) * (2 - (order == 0)),
        )
        runs = []
        with jax.enable_x64(True):
            for (speed,) in parameters:
                wind, depth, bump = initial_flow(*self.sphere.angles, speed, mirrored=True)
                state, frames = self.state(wind, depth + bump), []
                for hours in np.diff(times, prepend=0.0):
                    state = self.advance(state, hours)
                    frames.append(_observe(state, *place))
                runs.append(np.array(frames))
        return np.stack(runs)

    @partial(jax.jit, static_argnums=0)
    def state(self, wind: Array, depth: Array) -> Array:
        """The modes for an eastward wind and a depth on the grid."""
        latitude, longitude = self.sphere.angles
        east, depth = self.sphere.to_modes(
            jnp.stack(jnp.broadcast_arrays(wind / np.cos(latitude), depth, longitude)[:2])
        )
        vorticity, divergence = (
            self.sphere.divergence(0 * east, -east),
            self.sphere.divergence(east, 0 * east),
        )
        return jnp.stack([vorticity / RADIUS, divergence / RADIUS, self.sphere.truncate(depth)])

    @partial(jax.jit, static_argnums=0)
    def advance(self, state: Array, hours: Array) -> Array:
        finer = self.sphere.truncation / 85  # than T85, which takes steps of 450 s
        count = jnp.ceil(hours * np.ceil(max(6, 8 * finer, finer**4 / 4)) - 1e-9).astype(int)
        step = hours * HOUR / jnp.maximum(count, 1)

        def stage(
            carry: tuple[Array, Array, Array], rule: Array
        ) -> tuple[tuple[Array, Array, Array], None]:
            state, slope, total = carry
            slope = self.rhs(state + rule[0] * step * slope)
            return (state, slope, total + rule[1] * step * slope), None

        rules = jnp.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
        return lax.fori_loop(
            0, count, lambda _, u: lax.scan(stage, (u, 0 * u, u), rules)[0][2], state
        )

    def rhs(self, state: Array) -> Array:
        sphere, sines = self.sphere, self.sphere.gauss[0][:, None]
        vorticity, depth, u, v = sphere.to_grid(
            jnp.concatenate([state[::2], RADIUS * sphere.wind(*state[:2])])
        )
        spin = vorticity + 2 * ROTATION * sines
        products = jnp.stack([u * spin, v * spin, u * depth, v * depth, (u * u + v * v) / 2]) / (
            1 - sines**2
        )
        u_spin, v_spin, u_depth, v_depth, kinetic = sphere.to_modes(products)
        laplacian = sphere.laplacian / RADIUS**2
        rates = [
            -sphere.divergence(u_spin, v_spin) / RADIUS,
            sphere.divergence(v_spin, -u_spin) / RADIUS
            - laplacian * (GRAVITY * state[2] + sphere.truncate(kinetic)),
            -sphere.divergence(u_depth, v_depth) / RADIUS,
        ]
        return jnp.stack(rates) - self.hyperviscosity * laplacian**2 * state


@jax.jit
def _observe(state: Array, table: Array, rings: Array, phases: Array) -> Array:
    """The dataset's fields (n, 2) at points on rings of latitude."""
    waves = real_product(table.swapaxes(1, 2), jnp.moveaxis(state[::2], 0, -1)).T
    vorticity, depth = (waves[:, rings] * phases).real.sum(axis=-1)
    return jnp.stack([3000 * (depth - DEPTH) / RADIUS, 2 * HOUR * vorticity], axis=-1)
