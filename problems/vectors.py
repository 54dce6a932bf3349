"""Which fields are the components of one vector, as their names tell."""

import re
from collections import defaultdict
from collections.abc import Sequence

from problems.motion import DISPLACEMENT
from problems.names import plain

# The index of the field behind each component; None for a component that is zero.
Components = list[int | None]

_NUMBERED = re.compile(r"(.+)_(\d)")
_LETTERED = re.compile(r"(.+?)[_.-]?((?<!x|y|z)[xyz]|(?<!X|Y|Z)[XYZ])")  # but not a tensor's s_xy


def directions(axes: Sequence[str]) -> list[int]:
    """Where each axis points among x, y and z: as it is called, or else in their order."""
    letters = [plain(axis) for axis in axes]
    if len(set(letters) & {"x", "y", "z"}) == len(axes):
        return ["xyz".index(letter) for letter in letters]
    return list(range(len(axes)))


def arrays(fields: Sequence[str], axes: Sequence[str]) -> dict[str, Components]:
    """The arrays to show. A vector always has three components.

    An import splits an array `U` into `U_0`, `U_1`, ..., and these become `U` again. Fields that
    had names of their own, such as `ux` and `uy`, stay, and their vector is added.
    """
    joined = _numbered(fields, directions(axes))
    parts = {index for components in joined.values() for index in components}
    scalars: dict[str, Components] = {
        name: [index] for index, name in enumerate(fields) if index not in parts
    }
    added = {**_lettered(fields), **_velocity(fields, directions(axes))}
    return scalars | joined | {name: added[name] for name in added if name not in joined}


def displacement(fields: Sequence[str], axes: Sequence[str]) -> Components:
    """That of a mesh that `moves`. A flat one may also move out of its plane."""
    places = {"x": 0, "y": 1, "z": 2} | dict(zip(axes, directions(axes), strict=True))
    named = {place: f"{DISPLACEMENT}_{axis}" for axis, place in places.items()}
    return _vector({place: fields.index(name) for place, name in named.items() if name in fields})


def _numbered(fields: Sequence[str], places: list[int]) -> dict[str, Components]:
    found: dict[str, Components] = {}
    for stem, parts in _groups(fields, _NUMBERED).items():
        if sorted(parts) == [str(number) for number in range(len(parts))]:
            indices = [parts[number] for number in sorted(parts)]
            is_along_axes = len(indices) == len(places) == 2
            by_place = dict(zip(places if is_along_axes else range(9), indices, strict=False))
            found[stem] = _vector(by_place) if len(indices) <= 3 else [*indices]
    return found


def _lettered(fields: Sequence[str]) -> dict[str, Components]:
    return {
        stem if stem not in fields else f"{stem}_vector": _vector(
            {"xyz".index(letter.lower()): index for letter, index in parts.items()}
        )
        for stem, parts in _groups(fields, _LETTERED, may_shadow=True).items()
    }


def _velocity(fields: Sequence[str], places: list[int]) -> dict[str, Components]:
    """`u_v` from `u` and `v`: a name that claims no more than it knows."""
    for letters in ("uvw", "UVW", "uv", "UV"):
        name, along = "_".join(letters), places if len(letters) == len(places) else range(3)
        if 1 < len(places) <= len(letters) and set(letters) <= set(fields) and name not in fields:
            return {name: _vector(dict(zip(along, map(fields.index, letters), strict=False)))}
    return {}


def _groups(
    fields: Sequence[str], form: re.Pattern[str], may_shadow: bool = False
) -> dict[str, dict[str, int]]:
    """For each stem that several fields share, their endings and indices."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(fields):
        if (match := form.fullmatch(name)) and (may_shadow or match[1] not in fields):
            groups[match[1]][match[2]] = index
    return {stem: parts for stem, parts in groups.items() if len(parts) > 1}


def _vector(by_place: dict[int, int]) -> Components:
    return [by_place.get(place) for place in range(3)]
