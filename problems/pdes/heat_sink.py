"""Two chips under a finned heat sink, driven by their powers and the temperature of the air."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from problems.domain import Domain
from problems.driven import DrivenProblem
from problems.outputs import Output, field_output
from problems.problem import Solver
from problems.solvers.batch import check_resolution
from problems.solvers.sink import CorrectedKrylov, Krylov
from problems.solvers.sink_mesh import SinkMesh

DEPTH = 40  # mm, along y
AIR, RADIATION = 293.0, 0.85 * 5.670374e-8  # in K at first; the emissivity times sigma
TYPICAL_H = 15.0  # of still air, at a rise of 30 K
# For the ladders: cells' lengths along x, y and z. The paste needs short ones, and the fins do not.
GRADED = (
    (8, 8, 10),
    (4, 4, {0: 2, 2: 1, 4: 4, 8: 7}),
    (2, 2, {0: 2, 2: 1, 4: 2, 8: 4}),
    (1, 1, {0: 1, 8: 2, 12: 3}),
)


def still_air_loss(rises: np.ndarray, air: float) -> np.ndarray:
    """The loss in W/m^2 by free convection and radiation."""
    excess = rises - air
    radiated = RADIATION * (np.square(np.square(AIR + rises)) - (AIR + air) ** 4)
    return 4 * np.sqrt(np.sqrt(np.abs(excess))) * excess + radiated


class Sink(DrivenProblem):
    """c T_t = div(k grad T) + q, for the rise T above the air's first temperature, from T = 0.

    Each chip's power is spread evenly over it. The faces from the top of the base upwards lose
    heat, and the others are insulated. The benchmark is its discretisation: trilinear elements,
    with the loss taken at the nodes.

    Attributes:
        spacing: The length of the dataset's cells, in millimetres.
    """

    field_names = ("T",)
    test_horizon = 5
    defined_by_discretisation = True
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
        chips = enumerate(self.mesh().chips, start=1)
        return [field_output(f"chip_{number}", "mean", 0, weights) for number, weights in chips]

    def _finer(self) -> SinkMesh:
        return self.mesh(round(2 * DEPTH / self.spacing))


class HeatSink(Sink):
    """With a fan: a face loses h (T - air). The dataset has no error from time steps."""

    times = np.arange(121.0)
    input_ranges: ClassVar = {"power_1": (0.0, 20.0), "power_2": (0.0, 10.0), "air": (-5.0, 15.0)}
    parameter_ranges: ClassVar = {"h": (10.0, 200.0)}
    train_values = (10, 18, 33, 60, 110, 200)
    test_values = (14, 25, 50, 150)

    def solver(self, resolution: int | None = None) -> Solver:
        return Krylov(self.mesh(resolution), 20)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return self.solver(), Krylov(self._finer(), 10)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        return []


class PassiveHeatSink(Sink):
    """Without a fan: a face loses 4 |T - air|^(1/4) (T - air), and radiates to the air."""

    times = np.arange(0, 601.0, 5)
    input_ranges: ClassVar = {"power_1": (0.0, 10.0), "power_2": (0.0, 5.0), "air": (-5.0, 15.0)}
    checked_runs = (0,)

    def solver(self, resolution: int | None = None) -> Solver:
        return _passive(self.mesh(resolution), 12, 2.5)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return self.solver(), _passive(self._finer(), 12, 1.25)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        return []


def _passive(mesh: SinkMesh, shifts: int, step: float) -> Solver:
    return CorrectedKrylov(mesh, shifts, step, still_air_loss, TYPICAL_H)


class CoarseHeatSink(HeatSink):
    """The heat sink on cells of 2 mm."""

    spacing = 2.0


class CoarsePassiveHeatSink(PassiveHeatSink):
    """The passive heat sink on cells of 2 mm."""

    spacing = 2.0
