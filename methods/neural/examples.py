"""What a Network trains on: a few points from each of many snapshots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.neural.model import Network
from methods.training.card_sampling import draw_on_card
from methods.training.sampling import draw_samples
from methods.training.snapshots import Snapshots
from methods.training.trainer import Chunk, Weights
from problems.device import current_device


class PointBatch(NamedTuple):
    """Points of b snapshots, p of each; or a stack of such batches.

    No shape here depends on the size of the dataset, so one compilation serves many.
    """

    inputs: Any  # (b, ...) of the network's encoder, or a tuple of arrays
    features: np.ndarray  # (b, p, f)
    values: np.ndarray  # (b, p, c)
    weights: np.ndarray  # (b, p)


@dataclass(frozen=True, eq=False)
class PointExamples:
    """Draws a Network's batches, and measures its error on one.

    Attributes:
        network: What is trained.
        snapshots: The scaled training data.
        inputs: What the network's encoder reads, for each snapshot.
        features: What its decoder reads (n, f), for each point.
        size: The snapshots in a batch.
        points: The points of each. None is all.
        relative: Whether the loss is the mean relative L2 error, and not the mean squared error.
    """

    network: Network
    snapshots: Snapshots
    inputs: np.ndarray
    features: np.ndarray
    size: int
    points: int | None
    relative: bool = True

    def draw(self, chunk: Chunk) -> PointBatch:
        shape = len(chunk), self.size, self.points
        if current_device().kind == "gpu" and self._on_card:
            tables, inputs, features = self._on_card
            drawn, norms = (
                draw_on_card(tables, *shape, chunk.generator.integers(2**31)),
                tables.norms,
            )
        else:
            inputs, features, norms = self.inputs, self.features, self.snapshots.norms
            drawn = draw_samples(self.snapshots, *shape, chunk.generator)
        weights = drawn.weights
        if not self.relative:
            weights *= norms[drawn.snapshots, None]
        inputs, features = inputs.take(drawn.snapshots, axis=0), features.take(drawn.points, axis=0)
        return PointBatch(inputs, features, drawn.values, weights)

    @cached_property
    def _on_card(self) -> Any:
        """What batches are drawn from, copied to the GPU; or None if it must stay on the host."""
        tables = self.snapshots.tables()
        return tables and jax.device_put((tables, self.inputs, self.features))

    def loss(self, weights: Weights, batch: PointBatch) -> Array:
        """Return the mean of the snapshots' errors, in the fields that vary.

        A caller may put any tree of arrays that the encoder reads in place of the batch's inputs.
        """
        features = jnp.moveaxis(batch.features, -1, 0)
        values = jnp.asarray(self.network.apply({"params": weights}, batch.inputs, features))
        errors = (values - jnp.moveaxis(batch.values, -1, 0))[self.snapshots.scales.varies]
        squares = ((errors**2).sum(axis=0) * batch.weights).sum(axis=1)
        return (jnp.sqrt(squares + 1e-20) if self.relative else squares).mean()
