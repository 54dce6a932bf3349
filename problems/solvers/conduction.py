"""Three solvers of heat conduction in a cube of four columns, by trilinear elements and BDF2."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Answer, StateSolver
from problems.solvers.batch import (
    BatchSolver,
    as_solver,
    gaps_after,
    run_by_run,
)
from problems.solvers.four_blocks import FourBlocks, Line, line_matrices
from problems.solvers.multistep import Stops, leap, march
from problems.solvers.resample import grid_resampler, state_resampler

CELLS, STEPS, MAX_CELLS = 32, 160, 64
ONE_PASS = 6  # Krylov vectors that a single pass of Gram-Schmidt keeps orthogonal in float32
SHIFT = 15.0  # of the Krylov space: about the inverse of the time in which the cube warms


def cube(cells: int) -> Domain:
    return Domain.grid(dict.fromkeys("xyz", np.linspace(0, 1, cells + 1)))


def assemble(cells: int) -> tuple[sparse.csr_array, list[sparse.csr_array], np.ndarray]:
    """The mass, each column's stiffness and the load on all nodes, with zeros at the walls."""
    inside = np.pad(np.ones(cells - 1), 1)
    masses, stiffnesses = (each * np.outer(inside, inside) for each in line_matrices(cells))
    mass, stiffness, load = masses.sum(axis=0), stiffnesses.sum(axis=0), inside / cells

    def tensor(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> sparse.csr_array:
        return sparse.kron(sparse.kron(sparse.coo_array(x), y, "coo"), z, "csr")

    columns = [
        tensor(stiffnesses[i], masses[j], mass)
        + tensor(masses[i], stiffnesses[j], mass)
        + tensor(masses[i], masses[j], stiffness)
        for i, j in product(range(2), repeat=2)
    ]
    return tensor(mass, mass, mass), columns, np.kron(np.kron(load, load), load)


@dataclass(frozen=True)
class Conduction(BatchSolver):
    """A solver of heat conduction in the cube, which starts from zero at t = 0.

    Attributes:
        cells: The elements along each axis.
        steps: The time steps in a unit of time.
        dtype: What it computes in.
    """

    cells: int = CELLS
    steps: int = STEPS
    dtype: str = "float32"

    def __post_init__(self) -> None:
        if not 4 <= self.cells <= MAX_CELLS or self.cells % 2:
            raise InputError(
                f"resolution {self.cells} is out of range; choose an even number of cells "
                f"from 4 to {MAX_CELLS}"
            )

    @abstractmethod
    def _answer(self, stops: Stops, where: Domain) -> Answer: ...

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        answer = self._answer(Stops.of(times, 1 / self.steps), where)
        return lambda conductivities: answer(_positive(conductivities))


@dataclass(frozen=True)
class ConjugateGradients(Conduction, StateSolver):
    """Sparse matrices and a diagonal preconditioner, which would do for any shape of the blocks.

    Attributes:
        tolerance: The residual that a step leaves, relative to its right-hand side.
    """

    tolerance: float = 1e-5

    @property
    def label(self) -> str:
        return f"conjugate gradients {self.cells}, {self.steps} steps"

    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        answer = self._answer(Stops.of(gaps_after(start, times).cumsum(), 1 / self.steps), where)
        to_grid = state_resampler(given, cube(self.cells), self.dtype)
        return lambda conductivities, states: answer(_positive(conductivities), to_grid(states))

    def _answer(self, stops: Stops, where: Domain) -> Answer:
        mass, columns, load = assemble(self.cells)
        inside = np.flatnonzero(load)
        mass, *columns = (
            each[inside][:, inside].todia().astype(self.dtype) for each in (mass, *columns)
        )
        diagonals = np.array([_diagonals(column, mass.offsets) for column in columns])
        load, shape = load[inside].astype(self.dtype), 3 * [self.cells - 1]
        resample = grid_resampler(cube(self.cells), where, self.dtype)

        def run(conductivities: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
            start = np.zeros_like(load) if state is None else state.ravel()[inside]
            stiffness = np.tensordot(conductivities.astype(self.dtype), diagonals, 1)

            def stepper(gain: float) -> Callable[..., np.ndarray]:
                entries = _diagonals(mass, mass.offsets) + gain * stiffness
                matrix = sparse.dia_array((entries, mass.offsets), mass.shape)
                options = {"rtol": self.tolerance, "M": sparse.diags_array(1 / matrix.diagonal())}
                return lambda base, guess, _: cg(
                    matrix, mass @ base + gain * load, guess, **options
                )[0]

            states = march("bdf2", stepper, start, stops)
            fields = np.pad(states.reshape(-1, 1, *shape), 2 * [(0, 0)] + 3 * [(1, 1)])
            return resample(fields)

        return run_by_run(run, (len(stops), where.size, 1), self.dtype)


@dataclass(frozen=True)
class Sines(Conduction):
    """Solves each step exactly, in the basis of `FourBlocks`.

    Attributes:
        waves: How many sine waves along z are kept; all by default. Since only their number costs
            time, they are those of the dataset's mesh if this one is coarser.
    """

    waves: int | None = None

    @property
    def label(self) -> str:
        return f"sines {self._mesh}, {self.steps} steps"

    @property
    def _mesh(self) -> str:
        return f"{self.cells} x {self.cells} x {self.waves or self.cells}"

    def _blocks(self) -> FourBlocks:
        layers = max(self.cells, CELLS) if self.waves else self.cells
        upward = Line.odd_waves(layers, self.waves or layers // 2)
        return FourBlocks(Line.halves(self.cells), upward, self.dtype)

    def _answer(self, stops: Stops, where: Domain) -> Answer:
        blocks = self._blocks()
        sample = blocks.sampler(where)

        def run(conductivities: np.ndarray) -> np.ndarray:
            def stepper(gain: float) -> Callable[..., np.ndarray]:
                solve = blocks.factorise(conductivities, 1 / gain)
                return lambda base, guess, time: solve(base / gain + blocks.load)

            return sample(march("bdf2", stepper, np.zeros_like(blocks.load), stops))[..., None]

        return run_by_run(run, (len(stops), where.size, 1), self.dtype)


@dataclass(frozen=True)
class Krylov(Sines):
    """All steps at once, in the space that a few exact solves span (shift-and-invert Arnoldi).

    The space is built anew for each run, from the matrices and the load alone.

    Attributes:
        solves: The dimension of that space.
    """

    solves: int = 6

    @property
    def label(self) -> str:
        return f"Krylov {self._mesh}, {self.solves} solves"

    def _answer(self, stops: Stops, where: Domain) -> Answer:
        blocks, identity = self._blocks(), np.eye(self.solves)
        sample, size = blocks.sampler(where), float(np.linalg.norm(blocks.load))

        def factors(conductivities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """A run, as weights (k, solves) of fields (solves, n)."""
            solve = blocks.factorise(conductivities, SHIFT)
            basis, images = np.empty((2, self.solves, blocks.load.size), self.dtype)
            vector = blocks.load.ravel()
            for count in range(self.solves):
                basis[count] = vector / np.sqrt(vector @ vector)
                images[count] = solve(basis[count].reshape(blocks.load.shape)).ravel()
                vector = images[count] - basis[: count + 1] @ images[count] @ basis[: count + 1]
                if count >= ONE_PASS:
                    vector -= basis[: count + 1] @ vector @ basis[: count + 1]
            shifted = np.linalg.inv((basis @ images.T).astype(float))  # SHIFT + K, in the basis
            start, source = np.zeros(self.solves), size * identity[0]
            states = leap("bdf2", SHIFT * identity - shifted, source, start, stops)
            # The images are smoother than the basis, and so give the better answer.
            weights = (states @ shifted.T).astype(self.dtype)
            return weights, sample(images.reshape(-1, *blocks.load.shape))

        def answer(parameters: np.ndarray) -> np.ndarray:
            """Solve run after run, since their arrays are too small for threads to pay."""
            values = np.empty((len(parameters), len(stops), where.size), self.dtype)
            for conductivities, run in zip(parameters, values, strict=True):
                np.matmul(*factors(conductivities), out=run)
            return values[..., None]

        return answer


def _positive(conductivities: np.ndarray) -> np.ndarray:
    if (least := conductivities.min()) <= 0:
        raise InputError(f"conductivities must be positive, and one is {least:g}")
    return conductivities


def _diagonals(matrix: sparse.dia_array, offsets: np.ndarray) -> np.ndarray:
    """Return the matrix's entries, as `dia_array` takes them for these offsets."""
    entries = np.zeros((len(offsets), matrix.shape[1]), matrix.dtype)
    entries[np.searchsorted(offsets, matrix.offsets), : matrix.data.shape[1]] = matrix.data
    return entries
