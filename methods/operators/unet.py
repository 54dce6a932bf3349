"""The ConvNeXt U-Net of The Well (Ohana et al., NeurIPS 2024)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from msgspec import Meta

from methods.contract import Physics, require
from methods.operators.method import NeuralOperator
from methods.options import Search, Size
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    import torch

PUBLISHED = (4, 2, 42)  # the stages, the blocks in each, and the first width


@dataclass(frozen=True)
class UNet(NeuralOperator):
    """Residual convolutions on a grid that is halved stage by stage, and then doubled again.

    It also takes the options of `methods.operators.options.OperatorOptions`, except `modes`.

    Attributes:
        width: The channels on the finest grid. They double at each stage.
        layers: The residual blocks in a stage.
        stages: How often the grid is halved.
        kernel: The width of a block's convolution along each axis.
    """

    width: Annotated[Size, Search(8, 48, log=True)] = 12
    layers: Annotated[int, Search(1, 3)] = 1
    stages: Annotated[int, Meta(ge=1, le=8), Search(1, 4)] = 2
    kernel: Annotated[Literal[3, 5, 7], Search()] = 7

    modes: ClassVar[None] = None  # type: ignore[misc]  # so it is no option

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.width << self.stages <= 4096, "width times 2^stages must be at most 4,096")

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        return "convolves along at most three axes" if len(data.domain.axes) > 3 else None

    def remark(self) -> str:
        sizes = (self.stages, self.layers, self.width)
        size = "stages, blocks and width are {}, {}, {} (published: {}, {}, {}); "
        frames = "one given frame, where The Well has four"
        return size.format(*sizes, *PUBLISHED) * (sizes != PUBLISHED) + frames

    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        from methods.operators.convnext import ConvNextUNet

        sizes = (self.width, self.stages, self.layers, self.kernel)
        return ConvNextUNet(inputs, outputs, periodic, *sizes)
