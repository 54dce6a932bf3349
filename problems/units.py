"""Units as people write them, and numbers brought to the unit of a dataset."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from problems.errors import InputError

_EXPONENT = re.compile(r"(?<=[A-GI-Za-z])(-?\d)")  # m2 and s-1, but not mmH2O
_DEGREES = re.compile(r"(?i)\bdeg(?:rees?)?[ _.]?([cf])\b")
_PREFIX_STEP = 1000


def tidy(unit: str) -> str:
    """A unit without its brackets. A pure number has the unit 1."""
    bare = re.sub(r"^\[(.*)\]$|^\(([^()]*|.*\(.*\))\)$", r"\1\2", unit.strip()).strip()
    return "1" if bare == "-" else bare


def is_unit(text: str) -> bool:
    """Whether this is a unit that can be converted."""
    return bool(tidy(text)) and _parse(tidy(text)) is not None


def is_duration(unit: str) -> bool:
    """Whether this is a unit of time."""
    return is_unit(unit) and _root(_parse(unit)) == _root(_parse("s"))


def seconds_in(unit: str) -> float | None:
    """How many seconds a unit of time has; None for any other text."""
    return float(_convert(np.ones(1), _parse(unit), _parse("s"))[0]) if is_duration(unit) else None


def is_same(one: str, other: str) -> bool:
    """Whether two units differ in their spelling at most."""
    return one == other or (is_unit(one) and is_unit(other) and _parse(one) == _parse(other))


def in_one_unit(
    name: str, values: Sequence[float], units: Sequence[str]
) -> tuple[tuple[float, ...], str]:
    """Numbers that each have a unit, in the finest of these. Refuse units that do not convert."""
    stated = list(dict.fromkeys(units))
    if all(is_same(unit, stated[0]) for unit in stated):
        return tuple(values), stated[0]
    parsed = [_parse(unit) if unit else None for unit in stated]
    is_alike = all(own is not None for own in parsed) and len(set(map(_root, parsed))) == 1
    # 20 degC may be a temperature or a difference of two.
    if not is_alike or any(_convert(np.zeros(1), own, parsed[0]).any() for own in parsed):
        raise InputError(
            f"{name} comes in the units {', '.join(unit or '(none)' for unit in stated)}, "
            "which cannot be converted safely; write it in one unit"
        )
    finest = min(stated, key=lambda unit: _convert(np.ones(1), _parse(unit), parsed[0])[0])
    converted, own_units = np.array(values, float), np.array(units)
    for unit, source in zip(stated, parsed, strict=True):
        converted[own_units == unit] = _convert(
            converted[own_units == unit], source, _parse(finest)
        )
    return tuple(converted.tolist()), finest


def in_unit(
    values: np.ndarray, given: str | None, wanted: str | None, known: np.ndarray
) -> np.ndarray:
    """Numbers in a dataset's unit. Refuse those that may be read in two ways.

    Args:
        values: The numbers.
        given: Their unit. If they have none, they are in the dataset's.
        wanted: The dataset's unit, if it states one.
        known: The dataset's own values, by which a reading is judged.
    """
    if not given or given == (wanted or "1"):
        return values
    if not wanted:
        _check_as_written(values, given, known)
        return values
    source, target = _parse(given), _parse(wanted)
    # Pint takes a radian for 1, and so would turn 60 rpm into 6.28 Hz. Root units keep it.
    if source is None or target is None or _root(source) != _root(target):
        if given == wanted.upper():  # in a header of capitals; but MW is not mW
            return values
        raise InputError(f"is in {given}, which cannot be converted to the dataset's {wanted}")
    converted = _convert(values, source, target)
    as_difference = converted - _convert(np.zeros(1), source, target)
    if _is_plausible(as_difference, known) and not _is_plausible(converted, known):
        raise InputError(
            f"is in {given}, and may be a temperature or a difference of two; write it in {wanted}"
        )
    return converted


def _check_as_written(values: np.ndarray, given: str, known: np.ndarray) -> None:
    """Where a dataset states no unit, numbers must suit it as they stand, and in no finer unit."""
    if not known.any():
        return
    is_round_off = np.abs(values).max() < 1e-9 * np.abs(known).max()
    others = [] if is_round_off else [_PREFIX_STEP * values]
    if (source := _parse(given)) is not None:
        in_si = _convert(values, source, _registry().get_base_units(source)[1])
        others += [in_si] if np.abs(in_si).max() > 2 * np.abs(values).max() else []
    if not _is_plausible(values, known) or any(_is_within(each, known).all() for each in others):
        raise InputError(
            f"is in {given}, but the dataset states no unit, and its values from {known.min():g} "
            f"to {known.max():g} may be in another; write the numbers in the dataset's unit and "
            "without naming it, or import the runs with their units"
        )


def _is_plausible(values: np.ndarray, known: np.ndarray) -> bool:
    """Whether most values lie in or near the known range: within half of it, and of its ends."""
    low, high = known.min(), known.max()
    margin = (high - low or abs(high)) / 2
    lowest = max(low - margin, low / 2) if low > 0 else low - margin
    highest = min(high + margin, high / 2) if high < 0 else high + margin
    return bool(_is_within(values, np.array([lowest, highest])).mean() >= 0.5)


def _is_within(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (known.min() <= values) & (values <= known.max())


def _convert(values: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """Without the round-off that would put the end of a range outside it."""
    converted = _registry().Quantity(values, source).m_as(target)
    return np.char.mod("%.14g", converted).astype(float)


def _root(unit: Any) -> Any:
    return _registry().get_root_units(unit)[1]


@cache
def _parse(unit: str) -> Any:
    spelled = _DEGREES.sub(lambda match: f"deg{match[1].upper()}", unit)
    try:
        return _registry().parse_units(_EXPONENT.sub(r"**\1 ", spelled))
    except Exception:  # Pint meets other text with errors of every kind
        return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
