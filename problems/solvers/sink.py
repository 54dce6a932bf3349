"""Solvers of M T' = -K T + powers - losses on the heat sink, driven by two powers and the air.

Each run costs solves on the whole mesh. A basis that was kept from run to run would be a reduced
model, and no solver.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Answer, StateSolver
from problems.signals import Signal
from problems.solvers.batch import BatchSolver, as_solver, gaps_after, run_by_run
from problems.solvers.modal import modal_states
from problems.solvers.multistep import between_steps
from problems.solvers.sink_direct import ShiftedSystems
from problems.solvers.sink_mesh import SinkMesh

# A run's answer (k, m), from its parameters, its signal and its first state, unless that is zero.
Run = Callable[[np.ndarray, Signal, np.ndarray | None], np.ndarray]

SLOWEST = 0.03  # the last shift, in 1/s: about the rate at which the whole sink cools
MAX_H = 2000

_systems = lru_cache(maxsize=2)(ShiftedSystems)


@dataclass(frozen=True)
class Krylov(BatchSolver, StateSolver):
    """For the loss h (T - air): all times at once and without steps, in a rational Krylov space.

    The space is built anew for each run, from the matrices and the loads alone. Each new vector
    solves for the residual that the space leaves, which brings in h without a factorisation.

    Attributes:
        mesh: Its elements.
        shifts: How many solves it makes for each input.
    """

    mesh: SinkMesh
    shifts: int

    @property
    def label(self) -> str:
        return f"Krylov, {len(self.mesh.nodes)} nodes, {3 * self.shifts} solves"

    @property
    def dtype(self) -> str:
        """What it computes in. More vectors than these lose their independence in float32."""
        return "float32" if self.shifts <= 6 else "float64"

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        return self._answer(0.0, times, self.mesh.sampling(where.points))

    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        to_mesh = SinkMesh.of(given).sampling(self.mesh.nodes).astype(self.dtype)
        answer = self._answer(start, times, self.mesh.sampling(where.points))

        def restart(parameters: np.ndarray, states: Any, inputs: Sequence[Signal]) -> np.ndarray:
            starts = [to_mesh @ state[:, 0].astype(self.dtype) for state in states]
            return answer(parameters, starts, inputs=inputs)

        return restart

    def prepare_outputs(self, times: np.ndarray) -> Answer:
        """Prepare as `prepare` does, but for the chips' mean rises (m, k, 2, 1) alone."""
        return self._answer(0.0, times, self.mesh.chips)

    def _answer(self, start: float, times: np.ndarray, view: Any) -> Answer:
        gaps_after(start, times)  # which checks them
        view = view.astype(self.dtype)
        run = self._run(start, np.asarray(times, float), view)

        def solve_one(mu: np.ndarray, signal: Signal, first: Any = None) -> np.ndarray:
            values = run(mu, signal, first)
            if first is not None and times[0] == start:
                values[0] = view @ first
            return values[..., None]

        return run_by_run(solve_one, (len(times), view.shape[0], 1), self.dtype)

    def _run(self, start: float, times: np.ndarray, view: Any) -> Run:
        """Prepare to answer with `view @ state` at each time."""
        linear = self._linear(start, times)

        def run(mu: np.ndarray, signal: Signal, first: np.ndarray | None) -> np.ndarray:
            if not 0 < mu[0] <= MAX_H:
                raise InputError(f"h must be above 0 and at most {MAX_H}, not {mu[0]:g}")
            weights, basis = linear(float(mu[0]), signal, first)
            return weights @ (view @ basis.T).T

        return run

    def _linear(self, start: float, times: np.ndarray) -> Callable[..., tuple[np.ndarray, ...]]:
        """Prepare to give a run as weights (k, r) of fields (r, n), at times in any order."""
        systems, areas = _systems(self.mesh, self.dtype), self.mesh.areas.astype(self.dtype)
        shifts = np.geomspace(self.shifts / 3, SLOWEST, self.shifts).tolist()
        solves = [(shift, systems.factorise(shift)) for shift in shifts]
        chips, stops = self.mesh.chips.astype(self.dtype), np.union1d(start, times)
        noise = 10 * float(np.finfo(self.dtype).eps)

        def project(cooling: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, ...]:
            """Return the basis (r, n), and in it the mass, the stiffness and the loads."""
            size = len(solves) * len(loads)
            basis = np.empty((size, len(areas)), self.dtype)
            images = np.empty((2 * size, len(areas)), self.dtype)  # under the two matrices in turn
            small, drive = np.zeros((size, size, 2)), np.zeros((size, len(loads)))
            for count, ((shift, solve), which) in enumerate(product(solves, range(len(loads)))):
                best = np.linalg.solve(small[:count, :count] @ (shift, 1), drive[:count, which])
                weights = np.outer(best, (shift, 1)).ravel().astype(self.dtype)
                residual = loads[which] - weights @ images[: 2 * count]
                basis[count] = vector = solve(residual)
                images[2 * count] = heat = systems.mass @ vector
                # A product with K itself would cancel most digits.
                images[2 * count + 1] = residual - shift * heat + cooling * vector
                products = (images[: 2 * count + 2] @ vector).reshape(-1, 2)
                small[count, : count + 1] = small[: count + 1, count] = products
                drive[count] = loads @ vector
            return basis, small[..., 0], small[..., 1], drive

        def linear(h: float, signal: Signal, first: np.ndarray | None) -> tuple[np.ndarray, ...]:
            heat = [] if first is None or not first.any() else [systems.mass @ first]
            basis, mass, stiffness, drive = project(h * areas, np.vstack([chips, areas, *heat]))
            rates, modes = _modes(mass, stiffness, noise)
            gains, initial = modes.T @ drive[:, :3] * (1, 1, h), modes.T @ drive[:, 3:].sum(axis=1)
            edges, starts, ends = signal.pieces(stops)
            states = modal_states(-rates, np.diff(edges), gains @ starts.T, gains @ ends.T, initial)
            weights = states.real.T[np.searchsorted(edges, times)] @ modes.T
            return weights.astype(self.dtype), basis

        return linear


