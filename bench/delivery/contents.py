"""What a file holds besides its runs, whatever its format."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from problems.outputs import Output
from problems.store import ESTIMATE
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class Contents:
    """What a writer must know before the runs arrive, which they do in batches.

    Attributes:
        count: The number of runs in all.
        quantities: What to compute from each frame.
        labels: The columns of a design table that name its runs.
        is_summary: Whether a table has a row for each frame, and not for each point of it.
        moves: Whether the displacement fields say where the points are.
        equation: The problem whose equation the runs solve, if they come from its solver.
    """

    count: int
    quantities: Sequence[Output] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    is_summary: bool = False
    moves: bool = False
    equation: str | None = None

    def measure(self, batch: Trajectories) -> dict[str, np.ndarray]:
        """Each quantity (runs, times)."""
        runs = list(zip(batch.values, batch.parameters, strict=True))
        return {each.name: np.array([each(*run) for run in runs]) for each in self.quantities}

    def labels_beside(self, names: Iterable[str]) -> dict[str, Sequence[str]]:
        """The labels, under titles that none of these names is."""
        taken, labels = set(names), {}
        for title, cells in self.labels.items():
            while title in taken:
                title += "_label"
            taken.add(title)
            labels[title] = cells
        return labels


def parameters_of(batch: Trajectories) -> dict[str, np.ndarray]:
    return dict(zip(batch.parameter_names, batch.parameters.T, strict=True))


def estimate_of(batch: Trajectories) -> dict[str, np.ndarray]:
    """Each run's estimated error under its name, or nothing."""
    return {} if batch.estimated_error is None else {ESTIMATE: batch.estimated_error}
