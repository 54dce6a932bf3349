"""A direct solver for finite elements, for many right-hand sides that come one after another.

It is nested dissection of the cells. Patches of like size are padded and stacked, and their blocks
are inverted, so that a solve is two dense products a stack. Those run at the speed of memory, where
a general sparse solver spends its time on indices.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FIXED = -1  # the number of an unknown that is held at zero
LEAF = 4  # the cells of a smallest patch
STACK = 100_000  # entries of the factors. Smaller stacks have less padding, and take more calls.


class _Patch(NamedTuple):
    """Some cells. Its front is its inner unknowns, which it eliminates, and then its outer ones."""

    inner: np.ndarray
    outer: np.ndarray
    parent: int  # the patch that takes over the outer ones

    @property
    def entries(self) -> int:
        return len(self.inner) * (len(self.inner) + 2 * len(self.outer))


class _PatchStack(NamedTuple):
    """Patches that are eliminated together. The work vector's last place takes padding's writes."""

    inner: slice  # the places that it eliminates, patch after patch
    fronts: np.ndarray  # the places of each patch's front (patches, size)
    outer: np.ndarray  # its outer ones, flat
    unused: tuple[np.ndarray, ...]  # the patch and the row of each inner place that pads
    matrices: slice  # its share of the matrices of all fronts, each with a spare last row
    targets: np.ndarray  # where among those its Schur complements are added


class Dissection:
    """The order of elimination, which the matrices' values do not change.

    Args:
        unknowns: The numbers of each cell's k unknowns (cells, k), or `FIXED`.
        rankings: Orders of the cells along which a patch may be cut, as each cell's rank in each
            (orders, cells).

    Attributes:
        places: Where each cell's unknowns lie in a solution (cells, k).
    """

    def __init__(self, unknowns: np.ndarray, rankings: np.ndarray) -> None:
        leaves = _bisect(unknowns, rankings)
        patches, groups = _patches(unknowns, leaves)
        inners = [_padded([patches[each].inner for each in group]) for group in groups]
        outers = [_padded([patches[each].outer for each in group]) for group in groups]
        fronts = [np.hstack(pair) for pair in zip(inners, outers, strict=True)]

        order = np.concatenate([inner.ravel() for inner in inners])
        places, self.size = np.empty(unknowns.max() + 2, int), len(order)
        places[order] = np.arange(self.size)
        places[FIXED] = self.size
        self.places = places[unknowns]

        rows = [row for table in fronts for row in table]
        offsets = np.cumsum([0, *((len(row) + 1) ** 2 for row in rows)])
        position = np.concatenate(groups).argsort()  # of each patch among the rows

        def targets(parts: np.ndarray, owners: Iterable[int]) -> np.ndarray:
            pairs = zip(parts, position[list(owners)], strict=True)
            return np.concatenate([offsets[at] + _entries(part, rows[at]) for part, at in pairs])

        self._targets, self._total = targets(unknowns, leaves), offsets[-1]
        self.stacks: list[_PatchStack] = []
        for group, inner, outer in zip(groups, inners, outers, strict=True):
            start = self.stacks[-1].inner.stop if self.stacks else 0
            own = start + np.arange(inner.size).reshape(inner.shape)
            stack = _PatchStack(
                inner=slice(start, start + inner.size),
                fronts=np.hstack([own, places[outer]]),
                outer=places[outer].ravel(),
                unused=np.nonzero(inner == FIXED),
                matrices=slice(offsets[position[group[0]]], offsets[position[group[-1]] + 1]),
                targets=targets(outer, (patches[each].parent for each in group)),
            )
            self.stacks.append(stack)

    def factorise(self, matrices: np.ndarray) -> "Factors":
        """Factorise the sum of the cells' matrices (cells, k, k), in their precision."""
        summed, down, up = np.zeros(self._total, matrices.dtype), [], []
        np.add.at(summed, self._targets, matrices.ravel())
        for stack in self.stacks:
            patches, size = stack.fronts.shape
            count = size - len(stack.outer) // patches
            front = summed[stack.matrices].reshape(patches, size + 1, size + 1)[:, :size, :size]
            front[*stack.unused, stack.unused[1]] = 1
            inverse = np.linalg.inv(front[:, :count, :count])
            down.append(front[:, count:, :count] @ -inverse)
            up.append(np.concatenate([inverse, -inverse @ front[:, :count, count:]], axis=2))
            complement = down[-1] @ front[:, :count, count:]
            complement += front[:, count:, count:]
            np.add.at(summed, stack.targets, complement.ravel())
        return Factors(self, down, up)


