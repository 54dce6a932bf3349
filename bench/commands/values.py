"""Numbers as people type them on a command line."""

import numpy as np

from problems.errors import InputError

MAX_TIMES = 10**7


def parse_parameters(text: str) -> list[float] | dict[str, float]:
    """Parse `0.5`, `0.5,2` or `speed=0.5,width=2`."""
    items = [item.rpartition("=") for item in text.split(",")]
    names = [name.strip() for name, _, _ in items]
    values = [_number(value, text) for _, _, value in items]
    if not any(names):
        return values
    if not all(names) or len(set(names)) < len(names):
        raise InputError(f"in {text!r}, name each parameter once, or name none of them")
    return dict(zip(names, values, strict=True))


def parse_times(text: str) -> np.ndarray:
    """Parse `0,0.5,1`, or `start:stop:count` with both ends included."""
    if ":" not in text:
        return np.array([_number(item, text) for item in text.split(",")])
    parts = [_number(item, text) for item in text.split(":")]
    if len(parts) != 3 or not parts[2].is_integer() or not 2 <= parts[2] <= MAX_TIMES:
        raise InputError(
            f"write a range of times as start:stop:count, "
            f"with a count from 2 to {MAX_TIMES:,}; got {text!r}"
        )
    return np.linspace(parts[0], parts[1], int(parts[2]))


def _number(item: str, whole: str) -> float:
    try:
        return float(item)
    except ValueError:
        place = f" in {whole!r}" if item != whole else ""
        raise InputError(
            f"{item!r}{place} is not a number; "
            "write decimals with a point, and separate with commas"
        ) from None
