"""What a user can say about their files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from problems.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The options of `rombench import`, as docs/importing.md describes them. A list may be a string with commas."""

    periodic: Sequence[str] = ()
    equation: str | None = None
    fields: Sequence[str] = ()
    field_names: Sequence[str] = ()
    axes: Sequence[str] = ()
    time: str | None = None
    dt: float | None = None
    coordinates: Sequence[str] = ()
    cells: str | None = None
    weights: str | None = None
    parameters: Sequence[str] = ()
    pattern: str | None = None
    table: Path | str | None = None
    sample: int | None = None
    columns: Sequence[str] = ()
    decimal: str | None = None

    def __post_init__(self) -> None:
        for option in fields(self):
            if option.default == ():
                value = getattr(self, option.name) or ()
                words = ",".join([value] if isinstance(value, str) else value).split(",")
                object.__setattr__(
                    self, option.name, tuple(word.strip() for word in words if word.strip())
                )
        if self.dt is not None and not 0 < self.dt < math.inf:
            raise InputError(f"--dt is {self.dt}; expected a positive time step")
        if self.sample is not None and self.sample < 0:
            raise InputError(f"--sample is {self.sample}; samples are counted from 0")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}; expected '.' or ','")

    def arguments(self) -> list[str]:
        """The same options as words of a command line."""
        words = []
        for option in fields(self):
            if (value := getattr(self, option.name)) != option.default:
                words += [
                    f"--{option.name.replace('_', '-')}",
                    ",".join(value) if option.default == () else str(value),
                ]
        return words


def assignments(words: Sequence[str], option: str) -> dict[str, float | None]:
    """Read words of the form NAME or NAME=NUMBER."""
    result: dict[str, float | None] = {}
    for word in words:
        name, equals, value = word.partition("=")
        try:
            result[name.strip()] = float(value) if equals else None
        except ValueError:
            raise InputError(f"{option} has {word!r}; expected NAME or NAME=NUMBER") from None
    return result
