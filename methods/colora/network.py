"""The CoLoRA decoder and its hypernetwork."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.neural.layers import HIDDEN_GAIN, MLP, affine_init, swish
from methods.neural.model import Network
from methods.neural.scaling import time_waves


class ColoraLayer(nn.Module):
    """W z + A diag(alpha) B z + b. Without alphas, a plain dense layer."""

    outputs: int
    rank: int
    gain: float

    @nn.compact
    def __call__(self, z: Array, alphas: Array) -> Array:
        """Map the activations (features, b n) of b snapshots, under their alphas (a, b).

        The alphas share out the rank among them.
        """
        inputs, (count, snapshots) = len(z), alphas.shape
        rank = self.rank if count else 0

        def init(key: Array) -> Array:
            affine = affine_init(self.gain)(key, (self.outputs, inputs + 1))
            return jnp.pad(affine, ((0, 0), (0, rank)))  # A starts at zero

        # W, b and A get their gradients from the same outputs, so SOAP takes them as one matrix.
        weight = self.param("weight", init).astype(z.dtype)
        matrix, bias, a = jnp.split(weight, [inputs, inputs + 1], axis=1)
        if not count:
            return matrix @ z + bias
        down_init = nn.initializers.normal(inputs**-0.5)
        b = self.param("down", down_init, (rank, inputs), jnp.float32).astype(z.dtype)
        alphas = alphas if count in (1, rank) else alphas[np.arange(rank) % count]
        if snapshots == 1:  # fold the adaptation in, which leaves one product over the points
            return (matrix + a @ (alphas * b)) @ z + bias
        low = (b @ z).reshape(rank, snapshots, -1) * alphas[..., None]
        return matrix @ z + a @ low.reshape(rank, -1) + bias


class Colora(Network):
    """u(x; phi) with phi = h(t, mu). `alphas` says how many entries of phi each layer takes."""

    periodic_axes: int
    fields: int
    width: int
    rank: int
    alphas: tuple[int, ...]
    hyper_width: int
    time_octaves: int = 0

    encoder = "hypernetwork"

    def setup(self) -> None:
        self.hypernetwork = MLP((self.hyper_width, self.hyper_width, sum(self.alphas)))
        hidden = [ColoraLayer(self.width, self.rank, HIDDEN_GAIN) for _ in self.alphas[:-1]]
        self.layers = [*hidden, ColoraLayer(self.fields, self.rank, 0.3)]
        if self.periodic_axes:
            shape = (self.width, 3 * self.periodic_axes)
            self.periodic = self.param("periodic", _periodic_init, shape)

    def encode(self, conditions: Array) -> Array:
        waves = time_waves(conditions[..., :1], self.time_octaves)
        return self.hypernetwork(jnp.concatenate([conditions, *waves], axis=-1))

    def decode(self, codes: Array, features: Array) -> Array:
        first, *later = jnp.split(codes.T, np.cumsum(self.alphas)[:-1])
        waves, plain = jnp.split(features.reshape(len(features), -1), [2 * self.periodic_axes])
        z = self.layers[0](plain, first) if len(plain) else jnp.zeros((), features.dtype)
        if self.periodic_axes:
            # a cos(2 pi x + c) + b, as weights on a cosine and a sine: the same family and count.
            matrix, bias = jnp.split(self.periodic.astype(waves.dtype), [len(waves)], axis=1)
            z += matrix @ waves + bias.mean(axis=1, keepdims=True)
        for layer, alphas in zip(self.layers[1:], later, strict=True):
            z = layer(swish(z), alphas)
        return z.reshape(self.fields, *features.shape[1:])


def share_alphas(latent_dim: int, layers: int, per_layer: int) -> list[int]:
    """Give `per_layer` alphas to each layer nearest the input, or spread more of them evenly."""
    if latent_dim > layers * per_layer:
        return [latent_dim // layers + (layer < latent_dim % layers) for layer in range(layers)]
    return [int(np.clip(latent_dim - layer * per_layer, 0, per_layer)) for layer in range(layers)]


def _periodic_init(key: Array, shape: tuple[int, int]) -> Array:
    return jax.random.normal(key, shape, jnp.float32)
