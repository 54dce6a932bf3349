"""This project's variants of CoLoRA-D: the two wrappers on it, under names of their own."""

from dataclasses import dataclass

from methods.colora.data_driven import ColoraD
from methods.wrappers.corrected import Corrected
from methods.wrappers.tabulated import Tabulated


@dataclass(frozen=True)
class ColoraR(Corrected, ColoraD):
    """The same as `corrected:of=colora-d`."""

    wrapped = ColoraD


@dataclass(frozen=True)
class ColoraT(Tabulated, ColoraR):
    """The same as `tabulated:of=colora-d`."""

    wrapped = ColoraR
