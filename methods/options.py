"""A method's options, as its fields declare them: each one's type, range, and range to search."""

import dataclasses
import math
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from problems.errors import InputError

Base = TypeVar("Base")

Count = Annotated[int, Meta(ge=1)]
Size = Annotated[int, Meta(ge=1, le=4096)]  # of a layer, a latent state or a batch
Depth = Annotated[int, Meta(ge=1, le=64)]
Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]

_BOUNDS = {
    "ge": "at least",
    "gt": "above",
    "le": "at most",
    "lt": "below",
    "multiple_of": "a multiple of",
}


@dataclass(frozen=True)
class Search:
    """Marks an option as worth tuning, as in `Annotated[int, Meta(ge=1), Search(2, 64)]`.

    Attributes:
        low: The least value worth trying. Leave both ends out for a bool or a Literal.
        high: The greatest.
        log: Whether to spread the trials evenly over the logarithm.
    """

    low: float | None = None
    high: float | None = None
    log: bool = False

    def __post_init__(self) -> None:
        low, high = self.low, self.high
        if (low, high) == (None, None):
            return
        if (
            low is None
            or high is None
            or not (0 if self.log else -math.inf) < low <= high < math.inf
        ):
            raise InputError(f"{self} needs a low end and a high end, above 0 if log is set")


@dataclass(frozen=True)
class Option:
    """One field of a method.

    Attributes:
        name: The field's name.
        kinds: Its type, or the members of its union.
        limits: The ranges that a number must lie in.
        search: Where it is worth tuning, or None.
    """

    name: str
    kinds: tuple[Any, ...]
    limits: tuple[Meta, ...] = ()
    search: Search | None = None

    def __post_init__(self) -> None:
        is_number = bool({int, float} & {*self.kinds})
        if self.search and not (self.choices if self.search.low is None else is_number):
            raise InputError(
                f"option {self.name}: a number takes Search(low, high), and a bool or a Literal "
                "takes Search()"
            )

    def parse(self, text: str) -> Any:
        """Return the value that `text` spells, or raise an InputError that names the type."""
        expected: list[str] = []
        for kind in sorted(self.kinds, key=lambda kind: kind is str):
            if kind in (int, float):
                number = _number(text)
                if math.isfinite(number) and (kind is float or number.is_integer()):
                    return kind(number)
                expected.append("a whole number" if kind is int else "a number")
                continue
            words = _words(kind)
            if not words or text.lower() in words:
                return words.get(text.lower(), text)
            expected += words
        raise InputError(f"option {self.name} takes {' or '.join(expected)}, not {text!r}")

    def check(self, value: Any) -> None:
        """Raise an InputError if the option has a range or choices, and `value` is outside them."""
        if not (self.limits or any(typing.get_origin(kind) is Literal for kind in self.kinds)):
            return
        value = value.item() if isinstance(value, np.generic) else value
        if not any(self._allows(kind, value) for kind in self.kinds):
            raise InputError(f"{self.name} is {value!r}; it must be {self.allowed}")

    @property
    def choices(self) -> list[Any]:
        """The values of its bools and Literals, and None if it may be that."""
        return [value for kind in self.kinds for value in _words(kind).values()]

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        bounds = " and ".join(
            f"{words} {bound:,.10g}"
            for limit in self.limits
            for key, words in _BOUNDS.items()
            if (bound := getattr(limit, key)) is not None
        )
        nouns = {int: "a whole number", float: "a number"}
        parts = [
            nouns[kind] + (f" that is {bounds}" if bounds else "")
            if kind in nouns
            else " or ".join(_words(kind)) or "a text"
            for kind in self.kinds
        ]
        return (", or " if bounds else " or ").join(parts)

    def _allows(self, kind: Any, value: Any) -> bool:
        if isinstance(value, float) and not math.isfinite(value):
            return False
        ranges = [Annotated[kind, limit] for limit in self.limits if kind in (int, float)]
        try:
            for wanted in ranges or [kind]:
                msgspec.convert(value, wanted)
        except msgspec.ValidationError:
            return False
        except TypeError:  # a Literal of floats or bools, which msgspec does not take
            return value in typing.get_args(kind)
        return True


@cache
def options_of(cls: type) -> dict[str, Option]:
    """Return a method's options by name.

    A subclass that only gives an option a new default keeps its range and its range to search.
    """
    hints = [_type_hints(base) for base in cls.__mro__]
    options = {}
    for name in (field.name for field in dataclasses.fields(cls) if field.init):
        declared = [list(_parts(each[name])) for each in hints if name in each]
        kinds = tuple(part for part in declared[0] if not isinstance(part, Meta | Search))
        limits = (tuple(part for part in parts if isinstance(part, Meta)) for parts in declared)
        searches = (part for parts in declared for part in parts if isinstance(part, Search))
        options[name] = Option(name, kinds, next(filter(None, limits), ()), next(searches, None))
    return options


def with_options_of(variant: object, base: type[Base]) -> Base:
    """Return the method that a variant builds on, so that the two share its fit."""
    return base(**{name: getattr(variant, name) for name in options_of(base)})  # type: ignore[arg-type]


def _type_hints(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls, include_extras=True)
    except NameError:  # of a type that is imported for type checkers only
        return dict(getattr(cls, "__annotations__", {}))


def _parts(hint: Any) -> Iterator[Any]:
    """Yield the types in an annotation, and its Meta and Search marks."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        yield from _parts(arguments[0])
        yield from (mark for mark in arguments[1:] if isinstance(mark, Meta | Search))
    elif origin in (typing.Union, types.UnionType):
        yield from (part for member in arguments for part in _parts(member))
    else:
        yield hint


def _words(kind: Any) -> dict[str, Any]:
    """Return the values of a bool, None or a Literal, by how a command line spells them."""
    values = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
    values = {bool: (True, False), type(None): (None,)}.get(kind, values)
    return {str(value).lower(): value for value in values}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
