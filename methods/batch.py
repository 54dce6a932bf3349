"""Models that `prepare` a function of a batch of arrays, once for a set of times and points."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from methods.contract import Model, Query
from problems.domain import Domain
from problems.problem import Answer, input_keyword

Value = TypeVar("Value")

REMEMBERED = 4  # sets of times and points


class Start(NamedTuple):
    """What the initial states of a batch share.

    Attributes:
        time: Their time.
        is_custom: Whether they are the user's own or observed, as for `Query.custom_initial`.
    """

    time: float
    is_custom: bool = False


class Recent(Generic[Value]):
    """The values that were worked out for the last few keys."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = self._values.pop(key, None)
        self._values[key] = value = make() if value is None else value
        for stale in list(self._values)[:-REMEMBERED]:
            self._values.pop(stale, None)
        return value


class BatchModel(Model):
    """A Model that defines `prepare`, and gets `predict` and `predict_batch` from it.

    It keeps the functions for the last few sets of times and points. Parameters are no part of
    that key, so a new value of them costs as much as a repeated one.
    """

    @abstractmethod
    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        """Do once whatever does not depend on the parameters, initial states or inputs.

        Args:
            times: The times that will be asked for (k,).
            where: The n points that will be asked for.
            start: When the runs start.

        Returns:
            A function to values (b, k, n, c) from parameters (b, p) and, if the model
            `uses_initial`, from states (b, points, c) too. If the training runs had inputs, it
            gets a Signal for each run as the keyword `inputs`.
        """

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        """Prepare likewise for the reduced states (b, k, latent_dim), if the model has any.

        Args:
            times: The times that will be asked for (k,).
            start: When the runs start.
        """
        raise NotImplementedError

    def predict(self, query: Query) -> np.ndarray:
        return self._ask([query], query.where)[0]

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        return self._ask(queries, queries[0].where)

    def latent(self, query: Query) -> np.ndarray | None:
        if type(self).prepare_latent is BatchModel.prepare_latent:
            return None
        return self._ask([query], None)[0]

    def _ask(self, queries: Sequence[Query], where: Domain | None) -> np.ndarray:
        """Return the fields at these points, or without points the reduced states."""
        first = queries[0]

        def prepare() -> Answer:
            times, start = np.array(first.times), Start(first.start_time, first.custom_initial)
            return self.prepare(times, where, start) if where else self.prepare_latent(times, start)

        key = (first.times.tobytes(), where, first.start_time, first.custom_initial, self.device)
        answer = self._prepared.get(key, prepare)
        states = [states_of(queries)] if self.uses_initial else []
        return answer(parameters_of(queries), *states, **signals_of(queries))

    @cached_property
    def _prepared(self) -> Recent[Answer]:
        return Recent()


def parameters_of(queries: Sequence[Query]) -> np.ndarray:
    """Return the parameters (b, p) of a batch."""
    return np.array([query.parameters for query in queries])


def states_of(queries: Sequence[Query]) -> np.ndarray:
    """Return the initial states (b, n, c) of a batch."""
    return stacked([query.initial for query in queries])


def signals_of(queries: Sequence[Query]) -> dict[str, Any]:
    """Return the keyword with the signals of a batch, if it has any."""
    return input_keyword([query.inputs for query in queries])


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack arrays along a new first axis. A single one is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
