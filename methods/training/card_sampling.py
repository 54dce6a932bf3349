"""Minibatches that are drawn on a GPU, from data that stays there."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.training.sampling import Samples
from problems.device import CARD_BYTES, current_device


def kept_on_card(tables: Any) -> Any:
    """Copy arrays to the GPU, if one is in use and they fit. Indexing them then happens there."""
    fits = sum(table.nbytes for table in jax.tree.leaves(tables)) <= CARD_BYTES
    return jax.device_put(tables) if fits and current_device().kind == "gpu" else tables


def standard_noise(generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Draw standard normal numbers in float32, on the device that is in use."""
    if current_device().kind == "gpu":
        return jax.random.normal(jax.random.key(generator.integers(2**31)), shape, np.float32)
    return generator.standard_normal(shape, np.float32)


class SnapshotTables(NamedTuple):
    """The fields of s Snapshots, stacked. Their o sets of points are one, or one for each run."""

    points: Any  # (o, n)
    values: Any  # (s, n, c)
    weights: Any  # (o, n)
    cumulative: Any  # (s, n + 1)
    norms: Any  # (s,)


@partial(jax.jit, static_argnums=(1, 2, 3))
def draw_on_card(
    tables: SnapshotTables, steps: int, size: int, points: int | None, seed: int
) -> Samples:
    """Draw as `draw_samples` does, but with JAX's random numbers."""
    count, width = tables.values.shape[:2]
    shuffling, dealing = jax.random.split(jax.random.key(seed))
    passes = math.ceil(steps * size / count)
    order = _permutations(shuffling, passes, count).ravel()[: steps * size, None]
    rows = order // (count // len(tables.points))
    chosen, probability = jnp.arange(width)[None], 1.0
    if points:
        quantiles = _quantiles(dealing, order, passes, count, points)
        chosen = _search(tables.cumulative, order, quantiles)
        below, above = (tables.cumulative[order, chosen + end] for end in (0, 1))
        probability = points * (above - below)
    weights = tables.weights[rows, chosen] / (probability * tables.norms[order])
    arrays: Any = order[:, 0], tables.points[rows, chosen], tables.values[order, chosen], weights
    return Samples(*(array.reshape(steps, size, *array.shape[1:]) for array in arrays))


def _quantiles(key: Array, order: Array, passes: int, count: int, points: int) -> Array:
    """Return one in each stratum for each visit. A snapshot's visits share each stratum out."""
    dealing, cutting, shifting = jax.random.split(key, 3)
    hands = _permutations(dealing, points, passes).T
    first_hands = jax.random.randint(cutting, (count,), 0, passes)
    visits = jnp.arange(len(order)) // count
    parts = hands[(first_hands[order[:, 0]] + visits) % passes]
    within = (parts + jax.random.uniform(shifting, (count,), jnp.float32)[order]) / passes
    return (jnp.arange(points) + within) / points


def _permutations(key: Array, number: int, length: int) -> Array:
    lines = jnp.tile(jnp.arange(length, dtype=jnp.int32), (number, 1))
    return jax.random.permutation(key, lines, axis=1, independent=True)


def _search(cumulative: Array, order: Array, quantiles: Array) -> Array:
    """Return the points at these quantiles, by a bisection that copies no row and has no loop."""
    levels, last = quantiles * cumulative[order, -1] * (1 - 1e-6), cumulative.shape[1] - 2
    found = jnp.zeros(levels.shape, jnp.int32)
    for bit in reversed(range(last.bit_length())):
        further = jnp.minimum(found + 2**bit, last)
        found = jnp.where(cumulative[order, further] <= levels, further, found)
    return found
