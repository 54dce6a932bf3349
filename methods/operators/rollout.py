"""Time stepping with a network of standardised fields, whichever library evaluates it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from methods.operators.state import OperatorState


class Rollout(ABC):
    """Turns a network into jumps in time, and jumps into trajectories.

    Args:
        model: The operator.
        points: About how many points go through the network at once.
    """

    def __init__(self, model: OperatorState, points: int) -> None:
        self.model = model
        grids, times = model.subgrids, model.times
        self.jumps = min(model.method.jumps, len(times) - 1)
        self.shortest = float(np.diff(times).min())
        self.longest = float((times[self.jumps :] - times[: -self.jumps]).max())
        self.timed = self.longest > 1.01 * self.shortest  # whether a jump's length is an input
        self.chunk = max(1, points // math.prod(grids.shape))
        self.periodic = [bool(period) for period in grids.domain.periods]
        unit = (grids.union.points - grids.union.origin) / grids.union.extent
        self.coordinates = _standardised(unit[grids.indices]).astype(np.float32)

    @abstractmethod
    def evaluate(self, inputs: np.ndarray) -> np.ndarray:
        """The network's outputs (batch, *shape, fields) for inputs (batch, *shape, channels)."""

    def inputs(
        self,
        states: np.ndarray,
        subgrids: np.ndarray,
        parameters: np.ndarray,
        durations: np.ndarray,
    ) -> np.ndarray:
        """Return the network's inputs for jumps from states (batch, *shape, fields)."""
        constants = self.constants(states, parameters, durations)
        channels = np.broadcast_to(constants, (*states.shape[:-1], constants.shape[-1]))
        return np.concatenate([states, self.coordinates[subgrids], channels], -1, dtype=np.float32)

    def constants(self, states: Any, parameters: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return the inputs that all points of a state share, shaped to broadcast over them."""
        if self.timed:
            parameters = np.column_stack([parameters, _standardised(durations / self.longest)])
        return _per_state(parameters, states)

    def output_scaling(self, states: Any, durations: np.ndarray) -> tuple[Any, np.ndarray]:
        """The base and the scale that make the new states: base + scale * outputs.

        A field that does not vary stays at zero, and so out of the loss.
        """
        varies = self.model.fields.varies.astype(np.float32)
        if self.model.method.target == "state":
            return np.zeros((), np.float32), varies
        changes = self.model.change * np.sqrt(durations / self.longest)
        return states, _per_state(changes, states) * varies

    def rollout(
        self,
        initial: np.ndarray,
        subgrids: np.ndarray,
        parameters: np.ndarray,
        start: float,
        times: np.ndarray,
        stride: int,
    ) -> Iterator[np.ndarray]:
        """The states at `times`, each one jump from the last full step before it.

        The jumps from one state do not depend on each other, so they share their batches.
        """
        state, now, slack = initial, float(start), 1e-4 * self.shortest
        while len(times):
            step = self._step(now, stride)
            count = np.searchsorted(times, now + step - slack)
            offsets, times = times[:count] - now, times[count:]
            # No jump was trained that is shorter than `shortest`; before that, interpolate.
            lengths = np.maximum(offsets, self.shortest) if self.timed else [self.shortest] * count
            wanted = set(np.compress(offsets > slack, lengths)) | ({step} if len(times) else set())
            after = self._advance(state, subgrids, parameters, sorted(wanted))
            for offset, length in zip(offsets, lengths, strict=True):
                if offset <= slack:
                    yield state
                elif offset == length:
                    yield after[length]
                else:
                    yield state + float(offset / length) * (after[length] - state)
            state, now = after.get(step, state), now + step

    def _advance(
        self,
        states: np.ndarray,
        subgrids: np.ndarray,
        parameters: np.ndarray,
        durations: list[float],
    ) -> dict[float, np.ndarray]:
        """Return all the states after each of the durations."""
        sources = np.tile(np.arange(len(states)), len(durations))
        lengths = np.repeat(durations, len(states))
        results = np.empty((len(sources), *states.shape[1:]), np.float32)

        def jump(first: int) -> None:
            part = slice(first, first + self.chunk)
            rows = sources[part]
            inputs = self.inputs(states[rows], subgrids[rows], parameters[rows], lengths[part])
            base, scale = self.output_scaling(states[rows], lengths[part])
            with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for a blow-up
                results[part] = base + scale * self.evaluate(inputs)

        self._run(jump, range(0, len(sources), self.chunk))
        return dict(zip(durations, results.reshape(-1, *states.shape), strict=True))

    def _run(self, task: Callable[[int], None], items: range) -> None:
        for item in items:
            task(item)

    def _step(self, now: float, stride: int) -> float:
        """The time that `stride` training frames span, from as near to `now` as they can."""
        times = self.model.times
        first = np.argmin(abs(times[:-stride] - now))
        return float(times[first + stride] - times[first])


def _per_state(values: np.ndarray, states: np.ndarray) -> np.ndarray:
    """A number or a row for each of the states, shaped to broadcast over its points."""
    return values.astype(np.float32).reshape(len(states), *[1] * (states.ndim - 2), -1)


def _standardised(unit: np.ndarray) -> np.ndarray:
    """Values that are uniform on [0, 1], with mean 0 and variance 1."""
    return (unit - 0.5) * math.sqrt(12)
