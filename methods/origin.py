"""When, and from what state, a saved model's predictions start.

That is usually the training runs' first frame. But a solver such as CalculiX writes its first frame
after a step. That frame has felt its own run's inputs, and so is no start for another signal. So
the model is asked what state leads to it. If none does, the frame is fitted to the inputs' levels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from methods.answers import answer
from methods.contract import Context, Model, Query
from methods.linear.interp import Interpolation
from methods.linear.polynomials import monomials
from methods.ranges import input_values
from methods.scaling import ParameterScaling
from problems.signals import Signal
from problems.trajectories import Trajectories

LONGEST_GAP = 1.5  # steps between the signals' start and the first frame
MATCHED = DRIFTS = 4  # frames
FINEST = 1e-4  # the least effect, against the largest, of a change that is made to a state
FAINT = 0.02  # a share, of an input's range or of a step's effect, that counts as little


@dataclass(frozen=True)
class Origin:
    """The time at which predictions start, and their state there for parameters and a signal."""

    time: float
    state: Callable[[np.ndarray, Signal | None], np.ndarray]


def origin_of(model: Model, frames: Trajectories, times: np.ndarray) -> Origin:
    """Return the origin for a model of runs with these first frames and times."""
    first, start = float(times[0]), signals_start(frames, times)
    if start == first:
        state_at = _interpolated(frames, frames.values[:, 0])
        return Origin(first, lambda parameters, signal: state_at(parameters))
    spans = np.ptp(input_values(frames.inputs, start, times[-1]), axis=0)
    queries = (
        Query(mu, first, values[0], times[:MATCHED], frames.domain, inputs=signal)
        for mu, values, signal in zip(frames.parameters, frames.values, frames.inputs, strict=True)
    )
    states, misses = zip(*(_earlier(model, each, start, spans) for each in queries), strict=True)
    late, unexplained = _regressed(frames, frames.values[:, 0].astype(float), first, spans)
    if unexplained < FAINT < max(misses):  # as where no frame gives a model its hidden state
        return late
    return _regressed(frames, np.array(states), start, spans)[0]


def signals_start(frames: Trajectories, times: np.ndarray) -> float:
    """Return the signals' start if they act for a step before the first frame, or else its time."""
    first = float(times[0])
    if not frames.inputs or len(times) < 2:
        return first
    start = float(max(each.times[0] for each in frames.inputs))
    start = max(start, 0.0) if first >= 0 else start
    if not 0 < first - start < LONGEST_GAP * (times[1] - first):
        return first
    means = [each.means(np.array([start, first])) for each in frames.inputs]
    is_unmoved = not np.allclose(means, means[0]) and (frames.values == frames.values[0]).all()
    return first if is_unmoved else start


def _interpolated(frames: Trajectories, states: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the runs' states (m, n, c) as a function of the parameters."""
    first = states[0]
    if (states == first).all() or not frames.parameter_names:
        common = first + (states - first).mean(axis=0)
        return lambda parameters: common
    runs = replace(frames, values=states[:, None], inputs=())
    model = Interpolation(order="cubic").fit(runs, None, Context())
    return lambda mu: model.predict(Query(mu, runs.times[0], first, runs.times, runs.domain))[0]


def _regressed(
    frames: Trajectories, states: np.ndarray, time: float, spans: np.ndarray
) -> tuple[Origin, float]:
    """Fit the runs' states (m, n, c) at a time to their parameters and their inputs' levels then.

    Even at the signals' start those levels matter. An implicit solver never looks at them, but a
    model of its runs does, and needs a state that makes up for them.

    Returns:
        The fit, and the share of the states' spread that it leaves; 1 if too few runs can tell.
    """

    def levels(signal: Signal | None) -> np.ndarray:
        assert signal
        change = signal.at(time, before=True) - frames.inputs[0].at(time, before=True)
        return change[0] / np.where(spans, spans, np.inf)

    scaling, known = ParameterScaling.of(frames), np.array(list(map(levels, frames.inputs)))
    terms = monomials(scaling.embed(scaling.unit(frames.parameters)), 2)
    beyond = np.eye(len(terms)) - terms @ np.linalg.pinv(terms, FINEST)  # the parameters' part
    left, sizes, right = np.linalg.svd(beyond @ known, full_matrices=False)
    seen, spread = sizes > FAINT, states - states.mean(axis=0)
    slopes = np.tensordot(right[seen].T / sizes[seen] @ left[:, seen].T, spread, 1)
    state_at = _interpolated(frames, states - np.tensordot(known, slopes, 1))
    origin = Origin(time, lambda mu, signal: state_at(mu) + np.tensordot(levels(signal), slopes, 1))
    if not np.count_nonzero(spans) <= seen.sum() < round(np.trace(beyond)):
        return origin, 1.0
    rest = np.tensordot(beyond, spread - np.tensordot(known, slopes, 1), 1)
    return origin, float(np.linalg.norm(rest) / (np.linalg.norm(spread) or 1))


def _earlier(
    model: Model, query: Query, start: float, spans: np.ndarray
) -> tuple[np.ndarray, float]:
    """Find the state at `start` from which a model goes on as it does from a query's own.

    Stepping back in time would amplify whatever decays fast. So the state is sought among a few
    changes to the query's: each input's effect at once and after the step, which alone give a start
    from rest, and the drift of a few steps.

    Returns:
        The state, and how far the model then strays, against the largest effect of a change.
    """
    assert query.inputs
    early, first = replace(query, start_time=start), query.initial.astype(float)
    gap = np.array([start, query.start_time])

    def response(state: np.ndarray, signal: Signal) -> np.ndarray:
        return answer(model, replace(early, initial=state, times=gap, inputs=signal)).astype(float)

    mean = query.inputs.means(gap)[0]
    held, *raised = (
        Signal(query.inputs.names, gap, np.array([level, level]), "step")
        for level in (mean, *(mean + np.diag(spans)))
    )
    usual = response(first, held)
    state = first + usual[1] - response(first, query.inputs)[1]  # as if the inputs had been held
    changes = [change for each in raised for change in response(first, each) - usual]
    later = [first]
    for _ in range(DRIFTS):
        later.append(response(later[-1], held)[1])
    changes += list(np.diff(later, axis=0))

    found, *changed = (
        answer(model, replace(early, initial=state + each)).astype(float) for each in (0, *changes)
    )
    effects = np.array(changed) - found
    rounding = 100 * np.finfo(query.initial.dtype).eps * np.abs(first).max(axis=0)
    scales = np.abs(effects).max(axis=(0, 1, 2)) + rounding
    scales = np.where(scales, scales, np.inf)
    wanted, weights = answer(model, query) - found, np.sqrt(query.where.weights)[:, None] / scales
    columns = (effects * weights).reshape(len(changes), -1).T
    shares = np.linalg.lstsq(columns, (wanted * weights).ravel(), FINEST)[0]
    miss = np.abs((np.tensordot(shares, effects, 1) - wanted) / scales).max()
    return state + np.tensordot(shares, changes, 1), float(miss)
