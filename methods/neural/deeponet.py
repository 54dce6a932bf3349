"""DeepONet (Lu et al., 2021): a branch network on the parameters, times a trunk on (t, x)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from methods.batch import Start
from methods.contract import Context, Model, Physics, Query, streams
from methods.neural.layers import MLP
from methods.neural.model import Network, NeuralModel
from methods.neural.options import Octaves
from methods.neural.scaling import Coordinates, time_waves
from methods.neural.training import Training
from methods.options import Depth, Search, Size
from methods.xla import COMPILER_OPTIONS
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories

MOST_KEPT = 2**27  # values of the trunk (512 MB). A larger query evaluates it afresh, in tiles.


class BranchTrunk(Network):
    fields: int
    width: int
    layers: int
    basis: int
    time_octaves: int = 0

    encoder = "branch"

    def setup(self) -> None:
        self.branch = MLP((self.width, self.width, self.fields * self.basis))
        self.trunk = MLP((*[self.width] * (self.layers - 1), self.basis), columns=True)
        self.bias = self.param("bias", nn.initializers.zeros, (self.fields, 1), jnp.float32)

    def encode(self, conditions: Array) -> Array:
        """The time, which the trunk needs, and then the branch's coefficients."""
        return jnp.concatenate([conditions[..., :1], self.branch(conditions[..., 1:])], axis=-1)

    def functions(self, times: Array, features: Array) -> Array:
        """The trunk's values (basis, b, n) at times (b, 1) and their points' features (f, b, n)."""
        rows = jnp.broadcast_arrays(times, *features, *time_waves(times, self.time_octaves))
        inputs = jnp.stack(rows).reshape(len(rows), -1)
        return self.trunk(inputs).reshape(self.basis, *features.shape[1:])

    def decode(self, codes: Array, features: Array) -> Array:
        coefficients = codes[:, 1:].T.reshape(self.fields, self.basis, len(codes), 1)
        products = coefficients * self.functions(codes[:, :1], features)
        return products.mean(axis=1) + self.bias[..., None]


@dataclass(frozen=True)
class DeepONet(Training):
    """The inner product of a branch network on the parameters and a trunk network on (t, x).

    It also takes the options of `methods.neural.training.Training`.

    Attributes:
        width: The width of the hidden layers of both networks.
        layers: The trunk's layers. The branch has three.
        basis: How many functions of (t, x) the trunk gives. The fields share them.
        time_octaves: The trunk's Fourier features of the time, as `octaves` are of a point.
    """

    width: Annotated[Size, Search(16, 128, log=True)] = 32
    layers: Annotated[Depth, Search(3, 8)] = 7
    basis: Annotated[Size, Search(8, 128, log=True)] = 32
    time_octaves: Octaves = 0

    def network(self, coordinates: Coordinates, fields: int) -> BranchTrunk:
        return BranchTrunk(fields, self.width, self.layers, self.basis, self.time_octaves)

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        return DeepONetModel(*self.train_repeatably(data, context))


@dataclass(frozen=True, eq=False)
class DeepONetModel(NeuralModel):
    """A trained DeepONet.

    The trunk does not depend on the parameters, so its values are kept for the last few sets of
    times and points. A query on those runs only the branch, and one matrix product.
    """

    options: DeepONet

    @cached_property
    def network(self) -> BranchTrunk:
        return self.options.network(self.coordinates, len(self.scales.mean))

    @property
    def latent_dim(self) -> int:
        return self.network.fields * self.network.basis

    def latent(self, query: Query) -> np.ndarray:
        """The branch's coefficients, which are the same at every time."""
        return self.codes(query)[:, 1:]

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        if len(times) * where.size * self.network.basis > MOST_KEPT:
            return super().prepare(times, where, start)
        unit = self.coordinates.unit(where.points).astype(np.float32)
        trunk = self._trunk(self.conditions.scaled_times(times).astype(np.float32), unit)

        def answer(parameters: np.ndarray) -> np.ndarray:
            inputs = self.conditions.encode(parameters, times[:1])[:, 0]
            with jax.enable_x64(self.scales.dtype == np.float64):
                values = np.asarray(self._combine(inputs, trunk))
            return np.moveaxis(values.reshape(len(inputs), -1, len(times), where.size), 1, -1)

        return answer

    @cached_property
    def _trunk(self) -> Callable[[np.ndarray, np.ndarray], Array]:
        def trunk(times: Array, unit: Array) -> Array:
            """Evaluate the trunk (basis, k n), a frame at a time."""
            features = self.coordinates.features(unit)[:, None]
            frames = lax.map(lambda t: self._apply("functions", t, features), times[:, None, None])
            return frames.swapaxes(0, 1).reshape(self.network.basis, -1)

        return jax.jit(trunk, compiler_options=COMPILER_OPTIONS)

    @cached_property
    def _combine(self) -> Callable[[np.ndarray, Array], Array]:
        fields, basis = self.network.fields, self.network.basis
        scale = self.scales.scale[:, None].astype(np.float32)
        offset = scale * self.weights["bias"] + self.scales.mean[:, None].astype(self.scales.dtype)

        def combine(inputs: Array, trunk: Array) -> Array:
            """Fields (b, c, k n) for a row of inputs from each of b queries."""
            coefficients = self.encode(inputs)[:, 1:].reshape(-1, fields, basis) * (scale / basis)
            return coefficients @ trunk + offset

        return jax.jit(combine, compiler_options=COMPILER_OPTIONS)
