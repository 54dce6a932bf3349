"""The wave equation in two dimensions, as in DINo (Yin et al., ICLR 2023)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.domain import Domain
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Answer, Solver
from problems.solvers.batch import (
    MarchingSolver,
    on_gpu,
    run_by_run,
)
from problems.solvers.blocks import march_in_blocks
from problems.solvers.compiling import wide_jit
from problems.solvers.resample import axis_matrices, grid_resampler

CELLS, STEP = 64, 1e-3
COURANT = 2.0  # the wave speed 1/16, over the cell size 1/32
FEW_POINTS = 64  # up to which a sum over the modes at each point is quicker than an FFT


def draw(seed: int) -> tuple[float, ...]:
    """The parameters of one of DINo's trajectories."""
    random = np.random.RandomState(seed)
    radius = 0.25 + 0.05 * random.rand()
    height = 2 + 2 * random.rand()
    return radius, height, *random.randint(CELLS, size=2).tolist()


class Wave(GeneratedProblem):
    """u_t = v, v_t = (u_xx + u_yy) / 16^2 on a periodic square of side 2, from a Gaussian at rest.

    The Gaussian has radius r and height a. It is sampled at 64 points from -1 to 1, both included,
    and then rolled by (s1, s2) cells. The benchmark is its discretisation, the five-point Laplacian
    with forward Euler steps. So it offers no equation: a method that followed the PDE would be
    scored against another problem.
    """

    times = 0.25 * np.arange(160)
    parameter_ranges: ClassVar = {
        "r": (0.25, 0.3),
        "a": (2.0, 4.0),
        "s1": (0, CELLS),
        "s2": (0, CELLS),
    }
    periodic_parameters = ("s1", "s2")
    field_names = ("u", "v")
    train_values = tuple(draw(run) for run in range(64))
    test_values = tuple(draw(2**31 - 1 - run) for run in range(4))

    @cached_property
    def domain(self) -> Domain:
        return Domain.box({"x": (-1.0, 1.0), "y": (-1.0, 1.0)}, CELLS)

    def solver(self, resolution: int | None = None) -> Solver:
        if resolution not in (None, CELLS):
            raise InputError(
                f"wave is defined by its discretisation, on {CELLS} points per axis, "
                f"not {resolution}"
            )
        return Euler(self)

    def ladders(self) -> list[list[Solver]]:
        return [[ClosedForm(self)]]

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return ClosedForm(self, "float64"), ClosedForm(self, "float64")


@dataclass(frozen=True)
class Euler(MarchingSolver):
    """The scheme that defines the benchmark. Times are rounded to whole steps."""

    problem: Wave
    dtype: str = "float32"

    @property
    def label(self) -> str:
        return f"euler {CELLS}^2 order 2"

    @property
    def grid(self) -> Domain:
        return self.problem.domain

    def march(self, gaps: np.ndarray, where: Domain) -> Answer:
        steps = np.round(gaps.cumsum() / STEP).astype(np.int32)
        with jax.enable_x64(self.dtype == "float64"):
            solve = (self._together if on_gpu() else self._single)(steps, where)

        def answer(mu: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
            with jax.enable_x64(self.dtype == "float64"):
                return np.asarray(solve((mu if state is None else state).astype(self.dtype)))

        return answer if on_gpu() else run_by_run(answer, (len(gaps), where.size, 2), self.dtype)

    def _single(self, steps: np.ndarray, where: Domain) -> Callable[[np.ndarray], Any]:
        """Return the function from a run's origin to its values (k, n, 2) after so many steps.

        The origin is its parameters (4,), or its state (2, cells, cells).
        """
        resample = grid_resampler(self.problem.domain, where, self.dtype)
        return lambda origin: resample(np.asarray(wide_jit(Euler._frames)(self, origin, steps)))

    def _together(self, steps: np.ndarray, where: Domain) -> Callable[[np.ndarray], Any]:
        """Return such a function of a batch of origins, for a GPU."""
        counts, starts = np.diff(steps, prepend=0), jax.jit(jax.vmap(_start))
        resample = jax.jit(grid_resampler(self.problem.domain, where, self.dtype))
        spans = (STEP * counts).astype(self.dtype)
        return lambda runs: resample(march_in_blocks(self, runs, starts(runs), spans, counts)[1])

    def take_step(self, state: Array, mu: Array, size: Array) -> Array:
        return jnp.stack(_step(state, size))

    def _frames(self, origin: Array, steps: Array) -> Array:
        def frame(state: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], Array]:
            state = lax.fori_loop(0, count, lambda _, state: _step(state, STEP), state)
            return state, jnp.stack(state)

        return lax.scan(frame, tuple(_start(origin)), jnp.diff(steps, prepend=0))[1]


