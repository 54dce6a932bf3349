"""The options of MP-PDE, and how they depart from the published ones."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import optax
from msgspec import Meta

from methods.options import Depth, Search, Size
from methods.training.options import Descent, departures

WIDTH, LAYERS, NEIGHBOURS = 64, 6, 8  # as published
WEIGHT_DECAY = 0.01  # the default of PyTorch's AdamW


@dataclass(frozen=True)
class MessageOptions(Descent):
    """The network of MP-PDE, its graphs, and how it is trained.

    Attributes:
        width: The features of a node.
        layers: The rounds of messages.
        neighbours: How many of the nearest nodes send to a node.
        nodes: About how many nodes a graph has. None makes one graph of all points.
        bundle: The frames that one step gives. On uneven times it is 1.
        pushforward: The most steps without gradient that come before a trained one.
        anchored: The share of training steps that begin at a multiple of `bundle` frames, where a
            rollout from the first frame takes its steps.
        batch: The graphs in a step of the optimiser.
        loss: The `mse` of each graph, as CORAL's authors took; or its `root`, as in the original.
        positions: A node knows its coordinates: `plain`, with a cosine and a sine for each
            `periodic` axis, or `none`.
        use_parameters: Whether the parameters are inputs.
        use_time: Whether the time is an input. It never is where the initial states differ.
    """

    width: Annotated[Size, Search(16, 128, log=True)] = 32
    layers: Annotated[Depth, Search(2, 6)] = 4
    neighbours: Annotated[int, Meta(ge=1, le=256)] = NEIGHBOURS
    nodes: Annotated[int, Meta(ge=16), Search(32, 1024, log=True)] | None = 256
    bundle: Annotated[Size, Search(1, 50, log=True)] = 1
    pushforward: Annotated[int, Meta(ge=0, le=256), Search(0, 3)] = 1
    anchored: Annotated[float, Meta(ge=0, le=1), Search(0, 1)] = 0.0
    batch: Size = 1
    loss: Literal["root", "mse"] = "root"
    positions: Literal["periodic", "plain", "none"] = "periodic"
    use_parameters: Annotated[bool, Search()] = True
    use_time: Annotated[bool, Search()] = False

    @classmethod
    def from_format_2(cls, positions: str | None, **others: Any) -> Self:
        """Files before format 3 may hold None for the positions, which then were plain."""
        options: dict[str, Any] = {"positions": positions or "plain", **others}
        return cls(**options)

    def remark(self) -> str | None:
        sizes = (self.width, self.layers, self.neighbours)
        candidates = {
            "one input frame, as CORAL's authors ran it": True,
            "width {}, {} layers and {} neighbours (published: {}, {}, {})".format(
                *sizes, WIDTH, LAYERS, NEIGHBOURS
            ): sizes != (WIDTH, LAYERS, NEIGHBOURS),
            f"interleaved graphs of about {self.nodes} nodes": self.nodes is not None,
            f"{self.bundle} frames a step": self.bundle > 1,
            f"up to {self.pushforward} pushforward steps": self.pushforward != 1,
            "training steps that begin where a rollout's do": self.anchored > 0,
            "the root of each graph's squared error as the loss": self.loss == "root",
            "periodic coordinates": self.positions == "periodic",
            "no coordinates": self.positions == "none",
            f"{self._length} of SOAP in place of AdamW": self.optimizer == "soap",
            "scaled fields, and graphs that wrap round periodic axes": True,
        }
        return departures(candidates)

    def _adam(self, steps: int) -> optax.GradientTransformation:
        return optax.adamw(self.learning_rate, weight_decay=WEIGHT_DECAY)
