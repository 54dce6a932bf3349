"""Small systems with inputs, solved in the ways that real solvers do."""

from dataclasses import replace

import numpy as np

from methods import Context, Query, StateSpace
from problems import Domain, Signal, Trajectories

NAMES = ("power", "air")
TIMES = np.arange(61.0)


def rod(h=1.0, points=24):
    """A rod that is heated near one end and loses heat to the air, at a rate that grows with h."""
    second = np.eye(points, k=-1) - 2 * np.eye(points) + np.eye(points, k=1)
    second[[0, -1], [0, -1]] = -1
    x = np.linspace(0, 1, points)
    loss = 0.03 * h * (0.2 + x)
    A = 0.01 * points**2 * second - np.diag(loss)
    return system(A, np.column_stack([np.exp(-40 * (x - 0.2) ** 2), loss]))


def system(A, B, C=None, D=None):
    A, B = np.array(A, float), np.array(B, float)
    C = np.eye(len(A)) if C is None else np.array(C, float)
    D = np.zeros((len(C), B.shape[1])) if D is None else np.array(D, float)
    return StateSpace(A, B, C, D, np.zeros(len(A)), np.zeros(B.shape[1]), np.zeros(len(C)))


def steps(seed, end=60, between=False, hold="step"):
    """Random levels that change about every fourth second, at whole seconds or between them."""
    random = np.random.default_rng(seed)
    inner = random.choice(np.arange(1, end), end // 4, replace=False)
    inner = inner + between * random.uniform(0, 0.9, len(inner))
    times = np.r_[0, np.sort(inner), end]
    return Signal(NAMES, times, random.uniform(0, 1, (len(times), 2)), hold)


def waves(end=60):
    times = np.linspace(0, end, 4 * end + 1)
    return Signal(NAMES, times, (1 - np.cos(np.outer(times, [0.7, 0.2]))) / 2, "linear")


def exactly(form, signal, times):
    return form.outputs(signal, times[0], times)


def backward_euler(form, signal, times):
    states = [form.x0]
    for step, value in zip(np.diff(times), signal.at(times[1:], before=True), strict=True):
        matrix = np.eye(len(form.A)) - step * form.A
        states.append(np.linalg.solve(matrix, states[-1] + step * form.B @ value))
    return np.array(states) @ form.C.T


def runs(forms, signals, parameters=None, times=TIMES, solver=exactly, series=False):
    """The outputs as one field along a line or, for a `series`, as fields at one point."""
    values = np.array([solver(*pair, times) for pair in zip(forms, signals, strict=True)])
    values = values[:, :, None] if series else values[..., None]
    line = Domain.scattered(np.linspace(0, 1, values.shape[2]), ("x",))
    parameters = np.zeros((len(values), 0)) if parameters is None else np.array(parameters, float)
    parameters = parameters.reshape(len(values), -1) if parameters.size else parameters
    names = tuple("hk"[: parameters.shape[1]]), tuple("uvwxyz"[: values.shape[3]])
    return Trajectories(parameters, times, values, line, *names, inputs=tuple(signals))


def fitted(method, data):
    return method.fit(data, None, Context())


def query(data, run=0, frame=0):
    start, times = data.values[run, frame], data.times[frame:]
    return Query(data.parameters[run], times[0], start, times, data.domain, False, data.signal(run))


def error(model, data, run=0, frame=0):
    """The error after the first frame, relative to the change since then."""
    truth = data.values[run, frame:].astype(float)
    misses = model.predict(query(data, run, frame)) - truth
    return np.linalg.norm(misses[1:]) / np.linalg.norm(truth - truth[0])


def with_inputs(data, change):
    signals = [replace(each, values=change(each.values)) for each in data.inputs]
    return replace(data, inputs=tuple(signals))


def in_still_air(form, signal, times):
    """The rod with a further loss that grows faster than its rise above the air."""

    def rate(state, inputs):
        rise = state - inputs[1]
        return form.A @ state + form.B @ inputs - 0.15 * np.abs(rise) ** 0.5 * rise

    return runge_kutta(rate, form.x0, signal, times, 12)


def runge_kutta(rate, state, signal, times, substeps):
    fine = np.interp(
        np.arange((len(times) - 1) * substeps + 1) / substeps, range(len(times)), times
    )
    states = [state]
    for step, inputs in zip(np.diff(fine), signal.means(fine), strict=True):
        first = rate(state, inputs)
        second = rate(state + step / 2 * first, inputs)
        third = rate(state + step / 2 * second, inputs)
        state = state + step / 6 * (
            first + 2 * second + 2 * third + rate(state + step * third, inputs)
        )
        states.append(state)
    return np.array(states[::substeps])
