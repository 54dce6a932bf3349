"""The factorised Fourier neural operator (Tran, Mathews, Xie and Ong, ICLR 2023)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from methods.operators.method import NeuralOperator
from methods.options import Positive

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class FFNO(NeuralOperator):
    """Residual layers that share one spectral convolution per axis.

    It also takes the options of `methods.operators.options.OperatorOptions`.

    Attributes:
        spectral_std: The standard deviation of the real and of the imaginary parts of the spectral
            weights, at the start.
    """

    spectral_std: Positive = 0.1

    _factorised = True

    def remark(self) -> str | None:
        if self.layers >= 24 and self.width >= 64:
            return None
        return f"{self.layers} layers of width {self.width}, where its paper has 24 of width 64"

    def _network(
        self, inputs: int, outputs: int, shape: tuple[int, ...], periodic: list[bool]
    ) -> "torch.nn.Module":
        from methods.operators.networks import FactorisedNetwork

        return FactorisedNetwork(
            inputs, outputs, shape, periodic, self.width, self.layers, self.modes, self.spectral_std
        )
