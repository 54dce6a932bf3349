"""A linear system in a MATLAB file, as a problem."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from problems import waveforms
from problems.domain import Domain
from problems.driven import DrivenProblem
from problems.errors import InputError
from problems.matrices import Matrices, factorised
from problems.outputs import field_output
from problems.problem import Output, Solver
from problems.readers.system_file import read_matrices
from problems.signals import Signal
from problems.solvers.batch import check_resolution
from problems.solvers.linear_response import Diagonalised, Exponential, Modes, Pade
from problems.storage.cache import make_key
from problems.system import DiscreteSystem, Term

MATTERS = 0.01  # of an output's highest peak in frequency, that a pole's own peak must reach
TURN, DECAYS = 0.75, 3  # radians of the fastest pole in a frame; time constants in a run
FEWEST_STEPS, MOST_STEPS = 200, 1000  # from a run's first frame to its last
SLOWEST_SIGNAL = 50  # corners in a run
KRYLOV_SIZES = (0, 100)  # the small model shows a delay, and the large one the resonances
WORST_CONDITION = 1e6  # of eigenvectors that are trusted
DRAWN_OUTPUTS = 4
CONVERGED = 1e-6
RUNGS = ((1, 1), (2, 1), (4, 1), (4, 2), (4, 4), (4, 8), (4, 16))  # degrees and substeps


class MatrixProblem(DrivenProblem):
    """E x' = A x + B u from x = 0, with inputs between -1 and 1. The fields are y = C x + D u.

    They lie at a single point. The frames and the signals follow the poles that matter.
    """

    train_values = 8 * [()]
    test_values = 16 * [()]
    solves_on_cpu_only = True

    matrices: Matrices
    _stem: str

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read a file, whose stem is the problem's name.

        Raises:
            InputError: If it holds no stable system, or its inputs reach none of its outputs.
        """
        matrices = read_matrices(path)
        if fault := matrices.fault():
            raise InputError(f"{path}: the system {fault}")
        problem = cls.__new__(cls)  # since a generated problem's constructor takes no arguments
        problem.matrices, problem._stem = matrices, path.stem
        if not (matrices.B.any() and (poles := problem._poles_that_matter()).size):
            raise InputError(f"{path}: no input reaches an output through the state")
        outputs, inputs = matrices.D.shape
        vars(problem).update(
            times=frame_times(poles),
            input_ranges={f"u{number + 1}": (-1.0, 1.0) for number in range(inputs)},
            field_names=tuple(f"y{number + 1}" for number in range(outputs)),
        )
        return problem

    @property
    def name(self) -> str:
        return self._stem

    @cached_property
    def domain(self) -> Domain:
        return Domain.scattered([0.0], ("x",))

    @cached_property
    def system(self) -> DiscreteSystem:
        given, names = self.matrices, self.input_names
        sources = [Term(column, input=name) for name, column in zip(names, given.B.T, strict=True)]
        return DiscreteSystem(
            type(self),
            float(self.times[1]),
            "continuous",
            given.E,
            [Term(given.A), *sources],
            input_names=names,
            outputs=given.C,
            feedthrough=given.D,
            state_is_hidden=True,
        )

    def outputs(self) -> Sequence[Output]:
        """The first few fields again, so that a report draws them over time."""
        names = enumerate(self.field_names[:DRAWN_OUTPUTS])
        return [field_output(name, "mean", index, self.domain.weights) for index, name in names]

    def signal(self, run: int, times: np.ndarray) -> Signal:
        """The usual kinds, at four paces: from a corner in each frame to fifty in a run."""
        slowest = (len(self.times) - 1) / SLOWEST_SIGNAL
        stride = round(slowest ** ((run + run // 4) % 4 / 3))
        return super().signal(run, np.append(times[:-1:stride], times[-1]))

    def solver(self, resolution: int | None = None) -> Solver:
        """The dataset's solver; or, given a resolution, that many steps of order 3 in a frame."""
        if resolution is None:
            return self._references[0]
        check_resolution(resolution, 1, 1024, "steps a frame")
        return Pade(self.matrices, 2, resolution)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        return self._references

    def ladders(self) -> Sequence[Sequence[Solver]]:
        stepping = [Pade(self.matrices, *rung) for rung in RUNGS]
        return [*([each] for each in self._exact), stepping]

    @cached_property
    def _exact(self) -> list[Solver]:
        if not self.matrices.is_small:
            return []
        modes = Modes.of(*self.matrices.explicit, self.matrices.C)
        diagonal = [Diagonalised(self.matrices, modes)] * (modes.condition < WORST_CONDITION)
        return [*diagonal, Exponential(self.matrices)]

    @cached_property
    def _references(self) -> tuple[Solver, Solver]:
        """The exact solvers; or else the first rung that confirms the one before it, and that."""
        if self._exact:
            return self._exact[0], self._exact[-1]
        times = self.times[:41]
        signals = [waveforms.steps(self.input_ranges, times, 0)]
        rungs = self.ladders()[-1][1:]
        runs = ((each, each.solve(np.zeros((1, 0)), times, self.domain, signals)) for each in rungs)
        for (coarse, rough), (fine, better) in pairwise(runs):
            if np.linalg.norm(rough - better) <= CONVERGED * np.linalg.norm(better):
                return fine, coarse
        return rungs[-1], rungs[-2]

    def _poles_that_matter(self) -> np.ndarray:
        if self._exact and isinstance(own := self._exact[0], Diagonalised):
            return _dominant(own.modes)
        return np.hstack([_dominant(_krylov_modes(self.matrices, size)) for size in KRYLOV_SIZES])

    @cached_property
    def _code(self) -> str:
        given, digest = self.matrices, hashlib.sha256()
        parts = [
            getattr(each, name)
            for each in (given.A, given.E)
            for name in ("data", "indices", "indptr")
        ]
        for array in (*parts, given.B, given.C, given.D):
            digest.update(repr(array.shape).encode() + array.tobytes())
        return make_key(super()._code, digest.hexdigest())


def frame_times(poles: np.ndarray) -> np.ndarray:
    """Return frames that resolve the fastest of some poles, and last while the slowest decays.

    Where that takes too many, fast decays go unresolved first, and then the run is cut short.
    """
    span = DECAYS / np.abs(poles.real).min()
    step = np.clip(TURN / np.abs(poles).max(), span / MOST_STEPS, span / FEWEST_STEPS)
    step = float(f"{step / max(step * np.abs(poles.imag).max() / TURN, 1):.1e}")
    return step * np.arange(min(round(span / step), MOST_STEPS) + 1)


def _dominant(modes: Modes) -> np.ndarray:
    """Return the poles that raise a notable peak in the frequency response of some output."""
    damping = np.where(modes.poles.real, np.abs(modes.poles.real), np.inf)
    peaks = np.abs(modes.outputs) * np.linalg.norm(modes.drive, axis=1) / damping
    return modes.poles[(peaks > MATTERS * peaks.max(axis=1, keepdims=True)).any(axis=0)]


def _krylov_modes(system: Matrices, size: int) -> Modes:
    """Return the modes of an Arnoldi model, which has the system's response at low frequencies.

    It has `size` states more than the system has inputs. It serves a large system, and one whose
    own modes cancel each other, as in a transport.
    """
    solve, basis = factorised(system.A).solve, np.zeros((system.size, 0))
    steady = solve(system.B)
    waiting = list(steady.T)
    while waiting and basis.shape[1] < min(size + len(steady.T), system.size):
        vector = given = waiting.pop(0)
        for _ in range(2):
            vector = vector - basis @ (vector @ basis)
        if (length := np.linalg.norm(vector)) > 1e-10 * np.linalg.norm(given):
            basis = np.column_stack([basis, vector / length])
            waiting.append(solve(system.E @ basis[:, -1]))
    dynamics = np.linalg.pinv(basis.T @ solve(system.E @ basis))
    return Modes.of(dynamics, dynamics @ basis.T @ steady, system.C @ basis)
