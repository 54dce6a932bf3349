"""CoLoRA-D: the hypernetwork gives the latent state, and the decoder the fields."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from msgspec import Meta

from methods.colora.network import Colora, share_alphas
from methods.contract import Context, Model, Physics, streams
from methods.neural.model import NeuralModel
from methods.neural.options import Octaves
from methods.neural.scaling import Coordinates
from methods.neural.training import Training
from methods.options import Search, Size
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class ColoraD(Training):
    """CoLoRA with a hypernetwork for the latent state. The defaults are the paper's architecture.

    It also takes the options of `methods.neural.training.Training`.

    Attributes:
        latent_dim: The number of alphas. By default each layer after the first takes one, or one
            for each rank.
        rank: The rank of a layer's adaptation. It is raised if a layer takes more alphas.
        alpha_per_rank: Whether a layer takes an alpha for each rank, rather than one in all.
        layers: The decoder's layers.
        width: The width of the decoder's hidden layers.
        hyper_width: The width of the hypernetwork's two hidden layers.
        time_octaves: The hypernetwork's Fourier features of the time, as `octaves` are of a point.
    """

    latent_dim: Size | None = None
    rank: Annotated[Size, Search(2, 10)] = 3
    alpha_per_rank: Annotated[bool, Search()] = False
    layers: Annotated[int, Meta(ge=2, le=64), Search(4, 10)] = 8
    width: Annotated[Size, Search(16, 128, log=True)] = 25
    hyper_width: Annotated[Size, Search(8, 64, log=True)] = 15
    time_octaves: Octaves = field(default=0, kw_only=True)

    def network(self, coordinates: Coordinates, fields: int) -> Colora:
        per_layer = self.rank if self.alpha_per_rank else 1
        latent_dim = self.latent_dim or (self.layers - 1) * per_layer
        # Where every axis is periodic, the first layer is the periodic one alone: it has no alpha.
        fixed = [0] if coordinates.periodic.all() else []
        alphas = (*fixed, *share_alphas(latent_dim, self.layers - len(fixed), per_layer))
        periodic_axes, rank = int(coordinates.periodic.sum()), max(self.rank, *alphas)
        sizes = (self.width, rank, alphas, self.hyper_width, self.time_octaves)
        return Colora(periodic_axes, fields, *sizes)

    @streams
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        return ColoraModel(*self.train_repeatably(data, context))


@dataclass(frozen=True, eq=False)
class ColoraModel(NeuralModel):
    """A trained decoder and its hypernetwork."""

    options: ColoraD

    @cached_property
    def network(self) -> Colora:
        return self.options.network(self.coordinates, len(self.scales.mean))

    @property
    def latent_dim(self) -> int:
        return sum(self.network.alphas)
