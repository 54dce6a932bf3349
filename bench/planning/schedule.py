"""How a search spends its budget: what it tries next, for how long, and what it chooses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import Literal

from bench.planning.space import Setting, Space

MOST_ATTEMPTS = 200
MARGIN = 0.95  # of the defaults' error, below which a setting must be: less is likely luck
FAR_BEHIND = 2  # times the best setting's error on the same folds, at which an attempt stops
FIRST_SHARE = 0.45  # of the budget: defaults that take longer leave no time for a search
FOLDS_SHARE = 0.05  # once the defaults' further folds have taken this, there are no more of them
LONGEST_SHARE = 0.2  # for one attempt, unless the defaults take a third of that
ALL_RUNS = 1.4  # the cost of the last fit, over that of a fit without a fold
NETWORK_SHARE = 0.4  # for a network's search; its last fit trains for the rest
FINALISTS, LONGER = 3, 4  # so many of a network's settings are tried again, so many times as long
START_SHARE = 0.1  # for starting further processes, to make attempts side by side


@dataclass(frozen=True)
class Attempt:
    """One trial of a search: a setting, fitted and scored within the training runs.

    Attributes:
        options: Those that differ from the method's own.
        training_s: The processor seconds of a network's steps; None for other methods.
        seconds: The processor time that it took; until it ends, that which it may take.
        status: `stopped` if it fell far behind or ran out of time.
        reason: Why it stopped or failed.
        errors: The relative error on each fold that it reached.
        centered_errors: Likewise the centered error.
        fit_s: The part of `seconds` that a fit on all runs is expected to take beside its steps.
    """

    options: Setting = field(default_factory=dict)
    training_s: float | None = None
    seconds: float = math.inf
    status: Literal["running", "ok", "stopped", "failed"] = "running"
    reason: str | None = None
    errors: tuple[float, ...] = ()
    centered_errors: tuple[float, ...] = ()
    fit_s: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """The rules of one search. They depend on nothing but the attempts so far, so it can resume.

    Attributes:
        budget: The processor seconds for the search and the last fit together.
        space: The settings to choose from.
        is_paced: Whether the method is a network that can be told how long to train.
        attempts: Those that have ended, and then those that are running.
        start_s: What it costs to start a process for the method.
    """

    budget: float
    space: Space
    is_paced: bool
    attempts: Sequence[Attempt] = ()
    start_s: float = 0.0

    @property
    def left(self) -> float:
        return self.budget - self.start_s - sum(each.seconds for each in self.attempts)

    @property
    def best(self) -> Attempt | None:
        """The attempt with the least error, among those that trained longest."""
        return next(iter(_ranked(self.attempts)), None)

    @property
    def last_fit_s(self) -> float:
        """The `seconds` for which a network's last fit may train."""
        beside = self.start_s + (self.best.fit_s if self.best else 0)
        return round(max(self.left - beside, self.budget / 20), 3)

    @property
    def first(self) -> Attempt:
        """The attempt that a search begins with: the method's own defaults."""
        short = max(self.budget / 100, min(self.budget / 30, 3)) if self.is_paced else None
        return Attempt({}, short, FIRST_SHARE * self.budget)

    def next(self) -> Attempt | None:
        """Return an attempt to follow the first, or None if no other is to start now."""
        if not self.attempts or self.attempts[0].status == "stopped":
            return None
        return self._next_training() if self.is_paced else self._next_fit()

    def goes_on(self, attempt: Attempt, costs: Sequence[float]) -> bool:
        """Tell whether an attempt takes another fold. The defaults settle how many all take."""
        if not self.attempts:  # whose first fold has also loaded and compiled code
            within = sum(costs) < LONGEST_SHARE * self.budget
            return within and sum(costs[1:]) < FOLDS_SHARE * self.budget
        first = self.attempts[0]
        return first.status != "ok" or len(attempt.errors) < len(first.errors)

    def is_far_behind(self, attempt: Attempt) -> bool:
        errors = self.best.errors[: len(attempt.errors)] if self.best else [math.inf]
        return sum(attempt.errors) > FAR_BEHIND * sum(errors)

    def affords_lane(self, number: int) -> bool:
        """Tell whether the budget is large enough for so many processes beside the first."""
        if not self.attempts:
            return False
        first = self.attempts[0]
        warm_up = first.seconds - first.training_s if first.training_s else first.fit_s
        return number * (self.start_s + warm_up) <= START_SHARE * self.budget

    def _next_fit(self) -> Attempt | None:
        """Search until only the time for the last fit is left, whichever setting wins."""
        first, left = self.attempts[0], self.left - self.start_s
        folds, needed = len(first.errors) or 1, max(first.fit_s, (self.best or first).fit_s)
        longest = max(LONGEST_SHARE * self.budget, 3 * first.seconds)
        seconds = min(left - needed, left * folds / (folds + ALL_RUNS), longest)
        return self._new(None, seconds) if seconds >= self._usual_cost else None

    def _next_training(self) -> Attempt | None:
        """Train many settings briefly; then the defaults and the best others for longer."""
        short, cost = self.attempts[0].training_s or 0, self._usual_cost
        room = self.left - (1 - NETWORK_SHARE) * self.budget
        finals = FINALISTS * (cost + (LONGER - 1) * short)
        finals *= finals + (FINALISTS + 1) * cost <= NETWORK_SHARE * self.budget
        again = [each.options for each in self.attempts if each.training_s != short]
        explores = not again and room - finals >= cost
        if explores and (attempt := self._new(short, min(room - finals + cost, 3 * cost))):
            return attempt
        brief = _ranked([each for each in self.attempts if each.training_s == short])
        leaders = sorted(brief, key=lambda each: bool(each.options))[:FINALISTS]
        waiting = [each for each in leaders if each.options not in again]
        if not (finals and waiting and len(leaders) > 1 and len(again) < FINALISTS and room > 0):
            return None
        seconds = 1.5 * (waiting[0].seconds + (LONGER - 1) * short)
        return Attempt(waiting[0].options, LONGER * short, seconds)

    @property
    def _usual_cost(self) -> float:
        """The median cost of the attempts that went as far as the first."""
        first, *others = self.attempts
        alike = [each for each in others if each.training_s == first.training_s]
        return median([first.seconds, *(each.seconds for each in alike if each.status == "ok")])

    def _new(self, training_s: float | None, seconds: float) -> Attempt | None:
        if len(self.attempts) >= MOST_ATTEMPTS:
            return None
        setting = self.space.ask([(each.options, self._error(each)) for each in self.attempts])
        return None if setting is None else Attempt(setting, training_s, seconds)

    def _error(self, attempt: Attempt) -> float | None:
        """Return what Optuna is told. Errors on some folds are scaled up as the best one's are."""
        if attempt.status == "running":
            return None
        if attempt.status == "failed" or not (attempt.errors and self.best):
            return math.inf
        reached = sum(self.best.errors[: len(attempt.errors)])
        return sum(attempt.errors) / reached if reached else math.inf


def _ranked(attempts: Sequence[Attempt]) -> list[Attempt]:
    def order(attempt: Attempt) -> tuple[float, float]:
        return -(attempt.training_s or 0), fmean(attempt.errors) * (
            1 if attempt.options else MARGIN
        )

    return sorted((each for each in attempts if each.status == "ok"), key=order)