@dataclass(frozen=True)
class ClosedForm(Euler):
    """Euler's steps all at once: each multiplies a Fourier mode of frequency w by 1 + i w STEP."""

    @property
    def label(self) -> str:
        return "closed form"

    def _single(self, steps: np.ndarray, where: Domain) -> Callable[[np.ndarray], Any]:
        frequency = COURANT * np.sqrt(sum(2 - 2 * np.cos(k) for k in _wavenumbers()))
        turned = np.exp(steps[:, None, None] * np.log(1 + 1j * STEP * frequency))
        drift = np.broadcast_to(STEP * steps[:, None, None], turned.shape).copy()  # of the mean
        np.divide(turned.imag, frequency, out=drift, where=frequency > 0)
        factors = [  # on u and v (k, 2, *modes): of the initial u, and of the initial v
            jnp.asarray(np.stack(pair, axis=1), self.dtype)
            for pair in ((turned.real, -frequency * turned.imag), (drift, turned.real))
        ]
        if where.size <= FEW_POINTS:
            weights = _mode_weights(self.problem.domain, where.at(where.points))
            return partial(_sum_modes, factors, jnp.asarray(weights))
        resample = grid_resampler(self.problem.domain, where, self.dtype)
        xp = jnp if on_gpu() else np
        return lambda origin: resample(xp.asarray(_transform_modes(factors, origin)))

    def _together(self, steps: np.ndarray, where: Domain) -> Callable[[np.ndarray], Any]:
        return jax.jit(jax.vmap(self._single(steps, where)))


def _start(origin: Array) -> Array:
    """The state (2, cells, cells) of a run's origin."""
    if origin.ndim > 1:
        return origin
    u = jnp.fft.irfft2(_initial_modes(origin))
    return jnp.stack([u, 0 * u])


def _step(state: Array | tuple[Array, Array], size: Array | float) -> tuple[Array, Array]:
    u, v = state
    around = jnp.pad(u, 1, mode="wrap")
    laplacian = around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:] - 4 * u
    return u + size * v, v + size * COURANT**2 * laplacian


@jax.jit
def _transform_modes(factors: list[Array], origin: Array) -> Array:
    return jnp.fft.irfft2(sum(factor * modes for factor, modes in _terms(factors, origin)))


@jax.jit
def _sum_modes(factors: list[Array], weights: Array, origin: Array) -> Any:
    return sum(
        jnp.einsum("kcxy,nxy->knc", factor, (weights * modes).real)
        for factor, modes in _terms(factors, origin)
    )


def _terms(factors: list[Array], origin: Array) -> list[tuple[Array, Array]]:
    """Each initial field's factors and modes. A run that starts from its parameters is at rest."""
    if origin.ndim == 1:
        return [(factors[0], _initial_modes(origin))]
    return list(zip(factors, jnp.fft.rfft2(origin), strict=True))


def _mode_weights(grid: Domain, points: Domain) -> np.ndarray:
    """What each mode of a real FFT on the grid adds to the value at each point: (n, *modes)."""
    along_x, along_y = axis_matrices(grid, points)
    weights = np.fft.rfft2(along_x[:, :, None] * along_y[:, None, :], norm="forward").conj()
    weights[..., 1:-1] *= 2  # these stand for their mirror images too
    return weights


def _wavenumbers() -> tuple[np.ndarray, np.ndarray]:
    return 2 * np.pi * np.fft.fftfreq(CELLS)[:, None], 2 * np.pi * np.fft.rfftfreq(CELLS)


def _initial_modes(mu: Array) -> Array:
    """Return the Gaussian's modes. The roll is a Fourier shift, so it may be by part of a cell."""
    radius, height, *shifts = mu
    line = jnp.exp(-(np.linspace(-1, 1, CELLS) ** 2) / (2 * radius**2))
    phase = sum(k * shift for k, shift in zip(_wavenumbers(), shifts, strict=True))
    return jnp.fft.rfft2(height * jnp.outer(line, line)) * jnp.exp(-1j * phase)
