"""The units that files state for the axes and fields of their runs."""

from collections.abc import Iterable

from problems import names
from problems.errors import InputError
from problems.readers.inference.pieces import Piece
from problems.readers.inference.runs import Runs
from problems.units import is_same


def find_units(runs: Runs) -> dict[str, str]:
    """By the names in the dataset. Refuse files that state different units for one thing."""
    pieces = [piece for run in runs.each for piece in run.pieces]
    units = dict(runs.units)
    arrays = {role: name for name, role in runs.first.layout.coordinates.used.items()}
    for axis in runs.space.domain.axes:
        units[axis] = _shared(arrays.get(axis) or arrays.get("point", axis), pieces)
    for name, array in zip(runs.contents.field_names, runs.contents.arrays, strict=True):
        units[name] = _shared(array, pieces)
    return {name: unit for name, unit in units.items() if unit}


def _shared(name: str, pieces: Iterable[Piece]) -> str:
    """The one unit of an array or a number, if any file states it."""
    found: dict[str, Piece] = {}
    for piece in pieces:
        source = piece.layout.source
        held = map(names.clean, (*source.arrays, *source.scalars) if source.units else ())
        for own in names.matching(names.clean(name), held):
            if own in source.units:
                found.setdefault(source.units[own], piece)
    first = next(iter(found), "")
    for unit, piece in found.items():
        if not is_same(unit, first):
            raise InputError(
                f"{piece}: has {names.clean(name)} in {unit}, but {found[first]} has it in "
                f"{first}; save all runs in the same units"
            )
    return first
