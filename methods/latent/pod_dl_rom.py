"""POD-DL-ROM (Fresca and Manzoni, 2022): a network on (t, mu) feeds a decoder of POD modes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from msgspec import Meta

from methods.batch import Start
from methods.contract import Context, Model, Physics, Query, require, streams
from methods.latent.autoencoder import (
    ACTIVATIONS,
    DecodingModel,
    SnapshotAutoencoder,
    squared_distance,
)
from methods.latent.compression import Compression
from methods.neural.scaling import Conditions
from methods.options import Depth, Positive, Search, Size
from methods.training.options import departures
from methods.training.trainer import Trainer, Weights
from methods.xla import COMPILER_OPTIONS
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

ROUND_STEPS, PATIENCE = 2000, 10
FRAMES_PER_FREQUENCY = 12  # with fewer, the first sines would swing between the frames

# The authors' convolutional autoencoder.
KERNEL, DENSE = 5, 64
DOWN_CHANNELS, DOWN_STRIDES = (1, 8, 16, 32, 64), (1, 2, 2, 2)
UP_CHANNELS, UP_STRIDES = (64, 64, 32, 16, 1), (2, 2, 2, 1)
SHRINKAGE = math.prod(DOWN_STRIDES)
LAYOUT = ("NHWC", "OHWI", "NHWC")


@dataclass(frozen=True)
class PodDlRom(SnapshotAutoencoder):
    """A network gives the latent state at (t, mu), and is held near the encoder's in training.

    It also takes the options of `methods.latent.autoencoder.SnapshotAutoencoder`.

    Attributes:
        latent_dim: The size of the latent state. None is the number of parameters, plus one.
        convolutional: Whether the autoencoder is the authors', on the coefficients as a square
            image. Its sizes are then fixed.
        dynamics_layers: The hidden layers of the network on (t, mu).
        dynamics_width: Their width.
        time_frequency: A factor on its first weights for the time; less where frames are few.
        parameter_spread: The standard deviation of a parameter's input, where time has 1.
        validation: The share of the snapshots that is not trained on, and stops training early.
    """

    latent_dim: Annotated[Size, Search(4, 48, log=True)] | None = 24
    convolutional: bool = False
    dynamics_layers: Annotated[Depth, Search(1, 11, log=True)] = 2
    dynamics_width: Size = 48
    time_frequency: Annotated[Positive, Search(1, 16, log=True)] = 8.0
    parameter_spread: Annotated[Positive, Search(0.05, 1, log=True)] = 0.25
    validation: Annotated[float, Meta(ge=0, le=0.5)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.rank is not None, "rank is none; the method needs a number of POD modes")

    def remark(self) -> str:
        candidates = {
            "one POD basis for all fields, and standardised inputs and coefficients": True,
            "a dense autoencoder": not self.convolutional,
            f"{self.activation} for ELU": self.activation != "elu",
            f"a latent size of {self.latent_dim}": self.latent_dim is not None,
            f"{self.dynamics_layers} hidden layers on (t, mu), not 11": self.dynamics_layers != 11,
            f"a weight of {self.code_weight:g} on the encoder's error": self.code_weight != 1,
            "SOAP for Adam": self.optimizer == "soap",
            "all snapshots, with no early stop": not self.validation,
        }
        return departures(candidates)

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        trainer = Trainer(self, context, steps=self.steps)
        compression, vectors = Compression.fit(data, self.rank)
        conditions = Conditions.of(data, self.parameter_spread)
        inputs = np.concatenate([conditions.encode(mu, data.times) for mu in data.parameters])
        vectors = vectors.reshape(len(inputs), -1)

        generator = np.random.default_rng(context.seed)
        latent = self.latent_dim or len(data.parameter_names) + 1
        frequency = min(self.frequency, len(inputs) / FRAMES_PER_FREQUENCY)  # for few snapshots
        start = replace(self, frequency=frequency)
        weights = start.first_weights(generator, compression.size, latent)
        hidden = [self.dynamics_width] * self.dynamics_layers
        weights["dynamics"] = self._layers(generator, (inputs.shape[1], *hidden, latent))
        resolved = max(len(data.times) / FRAMES_PER_FREQUENCY, 1)
        weights["dynamics"][0][:, 0] *= min(self.time_frequency, resolved)

        order = generator.permutation(len(inputs))
        kept = len(order) - int(self.validation * len(order))  # these come first
        table, targets = jnp.asarray(inputs[order]), jnp.asarray(vectors[order])

        def loss(weights: Weights, rows: Array) -> Array:
            states = self.states(weights, table[rows])
            error = squared_distance(self.decode(weights, compression, states), targets[rows])
            encoded = self.encode(weights, compression, targets[rows])
            return error + self.code_weight * squared_distance(encoded, states)

        stage = self.stage(loss, kept)
        train, steps = partial(trainer.run, stage), trainer.steps("steps", stage, weights)
        if (held_out := np.arange(kept, len(order))).size:
            score = jax.jit(lambda weights: loss(weights, jnp.asarray(held_out)))
            weights = stopped_early(train, score, weights, steps)
        else:
            weights = train(weights, steps)
        needed = {name: layers for name, layers in weights.items() if "encoder" not in name}
        return PodDlRomModel(needed, compression, conditions, trainer.budget.repeating(self))

    def states(self, weights: Weights, inputs: Array) -> Array:
        """Latent states (b, q) from times and parameters (b, i)."""
        states = self._dense(weights["dynamics"], inputs)
        return ACTIVATIONS[self.activation](states) if self.convolutional else states

    def first_weights(self, generator: np.random.Generator, size: int, latent: int) -> Weights:
        if not self.convolutional:
            return super().first_weights(generator, size, latent)

        def kernels(channels: Sequence[int]) -> list[np.ndarray]:
            shapes = [(KERNEL**2 * inputs, outputs) for inputs, outputs in pairwise(channels)]
            return [self._layers(generator, shape)[0] for shape in shapes]

        pixels = _side(size) ** 2  # the smallest image holds as many numbers, in its channels
        return {
            "encoder kernels": kernels(DOWN_CHANNELS),
            "encoder": self._layers(generator, (pixels, DENSE, latent)),
            "decoder": self._layers(generator, (latent, DENSE, pixels)),
            "decoder kernels": kernels(UP_CHANNELS),
        }

    def encode(self, weights: Weights, compression: Compression, vectors: Array) -> Array:
        if not self.convolutional:
            return super().encode(weights, compression, vectors)
        side, activation = _side(compression.size), ACTIVATIONS[self.activation]
        padding = [(0, 0), (0, side**2 - compression.size)]
        images = jnp.pad(compression.to_inputs(vectors), padding).reshape(-1, side, side, 1)
        for layer, stride in zip(weights["encoder kernels"], DOWN_STRIDES, strict=True):
            images = activation(_convolved(lax.conv_general_dilated, images, layer, stride))
        return activation(self._dense(weights["encoder"], images.reshape(len(images), -1)))

    def decode(self, weights: Weights, compression: Compression, states: Array) -> Array:
        if not self.convolutional:
            return super().decode(weights, compression, states)
        side, activation = _side(compression.size) // SHRINKAGE, ACTIVATIONS[self.activation]
        images = self._dense(weights["decoder"], states).reshape(len(states), side, side, -1)
        for layer, stride in zip(weights["decoder kernels"], UP_STRIDES, strict=True):
            images = _convolved(lax.conv_transpose, activation(images), layer, stride)
        return compression.from_outputs(images.reshape(len(states), -1)[:, : compression.size])


@dataclass(frozen=True, eq=False)
class PodDlRomModel(DecodingModel):
    """A trained POD-DL-ROM, without its encoder."""

    conditions: Conditions
    options: PodDlRom

    def latent(self, query: Query) -> np.ndarray:
        return np.asarray(self._states(self.conditions.encode(query.parameters, query.times)))

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        def answer(parameters: np.ndarray) -> np.ndarray:
            inputs = np.concatenate(self.conditions.encode(parameters, times))
            vectors = np.asarray(self._vectors(inputs)).reshape(len(parameters), len(times), -1)
            return self.compression.fields(vectors, where)

        return answer

    @cached_property
    def _states(self) -> Callable[[Any], Array]:
        return jax.jit(lambda inputs: self.options.states(self.weights, inputs))

    @cached_property
    def _vectors(self) -> Callable[[np.ndarray], Array]:
        def vectors(inputs: Array) -> Array:
            return self.options.decode(self.weights, self.compression, self._states(inputs))

        return jax.jit(vectors, compiler_options=COMPILER_OPTIONS)


def stopped_early(
    train: Callable[[Weights, int], Weights],
    score: Callable[[Weights], Array],
    weights: Weights,
    steps: int,
) -> Weights:
    """Return the weights of least score. Stop once PATIENCE rounds have not lowered it."""
    best, least, idle = weights, math.inf, 0
    for done in range(0, steps, ROUND_STEPS):
        weights, idle = train(weights, min(ROUND_STEPS, steps - done)), idle + 1
        if (value := float(score(weights))) < least:
            best, least, idle = weights, value, 0
        if idle == PATIENCE:
            break
    return best


def _side(size: int) -> int:
    """Return the side of the least square image of `size` numbers that the strides divide."""
    return SHRINKAGE * math.ceil(math.sqrt(size) / SHRINKAGE)


def _convolved(convolve: Callable[..., Array], images: Array, layer: Array, stride: int) -> Array:
    kernel = layer[:, :-1].reshape(len(layer), KERNEL, KERNEL, -1)
    sums = convolve(images, kernel, (stride, stride), "SAME", dimension_numbers=LAYOUT)
    return sums + layer[:, -1]
