"""The stage of `--budget`: each method's options are searched, and its first seed is fitted."""

import logging
import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

from bench.execution.failures import Declined, Failure
from bench.execution.pools import Pool
from bench.execution.worker import Session, Worker
from bench.measuring.timing import Progress
from bench.planning.labels import read_label, spell_options
from bench.planning.plan import tuned_for
from bench.planning.schedule import Attempt, Schedule
from bench.planning.space import Setting, Space
from bench.planning.specs import preset_options, with_options
from bench.running.attempts import Notebook, Notes, Validator
from bench.running.fitting import Fit, consult, fit, fit_for_seconds
from bench.running.trials import (
    Comparison,
    Report,
    Searched,
    Trial,
    no_report,
    progress_of,
    shared_trials,
)
from methods.options import options_of
from methods.training.budget import Timed
from problems.errors import InputError

MOST_LANES = 8  # of one search, whose later trials should learn from the earlier ones

log = logging.getLogger("rombench")


def search_all(pool: Pool, comparisons: Sequence[Comparison], report: Report) -> list[Comparison]:
    """Return the comparisons with the chosen options in their methods, where a plan has a budget.

    A search is made by lanes: tasks that take one attempt after another. Every search gets its
    first lane before any gets a second, and a lane that starts after the search ends does nothing.
    """
    trials = [
        Trial(each, label, 0) for each in comparisons if each.plan.budget for label in each.methods
    ]
    notebooks = {}
    for trial in trials:
        with suppress(Failure):  # of a faulty `prerequisite`, which then fails the row
            settings = trial.plan.budget, sorted(_fixed(trial))
            notebooks[trial] = Notebook.of(trial, pool.device, *settings)
    if not notebooks:
        return list(comparisons)
    shared, command = shared_trials(pool, trials), uuid.uuid4().hex
    lanes = [(trial, lane) for lane in range(min(pool.jobs, MOST_LANES)) for trial in notebooks]
    own_report = report if pool.jobs == 1 else no_report
    tasks = [
        partial(_run_lane, shared[trial], notebooks[trial], command, lane, own_report)
        for trial, lane in lanes
    ]
    failures: dict[Trial, Failure] = {}
    progress = progress_of(no_report if pool.jobs == 1 else report, "searching")
    with closing(pool.map(tasks)) as results:
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                failures[lanes[index][0]] = result
            progress(done, len(tasks))
    found = {each: _outcome(each, notebooks[each], failures.get(each)) for each in notebooks}
    return [
        each.after({t.label: own for t, own in found.items() if t.comparison is each})
        for each in comparisons
    ]


def _run_lane(
    trial: Trial, notebook: Notebook, command: str, number: int, report: Report, worker: Worker
) -> None:
    _Lane(trial, notebook, command, number, worker).run(report)


