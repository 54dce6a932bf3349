"""What can be measured of a model's error without fitting it again.

Each field of the runs gets a Gaussian process, which is a second opinion: the model errs by about
its distance from that, and by what the process itself errs.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from methods.contract import PredictionError
from methods.estimation.kriging import Kriging
from methods.estimation.misses import Ruler
from methods.field_scaling import FieldScales
from methods.linear.holdout import spread
from methods.linear.svd import run_products
from methods.scaling import ParameterScaling
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

Folds = list[list[int]]

FEWEST_PLACES, MOST_PLACES = 32, 128  # at which the model is compared with the second opinion
PLACES_PER_RUN = 4
AT_ONCE = 2**24  # values of whole runs
EASIER = 1.5  # how many times better known than a typical place a left-out run may be
RUNS_BETWEEN = 3  # on which the error between two frames is measured
STENCIL = 6  # frames, from which the solution between two of them is interpolated


@dataclass(frozen=True, eq=False)
class Survey:
    """Misses are (..., frames, fields, measures), in the fields' own units.

    Attributes:
        krigings: The Gaussian process of each field.
        folds: The folds of cross-validation.
        hard_folds: For each field, folds whose runs are as hard to predict as a typical place.
        places: Parameters (a, p) throughout the runs' range.
        own: The model's misses of the m runs, which it saw.
        left_out: The second opinion's misses of each run, without its fold.
        hard_left_out: The same, without its hard fold.
        disagreement: The model's misses of the second opinion, at each place.
        sizes: The second opinion's misses of zero there.
        between: The model's misses halfway between each two frames; NaN if there are only two.
        scales: The size of each field's variation.
        spreads: Each field's root mean square about the mean run.
        rounding: The relative precision of the data.
        in_space: The fields that a relative error is over.
    """

    krigings: list[Kriging]
    folds: Folds
    hard_folds: list[Folds]
    places: np.ndarray
    own: np.ndarray
    left_out: np.ndarray
    hard_left_out: np.ndarray
    disagreement: np.ndarray
    sizes: np.ndarray
    between: np.ndarray
    scales: np.ndarray
    spreads: np.ndarray
    rounding: float
    in_space: slice

    @classmethod
    def of(
        cls,
        run_at: Callable[[np.ndarray, np.ndarray | None], Trajectories],
        data: Trajectories,
        folds: Folds,
        ruler: Ruler,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> Self:
        """Measure a model that was fitted on all of `data`, and predicts `run_at(mu, times)`.

        Raises:
            PredictionError: If it cannot predict its own runs.
        """
        scaling, scales, runs = ParameterScaling.of(data), FieldScales.of(data), len(data.values)
        places = scaling.fill(int(np.clip(PLACES_PER_RUN * runs, FEWEST_PLACES, MOST_PLACES)))
        krigings, spreads = zip(*_krigings(data, scaling, scales), strict=True)
        hard_folds = [_hard_folds(each, folds, places) for each in krigings]

        def predict(mu: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                return run_at(mu, times).values[0]

        def left_out(folds: Sequence[Folds]) -> np.ndarray:
            weights = [each.left_out(own)[0] for each, own in zip(krigings, folds, strict=True)]
            return of_runs(_combined(data, np.array(weights)))

        def of_runs(answers: Iterable[np.ndarray]) -> np.ndarray:
            pairs = enumerate(zip(answers, data.parameters, strict=True))
            return np.array([ruler.misses(data.values[run], *each) for run, each in pairs])

        own = of_runs(map(predict, data.parameters))
        usual = left_out([folds] * len(krigings))
        hard = usual if all(each == folds for each in hard_folds) else left_out(hard_folds)
        disagreement, sizes = list[np.ndarray](), list[np.ndarray]()
        opinions = _combined(data, np.array([each.weights(places) for each in krigings]))
        for mu, opinion in zip(places, opinions, strict=True):
            try:
                answer = predict(mu)
            except PredictionError:  # which is as bad as knowing only each field's mean
                answer = np.broadcast_to(scales.mean, opinion.shape)
            disagreement.append(ruler.misses(opinion, answer, mu))
            sizes.append(ruler.sizes(opinion, mu))
            progress(len(sizes), len(places))
        between = np.max(
            [between_frames(data, run, predict, ruler) for run in spread(runs, RUNS_BETWEEN)],
            axis=0,
        )
        misses = (own, usual, hard, np.array(disagreement), np.array(sizes), between)
        rounding = float(np.finfo(data.values.dtype).eps)
        of_fields = (scales.scale, np.array(spreads), rounding, data.in_space)
        return cls([*krigings], folds, hard_folds, places, *misses, *of_fields)


def _krigings(
    data: Trajectories, scaling: ParameterScaling, scales: FieldScales
) -> Iterator[tuple[Kriging, float]]:
    """Each field's Gaussian process, and its root mean square about the mean run."""
    for alone in np.diag(scales.scale):
        products = run_products(data, replace(scales, scale=alone)) / len(data.times)
        variance = max(products.diagonal().mean() - products.mean(), 0)
        yield Kriging.fit(scaling, products), float(alone.max() * np.sqrt(variance))


