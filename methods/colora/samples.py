"""The points at which CoLoRA-EQ enforces the equation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.colora.data_driven import ColoraModel
from methods.colora.least_squares import weighted_jacobian
from methods.contract import Query
from methods.neural.sampling import spatial_tree
from problems.domain import Domain
from problems.trajectories import Trajectories

MAX_CANDIDATES = 2**14


def uniform_samples(domain: Domain, count: int) -> Domain:
    """A regular grid of about `count` points in a grid's box; evenly spread points of a scattered domain."""
    if domain.shape is None:
        return _stratified(domain, domain.weights, count)
    side = round(count ** (1 / len(domain.axes)))
    lines = domain.origin[:, None] + domain.extent[:, None] * (np.arange(side) + 0.5) / side
    return Domain.grid(dict(zip(domain.axes, lines, strict=True)), domain.periodic)


def leverage_samples(
    decoder: ColoraModel, data: Trajectories, count: int, generator: np.random.Generator
) -> Domain:
    """Points where the least-squares problems of the training states have their leverage, weighted to stay unbiased."""
    candidates = _stratified(data.domain, data.domain.weights, MAX_CANDIDATES)
    frames = np.linspace(0, len(data.times) - 1, min(128, 2 * len(data.times))).round().astype(int)
    runs = generator.integers(len(data.parameters), size=len(frames))
    queries = (
        Query(data.parameters[run], 0.0, data.values[run, 0], data.times, data.domain)
        for run in runs
    )
    states = np.stack(
        [decoder.codes(query)[frame] for query, frame in zip(queries, frames, strict=True)]
    )

    def leverage(phi: Array) -> Array:
        basis = jnp.linalg.qr(weighted_jacobian(decoder, phi, candidates))[0]
        return (basis**2).sum(axis=1).reshape(-1, candidates.size).sum(axis=0)

    scores = np.asarray(
        jax.jit(lambda states: lax.map(leverage, states).mean(axis=0))(states), float
    )
    return _stratified(
        candidates,
        0.9 * scores / scores.sum() + 0.1 * candidates.weights / candidates.weights.sum(),
        count,
    )


def _stratified(domain: Domain, density: np.ndarray, count: int) -> Domain:
    """One point from each of `count` regions of equal probability."""
    if count >= domain.size:
        return domain
    order = spatial_tree(domain, np.arange(domain.size)).indices
    quantiles = (np.arange(count) + 0.5) / count * density.sum()
    chosen, repeats = np.unique(
        order[np.searchsorted(np.cumsum(density[order]), quantiles)], return_counts=True
    )
    weights = repeats * domain.weights[chosen] / density[chosen]
    return Domain.scattered(domain.points[chosen], domain.axes, weights, domain.periodic)