@dataclass(frozen=True)
class _Lane:
    """Makes attempts until none is left. The lane that ends last makes the last fit."""

    trial: Trial
    notebook: Notebook
    command: str  # what another command has left running is no concern of this one
    number: int
    worker: Worker

    def run(self, report: Report) -> None:
        trial, name = self.trial, f"{self.command}-{self.number}"
        validator, progress = Validator(trial), progress_of(report, f"{trial} searching")
        with trial.session(self.worker) as session:
            with self.notebook.open() as notes:  # the other lanes wait for the defaults' costs
                notes.running = {
                    key: each
                    for key, each in notes.running.items()
                    if key.startswith(self.command) and key != name
                }
                if notes.chosen is not None:
                    return
                if not notes.attempts and validator.splits and self._schedule(notes).space.options:
                    self._try_defaults(notes, validator, session)
                if self.number and not self._schedule(notes).affords_lane(self.number):
                    return
            mark = session.processor_seconds()
            while True:
                with self.notebook.open() as notes:
                    schedule = self._schedule(notes)
                    if notes.chosen is not None:
                        return
                    attempt = schedule.next()
                    if not attempt and notes.running:
                        return
                    # The last fit is noted as an attempt that takes all the time.
                    notes.running[name] = attempt or Attempt(seconds=schedule.budget)
                if not attempt:
                    break
                progress(round(schedule.budget - schedule.left), round(schedule.budget))
                attempt = validator.run(attempt, session, schedule)
                seconds = -mark + (mark := session.processor_seconds())  # with the choice of it
                with self.notebook.open() as notes:
                    self.notebook.origin.add(validator.reads)
                    notes.running.pop(name, None)
                    notes.attempts.append(replace(attempt, seconds=seconds))
        self._finish(schedule, report)

    def _schedule(self, notes: Notes) -> Schedule:
        trial = self.trial
        space = Space.of(trial.method, _fixed(trial))
        attempts = [*notes.attempts, *notes.running.values()] if notes.attempts else []
        return Schedule(trial.plan.budget or 0, space, _is_paced(trial), attempts, notes.start_s)

    def _try_defaults(self, notes: Notes, validator: Validator, session: Session) -> None:
        comparison, schedule = self.trial.comparison, self._schedule(notes)
        start = session.processor_seconds()
        consult(self.trial.request(comparison.training()), comparison.split, session)
        notes.start_s = session.processor_seconds() - start
        notes.attempts.append(validator.run(schedule.first, session, schedule))
        self.notebook.origin.add(validator.reads)

    def _finish(self, schedule: Schedule, report: Report) -> None:
        """Fit the best setting on all training runs; if that fails, the defaults."""
        options = schedule.best.options if schedule.best else {}
        progress, failed = progress_of(report, f"{self.trial}"), []
        while True:
            with self.trial.session(self.worker) as session:  # whose peak memory is the fit's own
                start = session.processor_seconds()
                try:
                    fitted, steps = self._fit(options, schedule, session, progress)
                    # An earlier command may have made some of the fit, or all.
                    seconds = max(session.processor_seconds() - start, fitted.processor_s)
                    break
                except Failure as failure:
                    if not options:
                        raise
                    seconds, reason = session.processor_seconds() - start, f"on all runs: {failure}"
            failed, options = [Attempt(options, None, seconds, "failed", reason)], {}
            schedule = replace(schedule, attempts=[*schedule.attempts, *failed])
        with self.notebook.open() as notes:
            if notes.chosen is None:
                notes.attempts += failed
                notes.chosen, notes.fit_s, notes.running = options | steps, seconds, {}

    def _fit(
        self, options: Setting, schedule: Schedule, session: Session, progress: Progress
    ) -> tuple[Fit, Setting]:
        """Make the first seed's fit in the cache. Return it, and the steps that a network took."""
        trial, comparison = self.trial, self.trial.comparison
        request = trial.request(comparison.training())
        request = replace(request, method=with_options(trial.method, options))
        consult(request, comparison.split, session)
        if schedule.is_paced:
            return fit_for_seconds(request, schedule.last_fit_s, session, progress)
        return fit(request, session, progress), {}


def _fixed(trial: Trial) -> set[str]:
    """Return the options that the user has set."""
    return set(read_label(trial.label)[1])


def _is_paced(trial: Trial) -> bool:
    """Tell whether the budget sets the length of a training: the method can, and no option does."""
    if not isinstance(trial.method, Timed) or _fixed(trial) & {"steps", "seconds"}:
        return False
    try:
        with_options(trial.method, {"seconds": 1.0})
    except InputError:  # since it counts epochs
        return False
    return True


def _outcome(trial: Trial, notebook: Notebook, failure: Failure | None) -> Searched:
    with notebook.open() as notes:
        method = with_options(trial.method, notes.chosen or {})
    # Whatever the problem's preset would change must be named, for a later run to repeat the fit.
    preset = preset_options(type(method), trial.plan.preset, tuned_for(trial.problem))
    searched = Space.of(trial.method, _fixed(trial)).defaults
    named = {*searched, *preset} - _fixed(trial) | {*(notes.chosen or ())}
    chosen = {name: getattr(method, name) for name in options_of(type(method)) if name in named}
    seconds = notes.start_s + sum(each.seconds for each in notes.attempts)
    if notes.chosen is None:
        failure = failure or Failure("its search did not end")
        if not isinstance(failure, Declined):
            log.warning("%s failed: %s", trial, failure)
        return Searched(method, chosen, notes.attempts, seconds, 0.0, failure)
    changes, count = spell_options(notes.chosen) or "its defaults", len(notes.attempts)
    trials = f"{count} trial" + "s" * (count != 1)
    log.info("%s: chose %s, after %s in %.3g s", trial, changes, trials, seconds)
    return Searched(method, chosen, notes.attempts, seconds, notes.fit_s)
