"""A neural operator's network in torch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from methods.operators.networks import GridConvolution
from methods.operators.rollout import Rollout
from methods.operators.state import OperatorState
from problems.device import current_device

# Points sent through the network at once. On a CPU, their activations stay in the cache.
CHUNK = 8192
GPU_CHUNK = 65536


class TorchRollout(Rollout):
    """Evaluates a neural operator in torch. If that has no weights, they are drawn from `seed`."""

    def __init__(self, model: OperatorState, device: torch.device, seed: int = 0) -> None:
        super().__init__(model, CHUNK if device.type == "cpu" else GPU_CHUNK)
        self.device = device
        self._coordinates = self.tensor(self.coordinates)
        shape, fields = model.subgrids.shape, len(model.fields.mean)
        inputs = fields + len(shape) + np.size(model.parameters.mean) + self.timed
        # torch's layers draw from its global generator only.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.network = model.method._network(inputs, fields, shape, self.periodic)
        for module in self.network.modules():
            if isinstance(module, GridConvolution):
                module.misshifted = model.misshifted
        for name, weight in self.network.named_parameters() if model.weights else ():
            weight.detach().copy_(torch.tensor(model.weights[name]))
        self.network.to(device)

    def tensor(self, values: ArrayLike | Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
        """Send values to the device, without waiting for the work that is queued there."""
        return torch.as_tensor(values, dtype=dtype).to(self.device, non_blocking=True)

    def weights(self) -> dict[str, np.ndarray]:
        return {
            name: weight.numpy(force=True).copy()
            for name, weight in self.network.named_parameters()
        }

    @torch.no_grad()
    def evaluate(self, inputs: np.ndarray) -> np.ndarray:
        return self.network(self.tensor(inputs)).numpy(force=True)

    def rollout(self, initial: np.ndarray, *others: Any) -> Iterator[np.ndarray]:
        """On a GPU, the states stay there until the end. A CPU is quicker with them in NumPy."""
        if current_device().kind == "cpu":
            return super().rollout(initial, *others)
        start: Any = self.tensor(initial)
        frames: Any = list(super().rollout(start, *others))
        return iter(torch.stack(frames).numpy(force=True))

    def _advance(
        self, states: Any, subgrids: np.ndarray, parameters: np.ndarray, durations: list[float]
    ) -> dict[float, Any]:
        if isinstance(states, np.ndarray):
            return super()._advance(states, subgrids, parameters, durations)
        sources = np.tile(np.arange(len(states)), len(durations))
        rows = subgrids[sources], parameters[sources], np.repeat(durations, len(states))
        results = states[self.tensor(sources, torch.int64)]
        for first in range(0, len(sources), self.chunk):
            part = slice(first, first + self.chunk)
            with torch.no_grad():
                results[part] = self.jump(results[part], *(each[part] for each in rows))
        return dict(zip(durations, results.reshape(-1, *states.shape), strict=True))

    def jump(
        self,
        states: np.ndarray | Tensor,
        subgrids: np.ndarray,
        parameters: np.ndarray,
        durations: np.ndarray,
    ) -> Tensor:
        """States (batch, *shape, fields), each on its sub-grid, after their durations."""
        states, grids = self.tensor(states), self.tensor(subgrids, torch.int64)
        constants = self.tensor(self.constants(states, parameters, durations))
        channels = states, self._coordinates[grids], constants.expand(*states.shape[:-1], -1)
        outputs = self.network(torch.cat(channels, -1))
        base, scale = map(self.tensor, self.output_scaling(states, durations))
        return base + scale * outputs
