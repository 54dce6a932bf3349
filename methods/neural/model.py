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
GPU_TILE = 512 * TILE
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
        """Scaled fields (c, b, n) from codes (b, q) and their points' features (f, b, n)."""

    def __call__(self, conditions: Array, features: Array) -> Array:
        return self.decode(self.encode(conditions), features)


@dataclass(frozen=True, eq=False)
class NeuralModel(Model):
    """A trained Network, with the scalings of its inputs and outputs."""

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
        codes = np.concatenate([self.codes(query) for query in queries])
        values = self.decode(codes, queries[0].where)
        return values.reshape(len(queries), -1, *values.shape[1:])

    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        """Fields (k, n, c) from codes (k, q), in the codes' precision."""
        device = current_device()
        with jax.enable_x64(codes.dtype == np.float64):
            features = _features(self.coordinates, where, codes.dtype, device)
            if device.kind == "gpu":
                return np.asarray(self._decode(codes, features, GPU_TILE))
            if len(codes) * where.size < 8 * TILE:
                return np.asarray(self._decode(codes, features, TILE))
            return self._decode_on_every_core(codes, features)

    def encode(self, conditions: Array) -> Array:
        """`Network.encode` with the trained weights."""
        return self._apply("encode", conditions)

    def fields(self, codes: Array, features: Array) -> Array:
        """`Network.decode` with the trained weights, in the user's units."""
        scale = self.scales.scale[:, None, None].astype(codes.dtype)
        mean = self.scales.mean[:, None, None].astype(codes.dtype)
        return self._apply("decode", codes, features) * scale + mean

    def _apply(self, method: str, *inputs: Array) -> Array:
        return jnp.asarray(self.network.apply({"params": self.weights}, *inputs, method=method))

    def _decode_on_every_core(self, codes: np.ndarray, features: Array) -> np.ndarray:
        """A tile is too small for XLA to share out, so each core takes frames of its own."""
        count, points = len(codes), features.shape[1]
        values = np.empty((count, points, len(self.scales.mean)), codes.dtype)
        most_frames = int(np.clip(TASK // points, 1, math.ceil(count / cores())))
        height = _even_part(count, most_frames)

        def task(first: int) -> None:
            # The last task overlaps its neighbour, so that all have one shape.
            frames = slice(min(first, count - height), first + height)
            values[frames] = self._decode(codes[frames], features, TILE)

        on_every_core(task, range(0, count, height))
        return values

    @cached_property
    def _encode(self) -> Callable[..., Array]:
        return jax.jit(self.encode)

    @cached_property
    def _decode(self) -> Callable[[np.ndarray, Array, int], Array]:
        def decode(codes: Array, features: Array, tile: int) -> Array:
            frames, count = len(codes), features.shape[1]
            width = _even_part(count, tile)
            height = _even_part(frames, max(tile // count, 1))
            across = math.ceil(count / width)

            def fill(index: Array, values: Array) -> Array:
                # Slices clamp at the edge: the last tile overlaps its neighbour, without padding.
                frame, point = index // across * height, index % across * width
                tile_codes = lax.dynamic_slice_in_dim(codes, frame, height)
                tile_features = lax.dynamic_slice_in_dim(features, point, width, axis=1)
                block = self.fields(tile_codes, jnp.tile(tile_features[:, None], (height, 1)))
                corner = (frame, point, jnp.zeros_like(point))
                return lax.dynamic_update_slice(values, jnp.moveaxis(block, 0, -1), corner)

            empty = jnp.empty((frames, count, len(self.scales.mean)), codes.dtype)
            return lax.fori_loop(0, across * math.ceil(frames / height), fill, empty)

        return jax.jit(decode, static_argnums=2, compiler_options=COMPILER_OPTIONS)


@lru_cache(maxsize=4)
def _features(coordinates: Coordinates, where: Domain, dtype: np.dtype, device: Device) -> Array:
    return jax.jit(coordinates.features)(coordinates.unit(where.points).astype(dtype))


def _even_part(count: int, limit: int) -> int:
    """The size of the fewest equal parts, of at most `limit` each, that cover `count`."""
    return math.ceil(count / math.ceil(count / limit))
