"""The options of MP-PDE, and how they depart from the published ones."""

from dataclasses import dataclass
from typing import Literal

import optax

from methods.neural.descent import Descent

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

    width: int = 32
    layers: int = 4
    neighbours: int = NEIGHBOURS
    nodes: int | None = 256
    bundle: int = 1
    pushforward: int = 1
    anchored: float = 0.0
    batch: int = 1
    loss: Literal["root", "mse"] = "root"
    positions: Literal["periodic", "plain", "none"] = "periodic"
    use_parameters: bool = True
    use_time: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("width", "bundle", "batch"):
            self.expect(name, 1, 4096)
        self.expect("layers", 1, 64)
        self.expect("neighbours", 1, 256)
        self.expect("nodes", 16, 10**9)
        self.expect("pushforward", 0, 256)
        self.expect("anchored", 0, 1)

    def remark(self) -> str | None:
        sizes = (self.width, self.layers, self.neighbours)
        departures = {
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
            f"{self.steps:,} steps of SOAP in place of AdamW": self.optimizer == "soap",
        }
        found = [words for words, holds in departures.items() if holds]
        always = "scaled fields, and graphs that wrap round periodic axes"
        return "; ".join(["one input frame, as CORAL's authors ran it", *found, always])

    def _adam(self) -> optax.GradientTransformation:
        return optax.adamw(self.learning_rate, weight_decay=WEIGHT_DECAY)
