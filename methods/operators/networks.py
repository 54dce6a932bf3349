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
    """neuraloperator's one-dimensional SpectralConv along one axis of (batch, *shape, width), padding included.

    It keeps few frequencies, so real matrix products with the truncated Fourier basis stand in for the transforms.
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
        self.register_buffer("analysis", (basis / length).flatten(0, 1).float(), persistent=False)
        self.register_buffer(
            "synthesis", (basis * multiplicity).flatten(0, 1).T.float(), persistent=False
        )

    def operator(self) -> Callable[[Tensor], Tensor]:
        """The convolution, with its weights laid out once for all the layers that share them."""
        real, imaginary = torch.view_as_real(self.spectral.weight.to_tensor()).permute(3, 2, 0, 1)
        blocks = torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
        modes, width, _ = real.shape

        def convolve(z: Tensor) -> Tensor:
            before = math.prod(z.shape[: self.axis + 1])
            spectrum = self.analysis.expand(before, -1, -1) @ z.reshape(
                before, z.shape[self.axis + 1], -1
            )
            spectrum = (
                spectrum.view(before, modes, 2, -1, width)
                .permute(1, 0, 3, 2, 4)
                .reshape(modes, -1, 2 * width)
            )
            mixed = (spectrum @ blocks).view(modes, before, -1, 2, width).permute(1, 0, 3, 2, 4)
            return (
                self.synthesis.expand(before, -1, -1) @ mixed.reshape(before, 2 * modes, -1)
            ).view(z.shape)

        return convolve


class FactorisedNetwork(nn.Module):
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
        self.layers = nn.ModuleList(
            nn.Sequential(
                _linear(width, 4 * width), nn.ReLU(inplace=True), _linear(4 * width, width)
            )
            for _ in range(layers)
        )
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
        return self.fno(nn.functional.pad(inputs.movedim(-1, 1), self.padding))[
            self.inside
        ].movedim(1, -1)


def _linear(inputs: int, outputs: int) -> nn.Module:
    return weight_norm(nn.Linear(inputs, outputs))
