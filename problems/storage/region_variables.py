"""Named regions in a dataset file: a group that lists their points and weights in turn."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from problems.regions import Region

GROUP = "rombench_regions"


def write(file: Any, regions: Mapping[str, Region]) -> None:
    """Add them to an open h5netcdf file."""
    group, each = file.create_group(GROUP), regions.values()
    listed = [(name, own.kind, len(own.points)) for name, own in regions.items()]
    group.attrs["regions"] = json.dumps(listed)
    group.dimensions["member"] = sum(len(own.points) for own in each)
    for name in ("points", "weights"):
        values = np.concatenate([getattr(own, name) for own in each])
        group.create_variable(name, ("member",), data=values, fletcher32=True)


def read(file: Any) -> dict[str, Region]:
    """Return those of an open h5netcdf file, which may have none."""
    if GROUP not in file.groups:
        return {}
    group = file[GROUP]
    names, kinds, counts = zip(*json.loads(group.attrs["regions"]), strict=True)
    ends = np.cumsum(counts)[:-1]
    points, weights = (np.split(group[name][...], ends) for name in ("points", "weights"))
    return dict(zip(names, map(Region, points, weights, kinds), strict=True))
