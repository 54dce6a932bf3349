"""The readings to offer for an array with axes of unknown meaning."""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from problems.readers.inference.axes import UNIT, UNKNOWN, Axes, Roles
from problems.readers.readings import Reading

_MOST_FIELDS = 9
# The orders in which people store runs, times, fields and axes of space, by their first letters.
_USUAL = re.compile(r"s?t?(f?x{0,3}|x{1,3}f)|x{1,3}f?t?s?|fx{0,3}t|fst|ts")


def ways_to_read(axes: Axes, name: str, partial: list[Roles]) -> list[Reading]:
    """Each way to fill the gaps in an array's roles, or else to unfold an axis of stacked ones."""
    array = axes.source.arrays[name]
    swept = [own for own in array.dims if own in axes.source.arrays]
    swept = [own for own in swept if own not in axes.coordinates.used]
    ways = [Reading("the other axes are parameters", {"parameters": swept})] * bool(swept)
    for roles in partial:
        labels = array.dims or (None,) * len(roles)
        gaps = zip(roles, array.shape, labels, strict=True)
        for choice in product(*(list(_choices(axes, roles, *gap)) for gap in gaps)):
            letters, (filled, vectors) = iter("xyzuvwab"), zip(*choice, strict=True)
            order = "".join(role[0] for role in filled if role != UNIT)
            is_new = not (axes.coordinates.lines or axes.coordinates.points)
            if is_new and not _USUAL.fullmatch(order):
                continue
            pairs = zip(filled, vectors, roles, strict=True)
            words = [
                (vector or next(letters)) if role == "x" and known == UNKNOWN else role
                for role, vector, known in pairs
            ]
            options: dict[str, Any] = {"axes": words}
            options |= {role: vector for role, vector in choice if role == "time" and vector}
            if "time" not in words and "sample" in words:
                options["steady"] = True
            ways.append(Reading(f"they are {', '.join(words)}", options))
    return ways or list(_stacked(axes, name))


def _choices(
    axes: Axes, roles: Roles, role: str, length: int, label: str | None
) -> Iterator[tuple[str, str]]:
    """What an axis may be, each with the vector that would give its values, if any."""
    if role != UNKNOWN:
        yield role, ""
        return
    arrays = axes.source.arrays
    unused = [
        name for name in arrays if name not in axes.coordinates.used and arrays[name].is_vector
    ]
    vectors = [label] if label in unused else [own for own in unused if arrays[own].size == length]
    if "time" not in roles and not axes.options.steady:
        yield from (("time", vector or "") for vector in vectors or [""])
    yield from (("x", vector or "") for vector in vectors)
    if not (vectors or axes.coordinates.lines or axes.coordinates.points):
        yield "x", ""
    yield "sample", ""
    if length <= _MOST_FIELDS:
        yield "field", ""


def _stacked(axes: Axes, name: str) -> Iterator[Reading]:
    """The two orders, if the array seems to have several axes flattened into one."""
    shape, lines = axes.source.arrays[name].long_shape, axes.coordinates.lines
    grid = [axis for axis, line in lines.items() if line.size > 1 and line.is_vector]
    spaces = [grid] * bool(grid) + [["point"]] * bool(
        axes.coordinates.point_shape and len(grid) != 1
    )
    lengths = [size for size in shape if size != axes.size("time")]
    for space in spaces if len(lengths) == 1 else ():
        points = math.prod(axes.size(role) or 1 for role in space)
        factors = ["field", *space] if lengths[0] > points else space
        for order in (
            (factors, factors[::-1]) if len(factors) > 1 and not lengths[0] % points else ()
        ):
            words = [":".join(order) if size == lengths[0] else "time" for size in shape]
            yield Reading(f"it stacks {' and '.join(order)}, slowest first", {"axes": words})
