"""All that defines a neural operator, as arrays and plain values."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from methods.field_scaling import FieldScales
from methods.operators.options import OperatorOptions
from methods.operators.subgrids import Subgrids
from methods.scaling import ParameterScaling


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaling of the fields in files before format 3, and of the parameters in format 1."""

    mean: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class OperatorState:
    """What a model file holds of a neural operator.

    Attributes:
        method: The options that it was trained with.
        subgrids: The grids that the network works on.
        times: The times of the training frames.
        fields: The scaling of the fields.
        parameters: The scaling of the parameters.
        change: The root mean square change of the standardised fields over the longest jump.
        peak: Their largest magnitude.
        stride: The training frames in a step of a rollout.
        weights: The network's weights by name. There are none before training.
        misshifted: Whether an FNO was trained with the fault of neuraloperator 2.0.0 along axes of
            odd size, and so must keep it. See `networks.GridConvolution`.
    """

    method: OperatorOptions
    subgrids: Subgrids
    times: np.ndarray
    fields: FieldScales
    parameters: ParameterScaling
    change: float
    peak: float
    stride: int = 1
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    misshifted: bool = False

    @property
    def options(self) -> OperatorOptions:
        return self.method

    @classmethod
    def from_format_1(cls, parameters: Scaling, **others: Any) -> Self:
        """Files of format 1 scale every parameter on a linear axis, and do not hold the runs."""
        count = len(parameters.mean)
        runs, periods = np.empty((0, count)), np.zeros(count)
        linear = ParameterScaling(runs, periods, mean=parameters.mean, factor=1 / parameters.spread)
        return cls.from_format_2(parameters=linear, misshifted=True, **others)

    @classmethod
    def from_format_2(cls, fields: Scaling, **others: Any) -> Self:
        return cls(fields=FieldScales(fields.mean, fields.spread), **others)
