"""A sine and a cosine that a CPU vectorises. XLA's own are worked out one value at a time."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

# cos(2 pi t) for |t| <= 1/2 as a polynomial in t^2, to 1e-8: highest power first.
_FIT = Chebyshev.interpolate(lambda square: np.cos(2 * np.pi * np.sqrt(square)), 6, (0, 0.25))
COSINE = _FIT.convert(kind=Polynomial).coef[::-1].tolist()


@jax.custom_jvp
def sine(x: Array) -> Array:
    return _wave(x, -0.25) if x.dtype == jnp.float32 else jnp.sin(x)


@jax.custom_jvp
def cosine(x: Array) -> Array:
    return _wave(x, 0.0) if x.dtype == jnp.float32 else jnp.cos(x)


sine.defjvps(lambda tangent, _, x: tangent * cosine(x))
cosine.defjvps(lambda tangent, _, x: -tangent * sine(x))


def _wave(x: Array, shift: float) -> Array:
    turns = x * (0.5 / np.pi) + shift
    square = (turns - jnp.floor(turns + 0.5)) ** 2
    return reduce(lambda total, coefficient: total * square + coefficient, COSINE)
