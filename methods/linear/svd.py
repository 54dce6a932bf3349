"""The leading singular triplets of weighted snapshots, from passes over blocks of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from methods.disk_array import DiskArray
from methods.field_scaling import FieldScales
from problems.storage.lazy import LazyValues, blocks, slices
from problems.trajectories import Trajectories

# The least singular value, relative to the first, that a float64 Gram matrix tells from round-off.
SMALLEST = 1e-7
EXACT_UP_TO = 2000  # snapshots
KRYLOV_DEPTH, OVERSAMPLING, TRIAL_RANK = 4, 20, 50
CONVERGED = 2e-15  # a residual, relative to the first eigenvalue, that is round-off
BLOCK_ENTRIES, CACHED_ENTRIES = 2**22, 2**17
LONG_SERIES = 20_000  # snapshots

Blocks = Callable[[], Iterable[np.ndarray]]  # of a matrix's columns, in float64, at each call


class SnapshotMatrix(ABC):
    """Values as a matrix with a row for each snapshot, whose columns have the weights `roots`.

    Each row is taken less the `origin`, if there is one.
    """

    roots: np.ndarray
    origin: np.ndarray | None

    @abstractmethod
    def leading(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """Singular values (r,), and the left singular vectors (snapshots, r)."""

    @abstractmethod
    def combined(self, combinations: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The unweighted sums of the rows that (r, snapshots) give, some columns at a time."""


