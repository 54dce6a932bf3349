"""Whether values lie beyond a known range, and points beyond a domain."""

from functools import lru_cache

import numpy as np

from problems.domain import Domain
from problems.errors import InputError

ROUNDING = 1e-6  # of a value: what float32, or printing with seven digits, may change it by
NEAR = 0.05  # of the domain's size: never far, however thin the cells of a boundary layer are
MOST_SLACK = 1e-3  # of a range, where that is less


def beyond(asked: np.ndarray, known: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of the known ones; 0 within it, or by rounding."""
    low, high = known.min(), known.max()
    excess = np.maximum(low - asked, asked - high)
    slack = min(ROUNDING * max(-low, high), MOST_SLACK * (high - low) or np.inf)
    return np.where(excess > slack, excess, 0.0)


@lru_cache(maxsize=1)  # an optimiser asks for the same probes again and again
def outside_the_domain(domain: Domain, where: Domain) -> str:
    """Refuse points far outside the domain; return a warning on those just outside, or nothing."""
    # A mesh reaches beyond the centres of its cells.
    reach = np.vstack([domain.points, domain.cells.nodes]) if domain.cells else domain.points
    points, outside = where.points, domain.off_the_mesh(where.points)
    region = "mesh: in a hole, or beyond its boundary"
    for axis, asked, known in zip(domain.axes, points.T, reach.T, strict=True):
        if axis not in domain.periodic and (excess := beyond(asked, known)).any():
            outside |= excess > 0
            region = f"range of {axis}, [{known.min():g}, {known.max():g}]"
    if not outside.any():
        return ""
    far = _is_far(domain, reach, points[outside])
    stray = points[outside][far] if far.any() else points[outside]
    first = ", ".join(f"{axis} = {x:g}" for axis, x in zip(domain.axes, stray[0], strict=True))
    others = f"; in all, {len(stray):,} of the {len(points):,} points are" * (len(stray) > 1)
    message = f"{first} is outside the training {region}{others}"
    if far.any():
        raise InputError(
            f"{message}. The model has no values there; check the points and their unit"
        )
    return message


def _is_far(domain: Domain, known: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point is farther from the nearest known one than that is from its neighbours."""
    from scipy.spatial import KDTree

    known, points = ((each - domain.origin) / domain.extent for each in (known, points))
    tree = KDTree(known := np.unique(known, axis=0))
    distances, nearest = tree.query(np.where(np.array(domain.periods, bool), points % 1, points))
    neighbours = min(2 ** known.shape[1], len(known))
    return distances > np.maximum(tree.query(known[nearest], k=[neighbours])[0][:, 0], NEAR)
