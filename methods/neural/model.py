"""A network of (parameters, time, point) as a Model."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from methods.batch import BatchModel, Start, stacked
from methods.contract import Query
from methods.field_scaling import FieldScales
from methods.neural.one_call import fetched, in_one_call, is_traced
from methods.neural.scaling import Conditions, Coordinates
from methods.xla import COMPILER_OPTIONS, ONE_THREAD
from problems.device import Device, cores, current_device, on_every_core
from problems.domain import Domain
from problems.problem import Answer

TILE = 1024  # values decoded at a time: their activations stay in the processor's cache
GPU_TILE = 2**20
TASK = 2**19  # values that one thread decodes at a time
BLOCK = 2**16  # points whose features a CPU holds at a time, so that memory does not grow with them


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
class NeuralModel(BatchModel):
    """A trained Network, with the scalings of its inputs and outputs.

    Attributes:
        centred: Whether least squares in its codes measure a field by its variation, or, as in
            files before format 3, by its size with its mean.
    """

    weights: dict[str, Any]
    conditions: Conditions
    coordinates: Coordinates
    scales: FieldScales
    centred: bool = field(default=True, kw_only=True)

    @classmethod
    def from_format_2(cls, **fields: Any) -> Self:
        return cls(**fields, centred=False)

    @property
    @abstractmethod
    def network(self) -> Network: ...

    @property
    def parameter_count(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.weights))

    @property
    def device(self) -> str:
        return str(current_device())

    @property
    def precision(self) -> str | None:
        return None if self.scales.dtype == np.float32 else "float32"

    @property
    def factors(self) -> np.ndarray:
        """What makes each field (c,) of order one in those least squares."""
        size = self.scales.scale if self.centred else np.hypot(self.scales.mean, self.scales.scale)
        return replace(self.scales, scale=size).factor

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        return lambda parameters: self.codes_of(self.conditions.encode(parameters, times))

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        if type(self).prepare_latent is not NeuralModel.prepare_latent:
            latent = self.prepare_latent(times, start)
            return lambda *batch: self.decode_runs(latent(*batch), where)
        fields = self.decoding(self.codes_of, where)
        return lambda parameters: fields(self.conditions.encode(parameters, times))

    def decoding(self, solve: Answer, where: Domain, dtype: DTypeLike = np.float32) -> Answer:
        """Turn a function from arrays to codes (b, k, q) in `dtype` into one to their fields.

        On a GPU it runs `in_one_call`, so that the codes never leave the card.
        """
        if (device := current_device()).kind != "gpu":
            return lambda *arrays: self.decode_runs(solve(*arrays), where)
        own, wide = np.dtype(dtype), np.promote_types(dtype, self.scales.dtype)

        @in_one_call
        def fields(features: Array, *arrays: Array) -> Array:
            with jax.enable_x64(own == np.float64):
                codes: Any = solve(*arrays)
            values = self._in_tiles(codes.reshape(-1, codes.shape[-1]), features, GPU_TILE, wide)
            return values.reshape(*codes.shape[:2], *values.shape[1:])

        def answer(*arrays: np.ndarray) -> np.ndarray:
            with jax.enable_x64(wide == np.float64):
                return fields(_features(self.coordinates, where, own, device), *arrays)

        return answer

    def codes(self, query: Query) -> np.ndarray:
        """Return the hypernetwork's codes (k, q) along one query."""
        return self.codes_of(self.conditions.encode(query.parameters, query.times))

    def codes_of(self, inputs: np.ndarray) -> np.ndarray:
        """Return the codes (..., q) of the encoder's inputs (..., i)."""
        codes = fetched(self._encode(inputs.reshape(-1, inputs.shape[-1])))
        return codes.reshape(*inputs.shape[:-1], -1)

    def decode_runs(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        """Return the fields (b, k, n, c) of codes (b, k, q)."""
        values = self.decode(codes.reshape(-1, codes.shape[-1]), where)
        return values.reshape(*codes.shape[:2], *values.shape[1:])

    def decode(self, codes: np.ndarray, where: Domain) -> np.ndarray:
        """Fields (k, n, c) from codes (k, q), in float64 if those are, or if the fields need it."""
        device, dtype = current_device(), np.promote_types(codes.dtype, self.scales.dtype)
        with jax.enable_x64(dtype == np.float64):
            if device.kind == "gpu" or len(codes) * where.size < 16 * TILE:
                features = _features(self.coordinates, where, codes.dtype, device)
                tile = GPU_TILE if device.kind == "gpu" else TILE
                return np.asarray(self._decode(codes, features, tile, dtype))
            values = np.empty((len(codes), where.size, len(self.scales.mean)), dtype)
            for block in _even_slices(where.size, BLOCK):
                if where.size <= BLOCK:
                    features = _features(self.coordinates, where, codes.dtype, device)
                else:
                    features = self.coordinates.encode(where.points[block], codes.dtype)
                self._decode_on_every_core(codes, features, values[:, block])
            return values

    def encode(self, conditions: Array) -> Array:
        """`Network.encode` with the trained weights."""
        return self._apply("encode", conditions)

    def fields(self, codes: Array, features: Array, dtype: DTypeLike | None = None) -> Array:
        """`Network.decode` with the trained weights, in the user's units.

        Only that last step is in `dtype`, which is the codes' by default.
        """
        scale = self.scales.scale[:, None, None].astype(codes.dtype if dtype is None else dtype)
        mean = self.scales.mean[:, None, None].astype(scale.dtype)
        return self._apply("decode", codes, features) * scale + mean

    def _apply(self, method: str, *inputs: Array | tuple[Array, ...]) -> Array:
        return jnp.asarray(self.network.apply({"params": self.weights}, *inputs, method=method))

    def _decode_on_every_core(self, codes: np.ndarray, features: Array, out: np.ndarray) -> None:
        """A tile is too small for XLA to share out, so each core takes frames of its own."""
        most_frames = int(np.clip(TASK // features.shape[1], 1, math.ceil(len(codes) / cores())))

        def task(frames: slice) -> None:
            out[frames] = self._decode(codes[frames], features, TILE, out.dtype)

        on_every_core(task, _even_slices(len(codes), most_frames))

    @cached_property
    def _encode(self) -> Callable[..., Array]:
        return jax.jit(self.encode)

    @cached_property
    def _decode(self) -> Callable[[np.ndarray, Array, int, np.dtype], Array]:
        return jax.jit(
            self._in_tiles, static_argnums=(2, 3), compiler_options=COMPILER_OPTIONS | ONE_THREAD
        )

    def _in_tiles(self, codes: Array, features: Array, tile: int, dtype: np.dtype) -> Array:
        frames, count = len(codes), features.shape[1]
        width = _even_part(count, tile)
        height = _even_part(frames, max(tile // count, 1))
        across = math.ceil(count / width)

        def fill(index: Array, values: Array) -> Array:
            # Slices clamp at the edge: the last tile overlaps its neighbour, without padding.
            frame, point = index // across * height, index % across * width
            tile_codes = lax.dynamic_slice_in_dim(codes, frame, height)
            tile_features = lax.dynamic_slice_in_dim(features, point, width, axis=1)
            tile_features = jnp.tile(tile_features[:, None], (height, 1))
            block = self.fields(tile_codes, tile_features, dtype)
            corner = (frame, point, jnp.zeros_like(point))
            return lax.dynamic_update_slice(values, jnp.moveaxis(block, 0, -1), corner)

        empty = jnp.empty((frames, count, len(self.scales.mean)), dtype)
        return lax.fori_loop(0, across * math.ceil(frames / height), fill, empty)


def jit_over_runs(
    function: Callable[..., Any], shared: int = 0, **options: Any
) -> Callable[..., Any]:
    """Compile a function of one run's arrays into one of a batch's, with results in NumPy.

    A GPU takes the batch at once, by `vmap`. On a CPU each core takes runs of its own: one
    compilation then serves every size of batch, no run waits for another's steps, and LAPACK gets
    no stack of matrices.

    Args:
        function: Its first arguments are `shared` by all runs; the others are arrays of one run.
        shared: How many are shared.
        options: For XLA's compiler.
    """
    single = jax.jit(function, compiler_options=COMPILER_OPTIONS | options)
    together = jax.jit(lambda common, runs: jax.vmap(partial(function, *common))(*runs))

    def batched(*arguments: Any) -> Any:
        common, runs = arguments[:shared], arguments[shared:]

        def solve_one(run: int) -> Any:
            return _in_numpy(single(*common, *(each[run] for each in runs)))

        if len(runs[0]) > 1 and current_device().kind == "gpu":
            return _in_numpy(together(common, runs))
        if is_traced(runs[0]):  # `single` cannot be nested, for its options
            return jax.tree.map(lambda a: a[None], function(*common, *(each[0] for each in runs)))
        results = (
            on_every_core(solve_one, range(len(runs[0]))) if len(runs[0]) > 1 else [solve_one(0)]
        )
        return jax.tree.map(lambda *parts: stacked(parts), *results)

    return batched


@lru_cache(maxsize=4)
def _features(coordinates: Coordinates, where: Domain, dtype: np.dtype, device: Device) -> Array:
    return coordinates.encode(where.points, dtype)


def _in_numpy(results: Any) -> Any:
    return jax.tree.map(fetched, results)


def _even_part(count: int, limit: int) -> int:
    """The size of the fewest equal parts, of at most `limit` each, that cover `count`."""
    return math.ceil(count / math.ceil(count / limit))


def _even_slices(count: int, limit: int) -> list[slice]:
    """Cut `count` into equal slices. The last overlaps, so that one compilation serves them all."""
    size = _even_part(count, limit)
    return [slice(min(first, count - size), first + size) for first in range(0, count, size)]
