"""What a user can say about their files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from problems import names
from problems.errors import InputError
from problems.signals import HOLDS, Hold

Sample = TypeVar("Sample")

NO_PARAMETERS = NO_INPUTS = "none"  # as the value of --parameters and --inputs


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """What files do not say themselves: the options of `rombench import`. None is required.

    A list of names may be one string with commas, such as "x,y". Names of arrays and columns need
    not match in letter case, group or unit.

    Attributes:
        periodic: The periodic axes, each with or without its period: "x,y=6.28". A periodic
            parameter needs its period: "angle=360".
        equation: The problem whose equation the data solves, for methods that need one. Axes,
            fields and parameters are matched by position. It does not imply `periodic`.
        fields: The arrays or columns that hold the solution, in order.
        field_names: What the dataset calls the fields, one name for each component.
        axes: What each axis of the solution is: "time", "sample", "field", "point", "cell" or the
            name of a coordinate. A colon joins axes that were flattened into one, slowest first:
            "field:x,time".
        time: The array, attribute, column or number in the names that holds the times.
        dt: A positive factor on the times, or on the frame numbers where there are no times.
        coordinates: The arrays or columns that hold the coordinates, or one matrix of points.
        cells: The array that holds each cell's node numbers, counted from 0 or 1.
        weights: The array or column of quadrature weights.
        parameters: All the parameters, in order, or "none". "mu=0.1" gives one a fixed value.
        inputs: All the signals that drive the runs, in order, or "none". Each is a column, an
            array or a number in each frame, or a column of a table beside the run.
        hold: What an input does between two samples, "step" or "linear", where no file says.
        series: Results that are one number at each time, such as forces, to keep and predict beside
            the fields. They are found as inputs are, and in a solver's own tables.
        pattern: How to read numbers from the end of each path, as in "Re{Re}/*_{time}.csv".
            `*` matches anything but `/`.
        table: A text table with a key such as `file` or `run`, a column for each parameter, and
            optionally `time`. Without a key, it has a row for each run in the order of their
            numbers.
        sample: The one sample or numbered group to take from each file, counting from 0.
        columns: Titles for the columns of a text table, in place of its header.
        decimal: The decimal mark in text, "." or ",". By default the numbers tell.
        packing: The order of the numbers in Tecplot zones that state none, "point" or "block".
        steady: Whether each run is one solution, not a series. Of several frames, the last counts.
        common_times: Whether to interpolate the runs to the span that all of them cover, even
            where they look truncated.
        initial_states: Whether runs with the same parameters, or with none, differ in their initial
            states.
        converged: Whether steady runs that end at different times have all converged.
        exclude: Files or folders to leave out. Commas do not separate these.

    Raises:
        InputError: If `dt`, `sample`, `hold`, `decimal` or `packing` has an impossible value.
    """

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
    inputs: Sequence[str] = ()
    hold: Hold | None = None
    series: Sequence[str] = ()
    pattern: str | None = None
    table: Path | str | None = None
    sample: int | None = None
    columns: Sequence[str] = ()
    decimal: str | None = None
    packing: str | None = None
    steady: bool = False
    common_times: bool = False
    initial_states: bool = False
    converged: bool = False
    exclude: Sequence[Path | str] = ()

    def __post_init__(self) -> None:
        paths = [self.exclude] if isinstance(self.exclude, Path | str) else self.exclude or ()
        object.__setattr__(self, "exclude", tuple(map(str, paths)))
        for option in fields(self):
            if option.default == () and option.name != "exclude":
                object.__setattr__(self, option.name, _words(getattr(self, option.name) or ()))
        if self.dt is not None and not 0 < self.dt < math.inf:
            raise InputError(f"--dt is {self.dt}; expected a positive time step")
        if self.sample is not None and self.sample < 0:
            raise InputError(f"--sample is {self.sample}; samples are counted from 0")
        choices = {"decimal": (".", ","), "hold": HOLDS, "packing": ("point", "block")}
        for name, (one, other) in choices.items():
            if (value := getattr(self, name)) not in (None, one, other):
                raise InputError(f"--{name} is {value!r}; expected {one!r} or {other!r}")
        if self.series and self.equation:
            raise InputError("an equation knows nothing of series; give --series or --equation")
        if self.steady and self.initial_states:
            raise InputError(
                "steady runs have no initial states; give --steady or --initial-states"
            )

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs that are named."""
        return tuple(name for name in self.inputs if name != NO_INPUTS)

    @property
    def signals(self) -> tuple[str, ...]:
        """All that the options name as varying with time alone."""
        return (*self.input_names, *self.series)

    def given(self) -> dict[str, Any]:
        """The options that are set, by name."""
        values = {option: getattr(self, option.name) for option in fields(self)}
        return {option.name: value for option, value in values.items() if value != option.default}

    def arguments(self) -> list[str]:
        """The same options as words of a command line.

        Returns:
            A flag and a value for each option that is set, not yet quoted for a shell.
        """
        words: list[str] = []
        for name, value in self.given().items():
            flag = f"--{name.replace('_', '-')}"
            texts = [",".join(value)] if isinstance(value, tuple) else [str(value)]
            for text in value if name == "exclude" else texts:
                words += [flag] if value is True else [flag, text]
        return words


def is_parameter(name: str, options: ImportOptions) -> bool:
    """Whether this is a parameter's usual name, or one that --parameters lists."""
    return names.is_parameter(name) or bool(names.matching(name, options.parameters))


def pick_sample(samples: list[Sample], options: ImportOptions) -> list[Sample]:
    """The samples, or just the one that --sample picks."""
    if options.sample is None:
        return samples
    if options.sample >= len(samples):
        raise InputError(
            f"--sample is {options.sample}, but the samples are 0 to {len(samples) - 1}"
        )
    return [samples[options.sample]]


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


def _words(value: str | Sequence[str]) -> tuple[str, ...]:
    text = value if isinstance(value, str) else ",".join(value)
    return tuple(word.strip() for word in text.split(",") if word.strip())
