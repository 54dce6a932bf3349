"""What timed calls are asked: parameters and signals that are new each time, and equally hard."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bench.measuring.evaluation import BATCH, Evaluation
from bench.measuring.timing import Call, Fresh
from methods.contract import Query
from problems.device import cores, current_device
from problems.signals import Signal

BATCH_SECONDS = 1.0  # a batch that would take longer on a CPU is cut to one query a core

# Places along the training runs: the middle, then pairs about it. The cost of a query may grow
# along them, and the median of any odd number of calls is still that of the middle.
PLACES = np.array([8, 4, 12, 2, 14, 6, 10, 1, 15, 5, 11, 3, 13, 7, 9]) / 16
JITTER = 1 / 64


class Workload:
    """One side's questions. No parameter value comes twice, and no signal."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._runs, self._random = evaluation.known, np.random.default_rng(0)
        self._evaluation = evaluation

    def singles(self, answer: Callable[[Query], object], like: Query) -> Fresh:
        """Queries for the times and points of `like`."""

        def calls() -> Iterator[Call]:
            return (partial(answer, self._near(place, like)) for place in itertools.cycle(PLACES))

        return Fresh(calls)

    def batches(self, answer: Callable[[Sequence[Query]], object], like: Query, size: int) -> Fresh:
        """A full batch spans the training runs. A short one would be unevenly shared by cores."""
        places = np.linspace(0, 1, size + 2)[1:-1] if size == BATCH else np.full(size, 0.5)

        def calls() -> Iterator[Call]:
            while True:
                yield partial(answer, [self._near(place, like) for place in places])

        return Fresh(calls)

    def _near(self, place: float, like: Query) -> Query:
        """Parameters and an initial state between those of two neighbouring runs."""
        last = len(self._runs.values) - 1
        index, share = divmod(last * (place + self._random.uniform(-JITTER, JITTER)), 1)
        pair = [int(index), min(int(index) + 1, last)]

        def between(values: np.ndarray) -> np.ndarray:
            return values[pair[0]] + float(share) * (values[pair[1]] - values[pair[0]])

        parameters, initial = between(self._runs.parameters), between(self._runs.values[:, 0])
        inputs = like.inputs and self._like(like.inputs)
        return replace(like, parameters=parameters, initial=initial, inputs=inputs)

    def _like(self, signal: Signal) -> Signal:
        """A signal with the same times and hold, whose samples move a little within the ranges."""
        (low, high), shape = self._evaluation.input_ranges, signal.values.shape
        # The samples of a step move together, so that it stays one step.
        levels = (np.diff(signal.values, axis=0, prepend=np.nan) != 0).cumsum(axis=0) - 1
        others = np.take_along_axis(self._random.uniform(low, high, shape), levels, axis=0)
        return replace(signal, values=signal.values + JITTER * (others - signal.values))


def batch_size(seconds: float) -> int:
    """Return the size of a batch of queries that take this long alone.

    A CPU gains nothing past one slow query a core.
    """
    if current_device().kind == "cpu" and BATCH * seconds > BATCH_SECONDS:
        return min(cores(), BATCH)
    return BATCH
