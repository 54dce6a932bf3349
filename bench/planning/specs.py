"""From `name:key=value,...` and a preset to a configured Method."""

import dataclasses
import itertools
import math
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from methods.contract import Method
from methods.options import options_of
from methods.registry import METHODS, WRAPPERS
from methods.wrappers.wrapper import Wrapper
from problems.errors import InputError
from problems.plugins import load_class

PRESETS = ("quick", "standard", "paper")
MAX_SWEEP = 1000  # rows from one spec


def make_method(spec: str, preset: str = "quick", problem: str | None = None) -> Method:
    """A method with its options set.

    An option comes from the spec, else from the preset's table for the problem, else from the
    preset's general table, else from the method's default.

    Args:
        spec: `name`, `name:key=value,...` or `path/to/file.py:Class`; or `tabulated:of=NAME,...`
            or `corrected:of=NAME,...`, with that method's options.
        preset: `quick`, `standard` or `paper`.
        problem: The name of the problem whose tuned settings apply, if any.

    Raises:
        InputError: If the method, the preset, an option or its value is unknown.
    """
    name, text = split_spec(spec)
    cls = method_class(spec)
    if len(specs := expand(spec)) > 1:
        for each in specs:  # a stray word is more likely a slip than a sweep
            _parse_options(cls, name, split_spec(each)[1])
        raise InputError(f"{spec} is a sweep of {len(specs)} methods; give each option one value")
    return _construct(
        cls, name, {**preset_options(cls, preset, problem), **_parse_options(cls, name, text)}
    )


def with_options(method: Method, changes: dict[str, Any]) -> Method:
    """Return the method with some options changed, and checked."""
    if not changes:
        return method
    changed = dataclasses.replace(method, **changes)
    Method.__post_init__(changed)
    return changed


def method_class(spec: str) -> type:
    """Return the class that a spec names. A wrapper's depends on its option `of`."""
    name, text = split_spec(spec)
    if name not in WRAPPERS:
        return METHODS.find(name, Method)
    items = (item.partition("=") for item in text.split(","))
    inner = next((value.strip() for key, _, value in items if key.strip() == "of"), "")
    if not inner or inner.partition(":")[0] in WRAPPERS:
        advice = "; tabulated corrects its method too" * bool(inner)
        raise InputError(f"{name} needs a method, as in {name}:of=pod-galerkin{advice}")
    try:
        if split_spec(inner)[1]:
            raise InputError(f"put a comma before the options, as in {name}:of=pod-rbf,rank=8")
        wrapper = load_class(WRAPPERS[name].target)
        assert issubclass(wrapper, Wrapper)
        return wrapper.around(METHODS.find(inner, Method), inner)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def expand(spec: str) -> list[str]:
    """A spec for each value of `key=2,4,8`; and for each combination, if several keys have many."""
    name, text = split_spec(spec)
    choices: list[list[str]] = []
    for item in filter(str.strip, text.split(",")):
        if "=" in item or not choices or "=" not in choices[-1][0]:
            choices.append([item])
        else:
            choices[-1].append(f"{choices[-1][0].partition('=')[0]}={item}")
    if (count := math.prod(map(len, choices))) > MAX_SWEEP:
        raise InputError(f"{name}: a sweep may have {MAX_SWEEP:,} rows, and this has {count:,}")
    if count == 1:
        return [spec]
    return [f"{name}:{','.join(items)}" for items in itertools.product(*choices)]


def describe_options(name: str) -> Iterator[str]:
    """Yield a line for each of a method's options: its default, its range, and where to tune it."""
    cls = load_class(WRAPPERS[name].target) if name in WRAPPERS else method_class(name)
    for key, option in options_of(cls).items():
        line, search = (
            f"{key}={str(getattr(cls, key, '')).lower()}: {option.allowed}",
            option.search,
        )
        span = f" from {search.low:g} to {search.high:g}" if search and search.high else ""
        yield line + (f"; worth tuning{span}" if search else "")


def stand_in(problem: str, preset: str) -> str:
    """The problem that a preset runs in place of one whose dataset takes long."""
    return _preset_tables().get((preset, "problems"), {}).get(problem, problem)


def split_spec(spec: str) -> tuple[str, str]:
    """The method's name or `file.py:Class`, and the text of its options."""
    name, _, options = spec.strip().partition(":")
    if name in WRAPPERS:  # whose options may name a file
        return name, options
    path, marker, rest = spec.strip().rpartition(".py:")
    name, _, options = rest.partition(":")
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyMethod")
    return path + marker + name, options


def _construct(cls: type, name: str, options: dict[str, Any]) -> Method:
    try:
        method = cls(**options)
        Method.__post_init__(method)  # which a plug-in's own may not call
        return method
    except (InputError, TypeError) as error:
        raise InputError(f"{name}: {error}") from error


def preset_options(cls: type, preset: str, problem: str | None) -> dict[str, Any]:
    """Return a preset's options. A method that derives from another starts from that one's."""
    if preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}; choose from {', '.join(PRESETS)}")
    options: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        table = _preset_tables().get((preset, METHODS.name_of(base)), {})
        options |= {
            key: value for key, value in table.items() if not isinstance(value, dict)
        } | table.get(problem, {})
    known = options_of(cls)  # TOML has no null, and `none` may also be one of an option's words
    return {
        key: known[key].parse(value) if value == "none" and key in known else value
        for key, value in options.items()
    }


@cache
def _preset_tables() -> dict[tuple[str, str], dict]:
    texts = (
        file.read_text()
        for file in (files("bench.planning") / "presets").iterdir()
        if file.name.endswith(".toml")
    )
    return {
        (preset, method): table
        for text in texts
        for preset, methods in tomllib.loads(text).items()
        for method, table in methods.items()
    }


def _parse_options(cls: type, name: str, text: str) -> dict[str, Any]:
    known = options_of(cls)
    options = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not equals:
            raise InputError(f"{name}: write options as key=value, not {item!r}")
        if key not in known:
            raise InputError(
                f"{name} has no option {key!r}; its options are: {', '.join(known) or 'none'}"
            )
        if key in options:
            raise InputError(f"{name}: option {key} is given twice")
        try:
            options[key] = known[key].parse(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return options
