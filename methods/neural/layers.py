"""Building blocks of the networks.

A weight matrix holds its bias as a last column, so that SOAP sees both together.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

HIDDEN_GAIN = 1.2  # times LeCun's scale: swish roughly halves the signal

# sigmoid(x) = 1/2 + x P(x^2) / Q(x^2) to 7e-8 within the reach: a minimax fit, highest power first.
SIGMOID_REACH = 16.0
SIGMOID_P = (4.41804742e-8, 4.59191472e-5, 8.0710244e-3, 0.249999841)
SIGMOID_Q = (9.46810383e-10, 3.70356503e-6, 1.48523859e-3, 0.115616844, 1.0)


@jax.custom_jvp
def swish(x: Array) -> Array:
    """x sigmoid(x). It is a third of a decoder's time, so float32 gets no more digits than fit."""
    if x.dtype != jnp.float32:
        return x * jax.nn.sigmoid(x)
    near = jnp.clip(x, -SIGMOID_REACH, SIGMOID_REACH)
    square = near * near
    p, q = (reduce(lambda sum_, c: sum_ * square + c, own) for own in (SIGMOID_P, SIGMOID_Q))
    return x * (0.5 + near * (p / q))


@swish.defjvp
def _swish_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    gate = 0.5 + 0.5 * jnp.tanh(primals[0] / 2)
    value = primals[0] * gate
    return value, tangents[0] * (gate + value * (1 - gate))


def affine_init(gain: float, bias: float = 0.0) -> Callable[[Array, tuple[int, int]], Array]:
    """Normal weights at `gain` times LeCun's scale, and biases of standard deviation `bias`."""

    def init(key: Array, shape: tuple[int, int]) -> Array:
        inputs = shape[1] - 1
        scales = jnp.append(jnp.full(inputs, gain / max(inputs, 1) ** 0.5), bias)
        return (scales * jax.random.normal(key, shape)).astype(jnp.float32)

    return init


class MLP(nn.Module):
    """Dense layers with an activation between them, from inputs (..., i).

    With `columns` the inputs are (i, n), which a CPU works through faster where n is large.
    """

    widths: Sequence[int]
    columns: bool = False
    activation: Callable[[Array], Array] = swish

    @nn.compact
    def __call__(self, z: Array) -> Array:
        for layer, width in enumerate(self.widths):
            gain = 1.0 if layer == len(self.widths) - 1 else HIDDEN_GAIN
            init = affine_init(gain, bias=0.7 if layer == 0 else 0.0)
            inputs = z.shape[0 if self.columns else -1]
            weight = self.param(f"weight{layer}", init, (width, inputs + 1))
            z = self.activation(z) if layer else z
            if self.columns:
                z = weight[:, :-1] @ z + weight[:, -1:]
            else:
                z = z @ weight[:, :-1].T + weight[:, -1]
        return z
