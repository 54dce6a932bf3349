"""The options that all neural operators share."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from msgspec import Meta

from methods.contract import require
from methods.options import Count, NonNegative, Positive, Search, Size
from methods.training.budget import Timed

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class OperatorOptions(Timed):
    """The network of a neural operator, and how it is trained and rolled out.

    It also takes the `seconds` of `methods.training.budget.Timed`.

    Attributes:
        width: The channels of the hidden layers.
        layers: The number of spectral layers.
        modes: The frequencies kept along each axis, zero included.
        points: About how many points a sub-grid has. None keeps the grid whole.
        jumps: The most frames that one application of the network spans.
        anchored: The share of training jumps that begin at a multiple of `jumps` frames, where a
            rollout takes its steps.
        stride: The frames in a step of a rollout. None chooses by the error on training runs.
        target: Whether the network gives the `change` of the state, or the new `state`.
        noise: The standard deviation of the noise on the standardised input fields in training.
        optimizer: `soap` or `adamw`.
        learning_rate: The greatest rate. It rises linearly, and then decays as a cosine.
        weight_decay: The decoupled decay of all weights.
        warmup: The steps over which the rate rises; at most a quarter of them all.
        batch: The jumps in a step.
        steps: The optimiser's steps.
        epochs: Passes over the training frames, in place of `steps`.
        slow_momentum: The weight of a long mean of the optimiser's directions.
    """

    width: Annotated[Size, Search(12, 64, log=True)] = 24
    layers: Annotated[int, Meta(ge=1, le=256), Search(2, 24, log=True)] = 4
    modes: Annotated[Count, Search(4, 32, log=True)] = 16
    points: Annotated[Count, Search(64, 1024, log=True)] | None = 256
    jumps: Annotated[Count, Search(1, 64, log=True)] = 10
    anchored: Annotated[float, Meta(ge=0, le=1), Search(0, 1)] = 0.8
    stride: Count | None = None
    target: Annotated[Literal["change", "state"], Search()] = "change"
    noise: NonNegative = 0.0
    optimizer: Literal["soap", "adamw"] = "soap"
    learning_rate: Annotated[Positive, Search(1e-3, 3e-2, log=True)] = 1e-2
    weight_decay: NonNegative = 0.0
    warmup: Annotated[int, Meta(ge=0)] = 100
    batch: Count = 12
    steps: Count = 3000
    epochs: Count | None = None
    slow_momentum: Annotated[NonNegative, Search(0, 12)] = field(default=0.0, kw_only=True)

    _factorised: ClassVar[bool] = False  # whether `_network` is the F-FNO's

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.epochs and self.seconds), "give epochs or seconds, and not both")
        require(
            (self.stride or 1) <= self.jumps,
            f"stride is {self.stride}, but training spans at most jumps={self.jumps} frames; "
            "lower it or raise jumps",
        )

    @abstractmethod
    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        """An untrained map from (batch, *shape, inputs) to (batch, *shape, outputs)."""
