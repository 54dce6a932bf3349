"""CROM's autoencoder. A matrix holds its bias as a last column."""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.neural.layers import swish
from methods.neural.model import Network

KERNEL, STRIDE, BOTTLENECK = 6, 4, 32
SPREAD = 3**0.5  # standardises a coordinate that is even on [-1, 1]


class Autoencoder(Network):
    """A code from a snapshot, read as a one-dimensional signal; and the fields g(x, code)."""

    sensors: int
    features: int
    fields: int
    latent_dim: int
    width: int
    layers: int
    activation: Literal["swish", "elu"]
    linear_code: bool

    def setup(self) -> None:
        self.matrices = {
            name: self.param(name, nn.initializers.zeros, (outputs, inputs + 1), jnp.float32)
            for name, (outputs, inputs) in self.sizes().items()
        }

    @nn.nowrap
    def sizes(self) -> dict[str, tuple[int, int]]:
        """The outputs and the inputs of each layer."""
        sizes: dict[str, tuple[int, int]] = {}
        length = self.sensors
        while (shorter := (length - KERNEL) // STRIDE + 1) * self.fields >= BOTTLENECK:
            sizes[f"convolution{len(sizes)}"], length = (self.fields, KERNEL * self.fields), shorter
        sizes["gather"] = (BOTTLENECK, length * self.fields)
        sizes["code"] = (self.latent_dim, BOTTLENECK)
        widths = [self.latent_dim + self.features, *[self.width] * self.layers, self.fields]
        for layer in range(self.layers + 1):
            sizes[f"decoder{layer}"] = (widths[layer + 1], widths[layer])
        return sizes

    @nn.nowrap
    def first_weights(self, seed: int) -> dict[str, np.ndarray]:
        """Xavier's uniform weights, and biases of zero."""
        generator, weights = np.random.default_rng(seed), {}
        for name, (outputs, inputs) in self.sizes().items():
            fan_out = KERNEL * outputs if name.startswith("convolution") else outputs
            matrix = generator.uniform(-1, 1, (outputs, inputs)) * (6 / (inputs + fan_out)) ** 0.5
            weights[name] = np.pad(matrix, ((0, 0), (0, 1))).astype(np.float32)
        return weights

    def encode(self, conditions: Array) -> Array:
        """Codes (b, q) from the scaled fields at the sensors (b, s, c)."""
        signal, layer = conditions.T, 0
        while (name := f"convolution{layer}") in self.matrices:
            last = (signal.shape[1] - KERNEL) // STRIDE * STRIDE + 1
            taps = jnp.concatenate([signal[:, tap : tap + last : STRIDE] for tap in range(KERNEL)])
            convolved = self._layer(name, taps.reshape(len(taps), -1))
            signal, layer = convolved.reshape(self.fields, *taps.shape[1:]), layer + 1
        gathered = self._layer("gather", signal.reshape(-1, len(conditions)))
        return (self._affine if self.linear_code else self._layer)("code", gathered).T

    def decode(self, codes: Array, features: Array) -> Array:
        repeated = jnp.broadcast_to(codes.T[..., None], (self.latent_dim, *features.shape[1:]))
        z = jnp.concatenate([repeated, SPREAD * features]).reshape(-1, features[0].size)
        for layer in range(self.layers):
            z = self._layer(f"decoder{layer}", z)
        return self._affine(f"decoder{self.layers}", z).reshape(self.fields, *features.shape[1:])

    def _layer(self, name: str, columns: Array) -> Array:
        return (swish if self.activation == "swish" else jax.nn.elu)(self._affine(name, columns))

    def _affine(self, name: str, columns: Array) -> Array:
        return self.matrices[name][:, :-1] @ columns + self.matrices[name][:, -1:]
