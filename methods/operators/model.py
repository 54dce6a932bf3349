"""A trained neural operator."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from methods.batch import BatchModel, Start
from methods.contract import PredictionError
from methods.operators.frozen import FrozenFFNO
from methods.operators.rollout import Rollout
from methods.operators.state import OperatorState
from problems.device import Device, current_device
from problems.domain import Domain
from problems.problem import Answer

BLOWN_UP = 1e4  # times the largest standardised value in the training data or the initial state


@dataclass(frozen=True, eq=False)
class OperatorModel(OperatorState, BatchModel):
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

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        return partial(self._roll_out, times, where, start.time)

    def _roll_out(
        self,
        times: np.ndarray,
        where: Domain,
        start: float,
        parameters: np.ndarray,
        states: np.ndarray,
    ) -> np.ndarray:
        initial, count = self.subgrids.split(self.fields.encode(states)), self.subgrids.count
        rollout = self._stepper().rollout(
            initial.reshape(-1, *initial.shape[2:]),
            np.tile(np.arange(count), len(states)),
            self.parameters.encode(parameters).repeat(count, axis=0),
            start,
            times,
            self.stride,
        )
        limit = BLOWN_UP * max(self.peak, abs(initial).max(), 1.0)
        frames = []
        for time, state in zip(times, rollout, strict=True):
            if not abs(state).max() <= limit:
                raise PredictionError(
                    f"the rollout blew up by t = {time:g}; train for more steps, or with noise"
                )
            frames.append(state.reshape(initial.shape))
        return self.fields.decode(self.subgrids.join(np.stack(frames, axis=1), where))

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
        from methods.operators.stepper import TorchRollout

        return TorchRollout(self, device.for_torch())
