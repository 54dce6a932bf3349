"""The checks that every method must pass, built in or not: `rombench check SPEC`."""

import tempfile
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from methods.contract import Bound, Context, Fitted, Method, Model, Projection, Query
from methods.linear.persistence import RepeatedState
from methods.surrogate import Surrogate, answer, checked, load_model
from problems.domain import Domain
from problems.equation import Equation
from problems.registry import get_equation
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class Case:
    """A small, easy problem whose run `held_out` is never trained on."""

    name: str
    data: Trajectories
    equation: Equation | None
    held_out: int

    def training(self) -> Trajectories:
        """The other runs; a single run must serve for both."""
        others = [run for run in range(len(self.data.values)) if run != self.held_out]
        return self.data.select(others or None)


def check(method: Method) -> list[str]:
    """Check that a method keeps the contract. It is fitted up to four times, on tiny data.

    Args:
        method: The method, with options that make it cheap to fit.

    Returns:
        What is wrong with it, in plain words; an empty list if it conforms.
    """
    faults, accepted = [], 0
    for case in cases():
        training = case.training()
        try:
            reason = method.decline(training, case.equation)
            if reason is None:
                accepted += 1
                for fault in _check_case(method, case, training, thorough=accepted == 1):
                    faults.append(f"{case.name}: {fault}")
            elif not isinstance(reason, str) or not reason:
                faults.append(
                    f"{case.name}: decline returned {reason!r}; return a reason in words, or None"
                )
        except Exception as error:
            faults.append(f"{case.name}: {_describe(error)}; handle this case, or decline it")
    if not accepted and not faults:
        return [f"it declines every case, so nothing was checked: {reason}"]
    return faults


def cases() -> Iterator[Case]:
    """The problems that `check` fits on."""
    times = np.linspace(0, 1, 11)
    yield _periodic_wave(times)
    yield _two_fields(times)
    yield _scattered_run(np.delete(times, [4, 9]))


def fit_with_prerequisite(
    method: Method, data: Trajectories, equation: Equation | None, seed: int = 0
) -> Fitted:
    """Fit in this process, with no cache.

    Args:
        method: The method. Its prerequisite, if it has one, is fitted first.
        data: The training data.
        equation: The problem's equation, or None.
        seed: The seed of both fits.

    Returns:
        What the method's `fit` returns.
    """
    earlier = method.prerequisite()
    prerequisite = fit_with_prerequisite(earlier, data, equation, seed) if earlier else None
    return method.fit(data, equation, Context(seed, prerequisite=prerequisite))


def _periodic_wave(times: np.ndarray) -> Case:
    line = Domain.box({"x": (0, 2 * np.pi)}, 32)
    speeds = np.linspace(0.5, 1.5, 7)[:, None]
    phase = line.points - speeds[:, None, None] * times[:, None, None]
    values = 0.5 + np.sin(phase) + 0.3 * np.cos(2 * phase)
    data = Trajectories(speeds, times, values, line, ("speed",), ("u",))
    return Case("a periodic wave with an equation", data, get_equation("advection"), held_out=3)


def _two_fields(times: np.ndarray) -> Case:
    lines = {"x": np.linspace(0, 2, 9), "y": np.linspace(0, 1, 8, endpoint=False)}
    plane = Domain.grid(lines, periods={"y": 1})
    pairs = np.array([(a, b) for a in (1, 1.5, 2) for b in (10, 30, 90)])
    a, b = pairs.T[..., None, None]
    (x, y), t = plane.points.T, times[:, None]
    pressure = 1e3 * a * t * np.cos(x - t)
    velocity = 1e-2 * t * np.log(b) * np.sin(2 * np.pi * y + x)
    values = np.stack([pressure, velocity], axis=-1).astype(np.float32)
    data = Trajectories(pairs, times, values, plane, ("a", "b"), ("pressure", "velocity"))
    name = "two parameters, two fields that start at zero, a non-periodic axis"
    return Case(name, data, None, held_out=4)


def _scattered_run(times: np.ndarray) -> Case:
    generator = np.random.default_rng(0)
    cloud = Domain.scattered(generator.random((60, 2)), ("x", "y"), generator.uniform(0.5, 1.5, 60))
    x, y = cloud.points.T
    values = np.sin(3 * x + y - 2 * times[:, None])[None, ..., None]
    data = Trajectories(np.zeros((1, 0)), times, values, cloud, (), ("u",))
    return Case("one run on scattered points, with uneven times", data, None, held_out=0)


def _describe(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def _check_case(
    method: Method, case: Case, training: Trajectories, thorough: bool
) -> Iterator[str]:
    before = training.values.copy()
    model = fit_with_prerequisite(method, training, case.equation)
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        yield f"fit returned a {type(model).__name__}; it must return a {expected.__name__}"
        return
    if not np.array_equal(before, training.values):
        yield "fit changed the training data; work on a copy"
    count = model.parameter_count
    if not isinstance(count, int | np.integer) or count < 0:
        yield f"parameter_count is {count!r}; it must be a property that gives a whole number"

    data, truth = case.data, case.data.values[case.held_out]
    query = Query(data.parameters[case.held_out], 0.0, truth[0], data.times[1:], data.domain)

    def respond(model: Fitted) -> np.ndarray:
        if isinstance(model, Projection):
            return checked(model.project(truth[1:]), truth[1:].shape)
        assert isinstance(model, Model)
        return answer(model, query)

    values = respond(model)
    error, trivial = np.linalg.norm(values - truth[1:]), np.linalg.norm(truth[0] - truth[1:])
    if error > trivial / 2 and not isinstance(model, RepeatedState):  # which is that yardstick
        yield (
            f"it has not learned: its error is {error / trivial:.2g} times "
            "that of never leaving the initial state"
        )
    if not _close(respond(_saved_and_loaded(model, training)), values):
        yield (
            "the model answers differently once saved and loaded; "
            "keep all its state in dataclass fields"
        )
    if isinstance(model, Model):
        yield from _check_points_and_times(model, query, values)
        yield from _check_parameters(model, query, values)
        yield from _check_state(model, query, values, change=0.05 * truth[-1])
    if thorough:
        second = fit_with_prerequisite(method, training, case.equation)
        if not _close(respond(second), values):
            yield "two fits with one seed differ; draw all random numbers from context.seed"


def _saved_and_loaded(model: Fitted, training: Trajectories) -> Fitted:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        Surrogate.of("", model, training).save(path)
        return load_model(path).model


def _check_points_and_times(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    points, chosen = query.where.points, [17, 2, 9]
    at_points = answer(model, replace(query, where=query.where.at(points[chosen])))
    if not _close(at_points, values[:, chosen], 1e-3):
        yield (
            "its values at three points differ from those in the full field; "
            "evaluate at query.where"
        )
    at_times = answer(model, replace(query, times=query.times[2::3]))
    if not _close(at_times, values[2::3], 2e-2):
        yield (
            "its values at some of the times differ from those in the full trajectory; "
            "evaluate at query.times"
        )
    # Off the training points and times, any finite answer will do.
    between = query.where.at((points[:5] + points[1:6]) / 2)
    answer(model, replace(query, times=np.array([0.0, 0.333, 1.1]), where=between))


def _check_parameters(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    other = replace(query, parameters=query.parameters * 1.1)
    batch = model.predict_batch([query, other])
    if not _close(batch, np.stack([values, answer(model, other)]), 1e-3):
        yield "predict_batch differs from predict"
    is_learned = not isinstance(model, RepeatedState)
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
