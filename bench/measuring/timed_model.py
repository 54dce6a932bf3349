"""A model as it waits in its own process to be timed, and what it shares with the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from bench.measuring.evaluation import Evaluation
from bench.measuring.held import take_model
from bench.measuring.memory import peak_memory
from bench.measuring.timing import ONCE_SECONDS, Progress, Round, Stopwatch, settle
from bench.measuring.workload import Workload, batch_size
from methods.contract import Model, PredictionError, Query

MAX_BATCHED = 2**23  # values in one answer, beyond which a batch is not worth its memory

Name = TypeVar("Name", bound=Hashable)


class TimedCalls(ABC, Generic[Name]):
    """Both sides are timed by this code, and on the same kind of questions."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.workload = evaluation, Workload(evaluation)
        self.watch = Stopwatch[Name]()
        self._batch_sizes: dict[Name, int] = {}

    @abstractmethod
    def add_call(self, name: Name) -> None:
        """Add a call to the stopwatch, if this side has such a call."""

    def turn(self, names: Sequence[Name], progress: Progress) -> dict[Name, Round]:
        """A round of each call that this side has. That of a batch gives the seconds per query."""
        rounds = {}
        for name in names:
            if name not in self.watch:
                self.add_call(name)
            if name in self.watch:
                found = self.watch.round(name)
                seconds = found.seconds / self._batch_sizes.get(name, 1)
                rounds[name] = replace(found, seconds=seconds)
        settle()
        return rounds

    def add_batch(
        self, name: Name, answer: Callable[[Sequence[Query]], object], single_seconds: float
    ) -> None:
        if single_seconds <= ONCE_SECONDS and self.evaluation.answer_size <= MAX_BATCHED:
            size = self._batch_sizes[name] = batch_size(single_seconds)
            self.watch.add(
                name, self.workload.batches(answer, self.evaluation.query(), size), warm=True
            )


@dataclass(frozen=True)
class WarmUp:
    """What a model's first full-field query has cost."""

    seconds: float
    memory: int  # the peak of its process


class TimedModel(TimedCalls[str]):
    """Its calls are field, probes and batch; and latent and steps, if it has a latent state."""

    def __init__(self, evaluation: Evaluation, path: Path) -> None:
        super().__init__(evaluation)
        model = take_model(path)
        assert isinstance(model, Model)
        self.model = model

    def warm_up(self, progress: Progress) -> WarmUp:
        """Ask for the field first, so that it pays for all the compilation that it needs."""
        self.watch.add("field", self.workload.singles(self.model.predict, self.evaluation.query()))
        settle()
        return WarmUp(self.watch.first_seconds["field"], peak_memory())

    def add_call(self, name: str) -> None:
        model, query, singles = self.model, self.evaluation.query(), self.workload.singles
        if name == "probes":
            probes = replace(query, where=self.evaluation.probes())
            field = self.watch.latest["field"].seconds  # a call as quick had nothing to prepare
            self.watch.add(name, singles(model.predict, probes), warm=True, most=1.1 * field)
        elif name == "latent" and model.latent(query) is not None:
            self.watch.add(name, singles(model.latent, query), warm=True)
        elif name == "steps" and "latent" in self.watch and (steps := self.evaluation.paper_steps):
            times = np.linspace(query.times[0], query.times[-1], steps + 1)
            self.watch.add(name, singles(model.latent, replace(query, times=times)))
        elif name == "batch":
            with suppress(PredictionError, MemoryError):  # one refusal spoils a whole batch
                self.add_batch(name, model.predict_batch, self.watch.latest["field"].seconds)
