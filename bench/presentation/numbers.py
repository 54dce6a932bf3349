"""Numbers as tables print them. One that is missing is a dash."""

from collections.abc import Callable
from typing import Any


def optional(show: Callable[[Any], str]) -> Callable[[Any], str]:
    return lambda value: "-" if value is None else show(value)


@optional
def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


@optional
def count(value: float) -> str:
    return f"{round(value):,}"


@optional
def decimal(value: float) -> str:
    return f"{value:.3g}"


@optional
def ratio(value: float) -> str:
    """Print two or three significant digits: timings hold no more."""
    if value < 9.95:
        return f"{value:.2g}".replace("e-0", "e-")
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}"


@optional
def factor(value: float) -> str:
    """Print a ratio of errors, with the digits that tell it from 1."""
    if value >= 1e6:
        return scientific(value)
    return f"{value:.2f}" if 0.1 <= value < 9.995 else ratio(value)


@optional
def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:  # anything more would print as 1,000 of the next unit
            return f"{ratio(seconds / size)} {unit}"
    return f"{ratio(seconds / 1e-6)} us"


@optional
def memory(size: float) -> str:
    return f"{size / 1e9:.2f} GB"
