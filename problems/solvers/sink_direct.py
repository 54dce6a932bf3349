"""A direct solver of (K + s M) u = b on the heat sink, for any shift s.

The aluminium is one cross-section drawn out along y, so the eigenvectors of the section and of the
line make its matrices diagonal (Lynch, Rice and Thomas, 1964). It enters the small sparse system
of the chips and their paste through its response on the nodes that they share.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from problems.solvers.sink_mesh import BASE, SinkMesh

Solve = Callable[[np.ndarray], np.ndarray]


class ShiftedSystems:
    """What all shifts share.

    Attributes:
        mass: M, in the precision of the solutions.
    """

    def __init__(self, mesh: SinkMesh, dtype: str) -> None:
        below, metal = mesh.matrices(high=BASE), mesh.matrices(low=BASE)
        self.mass, self._dtype = (below[0] + metal[0]).astype(dtype), dtype
        self._first = first = int(np.sum(mesh.nodes[:, 2] < BASE))  # of the aluminium's nodes
        self._width = len(mesh.lines[0])
        metal = [each[first:, first:] for each in metal]
        places = np.divmod(np.arange(len(mesh.nodes) - first), len(mesh.lines[1]))
        (across, section), (along, line) = (_modes(metal, each) for each in places)
        self._rates, self._modes = across[:, None] + along, (section, line * metal[0].sum() ** 0.5)
        self._rounded = [np.ascontiguousarray(each, dtype) for each in self._modes]
        nodes = np.flatnonzero(below[0].diagonal())
        self._below = [each[nodes][:, nodes] for each in below]
        self._shared = nodes[first:] - first

    def factorise(self, shift: float) -> Solve:
        """Return the function from b to u, for a positive shift in 1/s."""
        first, shared, (section, line) = self._first, self._shared, self._rounded
        coupling, zeros = np.linalg.inv(self._response(shift)), sparse.csr_array((first, first))
        matrix = self._below[1] + shift * self._below[0] + sparse.block_diag([zeros, coupling])
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options)
        gains, bottom = (1 / (shift + self._rates)).astype(self._dtype), section[: self._width]

        def solve(load: np.ndarray) -> np.ndarray:
            weights = section.T @ load[first:].reshape(gains.shape) @ line * gains
            alone = (bottom @ weights @ line.T).take(shared)  # if no heat came from below
            below = factors.solve(np.concatenate([load[:first], coupling @ alone]))
            flux = np.zeros((len(bottom), len(line)), self._dtype)
            flux.put(shared, coupling @ (below[first:] - alone))
            weights += bottom.T @ (flux @ line) * gains
            solution = np.empty_like(load)
            solution[:first] = below[:first]
            np.matmul(section, weights @ line.T, out=solution[first:].reshape(gains.shape))
            return solution

        return solve

    def _response(self, shift: float) -> np.ndarray:
        """Return the aluminium's rise at each shared node for a unit load at each."""
        (section, line), (x, y) = self._modes, np.divmod(self._shared, self._rates.shape[1])
        bottom = section[: self._width]
        by_mode = bottom / (shift + self._rates.T[:, None]) @ bottom.T  # (modes along y, x, x)
        return np.einsum("kij,ik,jk->ij", by_mode[:, x[:, None], x], line[y], line[y])


def _modes(matrices: list[sparse.csr_array], places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and the modes of fields that are equal at all nodes of the same place."""
    spread = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
    mass, stiffness = ((spread.T @ each @ spread).toarray() for each in matrices)
    return linalg.eigh(stiffness, mass)
