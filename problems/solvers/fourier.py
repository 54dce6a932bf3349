"""Fourier-Galerkin solvers of u_t = L u + N(u) on a periodic box, by exponential time steps.

The state holds the weights of sines and cosines, and a transform is a real matrix product. On small
grids that is quicker than an FFT, and it skips the dealiased modes.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.interpolate import make_interp_spline

from problems.domain import Domain
from problems.problem import Answer, StateSolver
from problems.signals import Signal
from problems.solvers.batch import (
    check_resolution,
    gaps_after,
    together_or_apart,
)
from problems.solvers.compiling import wide_jit
from problems.solvers.resample import apply_matrices, state_resampler

FEWEST_POINTS, MOST_POINTS = 7, 512
SMALL_STATE = 512  # modes, up to which a batch in one array gains more than a core does
SPLINE_DEGREE = 5  # between steps


@dataclass(frozen=True)
class FourierModes:
    """The modes along one axis: the cosines of 0 to `highest` waves, then the sines from 1."""

    period: float
    highest: int

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.r_[: self.highest + 1, 1 : self.highest + 1]

    @property
    def wavenumbers(self) -> np.ndarray:
        return 2 * np.pi / self.period * self.numbers

    def at(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """The functions, or their derivatives of this order: (len(x), modes)."""
        is_sine = np.arange(len(self.numbers)) > self.highest
        phases = np.outer(x, self.wavenumbers) + (order - is_sine) * np.pi / 2
        return self.wavenumbers**order * np.cos(phases)

    def of(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """The matrix from values on an even grid to their weights, or to those of a derivative."""
        factors = np.where(self.numbers, 2, 1) * (2 * self.numbers < len(x)) / len(x)
        return (-1) ** order * factors[:, None] * self.at(x, order).T


class BoxProblem(Protocol):
    """What a Fourier solver asks of its problem. `RandomStarts` offers all of it."""

    @property
    def domain(self) -> Domain: ...

    @property
    def times(self) -> np.ndarray: ...

    def first_frame(self, seed: int) -> np.ndarray: ...


class _StepPlan(NamedTuple):
    """States are kept at the start and after every `stride` steps, `stops` times."""

    stride: int
    stops: int
    to_times: np.ndarray | None  # (k, 1 + stops); None if those are the times


@dataclass(frozen=True)
class FourierSolver(StateSolver):
    """Krogstad's scheme of order four, for one field. Define `growth` and `rest`.

    Attributes:
        problem: The PDE, on a box with equal sides.
        points: The points per axis at which products are formed. A third as many waves are kept.
        step: The time step. A spline answers between the steps.
        dtype: `"float32"` or `"float64"`.
    """

    problem: BoxProblem
    points: int
    step: float
    dtype: str = "float32"

    def __post_init__(self) -> None:
        check_resolution(self.points, FEWEST_POINTS, MOST_POINTS, "points per axis")

    @abstractmethod
    def growth(self) -> np.ndarray:
        """L: the rate at which each mode grows by itself."""

    @abstractmethod
    def rest(self, modes: Array) -> Array:
        """N, from and to the weights of the modes."""

    @property
    def label(self) -> str:
        axes = len(self.problem.domain.axes)
        return f"spectral {self.points}{f'^{axes}' * (axes > 1)}, step {self.step:.3g}"

    @cached_property
    def waves(self) -> FourierModes:
        return FourierModes(float(self.problem.domain.extent[0]), (self.points - 1) // 3)

    @cached_property
    def line(self) -> np.ndarray:
        return np.arange(self.points) * self.waves.period / self.points

    def constant(self, array: np.ndarray) -> Array:
        return jnp.asarray(array, self.dtype)

    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        """Solve from the dataset's first run, since there are no parameters."""
        problem = self.problem
        states = np.repeat(problem.first_frame(0)[None], len(parameters), axis=0)
        return self.prepare_from(problem.domain, problem.times[0], times, where)(parameters, states)

    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        grid, plan = self.problem.domain, self._plan(gaps_after(start, times).cumsum())
        to_grid, on_grid = state_resampler(given, grid, self.dtype), where.shape is not None
        to_modes = [self.waves.of(line).astype(self.dtype) for line in grid.coordinates]
        wanted = where.coordinates if on_grid else where.points.T
        to_values = [self.waves.at(line).astype(self.dtype) for line in wanted]
        shape, task = (len(self.waves.numbers),) * len(grid.axes), (self, plan.stride, plan.stops)

        def together(parameters: np.ndarray, states: np.ndarray) -> np.ndarray:
            modes = apply_matrices(to_grid(states)[:, 0], to_modes, True).reshape(-1, *shape)
            with jax.enable_x64(self.dtype == "float64"):
                kept = np.asarray(wide_jit(_march)(task, modes))
            with np.errstate(invalid="ignore", over="ignore"):  # the caller looks for a blow-up
                if plan.to_times is not None:
                    kept = plan.to_times @ kept.reshape(*kept.shape[:2], -1)
                values = apply_matrices(kept.reshape(-1, *shape), to_values, on_grid)
            return values.reshape(len(states), len(times), where.size, 1)

        if np.prod(shape) <= SMALL_STATE:
            return together
        return together_or_apart(together, (len(times), where.size, 1), self.dtype)

    def _plan(self, elapsed: np.ndarray) -> _StepPlan:
        places = elapsed / self.step
        counts = places.round().astype(int)
        if np.abs(places - counts).max() > 1e-4:
            stops = max(int(np.ceil(places[-1])), SPLINE_DEGREE)
            spline = make_interp_spline(np.arange(1 + stops), np.eye(1 + stops), SPLINE_DEGREE)
            weights = spline(places)
            return _StepPlan(
                1, stops, np.where(abs(weights) > 1e-14, weights, 0).astype(self.dtype)
            )
        stride = max(int(np.gcd.reduce(counts)), 1)
        stops, rows = int(counts[-1]) // stride, counts // stride
        if np.array_equal(rows, np.arange(1 + stops)):
            return _StepPlan(stride, stops, None)
        return _StepPlan(stride, stops, np.equal.outer(rows, range(1 + stops)).astype(self.dtype))

    def advance(self, modes: Array) -> Array:
        """One step."""
        rates, step, constant = self.growth() * self.step, self.step, self.constant
        (half1, half2, _), (phi1, phi2, phi3) = _phi(rates / 2), _phi(rates)
        first = self.rest(modes)
        halfway = constant(np.exp(rates / 2)) * modes + constant(step / 2 * half1) * first
        whole = constant(np.exp(rates)) * modes + constant(step * phi1) * first
        second = self.rest(halfway) - first
        third = self.rest(halfway + constant(step * half2) * second) - first
        fourth = self.rest(whole + constant(2 * step * phi2) * third) - first
        middle, last = constant(step * (2 * phi2 - 4 * phi3)), constant(step * (4 * phi3 - phi2))
        return whole + middle * (second + third) + last * fourth


def _march(task: tuple[FourierSolver, int, int], starts: Array) -> Array:
    """Step modes (m, ...), and return those (m, 1 + stops, ...) at the start and at each stop."""
    solver, stride, stops = task

    def stop(modes: Array, _: None) -> tuple[Array, Array]:
        modes = lax.fori_loop(0, stride, lambda _, modes: solver.advance(modes), modes)
        return modes, modes

    def march(start: Array) -> Array:
        return jnp.concatenate([start[None], lax.scan(stop, start, length=stops)[1]])

    return jax.vmap(march)(starts) if len(starts) > 1 else march(starts[0])[None]


def _phi(z: np.ndarray) -> list[np.ndarray]:
    """(e^z - 1) / z and the next two of its kind, as means round a circle: near 0 they cancel."""
    around = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    first = np.expm1(around) / around
    second = (first - 1) / around
    return [each.mean(axis=-1).real for each in (first, second, (second - 1 / 2) / around)]
