"""Building blocks of the networks. A weight matrix holds its bias as a last column, so that SOAP sees both together."""

from collections.abc import Callable, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

HIDDEN_GAIN = 1.2  # times LeCun's scale: swish roughly halves the signal


@jax.custom_jvp
def swish(x: Array) -> Array:
    """x sigmoid(x), through tanh and with a derivative that reuses it: activations cost as much as the products."""
    half = x / 2
    return half + half * jnp.tanh(half)


@swish.defjvp
def _swish_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    gate = 0.5 + 0.5 * jnp.tanh(primals[0] / 2)
    value = primals[0] * gate
    return value, tangents[0] * (gate + value * (1 - gate))


def affine_init(gain: float, bias: float = 0.0) -> Callable[[Array, tuple[int, int]], Array]:
    def init(key: Array, shape: tuple[int, int]) -> Array:
        scales = jnp.append(jnp.full(shape[1] - 1, gain / max(shape[1] - 1, 1) ** 0.5), bias)
        return (scales * jax.random.normal(key, shape)).astype(jnp.float32)

    return init


class MLP(nn.Module):
    """Dense layers with swish between them, from inputs (..., i)."""

    widths: Sequence[int]

    @nn.compact
    def __call__(self, z: Array) -> Array:
        for layer, width in enumerate(self.widths):
            gain = 1.0 if layer == len(self.widths) - 1 else HIDDEN_GAIN
            weight = self.param(
                f"weight{layer}", affine_init(gain, 0.7 * (layer == 0)), (width, z.shape[-1] + 1)
            )
            z = (swish(z) if layer else z) @ weight[:, :-1].T + weight[:, -1]
        return z
