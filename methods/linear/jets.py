"""An equation's right-hand side at single points, from the fields' derivatives there (a jet)."""

from itertools import combinations_with_replacement
from math import factorial, prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import fft

from problems.domain import Domain
from problems.equation import Equation


def derivative_orders(equation: Equation) -> list[tuple[int, ...]]:
    """Each partial derivative that the right-hand side may depend on, as an order per axis."""
    calls = sorted({(axis, lower) for axis, order in equation.calls for lower in range(order + 1)})
    found = set()
    for nested_calls in combinations_with_replacement(calls, equation.depth):
        orders = [0] * len(equation.axes)
        for axis, order in nested_calls:
            orders[axis] += order
        found.add(tuple(orders))
    return sorted(found)


def spectral_jets(equation: Equation, fields: np.ndarray, domain: Domain) -> np.ndarray:
    """These derivatives (r, orders, c, n) of fields (r, n, c) on a uniform periodic grid."""
    shape, periods = domain.shape or (), domain.extent
    orders, axes = derivative_orders(equation), tuple(range(1, len(shape) + 1))
    lines = [
        2j * np.pi * fft.fftfreq(size, period / size)
        for size, period in zip(shape, periods, strict=True)
    ]
    waves = np.meshgrid(*lines, indexing="ij", sparse=True)
    jets = np.empty((len(fields), len(orders), fields.shape[-1], domain.size), fields.dtype)
    for jet, field in zip(jets, fields, strict=True):
        spectrum = fft.fftn(field.T.reshape(-1, *shape).astype(float), axes=axes)
        for derivative, powers in zip(jet, orders, strict=True):
            symbol = prod(wave**power for wave, power in zip(waves, powers, strict=True))
            derivative[:] = fft.ifftn(symbol * spectrum, axes=axes).real.reshape(derivative.shape)
    return jets


@jax.jit(static_argnums=0)
def jet_rhs(equation: Equation, jet: Array, points: Array, mu: Array) -> Array:
    """The right-hand side (c, n) at points (d, n), from a jet (orders, c, n) as Taylor series."""

    def taylor(x: Array) -> Array:
        total = jnp.zeros_like(jet[0])
        for derivative, powers in zip(jet, derivative_orders(equation), strict=True):
            factors = (
                step**power / factorial(power)
                for step, power in zip(x - points, powers, strict=True)
                if power
            )
            total += derivative * prod(factors)
        return total

    return equation.by_autodiff(taylor, mu, points).astype(jet.dtype)
