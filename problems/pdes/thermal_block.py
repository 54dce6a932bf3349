"""Heat conduction in a cube of four blocks, after the reduced-basis textbooks' and pyMOR's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import ClassVar

import numpy as np

from problems.cells import Cells
from problems.domain import Domain
from problems.generated import GeneratedProblem
from problems.outputs import field_output
from problems.problem import Output, Solver
from problems.solvers.conduction import (
    CELLS,
    STEPS,
    ConjugateGradients,
    Krylov,
    Sines,
    assemble,
    cube,
)
from problems.system import DiscreteSystem, Term

LOW, HIGH = 0.1, 1.0
# A hexahedron's corners, in VTK's order.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def latin_hypercube(runs: int, seed: int) -> tuple[tuple[float, ...], ...]:
    """Conductivities on a logarithmic scale, to three decimals.

    NumPy's legacy generator gives the same numbers in every release, which scipy's `qmc` does not.
    """
    random = np.random.RandomState(seed)
    strata = np.column_stack([random.permutation(runs) for _ in range(4)])
    shares = (strata + random.uniform(size=strata.shape)) / runs
    return tuple(map(tuple, (LOW * (HIGH / LOW) ** shares).round(3).tolist()))


class ThermalBlock(GeneratedProblem):
    """u_t = div(k grad u) + 1 in the unit cube, with u = 0 on the walls and at t = 0.

    The planes x = 1/2 and y = 1/2 cut the cube into four columns. Those with x < 1/2 have the
    conductivities k1 (y < 1/2) and k2, and the others k3 (y < 1/2) and k4. The benchmark is its
    discretisation: trilinear elements, 32 a side, and four BDF2 steps a frame.
    """

    times = np.linspace(0, 1, 41)
    parameter_ranges: ClassVar = dict.fromkeys(("k1", "k2", "k3", "k4"), (LOW, HIGH))
    train_values = latin_hypercube(24, seed=0)
    test_values = latin_hypercube(8, seed=1)
    defined_by_discretisation = True
    solves_on_cpu_only = True

    @cached_property
    def domain(self) -> Domain:
        grid, shape = cube(CELLS), 3 * [CELLS + 1]
        lowest = np.arange(grid.size).reshape(shape)[:-1, :-1, :-1].reshape(-1, 1)
        hexahedra = lowest + np.ravel_multi_index(tuple(np.transpose(CORNERS)), shape)
        return replace(grid, cells=Cells(grid.points, (("hexahedron", hexahedra),)))

    @cached_property
    def system(self) -> DiscreteSystem:
        mass, columns, load = assemble(CELLS)
        conduction = [Term(-column, itemgetter(index)) for index, column in enumerate(columns)]
        return DiscreteSystem(type(self), 1 / STEPS, "bdf2", mass, [*conduction, Term(load)])

    def outputs(self) -> Sequence[Output]:
        weights = self.domain.weights
        return [field_output("mean", "mean", 0, weights), field_output("peak", "max", 0, weights)]

    def solver(self, resolution: int | None = None) -> Solver:
        return ConjugateGradients(CELLS if resolution is None else resolution)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return Sines(dtype="float64"), Sines(2 * CELLS, 2 * STEPS)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        krylov = [(4, 1, 2), (8, 2, 2), (12, 3, 3), (20, 5, 4), (24, 8, 4), (32, 9, 5), (32, 16, 6)]
        stepping = [(4, 40, 1), (8, 40, 2), (16, 40, 3), (20, 80, 5), (24, 80, 8), (32, 160, 16)]
        return [
            [Krylov(cells, waves=waves, solves=solves) for cells, waves, solves in krylov],
            [Sines(cells, steps, waves=waves) for cells, steps, waves in stepping],
        ]
