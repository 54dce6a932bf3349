"""Asks a model for predictions, and refuses those that are misshapen or not finite."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np

from methods.batch import stacked
from methods.contract import Fitted, Model, PredictionError, Query
from methods.estimation.estimate import describe_run
from problems.device import chosen_device, select_device, use_device


def answer(model: Model, query: Query) -> np.ndarray:
    """`model.predict(query)`, refused unless it has the right shape and is finite."""
    shape = (len(query.times), query.where.size, query.initial.shape[-1])
    return checked(model.predict(query), shape)


def answers(model: Model, queries: Sequence[Query], names: Sequence[str]) -> np.ndarray:
    """Predict a batch; on failure, retry each query to name the bad one."""
    first = queries[0]
    shape = (len(queries), len(first.times), first.where.size, first.initial.shape[-1])
    if len(queries) > 1:
        with suppress(PredictionError):
            return checked(model.predict_batch(queries), shape)
    runs = []
    for query in queries:
        try:
            runs.append(answer(model, query))
        except PredictionError as error:
            place = describe_run(names, query.parameters)
            raise PredictionError(f"at {place}: {error}" if place else str(error)) from error
    return stacked(runs)


def checked(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A model's answer, refused unless it is a finite NumPy array of this shape."""
    if not isinstance(values, np.ndarray):
        raise PredictionError(
            f"the model returned a {type(values).__name__}; wrap it in numpy.asarray"
        )
    if values.shape != shape:
        raise PredictionError(
            f"the model returned shape {values.shape}; expected (times, points, fields) = {shape}"
        )
    if not np.isfinite(values).all():
        raise PredictionError("the model returned NaN or infinite values")
    return values


def on_device(model: Fitted) -> AbstractContextManager[None]:
    """Select a device for a model that follows one. Any other is spared the import of JAX."""
    follows_device = type(model).device is not Fitted.device
    return use_device(select_device()) if follows_device and not chosen_device() else nullcontext()