class ByColumns(SnapshotMatrix):
    """A snapshot matrix that is worked on a few points at a time.

    Lazy values are first copied to a temporary file. Their own is laid out by frames, so each
    block of columns would read all of it, and the time would grow with the square of its size.
    """

    def __init__(
        self,
        values: np.ndarray | LazyValues,
        rows: int,
        roots: np.ndarray,
        origin: np.ndarray | None = None,
    ) -> None:
        """A row may also be a whole run, along which `roots` and `origin` repeat."""
        self.rows, self.roots, self.origin = rows, roots, origin
        width = max(BLOCK_ENTRIES // rows, 64)
        if not isinstance(values, LazyValues):  # then it pays to stay in the processor's cache
            width = min(width, max(CACHED_ENTRIES // rows, 1024))
        self._parts = slices(values.size // rows, 1, width)
        self._blocks: DiskArray | list[np.ndarray]
        if isinstance(values, LazyValues):
            self._blocks = self._copied(values)
        else:
            matrix = values.reshape(rows, -1)
            self._blocks = [matrix[:, part] for part in self._parts]

    def leading(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        return _significant(*_leading_eigenpairs(self._weighted, self.rows, rank))

    def combined(self, combinations: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        for part, block in self._columns():
            yield part, combinations @ block

    def gram(self) -> np.ndarray:
        """The rows' inner products."""
        return _products(self._weighted(), self.rows)

    def _columns(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield blocks in float64. Each overwrites the last, since fresh memory is slow to get."""
        buffer = np.empty((self.rows, self._parts[0].stop))
        for index, part in enumerate(self._parts):
            block = buffer[:, : part.stop - part.start]
            block[:] = self._blocks[index][:, : block.shape[1]]
            if self.origin is not None:
                block -= self.origin[np.arange(part.start, part.stop) % self.origin.size]
            yield part, block

    def _weighted(self) -> Iterator[np.ndarray]:
        for part, block in self._columns():
            block *= self.roots[np.arange(part.start, part.stop) % self.roots.size]
            yield block

    def _copied(self, values: LazyValues) -> DiskArray:
        width, columns = self._parts[0].stop, self._parts[-1].stop
        copy, done = DiskArray((len(self._parts), self.rows, width), values.dtype), 0
        for block in blocks(values):  # whole rows, or a stretch of one
            piece = block.reshape(-1, min(block.size, columns))
            (row, start), length = divmod(done, columns), piece.shape[1]
            for index in range(start // width, -(-(start + length) // width)):
                first = max(index * width, start)
                part = piece[:, first - start : (index + 1) * width - start]
                if len(part) > 1 and part.shape[1] < width:
                    part = np.pad(part, ((0, 0), (0, width - part.shape[1])))
                copy.write((index, row, first % width), part)
            done += block.size
        return copy


class ByRows(SnapshotMatrix):
    """A snapshot matrix that is worked on a few rows at a time, for a long series of few points."""

    def __init__(
        self, values: np.ndarray | LazyValues, roots: np.ndarray, origin: np.ndarray | None
    ) -> None:
        self.values, self.roots, self.origin = values, roots, origin

    def leading(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy import linalg

        def weighted() -> Iterator[np.ndarray]:
            return ((rows * self.roots).T for _, rows in self._rows())

        sizes, right = _significant(*_leading_eigenpairs(weighted, self.roots.size, rank))
        left = np.empty((self.values.size // self.roots.size, len(sizes)), order="F")
        for part, rows in self._rows():
            left[part] = (rows * self.roots) @ right
        return sizes, linalg.qr(left, overwrite_a=True, mode="economic")[0]

    def combined(self, combinations: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        sums = np.zeros((len(combinations), self.roots.size))
        for part, rows in self._rows():
            sums += combinations[:, part] @ rows.astype(float, copy=False)
        yield slice(None), sums

    def _rows(self) -> Iterator[tuple[slice, np.ndarray]]:
        done = 0
        for block in blocks(self.values):
            matrix = block.reshape(-1, self.roots.size)
            for part in slices(len(matrix), self.roots.size, BLOCK_ENTRIES):
                rows = matrix[part] if self.origin is None else matrix[part] - self.origin
                yield slice(done + part.start, done + part.stop), rows
            done += len(matrix)


@dataclass(frozen=True, eq=False)
class SVD:
    """The modes, which take the most memory, are formed only when they are asked for."""

    snapshots: SnapshotMatrix
    singular_values: np.ndarray  # (r,), largest first; a single zero if all snapshots are zero
    coefficients: np.ndarray  # (snapshots, r)
    combinations: np.ndarray  # (r, snapshots): each mode as a sum of the snapshots

    @classmethod
    def of(
        cls,
        values: np.ndarray | LazyValues,
        roots: np.ndarray,
        rank: int,
        origin: np.ndarray | None = None,
        orthonormal: bool = True,
    ) -> Self:
        """Decompose snapshots (..., n, c) less an origin, with weights; both (n c,), in float64.

        Round-off gives no modes. Without `orthonormal`, one pass is saved: the coefficients and
        the modes give the snapshots back as well, but the faintest modes may be skewed by 1%.
        """
        from scipy import linalg

        count = values.size // roots.size
        is_long = count > max(LONG_SERIES, roots.size)
        snapshots = (
            ByRows(values, roots, origin) if is_long else ByColumns(values, count, roots, origin)
        )
        sizes, vectors = snapshots.leading(min(rank, count, roots.size))
        if not len(sizes):
            return cls(snapshots, np.zeros(1), np.zeros((count, 1)), np.zeros((1, count)))
        if not orthonormal:
            return cls(snapshots, sizes, vectors * sizes, (vectors / sizes).T)
        # The SVD within the span of the vectors regains the digits that the Gram matrix lost.
        vectors /= sizes
        drafts = (sums * roots[part] for part, sums in snapshots.combined(vectors.T))
        factor = linalg.cholesky(_products(drafts, len(sizes)), lower=True)
        left, singular_values, right = linalg.svd(sizes[:, None] * factor)
        rotation = linalg.solve_triangular(factor.T, right.T).T
        coefficients = vectors @ (sizes[:, None] * left * singular_values)
        return cls(snapshots, singular_values, coefficients, rotation @ vectors.T)

    def modes(self, rank: int, dtype: np.dtype) -> np.ndarray:
        """The first ones (rank, n c), orthonormal once they are weighted; then any origin."""
        roots, origin = self.snapshots.roots, self.snapshots.origin
        modes = np.full((rank + (origin is not None), roots.size), 1 / np.linalg.norm(roots), dtype)
        if origin is not None:
            modes[-1] = origin
        if self.singular_values[0]:
            for part, sums in self.snapshots.combined(self.combinations[:rank]):
                modes[:rank, part] = sums
        return modes


def run_products(data: Trajectories, scales: FieldScales | None = None) -> np.ndarray:
    """The inner products of whole runs (m, m), with the fields centred and scaled.

    Args:
        data: The runs.
        scales: The fields' offsets and scales; by default, those of these runs.
    """
    scales, weights = scales or FieldScales.of(data, bounded=False), data.domain.weights
    roots = np.outer(np.sqrt(weights / weights.sum()), scales.factor).ravel()
    return ByColumns(data.values, len(data.values), roots, scales.mean).gram()


def _products(columns: Iterable[np.ndarray], size: int) -> np.ndarray:
    total = np.zeros((size, size))
    for block in columns:
        total += block @ block.T
    return total


def _significant(squares: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Singular values and their vectors, less those that are round-off."""
    kept = squares > SMALLEST**2 * abs(squares[0])
    return np.sqrt(squares[kept]), vectors[:, kept]


def _leading_eigenpairs(columns: Blocks, size: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gram matrix's largest eigenpairs; for many rows, in time linear in `size`."""
    from scipy import linalg

    if size <= max(EXACT_UP_TO, KRYLOV_DEPTH * (rank + OVERSAMPLING)):
        squares, vectors = linalg.eigh(_products(columns(), size), driver="evd")
    else:
        # Smooth snapshots span far fewer directions, and then the rest need not be sought.
        if rank > 2 * TRIAL_RANK:
            squares, vectors = _leading_eigenpairs(columns, size, TRIAL_RANK)
            if squares[-1] <= SMALLEST**2 * squares[0]:
                return squares, vectors
        squares, vectors = _ritz_pairs(columns, size, rank + OVERSAMPLING)
    return squares[::-1][:rank], vectors[:, ::-1][:, :rank]


def _ritz_pairs(columns: Blocks, size: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The `width` largest of the Gram matrix in a block Krylov space, without forming it."""
    from scipy import linalg

    space = np.empty((size, KRYLOV_DEPTH * width), order="F")
    projected = np.zeros((space.shape[1],) * 2)  # of which the upper triangle is filled
    image = np.asfortranarray(np.random.default_rng(0).standard_normal((size, width)))
    for new in slices(space.shape[1], 1, width):
        space[:, new] = image
        space[:, new], image[:] = linalg.qr(space[:, : new.stop], mode="economic")[0][:, new], 0
        for block in columns():
            image += (space[:, new].T @ block @ block.T).T  # this way round, up to twice as fast
        known = space[:, : new.stop]
        projected[: new.stop, new] = known.T @ image
        squares, vectors = linalg.eigh(projected[: new.stop, : new.stop], lower=False, driver="evd")
        residuals = (image - known @ projected[: new.stop, new]) @ vectors[
            new, OVERSAMPLING - width :
        ]
        if np.linalg.norm(residuals, axis=0).max() <= CONVERGED * squares[-1]:
            break
    return squares[-width:], known @ vectors[:, -width:]
