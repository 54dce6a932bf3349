"""`corrected:of=NAME`: a method's model plus its own training residual, interpolated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from methods.answers import answers
from methods.contract import Context, Model, Physics, Query
from methods.field_scaling import FieldScales
from methods.linear.interp import Interpolation
from methods.linear.interpolant import Interpolant, left_out_error
from methods.linear.svd import run_products
from methods.wrappers.wrapper import WrappedModel, Wrapper
from problems.trajectories import Trajectories

ROUND_OFF = 1e-6  # of the fields' variation
LEAST_GAIN = 0.01  # the best of many interpolants gains less than this by chance, even on noise


@dataclass(frozen=True)
class Corrected(Wrapper):
    """A model, corrected by what it gets wrong on the training runs nearby.

    Its error often changes more slowly with the parameters than the solution does, and is then
    easier to interpolate.
    """

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        source = self.wrapped_model(data, equation, context)
        misses = replace(data, values=_residuals(source, data, context))
        scales = FieldScales.of(data)
        products = run_products(misses, replace(scales, mean=0 * scales.mean))
        error = float(np.sqrt(products.trace() / (run_products(data, scales).trace() or 1.0)))
        if error < ROUND_OFF:  # as of a model that interpolates
            return CorrectedModel(source, None, error)
        correction = Interpolation(order="auto").fit(misses, None, context)
        assert isinstance(correction.interpolant, Interpolant)
        remaining = left_out_error(correction.interpolant, products)
        if (
            not remaining < 1 - LEAST_GAIN
        ):  # the other runs say nothing of a residual that is left out
            return CorrectedModel(source, None, error)
        return CorrectedModel(source, correction, error * remaining)


@dataclass(frozen=True, eq=False)
class CorrectedModel(WrappedModel):
    """The source's answer plus a correction.

    Attributes:
        correction: Its residuals on the training runs; None where they do not help.
        expected_error: The training error, times the share of a left-out residual that remains.
            The source has seen that run, so this is a scale and not a promise.
    """

    correction: Model | None
    expected_error: float

    @classmethod
    def from_format_2(cls, network: Model, **rest: Any) -> Self:
        return cls(network, **rest)

    @property
    def parameter_count(self) -> int:
        stored = self.correction.parameter_count if self.correction else 0
        return self.source.parameter_count + stored

    @property
    def device(self) -> str:
        return self.source.device

    @property
    def precision(self) -> str | None:
        return self.source.precision

    @property
    def remark(self) -> str | None:
        return None if self.correction else "its residuals do not help, and are left out"

    def predict(self, query: Query) -> np.ndarray:
        values = self.source.predict(query)
        if self.correction is None or self.steps_from(query):
            return values
        return values + self.correction.predict(query)

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        values = self.source.predict_batch(queries)
        if self.correction is None or self.steps_from(queries[0]):
            return values
        return values + self.correction.predict_batch(queries)


def _residuals(model: Model, data: Trajectories, context: Context) -> np.ndarray:
    """Return what a model misses of each run, in float32, which suffices for a difference."""
    residuals, starts = np.empty(data.values.shape, np.float32), data.starts().values
    for run, mu in enumerate(data.parameters):
        query = Query(mu, float(data.times[0]), starts[run, 0], data.times, data.domain)
        residuals[run] = data.values[run] - answers(model, [query], data.parameter_names)[0]
        context.progress(run + 1, len(residuals))
    return residuals
