"""A greedy quadratic manifold (Schwerdtner and Peherstorfer, arXiv:2403.06732).

Everything is computed on the snapshots' POD coefficients, so only the POD itself costs time in the
number of points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from methods.batch import BatchModel, Start
from methods.contract import Context, Physics
from methods.linear.basis import BasisMethod, pod_of
from methods.linear.holdout import hold_out, rank_ladder, smallest_adequate, spread
from methods.linear.interpolant import KERNELS, ORDERS, chosen_interpolant, inner_products
from methods.linear.latent_table import LatentTable
from methods.linear.polynomials import pair_products, ridge, with_one
from methods.linear.rounding import flushed, flushed_fields, is_adequate, precision_if_other
from methods.linear.sampled import Sampled, combine
from methods.linear.twins import without_twins
from methods.options import Count, Positive, Search
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

POD_RANK, CANDIDATES, GREEDY_SNAPSHOTS = 400, 200, 1200
RANKS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 25, 30, 40)
PENALTIES = tuple(10.0**-power for power in range(17))
GREEDY_PENALTY = 1e-8


@dataclass(frozen=True, eq=False)
class QuadraticManifoldModel(BatchModel):
    """u = mean + V a + W (a_i a_j).

    It is stored as `expansion` times `modes`, because there may be fewer modes than terms.
    """

    table: LatentTable
    expansion: np.ndarray  # (1 + r + r (r + 1) / 2, modes)
    modes: Sampled

    @property
    def parameter_count(self) -> int:
        return self.modes.values.size + self.expansion.size + self.table.controls.size

    @property
    def latent_dim(self) -> int:
        return self.table.controls.shape[-1]

    @property
    def precision(self) -> str | None:
        return precision_if_other(self.expansion, self.modes.values)

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return self.table.prepare(times)

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        latent, expansion, modes = self.table.prepare(times), self.expansion, self.modes
        if not self._is_smaller_multiplied(where):
            return lambda parameters: modes.combine(
                combine(_terms(latent(parameters).astype(expansion.dtype)), expansion), where
            )
        # The constant comes last, so that a large offset is rounded only once in the sum.
        at_points = modes.at(where).astype(expansion.dtype, copy=False)
        fields = flushed_fields(combine(np.roll(expansion, -1, axis=0), at_points))

        def answer(parameters: np.ndarray) -> np.ndarray:
            states = latent(parameters).astype(expansion.dtype)
            terms = np.concatenate(
                [states, pair_products(states), np.ones_like(states[..., :1])], -1
            )
            return combine(terms, fields).astype(modes.values.dtype, copy=False)

        return answer

    def _is_smaller_multiplied(self, where: Domain) -> bool:
        """Whether the product of `expansion` and `modes` has fewer bytes than the two of them."""
        modes, points, fields = self.modes.values.shape
        of_product = len(self.expansion) * where.size * fields * self.expansion.itemsize
        of_modes = modes * min(where.size, points) * fields * self.modes.values.itemsize
        return of_product < self.expansion.nbytes + of_modes


@dataclass(frozen=True)
class QuadraticManifold(BasisMethod):
    """Interpolated coordinates on a greedy quadratic manifold.

    An option that is None is chosen on held-out training data.

    Attributes:
        rank: The number of coordinates, at most 200.
        penalty: The ridge penalty on the quadratic part: per snapshot, for snapshots scaled to
            unit variance.
    """

    takes = frozenset({"steady"})

    rank: Annotated[Count | None, Search(1, 40, log=True)] = None
    penalty: Annotated[Positive | None, Search(1e-16, 1, log=True)] = None

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if self.rank and self.rank > CANDIDATES:
            return (
                f"rank {self.rank} is above the {CANDIDATES} singular vectors to pick from; "
                "choose a lower rank"
            )
        return super().decline(data, equation)

    def fit(
        self, data: Trajectories, equation: Physics, context: Context
    ) -> QuadraticManifoldModel:
        data = without_twins(data)
        if self.rank and self.penalty:
            rank, penalty = self.rank, self.penalty
        else:
            rank, penalty = self._choose(data)
        context.progress(1, 2)
        manifold = _Manifolds(data, rank)
        (expansion,) = manifold.expansions(rank, [penalty])
        directions, mixture = np.linalg.qr(expansion.T)
        with_mean = np.pad(directions.T, ((0, 1), (0, 1)))
        with_mean[-1, -1] = 1
        fields = manifold.basis.modes.combine(with_mean, data.domain)
        modes = Sampled(flushed_fields(fields), data.domain)
        expansion = manifold.rounded(np.ascontiguousarray(mixture.T), directions, rank)
        expansion = np.pad(expansion, ((0, 0), (0, 1)))
        expansion[0, -1] = 1  # the constant term also brings in the mean
        return QuadraticManifoldModel(manifold.table(rank), expansion, modes)

    def _choose(self, data: Trajectories) -> tuple[int, float]:
        known, check = hold_out(data, steps_in_time=False)
        manifold = _Manifolds(known, self.rank or RANKS[-1])
        truth = manifold.basis.encode(check.values)
        outside = manifold.basis.squared_error(truth, check.values)
        penalties = [self.penalty] if self.penalty else PENALTIES
        ranks = [self.rank] if self.rank else rank_ladder(RANKS, len(manifold.picked))
        errors, best_penalty = {}, {}
        for rank in ranks:
            terms = _terms(manifold.table(rank).prepare(check.times)(check.parameters))
            misses = [
                ((terms @ expansion - truth) ** 2).sum()
                for expansion in manifold.expansions(rank, penalties)
            ]
            errors[rank] = np.sqrt(outside + min(misses))
            best_penalty[rank] = penalties[int(np.argmin(misses))]
        rank = smallest_adequate(errors)
        return rank, best_penalty[rank]


class _Manifolds:
    """The nested manifolds of some data, up to a rank."""

    def __init__(self, data: Trajectories, rank: int) -> None:
        self.times = data.times
        self.basis, states = pod_of(data, POD_RANK)
        states = states.reshape(-1, self.basis.rank)
        self.size = np.linalg.norm(states) / np.sqrt(len(states)) or 1.0
        self.states = states / self.size
        self.picked = _pick_greedily(self.states[spread(len(states), GREEDY_SNAPSHOTS)], rank)
        self.latent = self.states[:, self.picked].reshape(*data.values.shape[:2], -1)
        products = inner_products(self.latent)
        self.interpolant = chosen_interpolant(data, products, list(ORDERS), KERNELS)

    def table(self, rank: int) -> LatentTable:
        return LatentTable.fit(self.times, self.latent[..., :rank], self.interpolant)

    def expansions(self, rank: int, penalties: Sequence[float]) -> Iterator[np.ndarray]:
        """Yield the matrix from `_terms` to POD coefficients for each penalty."""
        picked = self.picked[:rank]
        linear = self.size * np.eye(self.basis.rank)[picked]
        rest = self.size * self.states - self.states[:, picked] @ linear
        products = pair_products(self.states[:, picked])
        centre = products.mean(axis=0)
        for quadratic in ridge(products - centre, rest, np.array(penalties)):
            yield np.vstack([-centre @ quadratic, linear, quadratic])

    def rounded(self, mixture: np.ndarray, directions: np.ndarray, rank: int) -> np.ndarray:
        """The matrix from `_terms` to `directions`, in the data's precision if that is adequate.

        Under a small penalty it is not: large terms cancel.
        """
        dtype = self.basis.modes.values.dtype
        states = self.states[spread(len(self.states), GREEDY_SNAPSHOTS)]
        truth, terms = self.size * states, _terms(states[:, self.picked[:rank]])
        short = flushed(mixture.astype(dtype), axis=1)
        rounded, exact = combine(terms, short) @ directions.T, terms @ mixture @ directions.T
        return short if is_adequate(rounded, exact, truth) else mixture


def _terms(states: np.ndarray) -> np.ndarray:
    return np.concatenate([with_one(states), pair_products(states)], axis=-1)


def _pick_greedily(states: np.ndarray, rank: int) -> list[int]:
    """Columns of states (s, R), each the one whose products best explain the other columns.

    With H the products so far, targets Y have the ridge residual trace(Y' M Y), where
    M = ridge (H H' + ridge)^-1 = 1 - Q Q'. A candidate adds a few columns F to H, which lowers the
    residual by |L^-1 F' M Y|^2, where L L' = F' M F + ridge.
    """
    from scipy import linalg

    count, penalty = len(states), GREEDY_PENALTY * len(states)
    picked: list[int] = []
    spanned = np.full((count, 1), count**-0.5)  # Q; the mean is fitted without a penalty
    unexplained = states - spanned @ (spanned.T @ states)  # M Y, with zeros for the columns picked

    def added(column: int) -> np.ndarray:
        """L^-1 F', whose product with M extends Q."""
        products = states[:, [*picked, column]] * states[:, [column]]
        remainder = products - spanned @ (spanned.T @ products)
        normal = products.T @ remainder + penalty * np.eye(len(picked) + 1)
        factor = linalg.cholesky(normal, lower=True)
        return linalg.solve_triangular(factor, products.T, lower=True, check_finite=False)

    def gain(column: int) -> float:
        explained = ((added(column) @ unexplained) ** 2).sum(axis=0)
        return explained.sum() - explained[column] + states[:, column] @ unexplained[:, column]

    remaining = list(range(min(states.shape[1], CANDIDATES)))
    while remaining and len(picked) < rank:
        column = max(remaining, key=gain)
        rows = added(column)
        extension = rows.T - spanned @ (spanned.T @ rows.T)
        unexplained -= extension @ (rows @ unexplained)
        unexplained[:, column] = 0
        spanned = np.hstack([spanned, extension])
        picked.append(column)
        remaining.remove(column)
    return picked
