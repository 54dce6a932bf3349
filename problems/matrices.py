"""A linear system as its matrices: E x' = A x + B u and y = C x + D u."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

DENSE_UP_TO = 1500  # states, for work whose time grows with their cube
ORDERING = "MMD_AT_PLUS_A"  # of a sparse LU; on a mesh it fills in least
SLOWEST_POLES = 6  # that are found of a larger system
ON_THE_AXIS = 1e-14  # of the fastest rate: a real part that round-off cannot tell from zero


@dataclass(frozen=True, eq=False)
class Matrices:
    """A system of n states, q inputs and o outputs.

    Attributes:
        A: The dynamics (n, n), sparse.
        B: The effect of the inputs (n, q).
        C: The outputs (o, n).
        D: The direct effect of the inputs on the outputs (o, q).
        E: The mass (n, n), sparse.
    """

    A: Any
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    E: Any

    @property
    def size(self) -> int:
        return len(self.B)

    @property
    def is_small(self) -> bool:
        return self.size <= DENSE_UP_TO

    @cached_property
    def explicit(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of a small system, dense and with the mass divided out."""
        solve = factorised(self.E).solve
        return solve(self.A.toarray()), solve(self.B)

    def fault(self) -> str | None:
        """Return why it has no steady response, or None. Of many poles, the slowest count."""
        if is_singular(self.E):
            return "has a singular mass matrix E, so some of its equations are algebraic"
        if self.is_small:
            poles = linalg.eigvals(self.explicit[0])
        elif is_singular(self.A):
            poles = np.zeros(1)
        else:
            solve = factorised(self.A).solve
            inverse = LinearOperator(self.A.shape, lambda x: solve(self.E @ x), dtype=float)
            start = np.random.default_rng(0).normal(size=self.size)
            poles = 1 / eigs(inverse, SLOWEST_POLES, v0=start, tol=1e-6, return_eigenvectors=False)
        worst, slack = poles[poles.real.argmax()], ON_THE_AXIS * np.abs(poles).max()
        if worst.real < -slack:
            return None
        rate = f"{worst.real:.3g}" if worst.real > slack else "0"
        turns = f" ± {abs(worst.imag):.3g}i" if abs(worst.imag) > slack else ""
        return f"is not stable: it has a pole at {rate}{turns}"


def factorised(matrix: Any) -> Any:
    """Return the sparse LU of a matrix, which has a method `solve`."""
    return splu(sparse.csc_array(matrix), ORDERING, 0.1, options={"SymmetricMode": True})


def is_singular(matrix: Any) -> bool:
    """Tell whether a sparse matrix is singular to round-off, whatever the units of its rows."""
    for axis, shape in ((1, (-1, 1)), (0, (1, -1))):
        sizes = abs(matrix).max(axis=axis).toarray().reshape(shape)
        matrix = sparse.csc_array(matrix * (1 / np.where(sizes > 0, sizes, 1)))
    try:
        pivots = np.abs(factorised(matrix).U.diagonal())
    except RuntimeError:  # a pivot is exactly zero
        return True
    return bool(pivots.min() < 8 * len(pivots) * np.finfo(float).eps * pivots.max())