def _hard_folds(kriging: Kriging, folds: Folds, places: np.ndarray) -> Folds:
    """These folds; or larger ones, if the runs of other folds give theirs away.

    On a grid, a run is given away by its neighbours along a parameter that the field barely bends
    in. A place between the grid's lines has no such neighbours.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    if not kriging.lengths.size:
        return folds
    typical = np.median(kriging.deviation(places))
    tree = linkage(kriging.place(kriging.scaling.runs), "complete")
    for width in tree[-1, 2] * np.geomspace(1 / 256, 1 / 1.5, 12):
        if EASIER * np.median(kriging.left_out(folds)[1]) >= typical:
            break
        if 1 < (labels := fcluster(tree, width, "distance")).max() <= len(folds):
            folds = sorted(np.flatnonzero(labels == each).tolist() for each in np.unique(labels))
    return folds


def _combined(data: Trajectories, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Weighted means (k, n, c) of the runs, from weights (c, b, m) for each field."""
    runs, frames, points, fields = data.values.shape
    origin = np.asarray(data.values[0, 0][0], float)  # so that no digits are lost to an offset
    for batch in slices(weights.shape[1], frames * points * fields, AT_ONCE):
        sums = np.zeros((fields, batch.stop - batch.start, frames * points))
        for part in slices(runs, frames * points * fields, AT_ONCE):
            values = np.asarray(data.values[part]).reshape(part.stop - part.start, -1, fields)
            for field in range(fields):
                sums[field] += weights[field, batch, part] @ (values[..., field] - origin[field])
        sums += origin[:, None, None]
        yield from np.moveaxis(sums, 0, -1).reshape(-1, frames, points, fields)


def between_frames(
    data: Trajectories, run: int, predict: Callable[..., np.ndarray], ruler: Ruler
) -> np.ndarray:
    """The model's misses (k - 1, c, measures) of a polynomial through the nearest frames.

    To them is added how much that polynomial changes with two frames fewer.
    """
    times, truth, mu = data.times, data.values[run], data.parameters[run]
    if len(times) < 3:
        return np.full_like(ruler.misses(truth, truth, mu)[1:], np.nan)
    answer = predict(mu, (times[1:] + times[:-1]) / 2)
    width = min(STENCIL, len(times))
    fine, coarse = (_halfway(times, truth, each) for each in (width, max(width - 2, 2)))
    return np.hypot(ruler.misses(fine, answer, mu), ruler.misses(fine, coarse, mu))


def _halfway(times: np.ndarray, frames: np.ndarray, width: int) -> np.ndarray:
    """Frames (k - 1, n, c) halfway between these, each interpolated from the `width` nearest."""
    from scipy.interpolate import barycentric_interpolate

    halfway = np.empty(frames[1:].shape)
    for index in range(len(halfway)):
        first = int(np.clip(index + 1 - width // 2, 0, len(times) - width))
        near, middle = slice(first, first + width), times[index : index + 2].mean()
        halfway[index] = barycentric_interpolate(times[near], frames[near].astype(float), middle)
    return halfway
