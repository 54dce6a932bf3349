"""What a Network trains on: a few points from each of many snapshots."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.neural.model import Network
from methods.training.sampling import draw_samples
from methods.training.snapshots import Snapshots
from methods.training.trainer import Chunk, Weights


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
        drawn = draw_samples(self.snapshots, len(chunk), self.size, self.points, chunk.generator)
        if not self.relative:
            drawn.weights[:] *= self.snapshots.norms[drawn.snapshots, None]
        inputs = self.inputs.take(drawn.snapshots, axis=0)
        features = self.features.take(drawn.points, axis=0)
        return PointBatch(inputs, features, drawn.values, drawn.weights)

    def loss(self, weights: Weights, batch: PointBatch) -> Array:
        """Return the mean of the snapshots' errors, in the fields that vary.

        A caller may put any tree of arrays that the encoder reads in place of the batch's inputs.
        """
        features = jnp.moveaxis(batch.features, -1, 0)
        values = jnp.asarray(self.network.apply({"params": weights}, batch.inputs, features))
        errors = (values - jnp.moveaxis(batch.values, -1, 0))[self.snapshots.scales.varies]
        squares = ((errors**2).sum(axis=0) * batch.weights).sum(axis=1)
        return (jnp.sqrt(squares + 1e-20) if self.relative else squares).mean()
