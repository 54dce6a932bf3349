"""The checks that every method must pass, built in or not: `rombench check SPEC`."""

import tempfile
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from methods.contract import Bound, Context, Fitted, Method, Model, Projection, Query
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


def check(method: Method) -> list[str]:
    """What is wrong with `method`, in plain words; nothing if it conforms. It is fitted four times, on tiny data."""
    faults, accepted = [], 0
    for case in cases():
        training = case.data.select(
            [run for run in range(len(case.data.values)) if run != case.held_out] or None
        )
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
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            faults.append(
                f"{case.name}: {type(error).__name__}: {error} ({place}); handle this case, or decline it"
            )
    return (
        faults
        if accepted or faults
        else [f"it declines every case, so nothing was checked: {reason}"]
    )


def cases() -> Iterator[Case]:
    times = np.linspace(0, 1, 11)
    line, speeds = Domain.box({"x": (0, 2 * np.pi)}, 32), np.linspace(0.5, 1.5, 7)[:, None]
    phase = line.points - speeds[:, None, None] * times[:, None, None]
    waves = Trajectories(
        speeds, times, 0.5 + np.sin(phase) + 0.3 * np.cos(2 * phase), line, ("speed",), ("u",)
    )
    yield Case("a periodic wave with an equation", waves, get_equation("advection"), 3)

    plane = Domain.grid(
        {"x": np.linspace(0, 2, 9), "y": np.linspace(0, 1, 8, endpoint=False)}, {"y": 1}
    )
    pairs = np.array([(a, b) for a in (1, 1.5, 2) for b in (10, 30, 90)])
    (a, b), (x, y), t = pairs.T[..., None, None], plane.points.T, times[:, None]
    values = np.stack(
        [1e3 * a * t * np.cos(x - t), 1e-2 * t * np.log(b) * np.sin(2 * np.pi * y + x)], axis=-1
    )
    fields = Trajectories(
        pairs, times, values.astype(np.float32), plane, ("a", "b"), ("pressure", "velocity")
    )
    yield Case(
        "two parameters, two fields that start at zero, a non-periodic axis", fields, None, 4
    )

    generator, uneven = np.random.default_rng(0), np.delete(times, [4, 9])
    cloud = Domain.scattered(generator.random((60, 2)), ("x", "y"), generator.uniform(0.5, 1.5, 60))
    values = np.sin(3 * cloud.points[:, :1] + cloud.points[:, 1:] - 2 * uneven[:, None, None])[None]
    single = Trajectories(np.zeros((1, 0)), uneven, values, cloud, (), ("u",))
    yield Case("one run on scattered points, with uneven times", single, None, 0)


def fit_with_prerequisite(
    method: Method, data: Trajectories, equation: Equation | None, seed: int = 0
) -> Fitted:
    """Fit in this process, with no cache."""
    earlier = method.prerequisite()
    prerequisite = fit_with_prerequisite(earlier, data, equation, seed) if earlier else None
    return method.fit(data, equation, Context(seed, prerequisite=prerequisite))


def _check_case(
    method: Method, case: Case, training: Trajectories, thorough: bool
) -> Iterator[str]:
    before, truth = training.values.copy(), case.data.values[case.held_out]
    model = fit_with_prerequisite(method, training, case.equation)
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        yield f"fit returned a {type(model).__name__}; it must return a {expected.__name__}"
        return
    if not np.array_equal(before, training.values):
        yield "fit changed the training data; work on a copy"
    if not isinstance(model.parameter_count, int | np.integer) or model.parameter_count < 0:
        yield f"parameter_count is {model.parameter_count!r}; it must be a property that gives a whole number"
    query = Query(
        case.data.parameters[case.held_out], 0.0, truth[0], case.data.times[1:], case.data.domain
    )

    def respond(model: Fitted) -> np.ndarray:
        if isinstance(model, Projection):
            return checked(model.project(truth[1:]), truth[1:].shape)
        assert isinstance(model, Model)
        return answer(model, query)

    values = respond(model)
    error, trivial = np.linalg.norm(values - truth[1:]), np.linalg.norm(truth[0] - truth[1:])
    if error > trivial / 2:
        yield f"it has not learned: its error is {error / trivial:.2g} times that of never leaving the initial state"
    with tempfile.TemporaryDirectory() as folder:
        Surrogate.of("", model, training).save(Path(folder) / "model")
        if not _close(respond(load_model(Path(folder) / "model").model), values):
            yield "the model answers differently once saved and loaded; keep all its state in dataclass fields"
    if isinstance(model, Model):
        yield from _check_queries(model, query, values)
    if thorough and not _close(
        respond(fit_with_prerequisite(method, training, case.equation)), values
    ):
        yield "two fits with one seed differ; draw all random numbers from context.seed"


def _check_queries(model: Model, query: Query, values: np.ndarray) -> Iterator[str]:
    chosen = [17, 2, 9]
    if not _close(
        answer(model, replace(query, where=query.where.at(query.where.points[chosen]))),
        values[:, chosen],
        1e-3,
    ):
        yield "its values at three points differ from those in the full field; evaluate at query.where"
    if not _close(answer(model, replace(query, times=query.times[2::3])), values[2::3], 2e-2):
        yield "its values at some of the times differ from those in the full trajectory; evaluate at query.times"
    points = query.where.points
    answer(
        model,
        replace(
            query,
            times=np.array([0.0, 0.333, 1.1]),
            where=query.where.at((points[:5] + points[1:6]) / 2),
        ),
    )
    other = replace(query, parameters=query.parameters * 1.1)
    batch = model.predict_batch([query, other])
    if not _close(batch, np.stack([values, answer(model, other)]), 1e-3):
        yield "predict_batch differs from predict"
    if query.parameters.size and np.array_equal(batch[0], batch[1]):
        yield "its answer does not depend on the parameters"
    moved = answer(
        model, replace(query, initial=query.initial + 0.05 * values[-1], custom_initial=True)
    )
    if model.uses_initial == np.array_equal(moved, values):
        verb = "ignores" if model.uses_initial else "follows"
        yield f"uses_initial is {model.uses_initial}, but its answer {verb} query.initial"
    latent = model.latent(query)
    if latent is not None and latent.shape != (len(query.times), model.latent_dim):
        yield f"latent has shape {latent.shape}; expected (times, latent_dim) = {len(query.times), model.latent_dim}"


def _close(first: np.ndarray, second: np.ndarray, tolerance: float = 1e-5) -> bool:
    return first.shape == second.shape and np.linalg.norm(
        first - second
    ) <= tolerance * np.linalg.norm(second)
