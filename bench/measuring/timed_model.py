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
        self.evaluation, self.watch, self.workload = (
            evaluation,
            Stopwatch[Name](),
            Workload(evaluation),
        )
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
    first_seconds: dict[str, float]  # by kind of query
    memory: int  # the peak, before any batch


class TimedModel(TimedCalls[str]):
    """Its calls are field, probes and batch; and latent and steps, if it has a latent state."""

    def __init__(self, evaluation: Evaluation, path: Path) -> None:
        super().__init__(evaluation)
        model = take_model(path)
        assert isinstance(model, Model)
        self.model = model

    def warm_up(self, progress: Progress) -> WarmUp:
        model, query, singles = self.model, self.evaluation.query(), self.workload.singles
        # The field comes first, so that it pays for all the compilation that it needs.
        self.watch.add("field", singles(model.predict, query))
        self.watch.add(
            "probes", singles(model.predict, replace(query, where=self.evaluation.probes()))
        )
        if model.latent(query) is not None:
            self.watch.add("latent", singles(model.latent, query), warm=True)
            if steps := self.evaluation.paper_steps:
                times = np.linspace(query.times[0], query.times[-1], steps + 1)
                self.watch.add("steps", singles(model.latent, replace(query, times=times)))
        settle()
        return WarmUp(dict(self.watch.first_seconds), peak_memory())

    def add_call(self, name: str) -> None:
        if name == "batch":
            with suppress(PredictionError, MemoryError):  # one refusal spoils a whole batch
                self.add_batch(name, self.model.predict_batch, self.watch.latest["field"].seconds)
