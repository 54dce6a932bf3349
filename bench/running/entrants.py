"""The methods in a race, and their errors so far."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bench.execution.failures import Failure
from bench.measuring.evaluation import FoldErrors
from bench.running.standings import leader_of
from bench.running.trials import Trial


@dataclass(eq=False)
class Entrant:
    """A method in a race."""

    trial: Trial
    folds: list[FoldErrors] = field(default_factory=list)  # the race's first ones
    pace: float = 0.0  # the seconds for a fold
    failure: Failure | None = None

    @property
    def errors(self) -> list[float]:
        """Each fold's centered error, which no offset or unit changes; 0 if it is round-off."""
        eps = 2 * np.finfo(self.trial.data.values.dtype).eps
        return [
            (each.centered_error or 0) * any((own or 0) > eps for own in each.field_errors.values())
            for each in self.folds
        ]


def errors_of(entrants: Iterable[Entrant]) -> dict[Entrant, list[float]]:
    """Return the errors of those that have some, and have not failed."""
    return {each: each.errors for each in entrants if each.folds and not each.failure}


def ranked(entrants: Iterable[Entrant]) -> list[Entrant]:
    """Return the same ones, the leader first."""
    errors, ranking = errors_of(entrants), []
    while leader := leader_of(errors):
        ranking.append(leader)
        del errors[leader]
    return ranking
