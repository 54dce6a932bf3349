"""Named parts of a domain: its materials, its boundaries and its sets of nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from problems.errors import InputError

KINDS = ("part", "boundary", "nodes")


@dataclass(frozen=True, eq=False)
class Region:
    """Some of a Domain's points, with what they weigh in a mean or an integral over them.

    Attributes:
        points: The indices of the points (m,).
        weights: A number for each (m,). In a `part` it is the share of the point's own weight
            that lies in the part, and on a `boundary` the area or length that the point stands
            for. Bare `nodes` have no size, so they have a mean but no integral.
        kind: `part`, `boundary` or `nodes`.
    """

    points: np.ndarray
    weights: np.ndarray
    kind: Literal["part", "boundary", "nodes"] = "part"

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"a region's kind is {self.kind!r}; expected {' or '.join(KINDS)}")
        points, weights = self.points, self.weights
        if points.dtype.kind not in "iu" or not points.shape == weights.shape == (points.size,):
            raise InputError("a region needs a list of indices of points, and a weight for each")
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise InputError("a region's weights must be finite, not negative, and not all zero")


def among(regions: Mapping[str, Region], kept: np.ndarray) -> dict[str, Region]:
    """The regions of a domain that has only the points `kept`, in that order."""
    found, order = {}, np.argsort(kept)
    for name, region in regions.items():
        places = order[np.searchsorted(kept, region.points, sorter=order) % len(kept)]
        stays = kept[places] == region.points
        if region.weights[stays].any():
            found[name] = replace(region, points=places[stays], weights=region.weights[stays])
    return found
