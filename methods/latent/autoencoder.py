"""What GPLaSDI and POD-DL-ROM share: an autoencoder of whole snapshots, and its options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.batch import BatchModel
from methods.contract import Physics
from methods.latent.compression import Compression
from methods.latent.sine import sine
from methods.options import Count, Depth, NonNegative, Positive, Search, Size
from methods.training.options import Descent
from methods.training.trainer import Stage, Weights
from problems.device import current_device
from problems.trajectories import Trajectories

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "sine": sine,
    "sigmoid": jax.nn.sigmoid,
    "elu": jax.nn.elu,
}
GAINS = {"sine": 1.2, "sigmoid": 1.0, "elu": 2**0.5}  # of first weights, times LeCun's scale
PHASES = 0.7  # the standard deviation of the first biases before sines


@dataclass(frozen=True)
class SnapshotAutoencoder(Descent):
    """The options of a method that decodes a latent state into a whole snapshot.

    It also takes those of `methods.training.options.Descent`. Under `adam` the rate is constant.

    Attributes:
        rank: The most POD modes that snapshots are compressed to first. None keeps every value.
        encoder_width: The width of the encoder's hidden layer.
        layers: The decoder's hidden layers.
        width: Their width, but for the last.
        outer_width: The width of the last. Answers span no more directions than that.
        activation: What follows each hidden layer.
        frequency: A factor on the first weights of the decoder's first layer. POD-DL-ROM takes
            at most a twelfth of the number of snapshots.
        code_weight: The weight in the loss of the squared distance between a predicted latent
            state and the encoder's. The squared error of the decoded snapshot has 1.
        snapshots: The snapshots that a step decodes. None is all of them.
    """

    rank: Annotated[Size, Search(16, 256, log=True)] | None = 128
    encoder_width: Size = 32
    layers: Annotated[Depth, Search(1, 4)] = 3
    width: Size = 64
    outer_width: Annotated[Size, Search(32, 256, log=True)] = 128
    activation: Literal["sine", "sigmoid", "elu"] = "sine"
    frequency: Annotated[Positive, Search(0.3, 5, log=True)] = 3.0
    code_weight: NonNegative = 1e-3
    snapshots: Count | None = 128
    steps: int = 10_000
    learning_rate: float = 5e-3
    slow_momentum: float = field(default=10.0, kw_only=True)

    takes = frozenset({"steady"})

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if self.rank is None and self.optimizer == "soap" and data.values[0, 0].size > 4096:
            return "SOAP is too slow on whole snapshots of this size; set a rank, or optimizer=adam"
        return None

    def first_weights(self, generator: np.random.Generator, size: int, latent: int) -> Weights:
        """Draw the encoder and the decoder, between vectors of `size` and `latent` numbers."""
        hidden = [self.width] * (self.layers - 1)
        decoder = self._layers(generator, (latent, *hidden, self.outer_width, size))
        decoder[0][:, :-1] *= self.frequency
        encoder = self._layers(generator, (size, self.encoder_width, latent))
        return {"encoder": encoder, "decoder": decoder}

    def encode(self, weights: Weights, compression: Compression, vectors: Array) -> Array:
        """Latent states (..., q) from vectors (..., r)."""
        return self._dense(weights["encoder"], compression.to_inputs(vectors))

    def decode(self, weights: Weights, compression: Compression, states: Array) -> Array:
        """Vectors (..., r) from latent states (..., q)."""
        return compression.from_outputs(self._dense(weights["decoder"], states))

    def stage(self, loss: Callable[[Weights, Array], Array], count: int) -> Stage:
        """Return the stage for a loss of the weights and of indices among `count` snapshots."""
        size = min(self.snapshots or count, count)
        return Stage(
            jax.value_and_grad(loss), lambda chunk: chunk.rows(count, size), self._optimizer
        )

    def _layers(self, generator: np.random.Generator, widths: Sequence[int]) -> list[np.ndarray]:
        """Draw dense layers, each with its bias as the last column."""
        gains = [GAINS[self.activation]] * (len(widths) - 2) + [1.0]
        layers = [
            np.pad(generator.normal(0, gain / inputs**0.5, (outputs, inputs)), [(0, 0), (0, 1)])
            for gain, (inputs, outputs) in zip(gains, pairwise(widths), strict=True)
        ]
        if self.activation == "sine":
            layers[0][:, -1] = generator.normal(0, PHASES, widths[1])
        return [layer.astype(np.float32) for layer in layers]

    def _dense(self, layers: Sequence[Array], values: Array) -> Array:
        """Apply the layers, with the activation between them."""
        for index, layer in enumerate(layers):
            values = ACTIVATIONS[self.activation](values) if index else values
            values = values @ layer[:, :-1].T + layer[:, -1]
        return values


@dataclass(frozen=True, eq=False)
class DecodingModel(BatchModel):
    """The weights that a query needs, and the compression of the snapshots that they decode."""

    weights: dict[str, list[np.ndarray]]
    compression: Compression

    @property
    def parameter_count(self) -> int:
        weights = sum(leaf.size for leaf in jax.tree.leaves(self.weights))
        return weights + self.compression.parameter_count

    @property
    def latent_dim(self) -> int:
        return self.weights["decoder"][0].shape[1] - 1

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str:
        return "float32"


def squared_distance(some: Array, others: Array) -> Array:
    """Return the mean squared distance between vectors (..., r)."""
    return jnp.square(some - others).sum(axis=-1).mean()
