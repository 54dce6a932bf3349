"""The options of CROM, and how they depart from the published ones."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import optax
from msgspec import Meta

from methods.latent.crom.network import Autoencoder
from methods.neural.options import PointNetwork
from methods.neural.scaling import Coordinates
from methods.options import Depth, Positive, Search, Size
from methods.training.options import departures

LATENT_DIM, WIDTH, LAYERS = 6, 64, 5  # as published for Burgers' equation
STAGES, LAST_RATE = 13, 1e-5  # of Adam's rate; the last over the first

PointCount = Annotated[int, Meta(ge=2, le=2**20)]


@dataclass(frozen=True)
class CromOptions(PointNetwork):
    """CROM's autoencoder, its training, and its time steps.

    Attributes:
        latent_dim: The size of the code.
        width: The width of the decoder's hidden layers.
        layers: How many of those there are.
        activation: `swish`, or the authors' `elu`, whose second derivative jumps.
        sensors: About how many points the encoder reads, where the fields vary. None is all.
        snapshots: The snapshots in a step of training.
        points: The points of each of them. None is all.
        importance: The share of those points that is drawn where the fields vary.
        loss: The `mse`, or the mean of the snapshots' `relative` errors.
        stepping: `gauss-newton` fits the code to an Euler step of the fields, and `linear` to the
            linearisation of that fit. `adaptive` integrates the latter's velocity by Tsit5. A
            discrete system has its own steps, so there `adaptive` means `gauss-newton`.
        substeps: The Euler steps of an equation from one frame to the next.
        iterations: The most Gauss-Newton iterations of a step.
        tolerance: The relative and the absolute tolerance of the adaptive steps.
        damping: A ridge on each least-squares problem, relative to the norm of its matrix.
        samples: The points at which an equation is enforced. A discrete system takes all.
        linear_code: Whether the encoder ends without an activation. With the authors' one, codes
            may crowd at its least value.
        second_start: Whether a discrete system's step is also fitted from the encoder's code of
            its target. The closer fit counts.
    """

    steps: int = 6000
    latent_dim: Annotated[Size, Search(1, 16, log=True)] = LATENT_DIM
    width: Annotated[Size, Search(16, 128, log=True)] = 32
    layers: Annotated[Depth, Search(3, 8)] = LAYERS
    activation: Literal["swish", "elu"] = "swish"
    sensors: PointCount | None = 256
    snapshots: Size = 32
    points: Size | None = 16
    importance: Annotated[float, Meta(ge=0, le=0.99)] = 0.7
    loss: Literal["relative", "mse"] = "relative"
    stepping: Literal["adaptive", "gauss-newton", "linear"] = "adaptive"
    substeps: Size = 10
    iterations: Size = 10
    tolerance: Positive = 1e-4
    damping: Annotated[float, Meta(ge=0, le=1), Search(1e-5, 1e-1, log=True)] = 1e-3
    samples: PointCount = 512
    linear_code: Annotated[bool, Search()] = False
    second_start: bool = True

    @classmethod
    def from_format_2(cls, **options: Any) -> Self:
        return cls(**options, second_start=False)

    def remark(self) -> str | None:
        sizes = (self.latent_dim, self.width, self.layers)
        candidates = {
            "latent size {}, width {} and {} layers (published for Burgers: {}, {}, {})".format(
                *sizes, LATENT_DIM, WIDTH, LAYERS
            ): sizes != (LATENT_DIM, WIDTH, LAYERS),
            "swish in place of ELU": self.activation == "swish",
            f"the encoder reads at most {self.sensors} points": self.sensors is not None,
            f"{self._length} of SOAP in place of Adam": self.optimizer == "soap",
            f"batches of {self.snapshots} snapshots at {self.points} points": bool(self.points),
            "a relative loss": self.loss == "relative",
            "adaptive steps on an equation": self.stepping == "adaptive",
            "no activation on the code": self.linear_code,
            "a discrete system's steps are also fitted from the encoder's code": self.second_start,
            "damped least squares": self.damping > 0,
            "an equation is sampled by leverage, and not by greedy search": True,
        }
        return departures(candidates)

    def network(self, sensors: int, coordinates: Coordinates, fields: int) -> Autoencoder:
        """The untrained autoencoder, for so many sensors and fields."""
        sizes = (self.latent_dim, self.width, self.layers)
        return Autoencoder(
            sensors, coordinates.count, fields, *sizes, self.activation, self.linear_code
        )

    def _adam(self, steps: int) -> optax.GradientTransformation:
        """Return Adam with the published range of rates, in stages of equal length and ratio."""
        length, ratio = steps / STAGES, LAST_RATE ** (1 / (STAGES - 1))
        return optax.adam(lambda step: self.learning_rate * ratio ** (step // length))
