"""The options and the training that all neural operators share."""

from abc import abstractmethod
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

from methods.contract import Context, Method, Model, require
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    import torch

    from problems.equation import Equation


@dataclass(frozen=True)
class NeuralOperator(Method):
    """A network that maps a state to a later one, trained on pairs of frames and rolled out to predict."""

    width: int = 24
    layers: int = 4
    modes: int = 16  # frequencies kept along each axis, zero included
    points: int | None = 256  # about how many points a sub-grid has; None keeps the grid whole
    jumps: int = 10  # the most frames that one application of the network spans
    anchored: float = 0.8  # the share of training jumps that begin at a multiple of `jumps` frames
    stride: int | None = (
        None  # frames per step of a rollout; None chooses by the error on training runs
    )
    target: Literal["change", "state"] = "change"
    noise: float = 0.0  # added to the standardised input fields in training
    optimizer: Literal["soap", "adamw"] = "soap"
    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    warmup: int = 100
    batch: int = 12
    steps: int = 3000
    epochs: int | None = None  # passes over the training frames, in place of `steps`

    def __post_init__(self) -> None:
        for name in (
            "width",
            "layers",
            "modes",
            "points",
            "jumps",
            "stride",
            "batch",
            "steps",
            "epochs",
        ):
            value = getattr(self, name)
            require(value is None or value >= 1, f"{name} is {value}; it must be at least 1")
        require(
            self.width <= 4096 and self.layers <= 256,
            "width must be at most 4096, and layers at most 256",
        )
        for name in ("noise", "weight_decay", "warmup"):
            value = getattr(self, name)
            require(
                0 <= value < float("inf"),
                f"{name} is {value}; it must be zero or a positive number",
            )
        require(
            0 < self.learning_rate < float("inf"),
            f"learning_rate is {self.learning_rate}; it must be positive",
        )
        require(0 <= self.anchored <= 1, f"anchored is {self.anchored}; it must be between 0 and 1")
        require(
            self.target in ("change", "state"), f"target is {self.target!r}; choose change or state"
        )
        require(
            self.optimizer in ("soap", "adamw"),
            f"optimizer is {self.optimizer!r}; choose soap or adamw",
        )
        require(
            (self.stride or 1) <= self.jumps,
            f"stride is {self.stride}, but training spans at most jumps={self.jumps} frames; lower it or raise jumps",
        )

    @abstractmethod
    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        """An untrained map from (batch, *shape, inputs) to (batch, *shape, outputs)."""

    def decline(self, data: Trajectories, equation: "Equation | None") -> str | None:
        if not (find_spec("torch") and find_spec("neuralop")):
            return 'needs torch and neuraloperator: run pip install ".[operators]" in a clone of rombench'
        if data.domain.shape is None:
            return "needs a grid for its Fourier transforms, and the points are scattered"
        if not data.domain.is_uniform:
            return "needs an evenly spaced grid for its Fourier transforms, and this one is uneven"
        if len(data.times) < 2:
            return "learns to step in time, and the training data has a single frame"
        return None

    def fit(self, data: Trajectories, equation: "Equation | None", context: Context) -> Model:
        reason = self.decline(data, equation)
        require(reason is None, f"{type(self).__name__} {reason}")
        from methods.operators.training import train

        return train(self, data, context)
