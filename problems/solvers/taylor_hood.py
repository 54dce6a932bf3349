"""Taylor-Hood elements on the channel: biquadratic velocity, bilinear pressure, curved cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.spatial import KDTree

from problems.solvers.channel_mesh import ChannelMesh

try:
    import skfem
except ImportError as error:
    raise ImportError('it needs scikit-fem: pip install ".[fem]" in a clone') from error

CANDIDATES = 16  # the cells among which a point's own is sought


class Quadrature(NamedTuple):
    """Integrals that change with the flow. One small table serves all cells."""

    tables: np.ndarray  # (3, q, 9): the shape functions, and their derivatives along a cell's axes
    weights: np.ndarray  # (q, cells)
    metric: np.ndarray  # (2, 2, q, cells): from x and y to a cell's axes, times the weights

    def as_type(self, dtype: DTypeLike) -> "Quadrature":
        return Quadrature(*(np.ascontiguousarray(each, dtype) for each in self))

    def load(self, source: np.ndarray, wind: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """The integrals of source - (wind . grad) velocity times each shape function, in cells."""
        along, across = self._along_cells(wind)
        values = self.weights * (self.tables[0] @ source)
        values -= along * (self.tables[1] @ velocity)
        values -= across * (self.tables[2] @ velocity)
        return self.tables[0].T @ values

    def convection(self, wind: np.ndarray) -> np.ndarray:
        """Each cell's matrix (cells, 9, 9) of wind . grad."""
        products = np.einsum("qi,kqj->kqij", self.tables[0], self.tables[1:])
        return np.tensordot(self._along_cells(wind), products, ((0, 1), (0, 1)))

    def _along_cells(self, wind: np.ndarray) -> np.ndarray:
        east, north = self.tables[0] @ wind
        return self.metric[:, 0] * east + self.metric[:, 1] * north


class TaylorHood:
    """What scikit-fem makes of a mesh, cell by cell. Values "in cells" are (..., 9, cells).

    Attributes:
        mass: Each cell's mass matrix (cells, 9, 9).
        stiffness: Its negative Laplacian.
        grad_div: The products of divergences (cells, 18, 18), for u and then v.
        slopes: For each axis, the integrals of one shape function times another's derivative.
        bilinear: A corner's bilinear shape function at the nine nodes (9, 4).
        weights: The integral of each node's shape function (n,).
    """

    def __init__(self, mesh: ChannelMesh) -> None:
        self.mesh, self._element = mesh, skfem.ElementQuad2()
        curved = skfem.MeshQuad2(mesh.nodes.T.copy(), mesh.cells.T.copy())
        basis = skfem.Basis(curved, self._element, intorder=5)

        def assemble(form: Callable[..., np.ndarray]) -> np.ndarray:
            return skfem.BilinearForm(form).elemental(basis).tolocal().swapaxes(1, 2)

        def products(i: int, j: int) -> np.ndarray:
            return assemble(lambda u, v, _: v.grad[i] * u.grad[j])

        self.mass = assemble(lambda u, v, _: u * v)
        self.grad_div = np.block([[products(i, j) for j in (0, 1)] for i in (0, 1)])
        self.stiffness = self.grad_div[:, :9, :9] + self.grad_div[:, 9:, 9:]
        self.slopes = np.stack([assemble(lambda u, v, _, i=i: v * u.grad[i]) for i in (0, 1)])
        places, linear = self._element.doflocs.T, skfem.ElementQuad1()
        self.bilinear = np.column_stack([linear.lbasis(places, corner)[0] for corner in range(4)])
        self.weights = np.bincount(mesh.cells.ravel(), self.mass.sum(axis=2).ravel())
        metric = (basis.mapping.invDF(basis.X) * basis.dx).swapaxes(2, 3)
        self.quadrature = Quadrature(self._shapes(basis.X), basis.dx.T, metric)

    def sampling(self, points: np.ndarray) -> sparse.csr_array:
        """Return the matrix from flat values in cells to points; outside, to the boundary."""
        nodes, cells = self.mesh.nodes, self.mesh.cells
        near = KDTree(nodes[cells[:, -1]]).query(points, CANDIDATES)[1].ravel()
        wanted, outlines = np.repeat(points, CANDIDATES, axis=0), nodes[cells[near]]
        places = np.full((2, len(near)), 0.5)
        for _ in range(5):  # Newton's method for the place in each candidate
            at, along, across = np.einsum("kpi,pid->kdp", self._shapes(places), outlines)
            miss = wanted.T - at
            change = np.stack([_cross(miss, across), _cross(along, miss)]) / _cross(along, across)
            places = np.clip(places + change, 0, 1)
        shares = self._shapes(places)[0]
        distance = np.linalg.norm(np.einsum("pi,pid->pd", shares, outlines) - wanted, axis=1)
        best = distance.reshape(-1, CANDIDATES).argmin(axis=1) + CANDIDATES * np.arange(len(points))
        point, node = np.nonzero(np.abs(shares[best]) > 1e-9)
        columns = node * len(cells) + near[best][point]
        entries = shares[best][point, node], (point, columns)
        return sparse.csr_array(entries, (len(points), cells.size))

    def force(self, frames: np.ndarray, viscosity: float) -> np.ndarray:
        """The force on the disc (k, 2), from u, v and p at the nodes (k, n, 3).

        It is the residual of the momentum equations at the disc's nodes, which converges faster
        than the stress there. Inertia is left out: it vanishes on the disc, and with it its share.
        """
        on_disc = np.isin(self.mesh.cells, self.mesh.disc)
        touching = on_disc.any(axis=1)
        values, on_disc = frames[:, self.mesh.cells[touching]], on_disc[touching]
        pressure = np.einsum("acij,cj->aci", self.slopes[:, touching], on_disc)
        friction = np.einsum("cij,cj->ci", self.stiffness[touching], on_disc)
        pushed = np.einsum("kci,aci->ka", values[..., 2], pressure)
        return pushed - viscosity * np.einsum("kcia,ci->ka", values[..., :2], friction)

    def _shapes(self, places: np.ndarray) -> np.ndarray:
        """The shape functions and their two derivatives (3, q, 9) at places (2, q) of a cell."""
        return np.stack([np.vstack(self._element.lbasis(places, i)) for i in range(9)], axis=-1)


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[0] * second[1] - first[1] * second[0]
