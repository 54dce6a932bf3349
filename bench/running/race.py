"""`rombench fit` without a method: those that apply race on the same folds, within a budget."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bench.execution.failures import Declined, Failure, OutOfTime
from bench.execution.pools import Pool, open_pool, prepare_pool
from bench.execution.worker import Worker
from bench.measuring.evaluation import Evaluation
from bench.measuring.timing import Progress, no_progress
from bench.measuring.trivial import TrivialErrors, trivial_errors
from bench.planning.folds import RACE_FOLDS, race_folds, without
from bench.planning.plan import Plan, listed
from bench.running import standings
from bench.running.entrants import Entrant, errors_of, ranked
from bench.running.fit_all_runs import fit_all_runs, fit_alone
from bench.running.loading import load
from bench.running.race_account import Account, scores
from bench.running.trials import Comparison, Report, Trial, comparisons_of, no_report, warnings_only
from bench.running.validating import Fold, score_in_time
from methods.contract import Bound, Method, require, unmet_need
from methods.options import options_of
from methods.registry import RACED, RACED_NETWORKS
from methods.surrogate import Surrogate
from problems.errors import InputError
from problems.trajectories import Trajectories

BUDGET = 120.0
# Shares of the budget: to save the model; and at least, for the last fit and its estimate.
SAVING, FINISH = 0.02, 0.25
TURN = 1 / 3  # of the time left, which leaves enough to finish a method that uses all of it
TRAINING, SHORTEST = 1 / 5, 10  # a network's share of the time left; the fewest seconds of use
CLOSE = 3.0  # times the leader's error, within which the second is fitted on all runs too
NETWORK_FLOOR = 1e-4  # a centered error that short trainings do not reach

log = logging.getLogger("rombench")


def best_model(
    plan: Plan, seed: int = 0, progress: Report = no_report, budget: float | None = None
) -> Surrogate:
    """Fit a plan's one method on all runs; or the best of several, or of none, the usual ones.

    The budget is in seconds of the clock. Making the dataset does not count.

    Raises:
        InputError: For bad input, or if every method declines the data.
        Failure: If no method can be fitted on all runs and predict them.
    """
    require(0 <= seed < 2**31, f"the seed must be from 0 to 2^31 - 1, not {seed}")
    if budget is not None:
        require(0 < budget < 1e9, f"budget must be a positive number of seconds, not {budget:g}")
    prepare_pool(plan)
    [comparison] = comparisons_of([replace(plan, timed=False)])
    named = [Trial(comparison, label, seed) for label in comparison.methods]
    if len(named) == 1 and isinstance(named[0].method, Bound):
        raise InputError(
            f"{named[0].label} is a bound: it projects known answers, and cannot predict"
        )
    with open_pool(plan) as pool:
        load(pool, [comparison], progress)
        if len(named) == 1 and budget is None:
            return _fit_named(pool, named[0], progress)
        race = Race(pool, comparison.data, budget or BUDGET, progress)
        if not listed(plan.methods):
            return race.run(_usual(comparison, RACED, seed), _first_network(comparison, seed))
        networks = [each for each in named if each.method.is_costly]
        return race.run([each for each in named if each not in networks], networks)


class Race:
    """The methods take turns at more and more folds, and those that fall behind get no more."""

    def __init__(self, pool: Pool, data: Trajectories, budget: float, report: Report) -> None:
        self._pool, self._budget, self._report, self._start = pool, budget, report, time.monotonic()
        self._end = self._start + (1 - SAVING) * budget
        self._folds, self._entrants = race_folds(data), list[Entrant]()
        self._account = Account(budget, self._entrants)

    def run(self, quick: Iterable[Trial], networks: Iterable[Trial]) -> Surrogate:
        """Return the winner's model of all runs. Methods are made only as their turn comes."""
        for trial in self._suited(quick):
            self._enter(trial)
        self._round(standings.FEWEST_TO_TIE)
        for trial in self._suited(networks):
            self._enter_network(trial)
        self._round(len(self._folds))
        return self._finish()

    def _suited(self, trials: Iterable[Trial]) -> Iterator[Trial]:
        for trial in trials:
            if self._best_error() <= standings.EXACT:
                self._account.notes += ["the race ended early: that error is round-off"]
                return
            if reason := _unsuited(trial):
                self._account.unsuited[trial.label] = reason
            else:
                yield trial

    def _enter(self, trial: Trial) -> Entrant:
        self._entrants.append(entrant := Entrant(trial))
        self._advance(entrant, 1)
        if entrant is self._leader() and self._best_error() <= standings.EXACT:
            self._advance(entrant, len(self._folds))  # one fold may be that easy
        return entrant

    def _enter_network(self, trial: Trial) -> None:
        """Train it for a share of the time, unless it has options; and go on while it leads."""
        if self._best_error() < NETWORK_FLOOR:
            reason = "a short training would not reach the best error above"
            self._account.notes += [f"{trial.label} was not tried: {reason}"]
            return
        if ":" not in trial.label and "seconds" in options_of(type(trial.method)):
            seconds = 5 * int(TRAINING * self._left() / 5)  # a round number, for the cache
            if seconds < SHORTEST:
                failure = OutOfTime("the budget leaves too little time to train it")
                self._entrants.append(Entrant(trial, failure=failure))
                return
            timed = replace(trial.method, seconds=float(seconds))  # type: ignore[call-arg]
            trial = _trial_of(
                trial.comparison, f"{trial.label}:seconds={seconds}", timed, trial.seed
            )
        entrant = self._enter(trial)
        for count in range(2, standings.FEWEST_TO_TIE + 1):
            if entrant is self._leader():
                self._advance(entrant, count)

    def _round(self, count: int) -> None:
        """Bring the leader to so many folds, and then each quick method that may still pass it."""
        for entrant in ranked(self._entrants):
            if entrant is self._leader() or not self._is_beaten(entrant):
                self._advance(entrant, count)

    def _advance(self, entrant: Entrant, count: int) -> None:
        """Score further folds, up to `count` in all, as far as a turn's time allows."""
        leader, done, began = self._leader(), len(entrant.folds), time.monotonic()
        reserve = max(FINISH * self._budget, 2 * leader.pace if leader else 0)
        seconds = max(min(TURN * self._left(), self._left() - reserve), 0)
        waiting = enumerate(self._folds[done:count], 1)
        folds = [fold for number, fold in waiting if number * entrant.pace <= seconds]
        if entrant.failure or not folds:
            return
        with warnings_only():
            pool = self._pool.until(began + seconds)
            [found] = score_in_time(pool, [(entrant.trial, folds)], self._report)
        if isinstance(found, Declined) and not done:  # which run was left out does not matter
            entrant.failure = Declined(f"skipped: {str(found).partition(': ')[2]}")
        elif isinstance(found, Failure):
            entrant.failure = type(found)(f"{found.status} {found}")
        else:
            entrant.folds += filter(None, found[: [*found, None].index(None)])
            entrant.pace = (time.monotonic() - began) / max(len(entrant.folds) - done, 1)
            if not entrant.folds:
                late = f"stopped after {seconds:.0f} s, in its first fold"
                entrant.failure = OutOfTime(late if seconds else "no time was left for it")
        log.info("%s: %s", entrant.trial, entrant.failure or scores(entrant))

    def _finish(self) -> Surrogate:
        """Fit the best method on all runs, or if that fails the next best.

        A fold has wider gaps than all runs have, which hides a floor under a method's error. So a
        close second is fitted too, and wins if its estimate is clearly smaller.

        If none could be tested, one that failed without some run may still fit them all.
        """
        ranking = ranked(self._entrants)
        trivial = self._trivial_errors(ranking[0]) if ranking else {}
        untested = [each for each in self._entrants if not isinstance(each.failure, OutOfTime)]
        queue, close = ranking or untested, self._close_second(*ranking[:2])
        for winner in queue:
            share = 1 if winner is queue[-1] else 1 - TURN
            try:
                model = self._model(winner, time.monotonic() + share * self._left(), self._end)
            except Failure as failure:
                winner.failure = type(failure)(f"{failure.status} on all runs: {failure}")
                continue
            if close and (gain := _gain(close, model)) > standings.TO_LEAD:
                self._account.notes += [
                    f"{winner.trial.label} led on the folds, but fitted on all runs its estimated "
                    f"error is {gain:.1f} times larger"
                ]
                return self._explained(close, ranking[1], trivial)
            return self._explained(model, winner, trivial)
        raise self._account.no_model()

    def _close_second(self, *best: Entrant) -> Surrogate | None:
        """Return the second's model, if it is close and that leaves time for the first's."""
        if len(best) < 2 or standings.ratio(best[1].errors, best[0].errors) > CLOSE:
            return None
        seconds = min(TURN * self._left(), self._left() - 2 * best[0].pace)
        if best[1].pace <= seconds:
            with suppress(Failure), warnings_only():
                return self._model(best[1], soon := time.monotonic() + seconds, soon)
        return None

    def _model(self, entrant: Entrant, fitted_by: float, estimated_by: float) -> Surrogate:
        fit_alone(self._pool.until(fitted_by), entrant.trial, self._report)
        pool, optimism = self._pool.until(estimated_by), self._optimism(entrant)
        return fit_all_runs(pool, entrant.trial, self._report, RACE_FOLDS, optimism)

    def _optimism(self, entrant: Entrant) -> float:
        errors = errors_of(self._entrants)
        return standings.optimism(errors, entrant) if entrant in errors else 1.0

    def _explained(self, model: Surrogate, winner: Entrant, trivial: TrivialErrors) -> Surrogate:
        if winner in errors_of(self._entrants):
            self._account.compare_with_trivial(winner, trivial)
        if (optimism := self._optimism(winner)) > 1.005 and model.estimate:
            self._account.notes += [
                f"the choosing flatters its errors on these folds {optimism:.2f} times, "
                "which the estimated errors allow for"
            ]
        lines = self._account.lines(winner, time.monotonic() - self._start)
        return replace(model, choice=tuple(lines))

    def _trivial_errors(self, entrant: Entrant) -> TrivialErrors:
        """Score the trivial predictors on a method's folds, if a turn's time is enough."""
        pool = self._pool.until(time.monotonic() + FINISH * self._left())
        comparison, folds = pool.share(entrant.trial.comparison), self._folds[: len(entrant.folds)]
        [(_, found)] = pool.map([partial(_score_trivial, comparison, folds)])
        return {} if isinstance(found, Failure) else found

    def _leader(self) -> Entrant | None:
        return standings.leader_of(errors_of(self._entrants))

    def _best_error(self) -> float:
        return standings.level(leader.errors) if (leader := self._leader()) else math.inf

    def _is_beaten(self, entrant: Entrant) -> bool:
        if entrant.trial.method.is_costly or self._best_error() <= standings.EXACT:
            return True
        if not (leader := self._leader()):
            return False
        pair, place = (entrant.errors, leader.errors), self._entrants.index
        loses_ties = place(entrant) > place(leader)
        return standings.is_far_behind(*pair) or (loses_ties and standings.never_gains(*pair))

    def _left(self) -> float:
        return max(self._end - time.monotonic(), 0)


