"""Runs that nearly repeat another, and an order of the runs that does not depend on the file's."""

import numpy as np

from methods.field_scaling import FieldScales
from methods.linear.svd import run_products
from methods.scaling import ParameterScaling
from problems.trajectories import Trajectories

WIDEST = 0.01  # the diameter of a group of twins, with each parameter's range as 1
ISOLATION = 10  # times its diameter, that a group of twins lies from every other run
VALUE_WEIGHT = 0.25  # the distance that the largest difference between two solutions adds
CELLS = 40  # in a parameter's range; values in one cell count as equal when runs are ordered


def distinct_runs(data: Trajectories, products: np.ndarray | None = None) -> np.ndarray:
    """The indices of one run from each group of twins, in the order of their parameters.

    Twins are far closer to each other than to any other run, in their parameters and in their
    solutions. Their difference is mostly the solver's noise, which a curve through both magnifies.
    Close runs on either side of a jump are no twins.

    Args:
        data: The runs.
        products: Their inner products (m, m), if these are at hand.
    """
    order = _ordered(data)
    places = _places(ParameterScaling.of(data))[order]
    distances = _distances(places)
    if data.free_starts or _twins(distances):
        from scipy.spatial.distance import squareform

        products = run_products(data) if products is None else products
        squares = products.diagonal()[:, None] + products.diagonal() - 2 * products
        apart = np.sqrt(squareform(squares[np.ix_(order, order)], checks=False).clip(min=0))
        apart /= apart.max(initial=0) or 1.0
        distances = np.hypot(distances, apart * (1 if data.free_starts else VALUE_WEIGHT))
    return np.delete(order, _repeats(places, distances))


def distinct_parameters(scaling: ParameterScaling) -> np.ndarray:
    """Return the distinct runs by their parameters alone, where the solutions are not known."""
    order = by_parameters(scaling)
    places = _places(scaling)[order]
    return np.delete(order, _repeats(places, _distances(places)))


def without_twins(data: Trajectories, ordered: bool = True) -> Trajectories:
    """The `distinct_runs` themselves, which are copied only if they differ from the data.

    Args:
        data: The runs.
        ordered: Whether the runs must be in the order of their parameters.
    """
    runs = distinct_runs(data).tolist()
    runs = runs if ordered else sorted(runs)
    return data if runs == list(range(len(data.parameters))) else data.select(runs)


def by_parameters(scaling: ParameterScaling, ties: np.ndarray | None = None) -> np.ndarray:
    """The order of the runs. Among those with equal parameters, the numbers `ties` (m,) decide."""
    ties = np.zeros(len(scaling.runs)) if ties is None else ties
    return np.lexsort([ties, *scaling.runs.T[::-1], *cells(scaling).T[::-1]])


def cells(scaling: ParameterScaling) -> np.ndarray:
    """The varying parameters as whole numbers, so that a twin sorts like the run it repeats."""
    unit = scaling.with_logarithms().unit(scaling.runs)
    return np.floor(CELLS * unit + np.sqrt(0.2))  # no grid has a value on the edge of a cell


def _ordered(data: Trajectories) -> np.ndarray:
    """Order the runs by their parameters, and equal ones by a weighted sum of the first frame."""
    sums = np.zeros(len(data.parameters))
    if len(np.unique(data.parameters, axis=0)) < len(sums):
        first, domain = data.select(frames=[0]), data.domain
        scales, unit = FieldScales.of(first), (domain.points - domain.origin) / domain.extent
        weights = domain.weights * np.exp(unit @ np.sqrt(2 + np.arange(unit.shape[1])))
        sums[:] = [(weights @ scales.encode(run[0], float)).sum() for run in first.values]
    return by_parameters(ParameterScaling.of(data), sums)


def _places(scaling: ParameterScaling) -> np.ndarray:
    scaling = scaling.with_logarithms()
    return scaling.embed(scaling.unit(scaling.runs))


def _distances(places: np.ndarray) -> np.ndarray:
    """Return the distance between each two places, in SciPy's condensed form."""
    from scipy.spatial.distance import pdist

    return pdist(np.column_stack([places, np.zeros(len(places))]))  # which needs a column


def _repeats(places: np.ndarray, distances: np.ndarray) -> list[int]:
    """All twins but the outermost of each group, which keeps the range of the parameters."""
    reach = np.linalg.norm(places - places.mean(axis=0), axis=1)
    kept = [(group, group[int(reach[group].argmax())]) for group in _twins(distances)]
    return sorted({run for group, outermost in kept for run in group if run != outermost})


def _twins(distances: np.ndarray) -> list[list[int]]:
    """The groups that are narrow and isolated. One may lie within another."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if not (distances <= WIDEST).any():
        return []
    square = squareform(distances)
    groups: list[list[int]] = [[run] for run in range(len(square))]
    widths, found = [0.0] * len(square), []
    for *pair, gap, _ in linkage(distances, "single"):
        parts = [int(index) for index in pair]
        found += [groups[part] for part in parts if widths[part] <= min(WIDEST, gap / ISOLATION)]
        left, right = (groups[part] for part in parts)
        groups.append(sorted(left + right))
        widths.append(max(square[np.ix_(left, right)].max(), *(widths[part] for part in parts)))
    return [group for group in found if len(group) > 1]
