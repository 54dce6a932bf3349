"""The two networks. Both map (batch, *shape, inputs) to (batch, *shape, outputs)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from neuralop.layers.spectral_convolution import SpectralConv
from neuralop.models import FNO
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from methods.operators.fourier import PADDING, truncated_transforms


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
        analysis, synthesis = map(torch.from_numpy, truncated_transforms(size, periodic, modes))
        self.spectral = SpectralConv(
            width, width, 2 * analysis.shape[1] - 1, bias=False, init_std=std * math.sqrt(2)
        )
        self.register_buffer("analysis", analysis.transpose(0, 1).flatten(0, 1), persistent=False)
        self.register_buffer(
            "synthesis", synthesis.transpose(0, 1).flatten(0, 1).T, persistent=False
        )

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
        self.layers: Any = nn.ModuleList(_feed_forward(width) for _ in range(layers))
        self.head: Any = nn.Sequential(_linear(width, 2 * width), _linear(2 * width, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        first, *others = (
            module.operator() for module in self.convolutions if isinstance(module, AxisConvolution)
        )

        def convolve(z: Tensor) -> Tensor:
            return sum((other(z) for other in others), first(z)).flatten(0, -2)

        z = self.lift(inputs)
        *layers, (widen, relu, narrow) = self.layers
        for layer in layers:
            z = z + layer(convolve(z)).view(z.shape)
        # The head has no activation, and is far cheaper once it is merged with the map before it.
        matrix = self.head[1].weight @ self.head[0].weight @ narrow.weight
        outputs = nn.functional.linear(relu(widen(convolve(z))), matrix, self.head(narrow.bias))
        return outputs.view(*z.shape[:-1], -1)


class GridConvolution(SpectralConv):
    """neuraloperator's SpectralConv over all axes, right for axes of any size.

    Version 2.0.0 undoes its `fftshift` with a second one. Along an axis of odd size, other than the
    last, that moves each frequency down by one. A network that was trained so needs `misshifted`.
    """

    misshifted = False

    def forward(self, x: Tensor, output_shape: None = None) -> Tensor:
        weight, axes = self.weight.to_tensor(), tuple(range(2, x.ndim))
        spectrum = torch.fft.rfftn(x, dim=axes, norm="forward")[..., : weight.shape[-1]]
        # Along each axis but the last, the weights run from negative frequencies to positive ones.
        for axis in axes[:-1]:
            kept = weight.shape[axis]
            spectrum = spectrum.roll(kept // 2, axis).narrow(axis, 0, kept)
        mixed = torch.einsum("bi...,io...->bo...", spectrum, weight)
        for axis in axes[:-1]:
            size, kept = x.shape[axis], weight.shape[axis]
            padded = nn.functional.pad(mixed, (0, 0) * (x.ndim - 1 - axis) + (0, size - kept))
            fault = size % 2 if self.misshifted else 0
            mixed = padded.roll(-(kept // 2) - fault, axis)
        return torch.fft.irfftn(mixed, x.shape[2:], axes, norm="forward") + self.bias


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
        self.fno = FNO(
            kept,
            inputs,
            outputs,
            width,
            layers,
            positional_embedding=None,
            conv_module=GridConvolution,
        )

    def forward(self, inputs: Tensor) -> Tensor:
        padded = nn.functional.pad(inputs.movedim(-1, 1), self.padding)
        return self.fno(padded)[self.inside].movedim(1, -1)


def _feed_forward(width: int) -> nn.Module:
    hidden = 4 * width
    return nn.Sequential(_linear(width, hidden), nn.ReLU(inplace=True), _linear(hidden, width))


def _linear(inputs: int, outputs: int) -> nn.Module:
    return weight_norm(nn.Linear(inputs, outputs))
