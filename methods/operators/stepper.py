"""A network as a time stepper on standardised fields."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from methods.operators.state import OperatorState

# Points sent through the network at once. On a CPU, their activations stay in the cache.
CHUNK = 8192
GPU_CHUNK = 65536


class Stepper:
    """The torch side of a neural operator. If that has no weights, they are drawn from `seed`."""

    def __init__(self, model: OperatorState, device: torch.device, seed: int = 0) -> None:
        self.model, self.device = model, device
        grids, times = model.subgrids, model.times
        self.jumps = min(model.method.jumps, len(times) - 1)
        self.shortest = float(np.diff(times).min())
        self.longest = float((times[self.jumps :] - times[: -self.jumps]).max())
        self.timed = self.longest > 1.01 * self.shortest  # whether a jump's length is an input
        points = CHUNK if device.type == "cpu" else GPU_CHUNK
        self.chunk = max(1, points // math.prod(grids.shape))
        unit = (grids.union.points - grids.union.origin) / grids.union.extent
        self.coordinates = self.tensor(_standardised(unit[grids.indices]))

        fields = len(model.fields.mean)
        inputs = fields + len(grids.shape) + np.size(model.parameters.mean) + self.timed
        periodic = [bool(period) for period in grids.domain.periods]
        # torch's layers draw from its global generator only.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.network = model.method._network(inputs, fields, grids.shape, periodic)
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
        constants = parameters
        if self.timed:
            constants = np.column_stack([parameters, _standardised(fractions)])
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

        nearest = None  # the state after the shortest trained jump; before that, interpolate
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
        """The time that `stride` training frames span, from as near to `now` as they can."""
        times = self.model.times
        first = np.argmin(abs(times[:-stride] - now))
        return float(times[first + stride] - times[first])


def _standardised(unit: np.ndarray) -> np.ndarray:
    """Values that are uniform on [0, 1], with mean 0 and variance 1."""
    return (unit - 0.5) * math.sqrt(12)
