"""The options that all neural operators share."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from methods.contract import Method, require

if TYPE_CHECKING:
    import torch

_COUNTS = ("width", "layers", "modes", "points", "jumps", "stride", "batch", "steps", "epochs")


@dataclass(frozen=True)
class OperatorOptions(Method):
    """The network of a neural operator, and how it is trained and rolled out.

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
    """

    width: int = 24
    layers: int = 4
    modes: int = 16
    points: int | None = 256
    jumps: int = 10
    anchored: float = 0.8
    stride: int | None = None
    target: Literal["change", "state"] = "change"
    noise: float = 0.0
    optimizer: Literal["soap", "adamw"] = "soap"
    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    warmup: int = 100
    batch: int = 12
    steps: int = 3000
    epochs: int | None = None

    is_costly: ClassVar[bool] = True
    _factorised: ClassVar[bool] = False  # whether `_network` is the F-FNO's

    def __post_init__(self) -> None:
        for name in _COUNTS:
            value = getattr(self, name)
            self._expect(name, value is None or value >= 1, "it must be at least 1")
        require(
            self.width <= 4096 and self.layers <= 256,
            "width must be at most 4096, and layers at most 256",
        )
        for name in ("noise", "weight_decay", "warmup"):
            value = getattr(self, name)
            self._expect(name, 0 <= value < math.inf, "it must be zero or a positive number")
        self._expect("learning_rate", 0 < self.learning_rate < math.inf, "it must be positive")
        self._expect("anchored", 0 <= self.anchored <= 1, "it must be between 0 and 1")
        self._expect("target", self.target in ("change", "state"), "choose change or state")
        self._expect("optimizer", self.optimizer in ("soap", "adamw"), "choose soap or adamw")
        require(
            (self.stride or 1) <= self.jumps,
            f"stride is {self.stride}, but training spans at most jumps={self.jumps} frames; "
            "lower it or raise jumps",
        )

    def _expect(self, name: str, condition: bool, advice: str) -> None:
        require(condition, f"{name} is {getattr(self, name)!r}; {advice}")

    @abstractmethod
    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        """An untrained map from (batch, *shape, inputs) to (batch, *shape, outputs)."""
