"""Galerkin projection of a discrete system. Without inputs, it keeps the dataset's time scheme."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from methods.batch import Start, stacked
from methods.contract import PredictionError
from methods.linear.basis import BasisModel, decompose, field_scales
from methods.linear.deim import FORCE_SNAPSHOTS, rest_of_states, sample_rows
from methods.linear.driven import GROWTH, MOST_STEPS, DrivenModel, ReducedTerms
from methods.linear.holdout import spread
from methods.linear.sampled import Sampled
from problems.domain import Domain
from problems.problem import Answer
from problems.solvers.multistep import Stops, leap, march, small_step
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class ProjectedSystem(BasisModel):
    """u = offset + V a, with V' M V a' = V' f(u, t, mu).

    Attributes:
        basis: The modes V.
        offset: A first frame (1, n, c), which holds the values on the walls; None if it is zero.
        system: The system, for its coefficients, its rest and its scheme.
        terms: What each of the system's terms adds to a' (terms, r, r + 1): a matrix, and then a
            constant.
        projector: From the rest of f to a' (r, d); None if there is no rest.
        size: The norm of the largest training state.
        offset_time: The time at which all training runs are at the offset, if they are.
        rows: The d rows of the rest that are evaluated; None for all.
    """

    uses_initial = True

    offset: Sampled | None
    system: DiscreteSystem
    terms: np.ndarray
    projector: np.ndarray | None
    size: float
    offset_time: float | None
    rows: np.ndarray | None = None

    @property
    def parameter_count(self) -> int:
        offset = self.offset.values if self.offset else None
        arrays = (self.basis.modes.values, offset, self.terms, self.projector)
        return sum(array.size for array in arrays if array is not None)

    @property
    def precision(self) -> str:
        return self.terms.dtype.name

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        stops = Stops.of(np.maximum(times - start.time, 0), self.system.step)
        if self.system.rest and stops.counts[-1] > MOST_STEPS:
            raise PredictionError(f"t = {times[-1]:g} is over {MOST_STEPS:,} steps away")

        def solve_one(mu: np.ndarray, state: np.ndarray) -> np.ndarray:
            first = np.zeros(self.latent_dim)
            if start.is_custom or start.time != self.offset_time:
                change = state - self.offset.values[0] if self.offset else state
                first[:] = self.basis.encode(change)
            with np.errstate(over="ignore", invalid="ignore"):
                states = self._integrate(mu, first, start.time, stops)
                if not np.abs(states).max() <= GROWTH * max(self.size, np.abs(first).max()):
                    raise PredictionError(
                        f"the Galerkin model of rank {self.latent_dim} diverged before "
                        f"t = {times[-1]:g}; try another rank"
                    )
            return states

        return lambda *batch: stacked(list(map(solve_one, *batch)))

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        changes = super().prepare(times, where, start)
        if self.offset is None:
            return changes
        offset = self.offset.combine(np.ones(1), where)
        return lambda *batch: operator.iadd(changes(*batch), offset)

    def _integrate(
        self, mu: np.ndarray, start: np.ndarray, start_time: float, stops: Stops
    ) -> np.ndarray:
        system, rank = self.system, self.latent_dim
        terms = self.terms.reshape(len(self.terms), rank * (rank + 1))
        affine = (system.coefficients(mu) @ terms).reshape(rank, rank + 1)
        matrix, constant = affine[:, :-1], affine[:, -1]
        if system.rest is None:
            return leap(system.scheme, matrix, constant, start, stops)
        rest = self._rest

        def stepper(gain: float) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
            on_base, on_force = small_step(system.scheme, gain, matrix)
            on_rest, steady = on_force @ self.projector, on_force @ constant

            def advance(base: np.ndarray, guess: np.ndarray, time: float) -> np.ndarray:
                force = rest(guess, start_time + time, mu)
                return on_base @ base + on_rest @ force + steady

            return advance

        return march(system.scheme, stepper, start, stops)

    @cached_property
    def _rest(self) -> Callable[..., np.ndarray]:
        modes = self.basis.modes.values.reshape(self.latent_dim, -1)
        offset = self.offset.values.ravel() if self.offset else np.zeros(modes.shape[1])
        return rest_of_states(self.system, self.rows, modes, offset)


class SystemProjector:
    """Builds the models of some data, up to a rank. Each matrix is projected once for all."""

    def __init__(self, data: Trajectories, system: DiscreteSystem, rank: int) -> None:
        system.check(data)
        self.data, self.system = data, system
        self.offset, self.offset_time = first_frame(data)
        changes = np.asarray(data.values) - self.offset if self.offset.any() else data.values
        self.basis, self.states = decompose(changes, data.domain, rank, field_scales(data))
        self.size = float(np.linalg.norm(self.states, axis=-1).max()) or 1.0
        self.modes = self.basis.modes.values.reshape(self.basis.rank, -1).astype(float)
        self.tests = self.modes * equation_weights(system, self.basis.scales, data.domain.size)
        self.mass, self.terms = project(system, self.tests, self.modes, self.offset.ravel())

    def model(self, rank: int) -> ProjectedSystem | DrivenModel:
        basis, system, offset = self.basis.leading(rank), self.system, self.offset[None]
        inverse = np.linalg.inv(self.mass[: basis.rank, : basis.rank])
        columns = [*range(basis.rank), *range(self.basis.rank, self.terms.shape[-1])]
        terms = inverse @ self.terms[:, : basis.rank, columns]
        rows, projector = None, inverse @ self.tests[: basis.rank] if system.rest else None
        if system.rest_at and projector is not None:
            rows, projector = sample_rows(self._forces(basis.rank), projector)
        if system.input_names:
            modes = Sampled(np.concatenate([basis.modes.values, offset]), basis.domain)
            centred, reduced = (
                replace(basis, modes=modes, centred=True),
                ReducedTerms.of(terms, system),
            )
            return DrivenModel(centred, reduced, self.size, self.offset_time, projector, rows)
        stored = Sampled(offset, basis.domain) if offset.any() else None
        return ProjectedSystem(
            basis, stored, system, terms, projector, self.size, self.offset_time, rows
        )

    def _forces(self, rank: int) -> np.ndarray:
        """Return the rest (k, n, c) of projected training states, such as the model meets."""
        data, (runs, frames, _) = self.data, self.states.shape
        rest = rest_of_states(self.system, None, self.modes[:rank], self.offset.ravel())
        chosen = spread(runs * frames, FORCE_SNAPSHOTS)
        forces = np.empty((len(chosen), self.offset.size))
        for force, run, frame in zip(forces, *np.divmod(chosen, frames), strict=True):
            time, signal = float(data.times[frame]), data.signal(run)
            inputs = signal.at(time) if signal else ()
            force[:] = rest(self.states[run, frame, :rank], time, data.parameters[run], *inputs)
        # A projected state may lie where the rest is not defined.
        return np.nan_to_num(forces, copy=False, posinf=0, neginf=0).reshape(-1, *self.offset.shape)


def first_frame(data: Trajectories) -> tuple[np.ndarray, float | None]:
    """Return the first run's first frame (n, c), and its time if all runs start from it."""
    starts = np.array([run[0] for run in data.values])
    is_shared = len(starts) > 1 and (starts == starts[0]).all()
    return starts[0], float(data.times[0]) if is_shared else None


