"""A trained neural operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from methods.contract import Model, PredictionError, Query
from methods.operators.frozen import FrozenFFNO
from methods.operators.rollout import Rollout
from methods.operators.state import OperatorState
from problems.device import Device, current_device

BLOWN_UP = 1e4  # times the largest standardised value in the training data or the initial state


@dataclass(frozen=True, eq=False)
class OperatorModel(OperatorState, Model):
    """Rolls every sub-grid out on its own, `stride` training frames at a step."""

    uses_initial: ClassVar[bool] = True

    @property
    def parameter_count(self) -> int:
        weights = self.weights.values()
        return sum(weight.size * (2 if np.iscomplexobj(weight) else 1) for weight in weights)

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str:
        return "float32"  # only the last step, back to the user's units, is in float64

    def predict(self, query: Query) -> np.ndarray:
        return self.predict_batch([query])[0]

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        first, count = queries[0], self.subgrids.count
        initial = self.fields.encode(np.stack([query.initial for query in queries]))
        initial = self.subgrids.split(initial)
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
    def _steppers(self) -> dict[Device, Rollout]:
        return {}

    def _stepper(self) -> Rollout:
        device = current_device()
        if device not in self._steppers:
            self._steppers[device] = self._new_stepper(device)
        return self._steppers[device]

    def _new_stepper(self, device: Device) -> Rollout:
        if self.method._factorised and device.kind == "cpu":
            return FrozenFFNO(self)
        from methods.operators.stepper import Stepper

        return Stepper(self, device.for_torch())
