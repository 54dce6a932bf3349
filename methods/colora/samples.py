"""The points at which CoLoRA-EQ and CROM enforce the equation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.colora.least_squares import weighted_jacobian
from methods.neural.model import NeuralModel
from methods.training.sampling import stratified
from problems.domain import Domain

MAX_CANDIDATES = 2**14


def uniform_samples(domain: Domain, count: int) -> Domain:
    """Choose about `count` points: a regular grid in a grid's box, or scattered ones evenly."""
    if domain.shape is None:
        return _stratified(domain, domain.weights, count)
    side = round(count ** (1 / len(domain.axes)))
    lines = domain.origin[:, None] + domain.extent[:, None] * (np.arange(side) + 0.5) / side
    return Domain.grid(dict(zip(domain.axes, lines, strict=True)), domain.periodic)


def leverage_samples(
    decoder: NeuralModel,
    domain: Domain,
    codes: np.ndarray,
    count: int,
    generator: np.random.Generator,
) -> Domain:
    """Choose points by their leverage at the training codes (m, k, q), with unbiased weights."""
    candidates = _stratified(domain, domain.weights, MAX_CANDIDATES)
    runs, last = len(codes), codes.shape[1] - 1  # evenly spread frames, each of a random run
    frames = np.linspace(0, last, min(128, 2 * last + 2)).round().astype(int)
    states = codes[generator.integers(runs, size=len(frames)), frames]

    def leverage(phi: Array) -> Array:
        basis = jnp.linalg.qr(weighted_jacobian(decoder, phi, candidates))[0]
        return (basis**2).sum(axis=1).reshape(-1, candidates.size).sum(axis=0)

    mean_leverage = jax.jit(lambda states: lax.map(leverage, states).mean(axis=0))
    scores = np.asarray(mean_leverage(states), float)
    density = 0.9 * scores / scores.sum() + 0.1 * candidates.weights / candidates.weights.sum()
    return _stratified(candidates, density, count)


def _stratified(domain: Domain, density: np.ndarray, count: int) -> Domain:
    """Choose one point from each of `count` regions of equal probability."""
    if count >= domain.size:
        return domain
    drawn = stratified(domain, density, np.full(count, 0.5))
    chosen, repeats = np.unique(drawn, return_counts=True)
    weights = repeats * domain.weights[chosen] / density[chosen]
    return Domain.scattered(domain.points[chosen], domain.axes, weights, domain.periodic)
