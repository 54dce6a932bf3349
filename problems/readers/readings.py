"""The stop of an import whose files can be read in several ways."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from problems.errors import InputError


@dataclass(frozen=True)
class Reading:
    """One way to read ambiguous files.

    Attributes:
        meaning: What it takes to be true, as in "the commas group thousands".
        options: The arguments of `ImportOptions` that state it.
        command: The `rombench import` command with these options, quoted for a shell.
    """

    meaning: str
    options: Mapping[str, Any]
    command: str = ""


class AmbiguityError(InputError):
    """Files leave open how to read them. The message gives the cause, and each reading's command.

    A reader or a step of the inference raises it with the options that each reading adds. The
    import then tries every reading, and raises it again with the complete ones that work.

    Args:
        cause: What is open.
        readings: The ways to settle it.
    """

    def __init__(self, cause: str, readings: Iterable[Reading] = ()) -> None:
        super().__init__(cause)
        self.cause, self.readings = cause, tuple(readings)

    def __str__(self) -> str:
        choices = [f"If {own.meaning}:\n  {own.command}" for own in self.readings if own.command]
        return "\n".join([self.cause, *choices])
