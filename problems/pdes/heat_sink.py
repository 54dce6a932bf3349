"""Two chips under a finned heat sink, driven by their powers and the temperature of the air."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from problems.domain import Domain
from problems.driven import DrivenProblem
from problems.outputs import parse_quantity
from problems.problem import Output, Solver
from problems.solvers.batch import check_resolution
from problems.solvers.sink import CorrectedKrylov, Krylov
from problems.solvers.sink_mesh import SinkMesh
from problems.system import DiscreteSystem, Rest, Term
from problems.trajectories import Trajectories

DEPTH, MILLIMETRES = 40, dict.fromkeys("xyz", "mm")  # the depth is along y
AIR, RADIATION = 293.0, 0.85 * 5.670374e-8  # in K at first; the emissivity times sigma
TYPICAL_H = 15.0  # of still air, at a rise of 30 K
# The ladders of each spacing: the cells' lengths along x, y and z, and the solves for each input.
# The paste needs short cells, and the fins do not.
LADDERS: dict[float, list[tuple[Any, ...]]] = {
    1.0: [
        (8, 8, 10, 2),
        (4, 4, {0: 1, 4: 2, 8: 5}, 3),
        (2, 2, {0: 1, 4: 2, 8: 4}, 4),
        (1, 2, {0: 1, 8: 2, 12: 3}, 5),
        (1, 1, {0: 1, 10: 2}, 6),
        (1, 1, 1, 9),
    ],
    2.0: [(8, 8, 10, 2), (4, 4, {0: 2, 8: 5}, 3), (2, 2, {0: 2, 8: 4}, 4), (2, 2, 2, 9)],
}


class Sink(DrivenProblem):
    """c T_t = div(k grad T) + q, for the rise T above the air's first temperature, from T = 0.

    Each chip's power is spread evenly over it. The faces from the top of the base upwards lose
    heat, and the others are insulated. The benchmark is its discretisation: trilinear elements,
    with the loss taken at the nodes.

    Attributes:
        spacing: The length of the dataset's cells, in millimetres.
    """

    field_names = ("T",)
    # The air has none, since it is a rise, and a table's 20 degC must not become 293 K of that.
    units: ClassVar = {"time": "s", "T": "K", "power_1": "W", "power_2": "W"} | MILLIMETRES
    test_horizon = 5
    defined_by_discretisation = True
    solves_on_cpu_only = True
    concurrency = "processes"
    spacing: ClassVar[float] = 1.0

    @cached_property
    def domain(self) -> Domain:
        return self.mesh().domain()

    def mesh(self, resolution: int | None = None) -> SinkMesh:
        """Cubic cells, so many of which span the depth; by default the dataset's."""
        if resolution is not None:
            check_resolution(resolution, 2, 2 * DEPTH, f"cells to {DEPTH} mm")
        return SinkMesh.spaced(*3 * [DEPTH / resolution if resolution else self.spacing])

    def outputs(self) -> Sequence[Output]:
        frame = np.zeros((1, 1, self.domain.size, 1))
        cold = Trajectories(np.zeros((1, 0)), np.zeros(1), frame, self.domain, (), self.field_names)
        cold = replace(cold, units=dict(self.units))
        return [parse_quantity(f"{chip}=mean(T, {chip})", cold) for chip in self.domain.regions]

    def _finer(self) -> SinkMesh:
        return self.mesh(round(2 * DEPTH / self.spacing))

    def _rungs(self) -> list[tuple[SinkMesh, int]]:
        return [(SinkMesh.spaced(*cells), shifts) for *cells, shifts in LADDERS[self.spacing]]

    def _system(self, mesh: SinkMesh, cooling: Sequence[Term] = (), **rest: Any) -> DiscreteSystem:
        (mass, stiffness), names = mesh.matrices(), self.input_names
        powers = [Term(load, input=name) for load, name in zip(mesh.chips, names, strict=False)]
        terms, step = [Term(-stiffness), *powers, *cooling], float(self.times[1])
        return DiscreteSystem(
            type(self),
            step,
            "continuous",
            mass,
            terms,
            input_names=names,
            outputs=mesh.chips,
            **rest,
        )


class HeatSink(Sink):
    """With a fan: a face loses h (T - air). The dataset has no error from time steps."""

    times = np.arange(121.0)
    input_ranges: ClassVar = {"power_1": (0.0, 20.0), "power_2": (0.0, 10.0), "air": (-5.0, 15.0)}
    parameter_ranges: ClassVar = {"h": (10.0, 200.0)}
    train_values = (10, 18, 33, 60, 110, 200)
    test_values = (14, 25, 50, 150)

    @cached_property
    def system(self) -> DiscreteSystem:
        mesh, h = self.mesh(), itemgetter(0)
        surface = sparse.diags_array(mesh.areas, format="csr")
        return self._system(mesh, [Term(-surface, h), Term(mesh.areas, h, "air")])

    def solver(self, resolution: int | None = None) -> Solver:
        return Krylov(self.mesh(resolution), 6)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return Krylov(self.mesh(), 20), Krylov(self._finer(), 10)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        return [[Krylov(*rung) for rung in self._rungs()]]


class PassiveHeatSink(Sink):
    """Without a fan: a face loses 4 |T - air|^(1/4) (T - air), and radiates to the air."""

    times = np.arange(0, 601.0, 5)
    input_ranges: ClassVar = {"power_1": (0.0, 10.0), "power_2": (0.0, 5.0), "air": (-5.0, 15.0)}
    checked_runs = (9,)  # whose pulses err most

    @cached_property
    def system(self) -> DiscreteSystem:
        mesh = self.mesh()
        rest, rest_at = partial(_lost, mesh.areas), partial(_lost_at, mesh.areas)
        return self._system(mesh, rest=rest, rest_at=rest_at)

    def solver(self, resolution: int | None = None) -> Solver:
        return _passive(self.mesh(resolution), 6, 5)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return _passive(self.mesh(), 12, 2.5), _passive(self._finer(), 6, 2.5)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        coarsest, *finer = self._rungs()
        long_steps = [_passive(*coarsest, 150), _passive(*coarsest, 40), _passive(*finer[0], 20)]
        return [[*long_steps, *(_passive(*rung, 5) for rung in finer)]]


class CoarseHeatSink(HeatSink):
    """The heat sink on cells of 2 mm."""

    spacing = 2.0


class CoarsePassiveHeatSink(PassiveHeatSink):
    """The passive heat sink on cells of 2 mm."""

    spacing = 2.0


def still_air_loss(rises: np.ndarray, air: float) -> np.ndarray:
    """The loss in W/m^2 by free convection and radiation."""
    excess = rises - air
    radiated = RADIATION * (np.square(np.square(AIR + rises)) - (AIR + air) ** 4)
    return 4 * np.sqrt(np.sqrt(np.abs(excess))) * excess + radiated


def _passive(mesh: SinkMesh, shifts: int, step: float) -> Solver:
    return CorrectedKrylov(mesh, shifts, step, still_air_loss, TYPICAL_H)


def _lost(
    areas: np.ndarray, rises: np.ndarray, time: float, mu: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    return -areas * still_air_loss(rises, inputs[2])


def _lost_at(areas: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Rest]:
    return rows, partial(_lost, areas[rows])
