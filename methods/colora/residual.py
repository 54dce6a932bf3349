"""CoLoRA-R, this project's variant: CoLoRA-D plus its own training residual, interpolated."""

from dataclasses import dataclass, replace

import numpy as np

from methods.batch import BatchModel, Start
from methods.colora.data_driven import ColoraD, with_options_of
from methods.contract import Context, Method, Model, Physics, Query
from methods.field_scaling import FieldScales
from methods.linear.interp import InterpolatedRuns, Interpolation
from methods.linear.interpolant import Interpolant, left_out_error
from methods.linear.svd import run_products
from problems.domain import Domain
from problems.problem import Answer
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class ColoraR(ColoraD):
    """CoLoRA-D, corrected by what it gets wrong on the training runs nearby.

    The network's error changes more slowly with the parameters than the solution does, so it is
    easier to interpolate. The options are those of `ColoraD`, whose fit it shares.
    """

    def prerequisite(self) -> Method:
        return with_options_of(self, ColoraD)

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        network = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(network, BatchModel)
        misses = replace(data, values=_residuals(network, data))
        scales = FieldScales.of(data)
        products = run_products(misses, replace(scales, mean=0 * scales.mean))
        error = float(np.sqrt(products.trace() / (run_products(data, scales).trace() or 1.0)))
        correction = Interpolation(order="auto").fit(misses, None, context)
        assert isinstance(correction.interpolant, Interpolant)
        remaining = left_out_error(correction.interpolant, products)
        if not remaining < 1:  # the other runs say nothing of a residual that is left out
            return CorrectedModel(network, None, error)
        return CorrectedModel(network, correction, error * remaining)


@dataclass(frozen=True, eq=False)
class CorrectedModel(BatchModel):
    """A network's answer plus a correction.

    Attributes:
        network: The CoLoRA-D model.
        correction: Its residuals on the training runs; None where they do not help.
        expected_error: The training error, times the share of a left-out residual that remains.
            The network has seen that run, so this is a scale and not a promise.
    """

    network: BatchModel
    correction: InterpolatedRuns | None
    expected_error: float

    @property
    def parameter_count(self) -> int:
        stored = self.correction.parameter_count if self.correction else 0
        return self.network.parameter_count + stored

    @property
    def device(self) -> str:
        return self.network.device

    def prepare(self, times: np.ndarray, where: Domain, start: Start) -> Answer:
        network = self.network.prepare(times, where, start)
        if self.correction is None:
            return network
        correction = self.correction.prepare(times, where, start)
        return lambda parameters: network(parameters) + correction(parameters)


def _residuals(network: Model, data: Trajectories) -> np.ndarray:
    """Return what the network misses of each run, in float32, which suffices for a difference."""
    residuals = np.empty(data.values.shape, np.float32)
    for residual, mu, run in zip(residuals, data.parameters, data.values, strict=True):
        query = Query(mu, float(data.times[0]), run[0], data.times, data.domain)
        residual[:] = run - network.predict(query)
    return residuals
