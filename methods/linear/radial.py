"""Radial basis functions, as the weight that they give to each node."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from methods.linear.polynomials import monomials

# As SciPy defines them, of the distance times the kernel's shape.
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda r: -r,
    "thin_plate_spline": lambda r: r * r * np.log(r + (r == 0)),
    "cubic": lambda r: r * r * r,
    "quintic": lambda r: -r * (r * r) ** 2,
    "multiquadric": lambda r: -np.sqrt(r * r + 1),
    "gaussian": lambda r: np.exp(-r * r),
}


class RadialNodes:
    """Nodes within their own affine span, where they always determine a linear polynomial."""

    def __init__(self, points: np.ndarray) -> None:
        self._centre = points.mean(axis=0)
        _, sizes, directions = np.linalg.svd(points - self._centre, full_matrices=False)
        self._directions = directions[sizes > 1e-6 * sizes[0]].T
        self._nodes = self._in_span(points)

    def interpolator(self, kernel: str, shape: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function from points (b, d) to the nodes' weights (b, nodes)."""
        from scipy.interpolate import RBFInterpolator

        kernel, degree = self._determined(kernel)
        identity = np.eye(len(self._nodes))
        fitted = RBFInterpolator(self._nodes, identity, kernel=kernel, epsilon=shape, degree=degree)
        return lambda points: fitted(self._in_span(points))

    def weights_at(self, point: np.ndarray, kinds: Sequence[tuple[str, float]]) -> np.ndarray:
        """Return those weights (kinds, nodes) at one point, for many kernels and shapes at once.

        The kinds share all work but one solve. The weights are NaN where that is singular.
        """
        from scipy.spatial.distance import cdist

        nodes, count = self._nodes, len(self._nodes)
        places = np.vstack([nodes, self._in_span(point)])
        distances, low, high = cdist(nodes, places), nodes.min(axis=0), nodes.max(axis=0)
        scaled = (2 * places - low - high) / (high - low)
        systems: dict[int, np.ndarray] = {}  # by degree; the last column is the right-hand side
        weights = np.full((len(kinds), count), np.nan)
        for row, (name, shape) in zip(weights, kinds, strict=True):
            kernel, degree = self._determined(name)
            if degree not in systems:
                terms = monomials(scaled, degree).T
                systems[degree] = system = np.zeros((count + len(terms), count + len(terms) + 1))
                system[count:, :count], system[count:, -1] = terms[:, :-1], terms[:, -1]
                system[:count, count:-1] = terms[:, :-1].T
            system, values = systems[degree], KERNELS[kernel](shape * distances)
            system[:count, :count], system[:count, -1] = values[:, :-1], values[:, -1]
            with suppress(np.linalg.LinAlgError):
                row[:] = np.linalg.solve(system[:, :-1], system[:, -1])[:count]
        return weights

    def _in_span(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) @ self._directions

    def _determined(self, kernel: str) -> tuple[str, int]:
        """Return the kernel and its polynomial's degree: cubic, if no quadratic is determined."""
        if kernel != "quintic":
            return kernel, 1
        terms = monomials(self._nodes, 2).T
        is_determined = np.linalg.matrix_rank(terms, rtol=1e-6) == len(terms)
        return ("quintic", 2) if is_determined else ("cubic", 1)
