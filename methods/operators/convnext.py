"""The U-Net's network. Every module maps (batch, *shape, channels) to the same layout."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d)
TRANSPOSED = (nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d)
FIRST_SCALE = 1e-6  # of a block's update


class Convolution(nn.Module):
    """Keeps the grid's shape: it wraps round periodic axes, and finds zeros beyond the others."""

    def __init__(
        self, inputs: int, outputs: int, kernel: int, periodic: Sequence[bool], groups: int = 1
    ) -> None:
        super().__init__()
        self.reach, self.periodic = kernel // 2, periodic
        zeros = [0 if wraps else self.reach for wraps in periodic]
        kind: type = CONVOLUTIONS[len(periodic) - 1]
        self.convolve = kind(inputs, outputs, kernel, padding=zeros, groups=groups)

    def forward(self, z: Tensor) -> Tensor:
        for axis, wraps in enumerate(self.periodic, 1):
            if wraps:
                z = _along(z, axis, -self.reach, z.shape[axis] + self.reach, wraps)
        return self.convolve(z.movedim(-1, 1)).movedim(1, -1)


class Block(nn.Module):
    """ConvNeXt's residual block (Liu et al., CVPR 2022)."""

    def __init__(self, width: int, kernel: int, periodic: Sequence[bool]) -> None:
        super().__init__()
        self.update = nn.Sequential(
            Convolution(width, width, kernel, periodic, groups=width),
            nn.LayerNorm(width, eps=1e-6),
            nn.Linear(width, 4 * width),
            nn.GELU(),
            nn.Linear(4 * width, width),
        )
        self.scale = nn.Parameter(torch.full((width,), FIRST_SCALE))

    def forward(self, z: Tensor) -> Tensor:
        return z + self.scale * self.update(z)


class Resampling(nn.Module):
    """Scales each point's channels to length 1, and then halves or doubles the grid."""

    def __init__(self, kind: type, inputs: int, outputs: int) -> None:
        super().__init__()
        self.gain = nn.Parameter(torch.ones(inputs))
        self.convolve = kind(inputs, outputs, 2, stride=2)

    def forward(self, z: Tensor) -> Tensor:
        z = self.gain * nn.functional.normalize(z, dim=-1, eps=1e-6)
        return self.convolve(z.movedim(-1, 1)).movedim(1, -1)


class ConvNextUNet(nn.Module):
    """An axis of odd size gets one more point before it is halved, and loses it on the way up."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        periodic: Sequence[bool],
        width: int,
        stages: int,
        layers: int,
        kernel: int,
    ) -> None:
        def blocks(channels: int, count: int = layers) -> list[Block]:
            return [Block(channels, kernel, periodic) for _ in range(count)]

        super().__init__()
        self.periodic = periodic
        widths = [width << stage for stage in range(stages)]
        halve, double = CONVOLUTIONS[len(periodic) - 1], TRANSPOSED[len(periodic) - 1]
        self.lift = Convolution(inputs, width, 3, periodic)
        self.encoders = nn.ModuleList(nn.Sequential(*blocks(each)) for each in widths)
        self.downs = nn.ModuleList(Resampling(halve, each, 2 * each) for each in widths)
        self.neck = nn.Sequential(*blocks(width << stages, 1 + layers))
        self.ups = nn.ModuleList(Resampling(double, 2 * each, each) for each in widths)
        self.decoders = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * each, each), *blocks(each)) for each in widths[1:]
        )
        self.head = Convolution(width, outputs, 3, periodic)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self._down_and_up(self.lift(inputs), 0))

    def _down_and_up(self, skip: Tensor, stage: int) -> Tensor:
        if stage == len(self.downs):
            return self.neck(skip)
        z = self.encoders[stage](skip)
        for axis, wraps in enumerate(self.periodic, 1):
            if z.shape[axis] % 2:
                z = _along(z, axis, 0, z.shape[axis] + 1, wraps)
        z = self.ups[stage](self._down_and_up(self.downs[stage](z), stage + 1))
        z = z[tuple(map(slice, skip.shape))]
        # As in the authors' code, the finest grid has no skip connection.
        return self.decoders[stage - 1](torch.cat([z, skip], -1)) if stage else z


def _along(z: Tensor, axis: int, start: int, stop: int, wraps: bool) -> Tensor:
    """Take a range of points along an axis. Past its ends it wraps, or repeats the last point."""
    places, size = torch.arange(start, stop, device=z.device), z.shape[axis]
    return z.index_select(axis, places % size if wraps else places.clamp(0, size - 1))
