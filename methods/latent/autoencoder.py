"""What GPLaSDI and POD-DL-ROM share: an autoencoder of whole snapshots, and its options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from methods import archive
from methods.batch import BatchModel
from methods.checkpoint import load_checkpoint
from methods.contract import NEEDS_PARAMETERS, Context, Physics, require
from methods.latent.compression import Compression
from methods.latent.sine import sine
from methods.neural.descent import Descent
from problems.device import current_device
from problems.trajectories import Trajectories

Weights = dict[str, Any]  # of matrices, or of lists of them

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "sine": sine,
    "sigmoid": jax.nn.sigmoid,
    "elu": jax.nn.elu,
}
GAINS = {"sine": 1.2, "sigmoid": 1.0, "elu": 2**0.5}  # of first weights, times LeCun's scale
PHASES = 0.7  # the standard deviation of the first biases before sines


@dataclass(frozen=True)
class Autoencoder(Descent):
    """The options of a method that decodes a latent state into a whole snapshot.

    It also takes those of `methods.neural.descent.Descent`. Under `adam` the rate is constant.

    Attributes:
        rank: The most POD modes that snapshots are compressed to first. None keeps every value.
        encoder_width: The width of the encoder's hidden layer.
        layers: The decoder's hidden layers.
        width: Their width, but for the last.
        outer_width: The width of the last. Answers span no more directions than that.
        activation: What follows each hidden layer.
        frequency: A factor on the first weights of the decoder's first layer.
        code_weight: The weight in the loss of the squared distance between a predicted latent
            state and the encoder's. The squared error of the decoded snapshot has 1.
        snapshots: The snapshots that a step decodes. None is all of them.
    """

    rank: int | None = 128
    encoder_width: int = 32
    layers: int = 3
    width: int = 64
    outer_width: int = 128
    activation: Literal["sine", "sigmoid", "elu"] = "sine"
    frequency: float = 3.0
    code_weight: float = 1e-3
    snapshots: int | None = 128
    steps: int = 10_000
    learning_rate: float = 5e-3
    slow_momentum: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._expect(1, 4096, "rank", "encoder_width", "width", "outer_width")
        self._expect(1, 64, "layers")
        self._expect(1, 10**9, "snapshots")
        self._expect(0, 10**6, "code_weight")
        require(self.frequency > 0, "frequency must be positive")

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if data.free_starts:
            return NEEDS_PARAMETERS
        if self.rank is None and self.optimizer == "soap" and data.values[0, 0].size > 4096:
            return "SOAP is too slow on whole snapshots of this size; set a rank, or optimizer=adam"
        return None

    def first_weights(self, generator: np.random.Generator, size: int, latent: int) -> Weights:
        """Those of the encoder and the decoder, between vectors of `size` and `latent` numbers."""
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

    def _expect(self, least: int, most: int, *names: str) -> None:
        for name in names:
            self.expect(name, least, most)

    def _layers(self, generator: np.random.Generator, widths: Sequence[int]) -> list[np.ndarray]:
        """Dense layers, each with its bias as the last column."""
        gains = [GAINS[self.activation]] * (len(widths) - 2) + [1.0]
        layers = [
            np.pad(generator.normal(0, gain / inputs**0.5, (outputs, inputs)), [(0, 0), (0, 1)])
            for gain, (inputs, outputs) in zip(gains, pairwise(widths), strict=True)
        ]
        if self.activation == "sine":
            layers[0][:, -1] = generator.normal(0, PHASES, widths[1])
        return [layer.astype(np.float32) for layer in layers]

    def _dense(self, layers: Sequence[Array], values: Array) -> Array:
        """The layers, with the activation between them."""
        for index, layer in enumerate(layers):
            values = ACTIVATIONS[self.activation](values) if index else values
            values = values @ layer[:, :-1].T + layer[:, -1]
        return values

    def _adam(self) -> optax.GradientTransformation:
        return optax.adam(self.learning_rate)


class Rounds:
    """Descents one after another, with one progress bar. A resumed fit skips the finished ones.

    Args:
        context: The fit's context.
        total: The steps of all rounds together.
    """

    def __init__(self, context: Context, total: int) -> None:
        self._context, self._total, self._done = context, total, 0

    def train(
        self,
        options: Autoencoder,
        loss: Callable[[Weights, Array], Array],
        weights: Weights,
        shape: tuple[int, int],
    ) -> Weights:
        """The weights after `options.steps` more steps.

        Args:
            options: The round's optimiser, length and batch size.
            loss: A function of the weights, and of the indices of a batch's snapshots.
            weights: The first weights.
            shape: The number of the snapshots, and the size of their vectors.
        """
        count, size = shape[0], min(options.snapshots or shape[0], shape[0])
        context = self._next_context()
        self._done += options.steps
        result = context.checkpoints and context.checkpoints.with_suffix(".npz")
        if (finished := load_checkpoint(result)) is not None:
            return finished

        def draw(generator: np.random.Generator, steps: int) -> np.ndarray:
            epochs = [generator.permutation(count) for _ in range(steps * size // count + 1)]
            return np.concatenate(epochs)[: steps * size].reshape(steps, size).astype(np.int32)

        weights = options.descend(weights, jax.value_and_grad(loss), draw, size * shape[1], context)
        if result:
            archive.save(weights, result)
        return weights

    def _next_context(self) -> Context:
        whole, before = self._context, self._done
        if folder := whole.checkpoints and whole.checkpoints / f"from-{before}":
            folder.mkdir(parents=True, exist_ok=True)
        return replace(
            whole,
            seed=int(np.random.default_rng([whole.seed, before]).integers(2**31)),
            checkpoints=folder,
            progress=lambda done, _: whole.progress(before + done, self._total),
            loss=lambda step, value: whole.loss(before + step, value),
        )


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
    """The mean over vectors (..., r)."""
    return jnp.square(some - others).sum(axis=-1).mean()
