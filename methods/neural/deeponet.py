"""DeepONet (Lu et al., 2021): a branch network on the parameters, times a trunk on (t, x)."""

from dataclasses import dataclass
from functools import cached_property

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from methods.contract import Context, Model, Query, require
from methods.neural.layers import MLP
from methods.neural.model import Network, NeuralModel
from methods.neural.scaling import Coordinates
from methods.neural.training import Training
from problems.equation import Equation
from problems.trajectories import Trajectories


class BranchTrunk(Network):
    fields: int
    width: int
    layers: int
    basis: int

    encoder = "branch"

    def setup(self) -> None:
        self.branch = MLP((self.width, self.width, self.fields * self.basis))
        self.trunk = MLP((*[self.width] * (self.layers - 1), self.basis))
        self.bias = self.param("bias", nn.initializers.zeros, (self.fields, 1), jnp.float32)

    def encode(self, conditions: Array) -> Array:
        """The time, which the trunk needs, and then the branch's coefficients."""
        return jnp.concatenate([conditions[..., :1], self.branch(conditions[..., 1:])], axis=-1)

    def decode(self, codes: Array, features: Array) -> Array:
        time = jnp.broadcast_to(codes[:, :1], features.shape[1:])
        basis = self.trunk(jnp.stack([time, *features], axis=-1))
        coefficients = codes[:, 1:].reshape(len(codes), self.fields, 1, self.basis).swapaxes(0, 1)
        return (coefficients * basis).mean(axis=-1) + self.bias[..., None]


@dataclass(frozen=True)
class DeepONet(Training):
    """The inner product of a branch network on the parameters and a trunk network on (t, x).

    It also takes the options of `methods.neural.training.Training`.

    Attributes:
        width: The width of the hidden layers of both networks.
        layers: The trunk's layers. The branch has three.
        basis: How many functions of (t, x) the trunk gives. The fields share them.
    """

    width: int = 32
    layers: int = 7
    basis: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.layers <= 64, "layers must be from 1 to 64")
        require(
            1 <= self.width <= 4096 and 1 <= self.basis <= 4096,
            "width and basis must be from 1 to 4096",
        )

    def network(self, coordinates: Coordinates, fields: int) -> BranchTrunk:
        return BranchTrunk(fields, self.width, self.layers, self.basis)

    def fit(self, data: Trajectories, equation: Equation | None, context: Context) -> Model:
        return DeepONetModel(*self.train(data, context), self)


@dataclass(frozen=True, eq=False)
class DeepONetModel(NeuralModel):
    """A trained DeepONet."""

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
