"""The stop of an import whose files can be read in several ways."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from problems.errors import InputError

MOST_TRIALS = 60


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


def readings_of(error: BaseException | None) -> tuple[Reading, ...]:
    """Those of an error, also where a file's name has since been put in front of it."""
    if error is None or isinstance(error, AmbiguityError):
        return error.readings if error else ()
    return readings_of(error.__cause__)


def try_readings(
    given: Mapping[str, Any], offered: Iterable[Reading], attempt: Callable[[Mapping], str]
) -> tuple[list[Reading], list[str]]:
    """Follow some readings, and those that they leave open in turn.

    Args:
        given: The options that they add to.
        offered: The readings.
        attempt: Imports with some options, writes nothing, and returns a digest of the dataset.

    Returns:
        A complete reading for each distinct dataset; and why others failed or stayed open.
    """
    by_digest: dict[str, Reading] = {}
    faults, tried, pending = [], [given], [(Reading("", given), offered)]
    for earlier, further in pending:  # which grows, so that the simplest readings come first
        for added in further:
            meaning = ", and ".join(filter(None, (earlier.meaning, added.meaning)))
            reading = Reading(meaning, {**earlier.options, **added.options})
            if reading.options in tried or len(tried) > MOST_TRIALS:
                continue
            tried.append(reading.options)
            try:
                by_digest.setdefault(attempt(reading.options), reading)
            except InputError as error:
                faults.append(f"If {meaning}: {error}")
                pending.append((reading, readings_of(error)))
    return list(by_digest.values()), faults
