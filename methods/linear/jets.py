"""An equation's right-hand side at single points, from the fields' derivatives there (a jet)."""

from functools import cache
from itertools import combinations_with_replacement
from math import factorial, prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.domain import Domain
from problems.equation import Equation

TRIAL_POINTS = 4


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
    """Return the derivatives (r, orders, c, n) of fields (r, n, c) on a uniform periodic grid."""
    from scipy import fft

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


@cache
def is_linear(equation: Equation) -> bool:
    """Whether the right-hand side is linear in the fields, apart from a source term.

    Trying values would miss a threshold that they do not reach. So this reads the formula, of
    which JAX can transpose linear operations only, and then tries values for what that overlooks.
    """
    shape = (len(derivative_orders(equation)), len(equation.field_names), TRIAL_POINTS)
    generator = np.random.default_rng(0)
    jet, points, mu = (
        generator.uniform(1, 2, size).astype(np.float32)
        for size in (shape, (len(equation.axes), TRIAL_POINTS), len(equation.parameter_names))
    )

    def rhs(jet: Array) -> Array:
        return jet_rhs(equation, jet, points, mu)

    try:
        jax.eval_shape(jax.linear_transpose(rhs, jet), jet[0])
    except (AssertionError, NotImplementedError, TypeError, ValueError):
        return False
    source, linear_part = jax.jvp(rhs, (0 * jet,), (jet,))
    return np.allclose(np.add(source, linear_part), rhs(jnp.asarray(jet)), rtol=1e-4, atol=0)


def uses_parameters(equation: Equation) -> bool:
    """Whether the parameters appear in the formula of the right-hand side."""
    fields, points = jnp.ones((len(equation.field_names), 1)), jnp.ones((len(equation.axes), 1))

    def rhs(mu: Array) -> Array:
        return equation.by_autodiff(lambda x: fields * x[0], mu, points)

    formula = jax.make_jaxpr(rhs)(np.ones(len(equation.parameter_names))).jaxpr
    return any(operand is formula.invars[0] for step in formula.eqns for operand in step.invars)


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
