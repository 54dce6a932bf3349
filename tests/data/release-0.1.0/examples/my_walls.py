"""A PDE with walls and a solver of its own.

rombench run examples/my_walls.py:Plume --method pod-galerkin --method pod-rbf
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from problems import DiscreteSystem, Domain, Solver, Term
from problems.generated import GeneratedProblem
from problems.outputs import field_output
from problems.solvers.resample import interpolation_matrix, resample

CELLS, STEP = 32, 0.02


@cache
def discretise(cells):
    """The square's grid, central differences for div grad u and u_x, and the heater."""
    line, same = np.linspace(0, 1, cells + 1), sparse.eye_array(cells + 1)
    inside = np.pad(np.ones(cells - 1), 1)  # rows of zeros keep the walls at 0

    def stencil(*weights):
        return sparse.diags_array(weights, offsets=(-1, 0, 1), shape=same.shape) * inside[:, None]

    first, second = cells * stencil(-0.5, 0, 0.5), cells**2 * stencil(1.0, -2, 1)
    heater = np.kron(*(inside * np.exp(-50 * (line - centre) ** 2) for centre in (0.3, 0.5)))
    grid = Domain.grid({"x": line, "y": line})
    return grid, sparse.kronsum(second, second), sparse.kron(first, same), heater


@dataclass(frozen=True)
class BackwardEuler(Solver):
    cells: int

    @property
    def label(self):
        return f"backward Euler {self.cells}"

    def solve(self, parameters, times, where):
        grid, laplacian, slope, heater = discretise(self.cells)
        steps = STEP * np.arange(np.ceil(times[-1] / STEP) + 1)
        runs = np.zeros((len(parameters), len(steps), grid.size))
        for run, (diffusivity, wind) in zip(runs, parameters, strict=True):
            matrix = sparse.eye_array(grid.size) - STEP * (diffusivity * laplacian - wind * slope)
            factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")
            for step in range(1, len(steps)):
                run[step] = factors.solve(run[step - 1] + STEP * heater)
        return resample((interpolation_matrix(steps, times) @ runs)[..., None], grid, where)


class Plume(GeneratedProblem):
    """u_t = diffusivity div grad u - wind u_x + heater, with u = 0 on the walls and at t = 0."""

    times = np.linspace(0, 1, 26)
    parameter_ranges: ClassVar = {"diffusivity": (0.02, 0.1), "wind": (0.0, 1.0)}
    defined_by_discretisation = True

    @property
    def domain(self):
        return discretise(CELLS)[0]

    @property
    def system(self):
        _, laplacian, slope, heater = discretise(CELLS)
        terms = [Term(laplacian, lambda mu: mu[0]), Term(slope, lambda mu: -mu[1]), Term(heater)]
        return DiscreteSystem(type(self), STEP, "backward-euler", terms=terms)

    def outputs(self):
        return [field_output("peak", "max", 0, self.domain.weights)]

    def solver(self, resolution=None):
        return BackwardEuler(resolution or CELLS)

    def reference_solvers(self, mu):
        return BackwardEuler(CELLS), BackwardEuler(2 * CELLS)

    def ladders(self):
        return [[BackwardEuler(cells) for cells in (8, 16, CELLS)]]
