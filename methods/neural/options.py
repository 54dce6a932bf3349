"""The options that all networks of the point share: where they look, and how finely."""

from dataclasses import dataclass, field, replace
from typing import Annotated

from msgspec import Meta

from methods.contract import Context
from methods.options import Search
from methods.training.options import Descent
from methods.training.output_weights import weights_for_outputs
from problems.trajectories import Trajectories

Octaves = Annotated[int, Meta(ge=0, le=12), Search(0, 6)]


@dataclass(frozen=True)
class PointLoss(Descent):
    """How the loss weighs the points.

    It also takes the options of `methods.training.options.Descent`.

    Attributes:
        output_weight: The share of the loss that lies on the points that the outputs depend on.
            The rest follows the quadrature weights. Without outputs, it has no effect.
    """

    output_weight: Annotated[float, Meta(ge=0, lt=1), Search(0, 0.5)] = field(
        default=0.0, kw_only=True
    )

    @property
    def uses_outputs(self) -> bool:
        return self.output_weight > 0

    def _weighted(self, data: Trajectories, context: Context) -> Trajectories:
        """Return the runs with the weights that the loss gives their points."""
        if not (self.uses_outputs and context.outputs):
            return data
        weights = weights_for_outputs(data, context.outputs, self.output_weight)
        return replace(data, domain=replace(data.domain, weights=weights))


@dataclass(frozen=True)
class PointNetwork(PointLoss):
    """What a decoder reads of a point.

    It also takes the options of `methods.neural.options.PointLoss`.

    Attributes:
        octaves: How many Fourier features it gets: a cosine and a sine along each axis, each
            octave with twice the frequency of the last. They help with detail that stays in place.
    """

    octaves: Octaves = field(default=0, kw_only=True)
