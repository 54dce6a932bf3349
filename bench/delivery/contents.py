"""What a file holds besides its runs, whatever its format."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from problems.problem import Output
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
        errors: Called as `errors(parameters, times)`, like `Surrogate.errors`, if the runs have
            an estimate.
        series: The fields that are one number for each frame, which go with the quantities.
    """

    count: int
    quantities: Sequence[Output] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    is_summary: bool = False
    moves: bool = False
    equation: str | None = None
    errors: Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]] | None = None
    series: Sequence[Output] = ()

    def measure(self, batch: Trajectories) -> dict[str, np.ndarray]:
        """Each quantity and series (runs, times), followed by its error if there is an estimate."""
        runs, errors = list(zip(batch.values, batch.parameters, strict=True)), self._errors(batch)
        measured = {}
        for each in (*self.quantities, *self.series):
            measured[each.name] = np.array([each(*run) for run in runs])
            if errors:
                measured[self._error_title(each.name, batch)] = errors[each.name]
        return measured

    def field_errors(self, batch: Trajectories) -> dict[str, np.ndarray]:
        """Each field's error (runs,) under its title; nothing if there is no estimate."""
        errors, names = self._errors(batch), batch.field_names[batch.in_space]
        return {self._error_title(name, batch): errors[name] for name in names if errors}

    def _errors(self, batch: Trajectories) -> dict[str, np.ndarray]:
        if self.errors is None or batch.estimated_error is None:
            return {}
        return self.errors(batch.parameters, batch.times)

    def _error_title(self, name: str, batch: Trajectories) -> str:
        """`NAME_error`, followed by `_estimate` if the user has such a name already."""
        taken = {*batch.domain.axes, *batch.parameter_names, *batch.field_names, ESTIMATE}
        taken |= {each.name for each in self.quantities}
        title = f"{name}_error"
        while title in taken:
            title += "_estimate"
        return title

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
