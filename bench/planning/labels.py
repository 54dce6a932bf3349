"""The names of rows. Specs that differ only in the order of their options have the same one."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from bench.planning.specs import split_spec

Order = tuple[str, tuple[tuple[str, float, str], ...]]


def make_label(name: str, options: dict[str, str]) -> str:
    text = ",".join(f"{key}={value}" for key, value in sorted(options.items()))
    return f"{name}:{text}" if text else name


def spell_options(options: Mapping[str, object]) -> str:
    """Return options as a spec has them."""
    words = {True: "true", False: "false", None: "none"}
    return ",".join(
        f"{key}={words[value] if isinstance(value, bool | None) else value}"
        for key, value in options.items()
    )


def read_label(label: str) -> tuple[str, dict[str, str]]:
    """Return the method's name, and the text of each option that the label sets."""
    name, text = split_spec(label) if ".py:" in label else label.partition(":")[::2]
    options: dict[str, str] = {}
    key = ""
    for item in filter(str.strip, text.split(",")):
        if "=" in item:
            key, _, value = item.partition("=")
            key = key.strip().replace("-", "_")
            options[key] = value.strip()
        elif key:  # a value from Python, such as a tuple
            options[key] += f",{item}"
    return name, options


@lru_cache(maxsize=4096)
def tidy_label(label: str) -> str:
    """With its options in alphabetical order."""
    name, options = read_label(label)
    return make_label(name, options) if options else label


@lru_cache(maxsize=4096)
def label_order(label: str) -> Order:
    """What labels are sorted by. Numbers count as numbers, however they are written."""
    name, options = read_label(label)
    values = tuple((key, *value_order(value)) for key, value in sorted(options.items()))
    return (name if options else label), values


def value_order(text: str) -> tuple[float, str]:
    """Return a sort key that puts numbers first, by their size, and then words."""
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number, ""
    return math.inf, text.lower()
