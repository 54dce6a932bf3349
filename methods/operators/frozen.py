"""A trained F-FNO in NumPy, for queries on a CPU.

All that depends on the weights alone is done once. Arrays are (channels, *shape, batch), in which
each step is a matrix product on a view, with no copy. Nothing here imports torch, which would take
longer than several queries.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from methods.operators.fourier import truncated_transforms
from methods.operators.rollout import Rollout
from methods.operators.state import OperatorState
from problems.device import on_every_core

CHUNK = 4096  # points in a batch
TILE = 256  # points in one product of a dense layer: too few for BLAS to start threads of its own


class Dense(NamedTuple):
    """An affine map of the channels."""

    matrix: np.ndarray  # (outputs, inputs)
    bias: np.ndarray  # (outputs, 1)

    @classmethod
    def of(cls, weights: dict[str, np.ndarray], name: str) -> Self:
        """Read a weight-normalised linear layer of torch."""
        length, direction = (weights[f"{name}.parametrizations.weight.original{i}"] for i in (0, 1))
        matrix = length * direction / np.linalg.norm(direction, axis=1, keepdims=True)
        return cls(matrix, weights[f"{name}.bias"][:, None])

    def after(self, first: "Dense") -> "Dense":
        return Dense(self.matrix @ first.matrix, self.matrix @ first.bias + self.bias)


class FeedForward:
    """narrow(relu(widen(z))), in tiles whose hidden values stay in the processor's cache."""

    def __init__(self, widen: Dense, narrow: Dense) -> None:
        self.widen, self.narrow = widen.matrix, narrow.matrix
        # relu(h + b) = max(h, -b) + b, and that last b joins the next bias.
        self.bias = narrow.after(widen).bias
        self.floor = np.tile(-widen.bias, TILE)  # NumPy is several times slower if it broadcasts

    def __call__(self, z: np.ndarray) -> np.ndarray:
        columns = z.reshape(len(z), -1)
        result = np.empty((len(self.bias), columns.shape[1]), np.float32)
        for start in range(0, columns.shape[1], TILE):
            tile = np.s_[:, start : start + TILE]
            hidden = self.widen @ columns[tile]
            np.maximum(hidden, self.floor[:, : hidden.shape[1]], out=hidden)
            np.matmul(self.narrow, hidden, out=result[tile])
        result += self.bias
        return result.reshape(-1, *z.shape[1:])


class Convolution:
    """The spectral convolution along one axis."""

    def __init__(self, axis: int, size: int, periodic: bool, weight: np.ndarray) -> None:
        self.axis = axis
        width, _, modes = weight.shape
        analysis, synthesis = truncated_transforms(size, periodic, modes)
        self.analysis, self.synthesis = analysis.reshape(-1, size), synthesis.reshape(-1, size).T
        # For each frequency, the complex product as a real one on pairs of a channel and a part.
        real, imaginary = weight.real.T, weight.imag.T
        blocks = np.array([[real, -imaginary], [imaginary, real]]).transpose(2, 3, 0, 4, 1)
        self.blocks = blocks.reshape(modes, 2 * width, 2 * width)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        (width, *shape), modes = z.shape, len(self.blocks)
        before, after = math.prod(shape[: self.axis]), math.prod(shape[self.axis + 1 :])
        spectrum, mixed = np.empty((2, width, 2 * modes, before, after), np.float32)

        def by_frequency(array: np.ndarray) -> np.ndarray:
            return array.reshape(2 * width, modes, -1).swapaxes(0, 1)

        np.matmul(self.analysis, z.reshape(width, before, -1, after), out=spectrum.swapaxes(1, 2))
        np.matmul(self.blocks, by_frequency(spectrum), out=by_frequency(mixed))
        return (self.synthesis @ mixed.swapaxes(1, 2)).reshape(z.shape)


class FrozenFFNO(Rollout):
    """Computes what `networks.FactorisedNetwork` does, with a batch on each core."""

    def __init__(self, model: OperatorState) -> None:
        super().__init__(model, CHUNK)
        weights = model.weights
        self.lift = Dense.of(weights, "lift")
        self.convolutions = [
            Convolution(axis, *line, weights[f"convolutions.{axis}.spectral.weight.tensor"])
            for axis, line in enumerate(zip(model.subgrids.shape, self.periodic, strict=True))
        ]
        *layers, (widen, narrow) = [
            (Dense.of(weights, f"layers.{layer}.0"), Dense.of(weights, f"layers.{layer}.2"))
            for layer in range(model.method.layers)
        ]
        self.layers = [FeedForward(*pair) for pair in layers]
        # The head has no activation, and so merges with the last layer.
        head = Dense.of(weights, "head.1").after(Dense.of(weights, "head.0"))
        self.last = FeedForward(widen, head.after(narrow))

    def evaluate(self, inputs: np.ndarray) -> np.ndarray:
        channels = inputs.swapaxes(0, -1)
        z = self.lift.matrix @ channels.reshape(len(channels), -1) + self.lift.bias
        z = z.reshape(-1, *channels.shape[1:])
        for layer in self.layers:
            z += layer(self._convolve(z))
        return self.last(self._convolve(z)).swapaxes(0, -1)

    def _convolve(self, z: np.ndarray) -> np.ndarray:
        first, *others = self.convolutions
        total = first(z)
        for convolve in others:
            total += convolve(z)
        return total

    def _run(self, task: Callable[[int], None], items: range) -> None:
        on_every_core(task, items)
