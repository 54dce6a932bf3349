"""A mesh with its data at one time, and how several parts of it become one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from problems import names
from problems.readers.regions import NamedSet
from problems.simplices import Blocks, by_kind

Data = Mapping[str, np.ndarray]  # by name, with a row for each node or cell
GHOSTS = "vtkGhostType"  # its lowest bit marks the copy of a neighbour's node or cell


@dataclass(frozen=True, eq=False)
class Frame:
    """What a file of meshes holds at one time.

    Attributes:
        points: The nodes (n, d).
        cells: The cells, in the file's order.
        on_nodes: The data on the nodes.
        on_cells: The data on the cells.
        scalars: The single numbers.
        units: The units of the data and of the axes, by their names as `names.clean` spells them.
        notes: What was left out.
        sizes: Gives each cell's size, where its nodes do not tell it, as for polyhedra.
        parts: For each node, the part of the mesh that it comes from, if there are several.
        sets: Gives the sets that the file names.
    """

    points: np.ndarray
    cells: Blocks
    on_nodes: Data = field(default_factory=dict)
    on_cells: Data = field(default_factory=dict)
    scalars: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sizes: Callable[[], np.ndarray] | None = None
    parts: np.ndarray | None = None
    sets: Callable[[], Iterable[NamedSet]] = tuple

    def __getitem__(self, attribute: str) -> Any:
        return getattr(self, attribute)

    @property
    def cell_count(self) -> int:
        return sum(len(nodes) for _, nodes in self.cells)

    def renumbered(self, numbers: np.ndarray) -> Self:
        """With a new number for each node. Nodes that get the same number become one."""
        first = np.unique(numbers, return_index=True)[1]
        on_nodes = {name: self._copies(name, numbers).first() for name in self.on_nodes}
        return replace(
            self,
            points=self.points[first],
            cells=[(kind, numbers[nodes]) for kind, nodes in self.cells],
            on_nodes={
                name: own.to_numpy().reshape(-1, *self.on_nodes[name].shape[1:])
                for name, own in on_nodes.items()
            },
            parts=None,
        )

    def without_loose_nodes(self) -> Self:
        """With only the nodes that cells use."""
        used = np.unique(np.concatenate([nodes.ravel() for _, nodes in by_kind(self.cells)[0]]))
        cells = [(kind, np.searchsorted(used, nodes)) for kind, nodes in self.cells]
        on_nodes = {name: values[used] for name, values in self.on_nodes.items()}
        return replace(self, points=self.points[used], cells=cells, on_nodes=on_nodes)

    @cached_property
    def welded(self) -> Self | None:
        """With the nodes that parts share held once. None if nodes at one place are distinct.

        They are distinct if one part has several of them, or if their values differ.
        """
        places = pd.DataFrame(np.round(self.points / (1e-10 * np.ptp(self.points) or 1)))
        numbers = places.groupby(list(places), sort=False).ngroup().to_numpy()
        if pd.DataFrame({"number": numbers, "part": self.parts}).duplicated().any():
            return None
        for name in self.on_nodes:
            copies = self._copies(name, numbers)
            low, high = copies.min(), copies.max()
            if not names.is_index(name) and (high - low > 1e-6 * high.abs().max(axis=None)).any(
                axis=None
            ):
                return None
        return self.renumbered(numbers)

    def _copies(self, name: str, numbers: np.ndarray) -> Any:
        """A field's values, grouped by their nodes' numbers. A ghost yields to its owner."""
        is_ghost = np.nan_to_num(self.on_nodes.get(GHOSTS, 0 * numbers)).astype(int) & 1 > 0
        rows = ~(is_ghost & (np.bincount(numbers, ~is_ghost) > 0)[numbers])
        values = self.on_nodes[name].reshape(len(numbers), -1)
        return pd.DataFrame(values[rows]).groupby(numbers[rows])


def joined(parts: Sequence[Frame]) -> Frame:
    """The parts side by side, each with its own nodes, and with NaN where it lacks a field."""
    first, *others = parts
    if not others:
        return first
    held = [name for part in parts for name in (*part.on_nodes, *part.on_cells)]
    if len(set(held)) == len(held) and all(np.array_equal(first.points, p.points) for p in others):
        on_nodes = {name: values for part in parts for name, values in part.on_nodes.items()}
        on_cells = {name: values for part in parts for name, values in part.on_cells.items()}
        return replace(first, on_nodes=on_nodes, on_cells=on_cells)  # one mesh, a field a part

    counts = [len(part.points) for part in parts]
    starts = np.cumsum(counts) - counts
    measures = [part.sizes for part in parts if part.sizes]
    return replace(
        first,
        points=np.concatenate([part.points for part in parts]),
        cells=[
            (kind, nodes + start)
            for part, start in zip(parts, starts, strict=True)
            for kind, nodes in part.cells
        ],
        on_nodes=stacked([part.on_nodes for part in parts], counts),
        on_cells=stacked([part.on_cells for part in parts], [part.cell_count for part in parts]),
        units={name: unit for part in parts for name, unit in part.units.items()},
        notes=tuple(note for part in parts for note in part.notes),
        sizes=(lambda: np.concatenate([measure() for measure in measures])) if measures else None,
        parts=np.repeat(np.arange(len(parts)), counts),
    )


def stacked(data: Sequence[Data], counts: Sequence[int]) -> dict[str, np.ndarray]:
    """Each array over all parts, which have so many rows, with NaN on those that lack it."""
    samples = {name: values for own in data for name, values in own.items()}
    return {
        name: np.concatenate(
            [
                own[name] if name in own else np.full((count, *like.shape[1:]), np.nan, "f4")
                for own, count in zip(data, counts, strict=True)
            ]
        )
        for name, like in samples.items()
    }


def stretches(kinds: np.ndarray) -> list[np.ndarray]:
    """The positions of each stretch of equal entries."""
    ends = np.flatnonzero(np.diff(kinds)) + 1
    return list(filter(len, np.split(np.arange(len(kinds)), ends)))
