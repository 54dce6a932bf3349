"""The two networks. Both map (batch, *shape, inputs) to (batch, *shape, outputs)."""

import math
from collections.abc import Callable, Sequence

import torch
from neuralop.layers.spectral_convolution import SpectralConv
from neuralop.models import FNO
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

PADDING = 8  # zeros appended to an axis that is not periodic


class AxisConvolution(nn.Module):
    """neuraloperator's 1-D SpectralConv along one axis of (batch, *shape, width), with padding.

    It keeps few frequencies, so real matrix products with the truncated Fourier basis stand in for
    the transforms.
    """

    analysis: Tensor
    synthesis: Tensor

    def __init__(
        self, axis: int, size: int, periodic: bool, width: int, modes: int, std: float
    ) -> None:
        super().__init__()
        self.axis = axis
        length = size if periodic else size + PADDING
        modes = min(modes, length // 2 + 1)
        self.spectral = SpectralConv(
            width, width, 2 * modes - 1, bias=False, init_std=std * math.sqrt(2)
        )
        frequencies = torch.arange(modes, dtype=torch.float64)[:, None]
        angles = 2 * math.pi / length * frequencies * torch.arange(size)
        basis = torch.stack([angles.cos(), -angles.sin()], dim=1)
        multiplicity = torch.where(2 * frequencies % length == 0, 1.0, 2.0)[..., None]
        analysis = (basis / length).flatten(0, 1)
        synthesis = (basis * multiplicity).flatten(0, 1).T
        self.register_buffer("analysis", analysis.float(), persistent=False)
        self.register_buffer("synthesis", synthesis.float(), persistent=False)

    def operator(self) -> Callable[[Tensor], Tensor]:
        """The convolution, with its weights laid out once for all the layers that share them."""
        real, imaginary = torch.view_as_real(self.spectral.weight.to_tensor()).permute(3, 2, 0, 1)
        blocks = torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
        modes, width, _ = real.shape

        def convolve(z: Tensor) -> Tensor:
            before = math.prod(z.shape[: self.axis + 1])
            lines = z.reshape(before, z.shape[self.axis + 1], -1)
            spectrum = self.analysis.expand(before, -1, -1) @ lines
            # Each frequency has its own matrix, which takes real and imaginary parts side by side.
            spectrum = spectrum.view(before, modes, 2, -1, width).permute(1, 0, 3, 2, 4)
            mixed = spectrum.reshape(modes, -1, 2 * width) @ blocks
            mixed = mixed.view(modes, before, -1, 2, width).permute(1, 0, 3, 2, 4)
            lines = self.synthesis.expand(before, -1, -1) @ mixed.reshape(before, 2 * modes, -1)
            return lines.view(z.shape)

        return convolve


class FactorisedNetwork(nn.Module):
    """The F-FNO. Its head reads the last layer's update, not the sum of them all."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        shape: Sequence[int],
        periodic: Sequence[bool],
        width: int,
        layers: int,
        modes: int,
        std: float,
    ) -> None:
        super().__init__()
        self.lift = _linear(inputs, width)
        self.convolutions = nn.ModuleList(
            AxisConvolution(axis, size, periodic[axis], width, modes, std)
            for axis, size in enumerate(shape)
        )
        self.layers = nn.ModuleList(_feed_forward(width) for _ in range(layers))
        self.head = nn.Sequential(_linear(width, 2 * width), _linear(2 * width, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        first, *others = (
            module.operator() for module in self.convolutions if isinstance(module, AxisConvolution)
        )
        z = self.lift(inputs)
        for layer in self.layers:
            mixed = sum((convolve(z) for convolve in others), first(z))
            update = layer(mixed.flatten(0, -2)).view(z.shape)
            z = z + update
        return self.head(update)


class FourierNetwork(nn.Module):
    """neuraloperator's FNO, with padding along the axes that are not periodic."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        shape: Sequence[int],
        periodic: Sequence[bool],
        width: int,
        layers: int,
        modes: int,
    ) -> None:
        super().__init__()
        padding = [0 if wraps else PADDING for wraps in periodic]
        self.padding = [count for after in reversed(padding) for count in (0, after)]
        self.inside = (..., *map(slice, shape))
        kept = tuple(
            min(2 * modes - 1, size + after) for size, after in zip(shape, padding, strict=True)
        )
        self.fno = FNO(kept, inputs, outputs, width, layers, positional_embedding=None)

    def forward(self, inputs: Tensor) -> Tensor:
        padded = nn.functional.pad(inputs.movedim(-1, 1), self.padding)
        return self.fno(padded)[self.inside].movedim(1, -1)


def _feed_forward(width: int) -> nn.Module:
    hidden = 4 * width
    return nn.Sequential(_linear(width, hidden), nn.ReLU(inplace=True), _linear(hidden, width))


def _linear(inputs: int, outputs: int) -> nn.Module:
    return weight_norm(nn.Linear(inputs, outputs))
