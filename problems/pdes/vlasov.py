"""The Vlasov equation with a fixed electric field."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from problems.domain import Domain
from problems.equation import Derivative, Fields
from problems.periodic import RK4_LIMIT, PeriodicProblem
from problems.problem import Answer, PaperSolver, Solver, StateSolver
from problems.solvers.batch import (
    BatchSolver,
    as_solver,
    gaps_after,
    run_by_run,
    together_or_apart,
)
from problems.solvers.compiling import wide_jit
from problems.solvers.explicit import ExplicitSolver
from problems.solvers.paper_solvers import AdaptiveSolver
from problems.solvers.resample import local_interpolation, state_resampler
from problems.solvers.runge_kutta import rk4_advance

SMALL_ANSWER = 2**16  # values, below which a run costs less than handing it to a thread


def force(x: Array) -> Array:
    """The slope of the potential -(0.2 + 0.2 cos(pi x^4) + 0.1 sin(pi x)); at most 1.83 in size."""
    return np.pi * (0.8 * x**3 * jnp.sin(np.pi * x**4) - 0.1 * jnp.cos(np.pi * x))


class Vlasov(PeriodicProblem):
    """u_t = -v u_x + F(x) u_v on the periodic square [-1, 1)^2. Mass is conserved.

    A Gaussian at (mu - 0.2, 0) winds into a thin spiral, which central differences on a coarse grid
    disperse. That centre is the one in the CoLoRA authors' data; their paper gives another.
    """

    bounds: ClassVar = {"x": (-1.0, 1.0), "v": (-1.0, 1.0)}
    times = 0.08 * np.arange(63)
    parameter_ranges: ClassVar = {"mu": (0.2, 0.4)}
    invariants: ClassVar = {"mass": lambda u: u[0]}
    points, resolution = 100, 400
    train_values = (0.2, 0.224, 0.274, 0.3, 0.326, 0.376, 0.4)
    test_values = (0.25, 0.35)

    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return [force(x[0]) * d(u[0], "v") - x[1] * d(u[0], "x")]

    def initial(self, x: Fields, mu: Array) -> Fields:
        return [jnp.exp(-100 * ((x[0] - (mu[0] - 0.2)) ** 2 + x[1] ** 2))]

    def paper_solver(self, resolution: int | None = None) -> PaperSolver:
        return AdaptiveSolver(self, resolution or 1024)

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        return RK4_LIMIT / ((1 + 1.83) * solver.symbol_bound(1))

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return Characteristics(self, 0.01, "float64"), Characteristics(self, 0.02, "float64")

    def ladders(self) -> Sequence[Sequence[Solver]]:
        return [
            [Characteristics(self, step) for step in (0.08, 0.04, 0.027, 0.02)],
            *super().ladders(),
        ]


@dataclass(frozen=True)
class Characteristics(BatchSolver, StateSolver):
    """Traces each point asked for back to the initial state with RK4.

    The tracing does not depend on the parameter, so it is preparation. A query only evaluates the
    initial state at the traced points, or interpolates a given state there.
    """

    problem: Vlasov
    step: float
    dtype: str = "float32"

    @property
    def label(self) -> str:
        return f"characteristics, step {self.step:g}"

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        origins, double = self._origins(gaps_after(0.0, times), where), self.dtype == "float64"

        def answer(parameters: np.ndarray) -> np.ndarray:
            with jax.enable_x64(double):
                values = wide_jit(_evaluate)(self.problem, origins, parameters.astype(self.dtype))
            return np.asarray(values)

        if len(times) * where.size < SMALL_ANSWER:
            return answer
        return together_or_apart(answer, (len(times), where.size, 1), self.dtype)

    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        grid, shape = self.problem.domain, (len(times), where.size, 1)
        origins = np.reshape(self._origins(gaps_after(start, times), where), (2, -1))
        matrix = local_interpolation(grid, origins.T).astype(self.dtype)
        to_grid = state_resampler(given, grid, self.dtype)

        def solve_one(mu: np.ndarray, state: np.ndarray) -> np.ndarray:
            visible = np.abs(state) > 1e-14 * np.abs(state).max()  # and no product is subnormal
            return (matrix @ (state * visible).ravel()).reshape(shape)

        answer = run_by_run(solve_one, shape, self.dtype)
        return lambda parameters, states: answer(parameters, to_grid(states))

    def _origins(self, gaps: np.ndarray, where: Domain) -> Fields:
        counts = np.ceil(gaps / self.step - 1e-9).astype(np.int32)
        with jax.enable_x64(self.dtype == "float64"):
            points = where.points.T.astype(self.dtype)
            return jax.block_until_ready(_trace(points, gaps.astype(self.dtype), counts))


def _evaluate(problem: Vlasov, origins: Fields, parameters: Array) -> Array:
    """Evaluate the initial state at the origins, in XLA, which flushes subnormal tails to zero."""
    return jax.vmap(lambda mu: problem.initial(origins, mu)[0])(parameters)[..., None]


@jax.jit
def _trace(points: Array, gaps: Array, counts: Array) -> Fields:
    """The x and the v (k, n) where the particles that are at `points` (2, n) at each time began."""

    def backwards(place: Array) -> Array:
        x, v = _wrap(place)
        return jnp.stack([-v, force(x)])

    def frame(place: Array, interval: tuple[Array, Array]) -> tuple[Array, Fields]:
        place = _wrap(rk4_advance(backwards, place, *interval))
        return place, list(place)

    # The flow does not depend on time, so each frame's tracing continues the one before.
    return lax.scan(frame, points, (gaps, counts))[1]


def _wrap(coordinate: Array) -> Array:
    return coordinate - 2 * jnp.floor((coordinate + 1) / 2)
