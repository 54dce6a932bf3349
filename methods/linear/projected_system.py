"""Galerkin projection of a discrete system, stepped by the dataset's own time scheme."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from methods.batch import Start, stacked
from methods.contract import PredictionError
from methods.linear.basis import Basis, BasisModel, decompose, field_scales
from methods.linear.sampled import Sampled
from problems.domain import Domain
from problems.problem import Answer
from problems.solvers.multistep import Stops, leap, march, small_step
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

MOST_STEPS = 10**6  # of a system with a rest, whose steps are taken one by one
GROWTH = 1e3  # over the largest training state, at which an integration has diverged


@dataclass(frozen=True, eq=False)
class ProjectedSystem(BasisModel):
    """u = offset + V a, with V' M V a' = V' f(u, t, mu). Only a `rest` of f needs the mesh.

    Attributes:
        basis: The modes V.
        offset: A first frame (1, n, c), which holds the values on the walls; None if it is zero.
        system: The system, for its coefficients, its rest and its scheme.
        terms: What each of the system's terms adds to a' (terms, r, r + 1): a matrix, and then a
            constant.
        projector: From the rest of f to a' (r, s); None if there is no rest.
        size: The norm of the largest training state.
        offset_time: The time at which all training runs are at the offset, if they are.
    """

    uses_initial = True

    offset: Sampled | None
    system: DiscreteSystem
    terms: np.ndarray
    projector: np.ndarray | None
    size: float
    offset_time: float | None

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
        matrix, constant, rest = affine[:, :-1], affine[:, -1], system.rest
        if rest is None:
            return leap(system.scheme, matrix, constant, start, stops)
        modes, offset = self._on_mesh

        def stepper(gain: float) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
            on_base, on_force = small_step(system.scheme, gain, matrix)
            on_rest, steady = on_force @ self.projector, on_force @ constant

            def advance(base: np.ndarray, guess: np.ndarray, time: float) -> np.ndarray:
                force = rest(offset + guess @ modes, start_time + time, mu)
                return on_base @ base + on_rest @ force + steady

            return advance

        return march(system.scheme, stepper, start, stops)

    @cached_property
    def _on_mesh(self) -> tuple[np.ndarray, np.ndarray | float]:
        modes = self.basis.modes.values.reshape(self.latent_dim, -1).astype(float)
        return modes, self.offset.values.ravel().astype(float) if self.offset else 0.0


class SystemProjector:
    """Builds the models of some data, up to a rank. Each matrix is projected once for all."""

    def __init__(self, data: Trajectories, system: DiscreteSystem, rank: int) -> None:
        system.check(data)
        starts = np.array([run[0] for run in data.values])
        offset, shared = starts[0], len(starts) > 1 and (starts == starts[0]).all()
        changes = np.asarray(data.values) - offset if offset.any() else data.values
        self.basis, states = decompose(changes, data.domain, rank, field_scales(data))
        self.system, self.size = system, float(np.linalg.norm(states, axis=-1).max()) or 1.0
        self.offset = Sampled(offset[None], data.domain) if offset.any() else None
        self.offset_time = float(data.times[0]) if shared else None

        modes = self.basis.modes.values.reshape(self.basis.rank, -1).astype(float)
        self.tests = tests = modes * _equation_weights(system, self.basis)
        self.mass = tests @ (modes.T if system.mass is None else system.mass @ modes.T)
        columns = np.column_stack([modes.T, offset.ravel()])
        self.terms = np.zeros((len(system.terms), len(modes), len(modes) + 1))
        for projected, term in zip(self.terms, system.terms, strict=True):
            if np.ndim(term.array) == 2:
                projected[:] = tests @ (term.array @ columns)
            else:
                projected[:, -1] = tests @ term.array

    def model(self, rank: int) -> ProjectedSystem:
        basis = self.basis.leading(rank)
        inverse = np.linalg.inv(self.mass[: basis.rank, : basis.rank])
        terms = inverse @ self.terms[:, : basis.rank, [*range(basis.rank), -1]]
        projector = inverse @ self.tests[: basis.rank] if self.system.rest else None
        return ProjectedSystem(
            basis, self.offset, self.system, terms, projector, self.size, self.offset_time
        )


def _equation_weights(system: DiscreteSystem, basis: Basis) -> np.ndarray:
    """A weight (s,) for the rows of each field, so that its unit and theirs do not matter."""
    fields = len(basis.scales)
    masses = np.ones(fields)
    if system.mass is not None:
        masses = np.abs(np.reshape(system.mass.diagonal(), (-1, fields))).mean(axis=0)
    weights = 1 / (basis.scales**2 * np.where(masses > 0, masses, masses.max() or 1.0))
    return np.tile(weights / weights.max(), basis.domain.size)
