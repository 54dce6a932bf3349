"""Trilinear elements in a cube of four columns, in a basis that makes implicit steps cheap.

Along z the conductivity is constant, so sine waves split the cube into independent squares. Along
x and y, each half of the axis has sine waves of its own, and one more function joins the halves.
The mass matrix is then the identity, and the stiffness is diagonal but for the ties to the joints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.interpolate import make_interp_spline

from problems.domain import Domain


def line_matrices(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The mass and the stiffness (2, nodes, nodes) of each half of [0, 1], by linear elements."""
    mass, stiffness = np.zeros((2, 2, cells + 1, cells + 1))
    for cell in range(cells):
        half, ends = 2 * cell // cells, slice(cell, cell + 2)
        mass[half, ends, ends] += np.array([[2, 1], [1, 2]]) / (6 * cells)
        stiffness[half, ends, ends] += np.array([[1, -1], [-1, 1]]) * cells
    return mass, stiffness


@dataclass(frozen=True, eq=False)
class Line:
    """Functions on [0, 1] that vanish at the ends, and are orthonormal under the mass matrix.

    Attributes:
        functions: Their values at the nodes (nodes, f).
        stiffness: The stiffness matrix in this basis (f, f).
        shares: The share (2, f) of each function's mass that lies in each half.
        load: Each function's integral (f,).
    """

    functions: np.ndarray
    stiffness: np.ndarray
    shares: np.ndarray
    load: np.ndarray

    @classmethod
    def halves(cls, cells: int) -> Self:
        """The sine waves of the lower half, those of the upper half, and last the joint."""
        middle, mass = cells // 2, line_matrices(cells)[0].sum(axis=0)
        waves = np.sin(np.pi * np.outer(np.arange(middle), np.arange(1, middle)) / middle)
        functions = np.vstack([linalg.block_diag(waves, waves), np.zeros(cells - 2)])
        functions = _normalised(functions, mass)
        joint = np.eye(cells + 1)[middle] - functions @ (functions.T @ mass[middle])
        return cls._of(np.column_stack([functions, joint]))

    @classmethod
    def odd_waves(cls, cells: int, count: int) -> Self:
        """The longest sine waves among those that a constant source excites."""
        return cls._of(
            np.sin(np.pi * np.outer(np.arange(cells + 1), range(1, 2 * count, 2)) / cells)
        )

    @classmethod
    def _of(cls, functions: np.ndarray) -> Self:
        masses, stiffnesses = line_matrices(len(functions) - 1)
        mass = masses.sum(axis=0)
        functions = _normalised(functions, mass)
        functions[[0, -1]] = 0
        stiffness = functions.T @ stiffnesses.sum(axis=0) @ functions
        shares = (functions * (masses @ functions)).sum(axis=1)
        return cls(functions, stiffness, shares, mass.sum(axis=0) @ functions)

    def at(self, places: np.ndarray) -> np.ndarray:
        """The values (places, f), by a spline in each half: a solution has a kink between them."""
        nodes, middle = np.linspace(0, 1, len(self.functions)), len(self.functions) // 2
        places = np.clip(places, 0, 1)
        lower, upper = (
            make_interp_spline(nodes[half], self.functions[half], min(3, middle))(places)
            for half in (slice(middle + 1), slice(middle, None))
        )
        values = np.where(places[:, None] < 0.5, lower, upper)
        return np.where(np.abs(values) < 1e-12, 0, values)


class FourBlocks:
    """u' = load - K(conductivities) u. A state has the shape (waves along z, along x, along y)."""

    def __init__(self, across: Line, upward: Line, dtype: str) -> None:
        self.across, self.upward, self.dtype = across, upward, dtype
        self.load = np.einsum("l,i,j->lij", upward.load, across.load, across.load).astype(dtype)
        rates = across.stiffness.diagonal()
        self._rates = np.add.outer(upward.stiffness.diagonal(), rates[:, None] + rates).astype(
            dtype
        )
        self._ties = np.append(across.stiffness[:-1, -1], 0).astype(dtype)

    def factorise(
        self, conductivities: np.ndarray, shift: float
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The function that solves (shift + K) u = force, in a few passes over the state.

        With one function of y fixed, the unknowns form a line, whose matrix is a diagonal with a
        last row and column. Its inverse is a diagonal plus a matrix of rank one. The lines are tied
        only to the last of them, which is left with a small dense system when they are eliminated.
        """
        shares = self.across.shares
        mean = (shares.T @ conductivities.reshape(2, 2) @ shares).astype(self.dtype)
        diagonal = mean * self._rates + shift
        along, between = mean * self._ties[:, None], mean * self._ties

        # The inverse of line j is diag(inverse[:, j]) + outer(arrow[:, j], scaled[:, j]).
        inverse = 1 / diagonal
        inverse[:, -1] = 0
        arrow = -along * inverse
        pivots = diagonal[:, -1] + np.einsum("lij,ij->lj", arrow, along)
        arrow[:, -1] = 1
        scaled = arrow / pivots[:, None]

        schur = -(between * arrow) @ (between * scaled).swapaxes(1, 2)
        own = diagonal[..., -1] - np.einsum("lij,ij->li", inverse, between**2)
        np.einsum("lii->li", schur)[:] += own
        schur[:, -1] += along[:, -1]
        schur[..., -1] += along[:, -1]
        last_inverse = np.linalg.inv(schur)

        def on_lines(force: np.ndarray) -> np.ndarray:
            return inverse * force + scaled * np.einsum("lij,lij->lj", arrow, force)[:, None]

        def solve(force: np.ndarray) -> np.ndarray:
            remainder = force[..., -1] - np.einsum("lij,ij->li", on_lines(force), between)
            last = last_inverse @ remainder[..., None]
            state = on_lines(force - between * last)
            state[..., -1:] = last
            return state

        return solve

    def sampler(self, where: Domain) -> Callable[[np.ndarray], np.ndarray]:
        """The function from b states to their values (b, n) at these points."""
        places = where.points.T if where.shape is None else where.coordinates
        lines = (self.across, self.across, self.upward)
        x, y, z = (line.at(at).astype(self.dtype) for line, at in zip(lines, places, strict=True))

        def on_grid(states: np.ndarray) -> np.ndarray:
            squares = (x @ states @ y.T).reshape(*states.shape[:2], -1)
            return (squares.swapaxes(1, 2) @ z.T).reshape(len(states), -1)

        def at_points(states: np.ndarray) -> np.ndarray:
            lines = (states.reshape(-1, y.shape[1]) @ y.T).reshape(*states.shape[:-1], -1)
            return np.einsum("bln,nl->bn", np.einsum("blin,ni->bln", lines, x), z)

        return at_points if where.shape is None else on_grid


def _normalised(functions: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return functions / np.sqrt((functions * (mass @ functions)).sum(axis=0))