@dataclass(frozen=True)
class CorrectedKrylov(Krylov):
    """For any loss: the linear run for a typical h, plus the response to the rest of the loss.

    The linear run holds the chips' quick changes. So the rest takes long steps of the implicit
    midpoint rule, at one solve each, with the loss extrapolated.

    Attributes:
        step: The longest step, in seconds.
        loss: The loss in W/m^2, from the rises of the surface (n,) and of the air.
        h: The typical coefficient.
    """

    step: float
    loss: Callable[[np.ndarray, float], np.ndarray]
    h: float

    @property
    def label(self) -> str:
        return f"{super().label}, steps of {self.step:g} s"

    def _run(self, start: float, times: np.ndarray, view: Any) -> Run:
        count = max(math.ceil((times[-1] - start) / self.step - 1e-6), 1)
        step = float(times[-1] - start) / count or self.step
        systems, areas = _systems(self.mesh, self.dtype), self.mesh.areas.astype(self.dtype)
        edges, solve = start + step * np.arange(count + 1), systems.factorise(2 / step)
        linear = self._linear(start, np.append(times, edges[1:] - step / 2))

        def corrections(weights: np.ndarray, basis: np.ndarray, airs: list) -> Iterator[np.ndarray]:
            state = guess = np.zeros_like(areas)
            yield state
            for own, air in zip(weights, airs, strict=True):
                known = own @ basis
                rest = self.h * (known - air) - self.loss(known + guess, air)
                middle = solve(2 / step * (systems.mass @ state) + areas * rest)
                change = middle - state
                state = middle + change
                guess = state + change
                yield state

        def run(mu: np.ndarray, signal: Signal, first: np.ndarray | None) -> np.ndarray:
            weights, basis = linear(self.h, signal, first)
            values = weights[: len(times)] @ (view @ basis.T).T
            states = corrections(weights[len(times) :], basis, signal.means(edges)[:, 2].tolist())
            with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is told by its values
                at_times = between_steps((times - start) / step, states)
                for frame, state in zip(values, at_times, strict=True):
                    frame += view @ state
            return values

        return run


def _modes(mass: np.ndarray, stiffness: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and the modes, without the directions that a basis holds only as noise."""
    scales = mass.diagonal() ** -0.5
    sizes, axes = np.linalg.eigh(scales[:, None] * mass * scales)
    axes = scales[:, None] * axes[:, sizes > noise] / np.sqrt(sizes[sizes > noise])
    rates, modes = np.linalg.eigh(axes.T @ stiffness @ axes)
    return rates, axes @ modes