@dataclass(frozen=True, eq=False)
class Factors:
    """For each stack, what inner loads pass to outer places, and what gives the inner values."""

    order: Dissection
    down: list[np.ndarray]
    up: list[np.ndarray]

    def solve(self, places: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The solution, to be read at `Dissection.places`, for loads that add up at such places."""
        work = np.zeros(self.order.size + 1, self.up[0].dtype)
        np.add.at(work, places.ravel(), loads.ravel())
        for stack, down in zip(self.order.stacks, self.down, strict=True):
            passed = down @ work[stack.inner].reshape(len(down), -1, 1)
            np.add.at(work, stack.outer, passed.ravel())
        work[-1] = 0
        for stack, up in zip(self.order.stacks[::-1], self.up[::-1], strict=True):
            work[stack.inner] = (up @ work.take(stack.fronts)[..., None]).ravel()
        return work


def _patches(unknowns: np.ndarray, leaves: np.ndarray) -> tuple[list[_Patch], list[np.ndarray]]:
    """The patches from the leaves to the whole mesh, and the numbers of those in each stack."""
    # An unknown is inside a patch if the first and the last leaf that hold it are.
    first, last = np.full(unknowns.max() + 2, len(leaves)), np.zeros(unknowns.max() + 2, int)
    np.minimum.at(first, unknowns, leaves[:, None])
    np.maximum.at(last, unknowns, leaves[:, None])
    held = [np.setdiff1d(unknowns[leaves == leaf], FIXED) for leaf in np.unique(leaves)]
    patches, groups = list[_Patch](), []
    for height in range((len(held) - 1).bit_length() + 1):
        inside, start = first >> height == last >> height, len(patches)
        for number, own in enumerate(held):
            parent = start + len(held) + number // 2 if len(held) > 1 else start
            patches.append(_Patch(own[inside[own]], own[~inside[own]], parent))
        entries = [patch.entries for patch in patches[start:]]
        count = min(sum(entries) // STACK + 1, len(entries))
        groups += np.array_split(start + np.argsort(entries, kind="stable"), count)
        outers = [patch.outer for patch in patches[start:]]
        held = [np.unique(np.concatenate(outers[i : i + 2])) for i in range(0, len(outers), 2)]
    return patches, groups


def _bisect(unknowns: np.ndarray, rankings: np.ndarray) -> np.ndarray:
    """Each cell's leaf. Every cut is the one that parts the fewest unknowns.

    Its first part fills a power of two of leaves, so that only the last patch of a level is small.
    """
    leaves = np.zeros(len(unknowns), int)
    if len(unknowns) <= LEAF:
        return leaves
    full = 2 ** (math.ceil(math.log2(len(unknowns) / LEAF)) - 1)
    orders = np.argsort(np.vstack([rankings, -rankings]))
    cuts = (np.split(order, [full * LEAF]) for order in orders)
    parts = min(cuts, key=lambda cut: len(np.intersect1d(unknowns[cut[0]], unknowns[cut[1]])))
    for start, part in zip((0, full), parts, strict=True):
        leaves[part] = start + _bisect(unknowns[part], rankings[:, part])
    return leaves


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows))), FIXED)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


def _entries(part: np.ndarray, front: np.ndarray) -> np.ndarray:
    """Where the entries of a matrix over some unknowns lie in a front's, flat."""
    rows = np.where(part == FIXED, len(front), (part[:, None] == front).argmax(axis=1))
    return (rows[:, None] * (len(front) + 1) + rows).ravel()
