"""Trying a setting within the training runs, and the file in the cache that keeps such attempts."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import msgspec
from filelock import FileLock

from bench.execution.failures import Failure, Hang, TimedOut, as_failure
from bench.execution.worker import Session
from bench.measuring.evaluation import Evaluation
from bench.measuring.record_files import UNREADABLE
from bench.measuring.timing import Progress
from bench.planning.schedule import ALL_RUNS, Attempt, Schedule
from bench.planning.space import Setting
from bench.planning.specs import with_options
from bench.planning.splits import inner_splits
from bench.running.fitting import FitRequest, fit_path
from bench.running.memory_check import data_for, reason_to_decline
from bench.running.trials import Trial
from methods.contract import Context, Fitted
from methods.meter import Meter
from problems.device import Device
from problems.split import Split
from problems.storage.cache import make_key, source_digest, write_file
from problems.storage.dependencies import Origin, Reads, noting_reads

SCORED_RUNS = 8  # of a network's trial under a budget: more would cost more than its training


@dataclass
class Notes:
    """How far a search has come.

    Attributes:
        attempts: Those that have ended.
        running: The others, by the name of the task that makes each.
        start_s: The processor seconds that starting a process for the method took.
        chosen: The options of the last fit that differ from the method's own, once it is made.
        fit_s: The processor seconds of that fit.
    """

    attempts: list[Attempt] = field(default_factory=list)
    running: dict[str, Attempt] = field(default_factory=dict)
    start_s: float = 0.0
    chosen: Setting | None = None
    fit_s: float = 0.0


@dataclass(frozen=True)
class Notebook:
    """The file of a search's Notes, which its tasks share and a later command resumes from."""

    origin: Origin

    @classmethod
    def of(cls, trial: Trial, device: Device | None, *settings: object) -> Self:
        """Name the file by all that the attempts depend on. A cluster has no `device`."""
        comparison = trial.comparison
        with as_failure():
            whole = trial.request(comparison.training()).key(device or Device())
        sources = source_digest(Evaluation), source_digest(Schedule), source_digest(inner_splits)
        folds = [each.indices() for each in Validator(trial).splits]
        key = make_key(
            whole, device or trial.plan.device, trial.data.digest, folds, sources, settings
        )
        return cls(Origin(fit_path(f"search-{key}.json"), comparison.refit))

    @contextmanager
    def open(self) -> Iterator[Notes]:
        """Lock the file, and yield its Notes, which are then written back."""
        path: Path = self.origin.entry
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if self.origin.reads() is None:
                path.unlink(missing_ok=True)
                self.origin.clear()
                self.origin.add({})
            notes = Notes()
            with suppress(*UNREADABLE):
                notes = msgspec.json.decode(path.read_bytes(), type=Notes)
            yield notes
            write_file(path, msgspec.json.encode(notes))


@dataclass
class Validator:
    """Scores settings of a trial's method on folds of its training runs. It sees no test run."""

    trial: Trial
    reads: Reads = field(default_factory=dict)  # the files that plug-ins have read for it
    _evaluations: dict[int, Evaluation] = field(default_factory=dict)

    @cached_property
    def splits(self) -> list[Split]:
        """The folds: one for a costly method, and none if the training data is too small."""
        trial = self.trial
        outer, is_costly = trial.comparison.split, trial.method.is_costly
        splits = inner_splits(outer, trial.data, trial.plan.split, is_costly)
        return [*map(_with_few_test_runs, splits)] if is_costly and trial.plan.budget else splits

    def run(self, attempt: Attempt, session: Session, schedule: Schedule | None = None) -> Attempt:
        """Return the attempt as it ends. Without a schedule, it takes all folds."""
        start, costs, allowed = session.processor_seconds(), list[float](), attempt.seconds
        attempt = replace(attempt, status="ok")
        try:
            for fold in range(len(self.splits)):
                if fold and schedule and not schedule.goes_on(attempt, costs):
                    break
                if fold and schedule and schedule.is_far_behind(attempt):
                    attempt = replace(attempt, status="stopped", reason="it fell far behind")
                    break
                with session.allowing(allowed - sum(costs)):
                    attempt = self._with_fold(attempt, fold, session)
                costs.append(session.processor_seconds() - start - sum(costs))
        except Failure as failure:
            is_late = isinstance(failure, TimedOut | Hang)
            attempt = replace(
                attempt, status="stopped" if is_late else "failed", reason=str(failure)
            )
        if not attempt.training_s:
            attempt = replace(attempt, fit_s=ALL_RUNS * max(costs, default=0))
        return replace(attempt, seconds=session.processor_seconds() - start)

    def _with_fold(self, attempt: Attempt, fold: int, session: Session) -> Attempt:
        trial, split = self.trial, self.splits[fold]
        if fold not in self._evaluations:
            self._evaluations[fold] = Evaluation.of(trial.data, split, None)
        request = trial.request(split.training(trial.data))
        found, reads = session.call(partial(_try, request, attempt, self._evaluations[fold]))
        self.reads |= reads
        if isinstance(found, Failure):
            raise found
        return found


def _with_few_test_runs(split: Split) -> Split:
    runs = split.test_runs
    return replace(split, test_runs=runs[:: math.ceil(len(runs) / SCORED_RUNS)])


def _try(
    request: FitRequest, attempt: Attempt, evaluation: Evaluation, progress: Progress
) -> tuple[Attempt | Failure, Reads]:
    """Add a fold's errors. A Failure is returned, since raising it would end the process."""
    changes = attempt.options | ({"seconds": attempt.training_s} if attempt.training_s else {})
    meter = Meter(steps_only=True)
    with noting_reads(request.plugins(), dataclasses.asdict(request.method).values()) as reads:
        try:
            with as_failure():
                request = replace(request, method=with_options(request.method, changes))
                if reason := reason_to_decline(request.method, request.data, request.equation):
                    raise Failure(reason)
                model = _fit_in_memory(request, meter, progress)
                beside = ALL_RUNS * meter.overtime()
                score = evaluation.score_model(model)
        except Failure as failure:
            return failure, reads()
        error = score.mse**0.5 if score.rel_error is None else score.rel_error
        errors = (*attempt.errors, error)
        centered = (*attempt.centered_errors, score.centered_error or 0)
        return replace(attempt, errors=errors, centered_errors=centered, fit_s=beside), reads()


def _fit_in_memory(request: FitRequest, meter: Meter, progress: Progress) -> Fitted:
    earlier = request.prerequisite()
    given = _fit_in_memory(earlier, meter, progress) if earlier else None
    context = Context(
        request.seed, progress, None, given, meter=meter, outputs=request.used_outputs
    )
    return request.method.fit(data_for(request.method, request.data), request.equation, context)
