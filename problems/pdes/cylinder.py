"""Flow past a cylinder: case 2D-3 of Schäfer and Turek (1996), over the Reynolds number."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import ClassVar

import numpy as np

from problems.cells import Cells
from problems.domain import Domain
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Answer, Output, Solver
from problems.solvers.batch import (
    BatchSolver,
    as_solver,
    check_resolution,
    run_by_run,
)
from problems.solvers.channel_flow import ChannelFlow
from problems.solvers.channel_mesh import CENTRE, RADIUS, channel_mesh
from problems.solvers.multistep import between_steps
from problems.solvers.taylor_hood import TaylorHood

END, FRAME = 8.0, 0.05
DIAMETER = 2 * RADIUS  # the mean inflow peaks at 1, so this is the viscosity times Re
MAX_RESOLUTION, MAX_REYNOLDS = 48, 200


class Cylinder(GeneratedProblem):
    """Navier-Stokes flow through [0, 2.2] x [0, 0.41], round a disc of radius 0.05 at (0.2, 0.2).

    The density is 1 and the viscosity 0.1 / Re. The fluid starts from rest, sticks to the walls
    and the disc, and leaves freely. It enters at 6 sin(pi t / 8) y (0.41 - y) / 0.41^2. Vortices
    are shed as the inflow slows, and the sooner the higher Re is.

    Attributes:
        resolution: The dataset's mesh has this many cells along each quarter of the disc.
    """

    times = np.linspace(0, END, round(END / FRAME) + 1)
    parameter_ranges: ClassVar = {"Re": (60.0, 100.0)}
    field_names = ("u", "v", "p")
    train_values = tuple(range(60, 101, 5))
    test_values = (72.5, 92.5)
    concurrency = "processes"
    defined_by_discretisation = True
    solves_on_cpu_only = True
    resolution: ClassVar[int] = 16

    @cached_property
    def domain(self) -> Domain:
        space = _space(self.resolution)
        nodes = space.mesh.nodes
        cells = Cells(nodes, (("quad9", space.mesh.cells),))
        return replace(Domain.scattered(nodes, ("x", "y"), space.weights), cells=cells)

    def outputs(self) -> Sequence[Output]:
        return (
            Output("drag", partial(_coefficient, self.resolution, 0)),
            Output("lift", partial(_coefficient, self.resolution, 1)),
            Output("pressure_difference", partial(_pressure_difference, self.resolution)),
        )

    def solver(self, resolution: int | None = None) -> Solver:
        return FiniteElements(self.resolution if resolution is None else resolution)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        """Return coarser meshes at their longest stable step, where time errs less than space."""
        coarser = [size for size in (2, 4, 6, 8, 10, 12, 14) if size < self.resolution]
        return [[FiniteElements(size) for size in (*coarser, self.resolution)]]

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        """All runs take one step, so that they vary smoothly. The one that errs most is checked."""
        highest = self.parameter_ranges["Re"][1]
        own, finer = (
            FiniteElements(size, stable_steps(size, highest))
            for size in (self.resolution, self.resolution * 3 // 2)
        )
        return own, finer if mu[0] == highest else own


def inflow(time: float) -> float:
    """The speed in the middle of the inlet."""
    return 1.5 * math.sin(math.pi * time / END)


def stable_steps(resolution: int, reynolds: float) -> int:
    """The fewest steps to a frame, found by trial. The vortices' strength limits the step."""
    return math.ceil(1.5 * resolution * (max(reynolds, 60) / 100) ** 2.5)


@dataclass(frozen=True)
class FiniteElements(BatchSolver):
    """Taylor-Hood elements and backward differences, in float32.

    Attributes:
        resolution: The cells along each quarter of the disc.
        steps: The time steps to a frame of 0.05. By default each run takes the fewest it can.
    """

    resolution: int
    steps: int | None = None
    dtype: ClassVar[str] = "float32"

    def __post_init__(self) -> None:
        check_resolution(self.resolution, 2, MAX_RESOLUTION, "cells along a quarter of the disc")

    @property
    def label(self) -> str:
        step = f", step 1/{round(self.steps / FRAME)}" if self.steps else ""
        return f"bdf3 Taylor-Hood {self.resolution}{step}"

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        flow = ChannelFlow(_space(self.resolution), self.dtype)
        sampling = flow.space.sampling(where.points).astype(self.dtype)
        shape = (len(times), where.size, 3)

        def solve_one(mu: np.ndarray) -> np.ndarray:
            reynolds = float(mu[0])
            if not 0 < reynolds <= MAX_REYNOLDS:
                raise InputError(f"Re must be above 0 and at most {MAX_REYNOLDS}, not {reynolds:g}")
            step = FRAME / (self.steps or stable_steps(self.resolution, reynolds))
            marched = flow.march(DIAMETER / reynolds, inflow, step)
            states = between_steps(np.asarray(times) / step, marched)
            values = np.full(shape, np.nan, self.dtype)  # as they stay after a blow-up
            with suppress(FloatingPointError, np.linalg.LinAlgError), np.errstate(over="raise"):
                for frame, state in zip(values, states, strict=True):
                    frame[:] = sampling @ flow.fields(state).reshape(3, -1).T
            return values

        return run_by_run(solve_one, shape, self.dtype)


@cache
def _space(resolution: int) -> TaylorHood:
    return TaylorHood(channel_mesh(resolution))


def _coefficient(resolution: int, axis: int, frames: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return 2 / DIAMETER * _space(resolution).force(frames, DIAMETER / mu[0])[:, axis]


def _pressure_difference(resolution: int, frames: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Return the drop in pressure from the disc's front to its back, both of which are nodes."""
    nodes = _space(resolution).mesh.nodes
    front, back = (
        np.linalg.norm(nodes - (CENTRE + side * RADIUS, CENTRE), axis=1).argmin()
        for side in (-1, 1)
    )
    return frames[:, front, 2] - frames[:, back, 2]
