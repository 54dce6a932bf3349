"""Which runs cross-validation leaves out together."""

import numpy as np

from methods.clusters import clusters
from methods.contract import Method
from methods.scaling import ParameterScaling
from problems.split import Split
from problems.trajectories import Trajectories

COSTLY_FOLDS = 5
MOST_FOLDS = 100
RACE_FOLDS = 11  # a prime, so that no fold is a whole line of a small grid
INNER_FOLDS = 5
FEWEST_CLUSTERS = 3  # with fewer, runs with inputs are left out one by one


def folds_of(data: Trajectories, method: Method, most: int | None = None) -> list[list[int]]:
    """Return a fold for each cluster of runs; or fewer, over which neighbours are dealt out."""
    return _dealt_out(_ranks(data), most or _most_folds(method))


def race_folds(data: Trajectories) -> list[list[int]]:
    """Return the folds of all methods in a race: the first few spread out, the outermost last."""
    if not has_folds(data):
        return []
    folds = _dealt_out(_ranks(data), RACE_FOLDS)
    order = [0, len(folds) - 1]
    while len(order) < len(folds):
        order.append(int(np.abs(np.arange(len(folds))[:, None] - order).min(axis=1).argmax()))
    return [folds[index] for index in order[2:] + order[:2]]


def driven_foldings(
    data: Trajectories, method: Method, most: int | None = None
) -> list[list[list[int]]]:
    """Return folds that part the signals of the runs, and folds that part their parameters."""
    places, most = clusters(ParameterScaling.of(data)), most or _most_folds(method)
    by_signal = _dealt_out(places.argsort(kind="stable").argsort(), most)
    return [by_signal, _dealt_out(places, most) if places.any() else by_signal]


def inner_folds(data: Trajectories) -> list[list[int]]:
    """Return a few folds to choose options on, the middle one first; or none, of too few runs.

    Along a single parameter the outermost runs stay in, since test runs lie between training runs.
    """
    ranks = _ranks(data)
    is_line = ParameterScaling.of(data).varying.size == 1 and not (data.free_starts or data.inputs)
    scored = np.arange(is_line, ranks.max() + 1 - is_line)
    count = min(len(scored), INNER_FOLDS) if ranks.any() else 0
    order = sorted(range(count), key=lambda fold: abs(2 * fold + 1 - count))
    return [np.flatnonzero(np.isin(ranks, scored[fold::count])).tolist() for fold in order]


def _most_folds(method: Method) -> int:
    return COSTLY_FOLDS if method.is_costly else MOST_FOLDS


def _dealt_out(ranks: np.ndarray, most: int) -> list[list[int]]:
    count = min(ranks.max() + 1, most)
    return [np.flatnonzero(ranks % count == fold).tolist() for fold in range(count)]


def has_folds(data: Trajectories) -> bool:
    return bool(_ranks(data).any())


def without(data: Trajectories, fold: list[int]) -> Split:
    """Train on the other runs, and score these."""
    others = [run for run in range(len(data.parameters)) if run not in fold]
    return whole_runs(data, others, fold)


def whole_runs(data: Trajectories, train: list[int], test: list[int]) -> Split:
    frames = tuple(range(len(data.times)))
    return Split("fold", tuple(train), frames, tuple(test), frames if data.steady else frames[1:])


def _ranks(data: Trajectories) -> np.ndarray:
    """Number the runs by their parameters. Close runs share a number."""
    scaling = ParameterScaling.of(data)
    runs = np.arange(len(data.parameters))
    if data.free_starts or not scaling.varying.size:
        return runs
    places = clusters(scaling)
    return runs if data.inputs and places.max() + 1 < FEWEST_CLUSTERS else places
