"""`rombench import` and `rombench inspect`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from bench.commands.compare import Force
from bench.commands.console import say
from problems.errors import InputError
from problems.storage.guard import NETCDF, writes

Command = TypeVar("Command", bound=Callable[..., None])

_MAPPING_PANEL = "Mapping options, for what the files do not say"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_MAPPING_PANEL)


Names = list[str] | None
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, or folders of them.")]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DATASET.nc", help="The dataset to write.")
]
Steady = Annotated[
    bool, typer.Option("--steady", help="Each run is one solution: its last frame, if it has many.")
]
CommonTimes = Annotated[
    bool,
    typer.Option("--common-times", help="Interpolate runs in time even if they look truncated."),
]
InitialStates = Annotated[
    bool,
    typer.Option(
        "--initial-states", help="Runs with equal parameters start from different states."
    ),
]
Converged = Annotated[
    bool, typer.Option("--converged", help="Steady runs that end early have converged too.")
]
Exclude = Annotated[
    list[Path] | None, typer.Option(metavar="PATH", help="A file or folder to leave out.")
]
Periodic = Annotated[
    Names, typer.Option(metavar="AXIS,...", help="The periodic axes; x=6.28 also gives the period.")
]
Equation = Annotated[
    str | None, typer.Option(metavar="PROBLEM", help="The problem whose equation the data solves.")
]
Fields = Annotated[Names, _option("NAME,...", "The arrays or columns that hold the solution.")]
FieldNames = Annotated[Names, _option("NAME,...", "What to call the fields in the dataset.")]
Axes = Annotated[
    Names,
    _option(
        "AXIS,...",
        "Each axis in order: time, sample, field, point or a coordinate; field:x if stacked.",
    ),
]
Time = Annotated[str | None, _option("NAME", "The array, column or number that holds the times.")]
Step = Annotated[float | None, _option("STEP", "Multiply times, or frame numbers, by this.")]
Coordinates = Annotated[
    Names, _option("NAME,...", "The arrays or columns that hold the coordinates.")
]
Cells = Annotated[str | None, _option("NAME", "The array that lists each cell's nodes.")]
Weights = Annotated[str | None, _option("NAME", "The array or column of quadrature weights.")]
Parameters = Annotated[
    Names, _option("NAME,...", "All the numbers or words that are parameters, or 'none'.")
]
Series = Annotated[
    Names,
    typer.Option(metavar="NAME,...", help="Results such as forces, to predict beside the fields."),
]
Inputs = Annotated[
    Names,
    typer.Option(metavar="NAME,...", help="All the signals that drive the runs, or 'none'."),
]
Hold = Annotated[
    str | None, typer.Option(metavar="step|linear", help="What inputs do between their samples.")
]
Pattern = Annotated[
    str | None, _option("TEXT", "Read numbers from file names, as in 'Re{Re}/*_{time}.csv'.")
]
Table = Annotated[
    Path | None, _option("FILE", "A table with a key ('file', 'run') and a column per parameter.")
]
Sample = Annotated[
    int | None, _option("INDEX", "Take only this sample of each file, counting from 0.")
]
Columns = Annotated[Names, _option("NAME,...", "The titles of a text table's columns.")]
Decimal = Annotated[str | None, _option("MARK", "The decimal mark in text: '.' or ','.")]
Packing = Annotated[str | None, _option("point|block", "The order of a Tecplot zone's numbers.")]


def _import_options(
    periodic: Periodic = None,
    equation: Equation = None,
    fields: Fields = None,
    field_names: FieldNames = None,
    axes: Axes = None,
    time: Time = None,
    dt: Step = None,
    coordinates: Coordinates = None,
    cells: Cells = None,
    weights: Weights = None,
    parameters: Parameters = None,
    inputs: Inputs = None,
    hold: Hold = None,
    series: Series = None,
    pattern: Pattern = None,
    table: Table = None,
    sample: Sample = None,
    columns: Columns = None,
    decimal: Decimal = None,
    packing: Packing = None,
    steady: Steady = False,
    common_times: CommonTimes = False,
    initial_states: InitialStates = False,
    converged: Converged = False,
    exclude: Exclude = None,
) -> None:
    """Declare the fields of ImportOptions as the command line takes them."""


def _with_import_options(command: Command) -> Command:
    """Show Typer those options in place of the command's `**options`."""
    *own, _ = signature(command).parameters.values()
    every = [*own, *signature(_import_options).parameters.values()]
    vars(command)["__signature__"] = signature(command).replace(parameters=every)
    command.__annotations__ = {option.name: option.annotation for option in every}
    return command


@writes(NETCDF, renews=False)
@_with_import_options
def import_(files: Files, output: Output, force: Force = False, **options: Any) -> None:
    """Turn your own snapshots into a dataset."""
    from problems.readers import ImportOptions, import_files

    with _progress("Importing") as progress:
        summary = import_files(
            files, output, ImportOptions(**options), force=force, progress=progress
        )
    say(f"Wrote {output}\n{summary}")


@_with_import_options
def inspect(files: Files, **options: Any) -> None:
    """Say what is in your files, and print the command that imports them."""
    from problems.readers import ImportOptions, inspect_files

    with _progress("Checking") as progress:
        found = inspect_files(files, ImportOptions(**options), progress=progress)
    say(f"{found.contents}\n")
    if found.obstacle:
        raise InputError(found.obstacle)
    say(f"As a dataset\n{found.summary}\n\nTo import it\n{found.command}")


@contextmanager
def _progress(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