def _fit_named(pool: Pool, trial: Trial, progress: Report) -> Surrogate:
    try:
        return fit_all_runs(pool, trial, progress)
    except Failure as failure:
        error = InputError if isinstance(failure, Declined) else Failure
        if error is Failure and not trial.plan.isolate:
            log.warning("%s failed", trial.label, exc_info=failure)
        raise error(f"{trial.label} on {trial.problem.name}: {failure}") from None


def _usual(comparison: Comparison, names: Sequence[str], seed: int) -> Iterator[Trial]:
    for name in names:
        [labelled] = replace(comparison.plan, methods=[name]).labelled_methods(comparison.problem)
        yield _trial_of(comparison, *labelled, seed)


def _first_network(comparison: Comparison, seed: int) -> Iterator[Trial]:
    """Yield the first that suits the data: one longer training gains more than two short ones."""
    for trial in _usual(comparison, RACED_NETWORKS, seed):
        if not _unsuited(trial):
            yield trial
            return


def _trial_of(comparison: Comparison, label: str, method: Method, seed: int) -> Trial:
    return Trial(replace(comparison, methods={label: method}), label, seed)


def _unsuited(trial: Trial) -> str | None:
    if isinstance(trial.method, Bound):
        return "is a bound, and cannot predict"
    return unmet_need(trial.method, trial.data, trial.request(trial.data).equation)


def _score_trivial(comparison: Comparison, folds: list[Fold], worker: Worker) -> TrivialErrors:
    work = partial(_trivial_on_folds, comparison.data, folds)
    return worker.call(work, no_progress)


def _trivial_on_folds(data: Trajectories, folds: list[Fold], progress: Progress) -> TrivialErrors:
    splits = [without(data, fold) for fold in folds]
    found = [
        trivial_errors(Evaluation.of(data, each, None), each.training(data)) for each in splits
    ]
    names = [name for name in found[0] if all(name in each for each in found)]
    return {name: [error for each in found for error in each[name]] for name in names}


def _gain(model: Surrogate, other: Surrogate) -> float:
    """Return how many times smaller a model's typical estimate is; 1 if either has none."""
    if model.estimate and other.estimate and model.estimate.typical:
        return other.estimate.typical / model.estimate.typical
    return 1.0
