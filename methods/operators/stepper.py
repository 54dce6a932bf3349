"""A network as a time stepper on standardised fields."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

if TYPE_CHECKING:
    from methods.operators.model import OperatorModel

CHUNK = 8192  # points sent through the network at once on a CPU, so that its activations stay in the cache
GPU_CHUNK = 65536


class Stepper:
    """The torch side of an OperatorModel; of one that has no weights yet, with weights drawn from `seed`."""

    def __init__(self, model: "OperatorModel", device: torch.device, seed: int = 0) -> None:
        self.model, self.device = model, device
        grids, times = model.subgrids, model.times
        self.jumps = min(model.method.jumps, len(times) - 1)
        self.shortest = float(np.diff(times).min())
        self.longest = float((times[self.jumps :] - times[: -self.jumps]).max())
        self.timed = (
            self.longest > 1.01 * self.shortest
        )  # whether the network is told how far to jump
        self.chunk = max(
            1, (CHUNK if device.type == "cpu" else GPU_CHUNK) // math.prod(grids.shape)
        )
        unit = (grids.union.points - grids.union.origin) / grids.union.extent
        self.coordinates = self.tensor((unit[grids.indices] - 0.5) * math.sqrt(12))
        fields = len(model.fields.mean)
        inputs = fields + len(grids.shape) + len(model.parameters.mean) + self.timed
        with torch.random.fork_rng(
            devices=[]
        ):  # torch's layers draw from its global generator only
            torch.default_generator.manual_seed(seed)
            self.network = model.method._network(
                inputs, fields, grids.shape, [bool(p) for p in grids.domain.periods]
            )
        if model.weights:
            self.load(model.weights)
        self.network.to(device)

    def tensor(self, values: ArrayLike) -> Tensor:
        return torch.as_tensor(np.asarray(values, np.float32), device=self.device)

    def weights(self) -> dict[str, np.ndarray]:
        return {
            name: weight.numpy(force=True).copy()
            for name, weight in self.network.named_parameters()
        }

    @torch.no_grad()
    def load(self, weights: dict[str, np.ndarray]) -> None:
        for name, weight in self.network.named_parameters():
            weight.copy_(torch.tensor(weights[name]))

    def jump(
        self, states: Tensor, subgrids: np.ndarray, parameters: np.ndarray, durations: np.ndarray
    ) -> Tensor:
        """States (batch, *shape, fields), each on its sub-grid, after their durations."""
        spread = (len(states), *[1] * (states.ndim - 2), -1)
        fractions = durations / self.longest
        constants = (
            np.column_stack([parameters, (fractions - 0.5) * math.sqrt(12)])
            if self.timed
            else parameters
        )
        channels = self.tensor(constants.reshape(spread)).expand(*states.shape[:-1], -1)
        outputs = self.network(torch.cat([states, self.coordinates[subgrids], channels], dim=-1))
        if self.model.method.target == "state":
            return outputs
        return states + self.tensor(self.model.change * np.sqrt(fractions)).view(spread) * outputs

    def rollout(
        self,
        initial: np.ndarray,
        subgrids: np.ndarray,
        parameters: np.ndarray,
        start: float,
        times: np.ndarray,
        stride: int,
    ) -> Iterator[np.ndarray]:
        """The states at `times`, each one jump from the last full step before it."""
        state, now = self.tensor(initial), float(start)
        slack = 1e-4 * self.shortest

        @torch.no_grad()
        def advance(duration: float) -> Tensor:
            parts = [slice(first, first + self.chunk) for first in range(0, len(state), self.chunk)]
            durations = np.full(len(state), duration)
            return torch.cat(
                [self.jump(state[p], subgrids[p], parameters[p], durations[p]) for p in parts]
            )

        nearest = (
            None  # the state after the shortest jump that was trained; before that, interpolate
        )
        for time in times:
            while time >= now + (step := self._step(now, stride)) - slack:
                state, now, nearest = advance(step), now + step, None
            if time - now <= slack:
                result = state
            elif self.timed and time - now > self.shortest:
                result = advance(time - now)
            else:
                nearest = advance(self.shortest) if nearest is None else nearest
                result = state.lerp(nearest, float(time - now) / self.shortest)
            yield result.numpy(force=True)

    def _step(self, now: float, stride: int) -> float:
        """The time that `stride` frames span, from the training frame nearest to `now` that has so many after it."""
        times = self.model.times
        first = np.argmin(abs(times[:-stride] - now))
        return float(times[first + stride] - times[first])
