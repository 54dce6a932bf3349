"""A race in words: what was tried, and why the winner was chosen or none was."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.execution.failures import Declined, Failure, OutOfTime
from bench.measuring.trivial import TrivialErrors, beats_trivial, best_trivial
from bench.running import standings
from bench.running.entrants import Entrant, ranked
from problems.errors import InputError

log = logging.getLogger("rombench")


@dataclass
class Account:
    """What a race has to tell, gathered as it goes."""

    budget: float
    entrants: Sequence[Entrant]  # the race's own list, which grows
    unsuited: dict[str, str] = field(default_factory=dict)  # the reason of each method
    notes: list[str] = field(default_factory=list)

    def compare_with_trivial(self, winner: Entrant, trivial: TrivialErrors) -> None:
        own = [error for each in winner.folds for error in each.per_run]
        runs = min(map(len, [own, *trivial.values()]))
        trivial = {name: errors[:runs] for name, errors in trivial.items()}
        if not (best := best_trivial(trivial)):
            self.notes += ["it was not compared with the trivial predictors"]
            return
        least, name = best
        error = float(np.mean([each for each in own[:runs] if each is not None]))
        words = f"{name}, whose relative error is {least:.1e} against its {error:.1e}"
        if beats_trivial(error, trivial):
            self.notes += [f"it beats {words}"]
        else:
            self.notes += [f"it does not beat {words}"]
            log.warning(
                "the best method, %s, does not beat %s: do not rely on this model. The runs may "
                "be too few, or a parameter may be missing",
                winner.trial.label,
                words,
            )

    def lines(self, winner: Entrant, seconds: float) -> Iterator[str]:
        """Yield what was tried, and why the winner was chosen."""
        spent = f"in {seconds:.0f} of {self.budget:g} s"
        if winner in (ranking := ranked(self.entrants)):
            yield f"chosen {spent}, for its typical centered error on runs that were left out"
        else:
            yield f"chosen {spent} as the first that fits: none could be tested on runs left out"
        for entrant in dict.fromkeys([winner, *ranking, *self.entrants]):
            yield f"{entrant.trial.label}: {self._outcome(entrant, winner)}"
        if self.unsuited:
            yield f"not for this data: {', '.join(self.unsuited)}"
        yield from dict.fromkeys(self.notes)

    def _outcome(self, entrant: Entrant, winner: Entrant) -> str:
        if entrant.failure or not entrant.folds:
            return str(entrant.failure or "untested")
        if entrant is winner or not winner.folds:
            return scores(entrant)
        shared = min(len(entrant.folds), len(winner.folds))
        own, least = (standings.level(each.errors[:shared]) for each in (entrant, winner))
        times = max(own, standings.EXACT) / max(least, standings.EXACT)
        words = f"{times:,.{2 * (times < 10)}f} times that error, on {_folds(shared)}"
        is_slight = times < 0.995 and entrant is not ranked(self.entrants)[0]
        return words + ", which is no clear gain" * is_slight

    def no_model(self) -> Exception:
        failures = {each.trial.label: each.failure for each in self.entrants}
        lines = "".join(f"\n  {name}: {why}" for name, why in (failures | self.unsuited).items())
        if all(isinstance(each, Declined) for each in failures.values()):
            return InputError(f"no method suits this data:{lines}")
        is_late = any(isinstance(each, OutOfTime) for each in failures.values())
        advice = f" within {self.budget:g} s; give a larger --budget" * is_late
        return Failure(f"no method gave a model{advice}:{lines}")


def scores(entrant: Entrant) -> str:
    return f"{standings.level(entrant.errors):.1e} on {_folds(len(entrant.folds))}"


def _folds(count: int) -> str:
    return f"{count} fold" + "s" * (count != 1)