def project(
    system: DiscreteSystem, tests: np.ndarray, modes: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Project a system on the states offset + a V.

    Args:
        system: The system, with q inputs.
        tests: The vectors (r, s) that its equations are multiplied by.
        modes: V (r, s).
        offset: A state (s,).

    Returns:
        The mass (r, r), and what each term gives (terms, r, r + q + 1) for each mode, for each
        input and as a constant.
    """
    rank, names = len(modes), list(system.input_names)
    columns = np.column_stack([modes.T, offset])
    terms = np.zeros((len(system.terms), rank, rank + len(names) + 1))
    for projected, term in zip(terms, system.terms, strict=True):
        if np.ndim(term.array) == 2:
            projected[:, [*range(rank), -1]] = tests @ (term.array @ columns)
        else:
            projected[:, rank + names.index(term.input) if term.input else -1] = tests @ term.array
    return tests @ (modes.T if system.mass is None else system.mass @ modes.T), terms


def equation_weights(system: DiscreteSystem, scales: np.ndarray, points: int) -> np.ndarray:
    """A weight (s,) for the rows of each field, so that its unit and theirs do not matter."""
    masses = np.ones(len(scales))
    if system.mass is not None:
        masses = np.abs(np.reshape(system.mass.diagonal(), (-1, len(scales)))).mean(axis=0)
    weights = 1 / (scales**2 * np.where(masses > 0, masses, masses.max() or 1.0))
    return np.tile(weights / weights.max(), points)
