"""A network of (parameters, time, point) as a Model."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.contract import Model, Query
from methods.neural.scaling import Conditions, Coordinates, FieldScales
from problems.device import Device, cores, current_device, on_every_core
from problems.domain import Domain

TILE = 2048  # values decoded at a time: their activations stay in the processor's cache
TASK = 2**19  # values that one thread decodes at a time, or one frame if that is more
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


class Network(nn.Module):
    """A code from the time and the parameters, and fields from that code and the points."""

    encoder: ClassVar[str]  # the name of the submodule behind `encode`

    @abstractmethod
    def encode(self, conditions: Array) -> Array:
        """Codes (..., q) from conditions (..., i)."""

    @abstractmethod
    def decode(self, codes: Array, features: Array) -> Array:
        """Scaled fields (c, b, n) from codes (b, q) and the features (f, b, n) of each one's points."""

    def __call__(self, conditions: Array, features: Array) -> Array:
        return self.decode(self.encode(conditions), features)


@dataclass(frozen=True, eq=False)
class NeuralModel(Model):
    weights: dict[str, Any]
    conditions: Conditions
    coordinates: Coordinates
    scales: FieldScales

    @property
    @abstractmethod
    def network(self) -> Network: ...

    @property
    def parameter_count(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.weights))

    @property
    def device(self) -> str:
        return str(current_device())

    def latent(self, query: Query) -> np.ndarray:
        return self.codes(query)

    def codes(self, query: Query) -> np.ndarray:
        return np.asarray(self._encode(self.conditions.encode(query.parameters, query.times)))

    def predict(self, query: Query) -> np.ndarray:
        return self.decode(self.codes(query), query.where)

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        values = self.decode(
            np.concatenate([self.codes(query) for query in queries]), queries[0].where
        )
        return values.reshape(len(queries), -1, *values.shape[1:])

    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        """Fields (k, n, c) from codes (k, q), in the codes' precision."""
        device = current_device()
        with jax.enable_x64(codes.dtype == np.float64):
            features = _features(self.coordinates, where, codes.dtype, device)
            if device.kind == "gpu" or len(codes) * where.size < 8 * TILE:
                return np.asarray(
                    self._decode(codes, features, TILE if device.kind == "cpu" else 512 * TILE)
                )

            # A tile is too small for XLA to share out, so each core takes frames of its own.
            values = np.empty((len(codes), where.size, len(self.scales.mean)), codes.dtype)
            height = _even_part(
                len(codes), int(np.clip(TASK // where.size, 1, math.ceil(len(codes) / cores())))
            )

            def task(first: int) -> None:
                frames = slice(min(first, len(codes) - height), first + height)
                values[frames] = self._decode(codes[frames], features, TILE)

            on_every_core(task, range(0, len(codes), height))
            return values

    def encode(self, conditions: Array) -> Array:
        return jnp.asarray(
            self.network.apply({"params": self.weights}, conditions, method="encode")
        )

    def fields(self, codes: Array, features: Array) -> Array:
        """`Network.decode` in the user's units."""
        scaled = jnp.asarray(
            self.network.apply({"params": self.weights}, codes, features, method="decode")
        )
        scale, mean = (
            each[:, None, None].astype(codes.dtype)
            for each in (self.scales.scale, self.scales.mean)
        )
        return scaled * scale + mean

    @cached_property
    def _encode(self) -> Callable[..., Array]:
        return jax.jit(self.encode)

    @cached_property
    def _decode(self) -> Callable[[np.ndarray, Array, int], Array]:
        def decode(codes: Array, features: Array, tile: int) -> Array:
            (frames, _), count = codes.shape, features.shape[1]
            width, height = _even_part(count, tile), _even_part(frames, max(tile // count, 1))
            across = math.ceil(count / width)

            def fill(index: Array, values: Array) -> Array:
                # Slices clamp at the edge, so the last tile overlaps its neighbour and nothing is padded.
                frame, point = index // across * height, index % across * width
                near = lax.dynamic_slice_in_dim(features, point, width, axis=1)[:, None]
                block = self.fields(
                    lax.dynamic_slice_in_dim(codes, frame, height), jnp.tile(near, (height, 1))
                )
                return lax.dynamic_update_slice(
                    values, jnp.moveaxis(block, 0, -1), (frame, point, 0 * point)
                )

            empty = jnp.empty((frames, count, len(self.scales.mean)), codes.dtype)
            return lax.fori_loop(0, across * math.ceil(frames / height), fill, empty)

        return jax.jit(decode, static_argnums=2, compiler_options=COMPILER_OPTIONS)


@lru_cache(maxsize=4)
def _features(coordinates: Coordinates, where: Domain, dtype: np.dtype, device: Device) -> Array:
    return jax.jit(coordinates.features)(coordinates.unit(where.points).astype(dtype))


def _even_part(count: int, limit: int) -> int:
    return math.ceil(count / math.ceil(count / limit))
