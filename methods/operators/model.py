"""A trained neural operator."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from methods.contract import Model, PredictionError, Query
from methods.operators.method import NeuralOperator
from methods.operators.subgrids import Subgrids
from problems.device import Device, current_device

if TYPE_CHECKING:
    from methods.operators.stepper import Stepper

BLOWN_UP = 1e4  # times the largest standardised value in the training data or the initial state


@dataclass(frozen=True, eq=False)
class Scaling:
    """Standardises the last axis."""

    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """A column that does not vary is scaled by its own size."""
        columns = [values[..., index] for index in range(values.shape[-1])]
        mean = np.array([column.mean(dtype=float) for column in columns])
        spread = np.array([column.std(dtype=float) for column in columns])
        return cls(
            mean, np.where(spread > 1e-12 * abs(mean), spread, np.where(mean, abs(mean), 1.0))
        )

    def encode(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.mean) / self.spread).astype(np.float32)

    def decode(self, values: np.ndarray) -> np.ndarray:
        return values * self.spread + self.mean


@dataclass(frozen=True, eq=False)
class OperatorModel(Model):
    """Rolls every sub-grid out on its own, `stride` training frames at a step."""

    uses_initial: ClassVar[bool] = True

    method: NeuralOperator
    subgrids: Subgrids
    times: np.ndarray  # of the training frames
    fields: Scaling
    parameters: Scaling
    change: float  # the root mean square change of the standardised fields over the longest jump
    peak: float  # their largest magnitude
    stride: int = 1
    weights: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def parameter_count(self) -> int:
        return sum(
            weight.size * (2 if np.iscomplexobj(weight) else 1) for weight in self.weights.values()
        )

    @property
    def device(self) -> str:
        return str(current_device())

    def predict(self, query: Query) -> np.ndarray:
        return self.predict_batch([query])[0]

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        first, count = queries[0], self.subgrids.count
        initial = self.subgrids.split(
            self.fields.encode(np.stack([query.initial for query in queries]))
        )
        parameters = self.parameters.encode(np.stack([query.parameters for query in queries]))
        states = self._stepper().rollout(
            initial.reshape(-1, *initial.shape[2:]),
            np.tile(np.arange(count), len(queries)),
            parameters.repeat(count, axis=0),
            first.start_time,
            first.times,
            self.stride,
        )
        limit = BLOWN_UP * max(self.peak, abs(initial).max(), 1.0)
        frames = []
        for time, state in zip(first.times, states, strict=True):
            if not abs(state).max() <= limit:
                raise PredictionError(
                    f"the rollout blew up by t = {time:g}; train for more steps, or with noise"
                )
            frames.append(state.reshape(initial.shape))
        return self.fields.decode(self.subgrids.join(np.stack(frames, axis=1), first.where))

    @cached_property
    def _steppers(self) -> "dict[Device, Stepper]":
        return {}

    def _stepper(self) -> "Stepper":
        from methods.operators.stepper import Stepper

        device = current_device()
        if device not in self._steppers:
            self._steppers[device] = Stepper(self, device.for_torch())
        return self._steppers[device]
