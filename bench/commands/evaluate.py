"""The commands that compute one solution: solve and predict."""

from pathlib import Path
from typing import Annotated

import typer

from bench.commands.compare import DeviceName
from bench.commands.console import say
from bench.commands.values import parse_parameters, parse_times
from bench.execution.worker import computing_on
from methods.surrogate import load_model
from problems import get_problem
from problems.device import select_device
from problems.errors import InputError
from problems.store import write_dataset

Output = Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Parameters = Annotated[
    str | None, typer.Option(help="Parameter values: 0.5, or 0.5,2, or speed=0.5,width=2.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Run this in place of the model's plug-in, which has moved or changed; repeatable.",
    ),
]


def solve(
    problem: Annotated[str, typer.Argument(help="A name, or file.py:Class.")],
    output: Output,
    mu: Parameters = None,
    resolution: Annotated[int | None, typer.Option(help="The solver's points per axis.")] = None,
    device: DeviceName = None,
    force: Force = False,
) -> None:
    """Solve a problem for one parameter value, and save it on the dataset's times and points."""
    _check_output(output, force)
    with computing_on(select_device(device)):
        chosen = get_problem(problem)
        solver = chosen.solver(resolution)
        if solver is None:
            raise InputError(f"{problem} has no solver")
        run = chosen.solve(parse_parameters(mu) if mu else (), solver)
    write_dataset(output, run, equation=chosen.equation.name if chosen.equation else None)
    say(f"Wrote {output}")


def predict(
    model: Annotated[Path, typer.Argument(help="A file from a run's models folder.")],
    output: Output,
    mu: Parameters = None,
    initial: Annotated[
        Path | None,
        typer.Option(help="The initial state: a dataset's first frame, a table or .npy."),
    ] = None,
    times: Annotated[
        str | None, typer.Option(help="0,0.5,1 or start:stop:count; by default the training times.")
    ] = None,
    points: Annotated[
        Path | None, typer.Option(help="A table or .npy with a column per axis, or a dataset.")
    ] = None,
    plugins: Plugins = None,
    device: DeviceName = None,
    force: Force = False,
) -> None:
    """Evaluate a saved model at new parameters, times and points."""
    from problems.readers.queries import read_points, read_state

    _check_output(output, force)
    with computing_on(select_device(device)):
        surrogate = load_model(model, plugins or ())
        frames = surrogate.first_frames
        run = surrogate.predict(
            parse_parameters(mu) if mu else (),
            parse_times(times) if times else None,
            read_points(points, frames.domain.axes) if points else None,
            read_state(initial, frames) if initial else None,
        )
    write_dataset(output, run)
    say(f"Wrote {output}")


def _check_output(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists; pass --force to replace it")
