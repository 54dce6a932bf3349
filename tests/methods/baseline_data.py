"""Small problems for the classical methods' tests."""

import numpy as np

from methods.contract import Context, Query
from problems.domain import Domain
from problems.trajectories import Trajectories

LINE = Domain.box({"x": (0, 2 * np.pi)}, 32)
TIMES = np.linspace(0, 1, 21)


def sample(solution, parameters, times=TIMES, domain=LINE, periods=None):
    """Runs of solution(x, t, a, b, c), which returns a field or a list of fields."""
    parameters = np.array(parameters, float).reshape(len(parameters), -1)
    shape = (len(times), domain.size)
    runs = []
    for row in parameters:
        fields = solution(*domain.points.T, times[:, None], *row)
        fields = fields if isinstance(fields, list) else [fields]
        runs.append([np.broadcast_to(field, shape) for field in fields])
    values = np.ascontiguousarray(np.moveaxis(runs, 1, -1))
    names, fields = tuple("abc"[: parameters.shape[1]]), tuple("uvw"[: values.shape[-1]])
    return Trajectories(parameters, times, values, domain, names, fields, periods or {})


def fit(method, data, equation=None):
    assert method.decline(data, equation) is None
    return method.fit(data, equation, Context())


def query(solution, parameters, times=TIMES[1:], start=0.0, domain=LINE, where=None):
    initial = sample(solution, [parameters], np.array([start]), domain).values[0, 0]
    return Query(
        np.array(parameters, float).ravel(), start, initial, np.array(times, float), where or domain
    )


def error(model, solution, parameters, **options):
    """The relative error of the worst field."""
    asked = query(solution, parameters, **options)
    truth = sample(solution, [parameters], asked.times, asked.where).values[0]
    values = model.predict(asked)
    assert values.shape == truth.shape
    return max(np.linalg.norm(values - truth, axis=(0, 1)) / np.linalg.norm(truth, axis=(0, 1)))


def wave(x, t, speed=1.0):
    return 0.5 + np.sin(x - speed * t) + 0.3 * np.cos(2 * (x - speed * t))
