"""Whether a prediction lies beyond the training parameters, times or points."""

from functools import lru_cache

import numpy as np

from problems.domain import Domain
from problems.trajectories import Trajectories


def outside_training(
    frames: Trajectories, known_times: np.ndarray, mu: np.ndarray, times: np.ndarray, where: Domain
) -> list[str]:
    """The warnings on runs at parameters (b, p), of a model with these first frames and times."""
    domain, messages = frames.domain, {}
    # A mesh reaches beyond the centres of its cells.
    reach = np.vstack([domain.points, domain.cells.nodes]) if domain.cells else domain.points
    for things, names, asked, known in (
        ("designs", frames.parameter_names, mu, frames.parameters),
        ("points", where.axes, where.points, reach),
        ("times", ("time",), times[:, None], known_times[:, None]),
    ):
        for column, name in enumerate(names):
            is_periodic = name in (*frames.parameter_periods, *domain.periodic)
            message = _out_of_range(name, asked[:, column], known[:, column], things)
            if message and not is_periodic:
                messages[name] = message
    if not (domain.same_points(where) or messages.keys() & set(domain.axes)):
        messages[""] = _off_the_mesh(domain, where)
    return list(filter(None, messages.values()))


def _out_of_range(name: str, asked: np.ndarray, known: np.ndarray, things: str) -> str:
    """A warning, or nothing."""
    low, high = known.min(), known.max()
    excess = np.maximum(low - asked, asked - high)
    if not (count := np.count_nonzero(excess > 1e-6 * ((high - low) or abs(high)))):
        return ""
    worst = f"{name} = {asked[excess.argmax()]:g}"
    others = f"; in all, {count:,} of the {len(asked):,} {things} are" * int(count > 1)
    return f"{worst} is outside the training range [{low:g}, {high:g}]{others}"


@lru_cache(maxsize=1)  # an optimiser asks for the same probes again and again
def _off_the_mesh(domain: Domain, where: Domain) -> str:
    """A warning, or nothing."""
    points = where.points
    stray = points[domain.off_the_mesh(points)]
    if not len(stray):
        return ""
    first = ", ".join(f"{axis} = {x:g}" for axis, x in zip(domain.axes, stray[0], strict=True))
    others = f"; in all, {len(stray):,} of the {len(points):,} points are" * (len(stray) > 1)
    return f"{first} is outside the training mesh: in a hole, or beyond its boundary{others}"
