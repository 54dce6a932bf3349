"""Whether a fitted model keeps the contract: it learns, saves, and answers what it is asked."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from methods.answers import answer
from methods.conformance.case import Case
from methods.conformance.signals import check_signals
from methods.contract import Fitted, Method, Model, Query
from methods.linear.persistence import RepeatedState
from methods.linear.trivial import StoredRun
from methods.surrogate import Surrogate, load_model
from problems.trajectories import Trajectories


def check_answers(model: Fitted, case: Case, values: np.ndarray) -> Iterator[str]:
    """The faults of a model of the case, whose response to it is `values`."""
    count, training, query = model.parameter_count, case.training(), case.query
    if not isinstance(count, int | np.integer) or count < 0:
        yield f"parameter_count is {count!r}; it must be a property that gives a whole number"
    trivial, yardstick = query.initial, "never leaving the initial state"
    if training.steady:
        trivial, yardstick = training.values.mean(axis=0), "the mean of the training runs"
    ratio = np.linalg.norm(values - case.truth) / np.linalg.norm(trivial - case.truth)
    if ratio > 0.5 and not isinstance(model, RepeatedState | StoredRun):  # which learn nothing
        yield f"it has not learned: its error is {ratio:.2g} times that of {yardstick}"
    if not _close(case.respond(_saved_and_loaded(model, training)), values):
        yield (
            "the model answers differently once saved and loaded; "
            "keep all its state in dataclass fields"
        )
    if isinstance(model, Model):
        yield from _check_points(model, query, values)
        if not training.steady:
            yield from _check_times(model, query, values)
        yield from _check_parameters(model, query, values)
        yield from _check_state(
            model, query, values, change=0.05 * (case.truth[-1] - query.initial)
        )
        if query.inputs and not isinstance(model, RepeatedState):
            yield from check_signals(model, query, values)


def check_seed(method: Method, case: Case, values: np.ndarray) -> Iterator[str]:
    """A fault, if a second fit does not respond with `values` too."""
    if not _close(case.respond(case.fit(method)), values):
        yield "two fits with one seed differ; draw all random numbers from context.seed"


def _saved_and_loaded(model: Fitted, training: Trajectories) -> Fitted:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        Surrogate.of("", model, training).save(path)
        return load_model(path).model


def _check_points(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    points, chosen = query.where.points, [17, 2, 9]
    at_points = answer(model, replace(query, where=query.where.at(points[chosen])))
    if not _close(at_points, values[:, chosen], 1e-3):
        yield (
            "its values at three points differ from those in the full field; "
            "evaluate at query.where"
        )
    # Off the training points, any finite answer will do.
    answer(model, replace(query, where=query.where.at((points[:5] + points[1:6]) / 2)))


def _check_times(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    at_times = answer(model, replace(query, times=query.times[2::3]))
    if not _close(at_times, values[2::3], 2e-2):
        yield (
            "its values at some of the times differ from those in the full trajectory; "
            "evaluate at query.times"
        )
    # Likewise between the frames, and after the last for a model that steps in time.
    answer(model, replace(query, times=np.array([0.0, 0.333, 1.1 if model.uses_initial else 1.0])))


def _check_parameters(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    other = replace(query, parameters=query.parameters * 1.1)
    batch = model.predict_batch([query, other])
    if not _close(batch, np.stack([values, answer(model, other)]), 1e-3):
        yield "predict_batch differs from predict"
    is_learned = not isinstance(model, RepeatedState | StoredRun)
    if is_learned and query.parameters.size and np.array_equal(batch[0], batch[1]):
        yield "its answer does not depend on the parameters"


def _check_state(
    model: Model, query: Query, values: np.ndarray, change: np.ndarray
) -> Iterator[str]:
    moved = replace(query, initial=query.initial + change, custom_initial=True)
    follows = not np.array_equal(answer(model, moved), values)
    if model.uses_initial != follows:
        verb = "follows" if follows else "ignores"
        yield f"uses_initial is {model.uses_initial}, but its answer {verb} query.initial"
    latent, expected = model.latent(query), (len(query.times), model.latent_dim)
    if latent is not None and latent.shape != expected:
        yield f"latent has shape {latent.shape}; expected (times, latent_dim) = {expected}"


def _close(found: np.ndarray, wanted: np.ndarray, tolerance: float = 1e-5) -> bool:
    if found.shape != wanted.shape:
        return False
    return bool(np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted))
