"""The Fourier neural operator (Li et al., ICLR 2021), as neuraloperator builds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from methods.operators.method import NeuralOperator

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class FNO(NeuralOperator):
    """Layers that each have a spectral convolution over all axes at once.

    It takes the options of `methods.operators.options.OperatorOptions`, with two other defaults.

    Attributes:
        width: The channels of the hidden layers.
        modes: The frequencies kept along each axis, zero included.
    """

    width: int = 16
    modes: int = 8

    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        from methods.operators.networks import FourierNetwork

        return FourierNetwork(inputs, outputs, shape, periodic, self.width, self.layers, self.modes)
