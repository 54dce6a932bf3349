"""Balanced realisations and IRKA. Only this file uses pyMOR."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pymor.bindings.scipy import ScipyLyapunovSolverLR, ScipySpSolveSolver
from pymor.core.exceptions import InversionError
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import TSIAReductor
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from scipy import linalg, sparse

from methods.contract import PredictionError
from problems.matrices import ORDERING, Matrices, factorised

NEGLIGIBLE = 1e-11  # of the first Hankel singular value; states below it are round-off
NOTHING_TO_GAIN = 1e-7  # of it too; IRKA would only follow the round-off in so small an error
ADI_TOLERANCE, ADI_STEPS = 1e-12, 400

set_log_levels({"pymor": "ERROR"})


@dataclass(frozen=True, eq=False)
class Balanced:
    """The projection x = V a of a system, tested with W, whose two Gramians are one diagonal.

    Attributes:
        A: The dynamics (r, r).
        B: The effect of the inputs (r, q).
        C: The outputs (o, r).
        V: The modes (n, r).
        W: The test vectors (n, r).
        hankel_values: That diagonal, and then those of the states that were left out.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    V: np.ndarray
    W: np.ndarray
    hankel_values: np.ndarray

    @classmethod
    def of(cls, system: Matrices) -> Self:
        """Balance a stable system by the square-root method, without its negligible states."""
        reached, seen = _gramian_factors(system)
        left, values, right = linalg.svd(seen.T @ (system.E @ reached), full_matrices=False)
        if not (rank := int((values > NEGLIGIBLE * values.max(initial=0)).sum())):
            raise PredictionError("no input of the system reaches an output through its state")
        roots = np.sqrt(values[:rank])
        modes, tests = reached @ right[:rank].T / roots, seen @ left[:, :rank] / roots
        matrices = tests.T @ (system.A @ modes), tests.T @ system.B, system.C @ modes
        return cls(*matrices, modes, tests, values)

    @property
    def rank(self) -> int:
        return len(self.A)

    @property
    def error_bound(self) -> float:
        """Twice the sum of the Hankel singular values left out, with an allowance for round-off."""
        values = self.hankel_values
        return float(2 * values[self.rank :].sum() + 10 * NEGLIGIBLE * values[0])

    def truncated(self, rank: int) -> Self:
        """Return the first states."""
        kept = slice(rank)
        small = {"A": self.A[kept, kept], "B": self.B[kept], "C": self.C[:, kept]}
        return replace(self, V=self.V[:, kept], W=self.W[:, kept], **small)

    def iterated(self, rank: int, tolerance: float, steps: int) -> Self:
        """Return IRKA's projection, starting from the truncation.

        Its steps are taken in their Sylvester form. With several inputs or outputs, the reductor
        for IRKA in pyMOR 2026.1 rescales the tangential directions, and ends at a larger H2 error.

        Raises:
            PredictionError: If the iteration breaks down, or ends on an unstable system.
        """
        first = self.truncated(rank)
        if rank >= self.rank or first.error_bound <= NOTHING_TO_GAIN * self.hankel_values[0]:
            return first
        whole, start = (LTIModel.from_matrices(each.A, each.B, each.C) for each in (self, first))
        reductor = TSIAReductor(whole)
        try:
            reductor.reduce(start, tolerance, steps)
            modes, tests = reductor.V.to_numpy(), reductor.W.to_numpy()
        except (InversionError, linalg.LinAlgError) as error:
            raise PredictionError(f"IRKA broke down at rank {rank}; try another rank") from error
        dynamics, mass = (
            sparse.csc_array(tests.T @ self.A @ modes),
            sparse.csc_array(tests.T @ modes),
        )
        found = Matrices(dynamics, tests.T @ self.B, self.C @ modes, np.zeros(()), mass)
        if fault := found.fault():
            raise PredictionError(f"IRKA's model of rank {rank} {fault}; try another rank")
        small = self.of(found)
        return replace(small, V=self.V @ (modes @ small.V), W=self.W @ (tests @ small.W))


def _gramian_factors(system: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors Z (n, any) of the Gramians Z Z' of controllability and observability."""
    if system.is_small:
        dynamics, drive = system.explicit
        dynamics, (units, _) = linalg.matrix_balance(dynamics, permute=False, separate=True)
        reached, seen = (
            LyapunovEquation.from_matrices(dynamics, None, side, transposed)
            .solve_lr(ScipyLyapunovSolverLR())
            .to_numpy()
            for side, transposed in ((drive / units[:, None], False), (system.C * units, True))
        )
        return units[:, None] * reached, factorised(system.E).solve(seen / units[:, None], "T")
    return _low_rank_factor(system, system.B, False), _low_rank_factor(system, system.C, True)


def _low_rank_factor(system: Matrices, side: np.ndarray, transposed: bool) -> np.ndarray:
    solver = ADILyapunovSolver(
        ADI_TOLERANCE, ADI_STEPS, shifted_system_solver=ScipySpSolveSolver(permc_spec=ORDERING)
    )
    equation = LyapunovEquation.from_matrices(system.A, system.E, side, transposed)
    factor = equation.solve_lr(solver).to_numpy()
    if factor.shape[1] >= ADI_STEPS * len(equation.B) or not np.isfinite(factor).all():
        raise PredictionError(
            f"a Gramian did not converge in {ADI_STEPS} ADI steps; "
            "the system is unstable, or too weakly damped for its size"
        )
    return factor
