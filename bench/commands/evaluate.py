"""The commands that give solutions to take away: solve, predict and export."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated, TypeVar

import numpy as np
import typer

from bench.commands.compare import DeviceName, Force, Plugins
from bench.commands.console import progress_bar, say
from bench.commands.values import parse_parameters, parse_times
from bench.delivery import exporting, onnx_export, predicting
from bench.delivery.contents import Contents
from bench.delivery.twin.checking import TOLERANCE, TwinExport
from bench.delivery.writing import SUFFIXES, write_runs
from bench.execution.worker import computing_on
from bench.measuring.timing import Progress
from methods.surrogate import load_model
from problems import Problem, get_problem
from problems.device import select_device
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.memory import format_bytes
from problems.signals import Hold, Signal
from problems.storage.guard import writes
from problems.trajectories import Trajectories, parameter_vector

Value = TypeVar("Value")

ModelFile = Annotated[
    Path, typer.Argument(help="A file from `rombench fit`, or from a run's models folder.")
]
Output = Annotated[
    Path,
    typer.Option("--output", "-o", help="The file to write: .nc, .pvd, .vtu or .csv."),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        metavar="VALUE", help="A run's parameters: 0.5, or 0.5,2, or speed=0.5,width=2; repeatable."
    ),
]
# These are lists only so that a second one is refused, and does not silently win.
Times = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TIMES", help="0,0.5,1 or start:stop:count; by default the training times."
    ),
]
Points = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A table or .npy with a column per axis, or a dataset."),
]
Initial = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="The initial state: a dataset's first frame, a table or .npy."
    ),
]
Inputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--input", metavar="FILE.csv", help="A table of times, with a column for each input."
    ),
]
Designs = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.csv",
        help="A table with a column per parameter and a row per run. A CSV output then has a row "
        "for each, at the last time unless --times is given.",
    ),
]
Quantities = Annotated[
    list[str] | None,
    typer.Option(
        "--quantity",
        metavar="NAME=EXPRESSION",
        help="A number from each frame, as in 'rise=mean(T, outlet) - 20'; repeatable.",
    ),
]


@writes(SUFFIXES, renews=False)
def solve(
    problem: Annotated[str, typer.Argument(help="A name, or file.py:Class.")],
    output: Output,
    mu: Parameters = None,
    resolution: Annotated[int | None, typer.Option(help="The solver's points per axis.")] = None,
    device: DeviceName = None,
    force: Force = False,
    initial: Initial = None,
    inputs: Inputs = None,
    hold: Annotated[Hold | None, typer.Option(help="How that table's rows are joined.")] = None,
) -> None:
    """Solve a problem for some parameter values and inputs, on the dataset's times and points."""
    wanted = _parameters(mu) or [[]]
    where, chosen = select_device(device), get_problem(problem)
    with computing_on(where):
        solver = chosen.solver(resolution)
        if solver is None:
            raise InputError(f"{problem} has no solver")
        signal = _signal(chosen, _once("--input", inputs), hold)
        solve_one = partial(_solving(chosen, _once("--initial", initial)), **signal)
        first, others = solve_one(wanted[0], solver), wanted[1:]
        for each in () if first.free_starts else others:  # whose values are seeds
            parameter_vector(each, first.parameter_names)  # refuse it before the long part
        times = predicting.default_times(output, first.times)
        runs = (
            replace(run, times=times, values=run.values[:, -len(times) :])
            for run in chain([first], (solve_one(each, solver) for each in others))
        )
        equation = chosen.equation.name if chosen.equation else None
        write_runs(output, runs, Contents(len(wanted), equation=equation))
    say(f"Wrote {output}")


def _signal(problem: Problem, table: Path | None, hold: Hold | None) -> dict[str, Signal]:
    """Return the keyword with the signal that a table holds, if there is one."""
    if table is None:
        if hold:
            raise InputError("--hold says how to read the table of --input; give that too")
        if problem.input_names:
            say("Without --input, the signal is that of the first training run.")
        return {}
    if not problem.input_names:
        raise InputError(f"{problem.name} has no inputs; leave out --input")
    from problems.readers.queries import read_signal

    units = problem.units if isinstance(problem, GeneratedProblem) else None
    return {"inputs": read_signal(table, problem.input_names, hold, units)}


def _solving(problem: Problem, initial: Path | None) -> Callable[..., Trajectories]:
    """Return what solves one run: from the problem's initial state, or from that in a file."""
    if initial is None:
        return problem.solve
    from problems.readers.queries import read_state

    if not isinstance(problem, GeneratedProblem):
        raise InputError(f"{problem.name} cannot start from a given state")
    return partial(problem.solve_from, read_state(initial, problem))


@writes(SUFFIXES, renews=False)
def predict(
    model: ModelFile,
    output: Output,
    mu: Parameters = None,
    designs: Designs = None,
    quantities: Quantities = None,
    initial: Initial = None,
    inputs: Inputs = None,
    hold: Annotated[
        Hold | None,
        typer.Option(help="How that table's rows are joined; by default as in training."),
    ] = None,
    times: Times = None,
    points: Points = None,
    plugins: Plugins = None,
    device: DeviceName = None,
    force: Force = False,
) -> None:
    """Evaluate a saved model at new parameters, inputs, times and points."""
    surrogate = load_model(model, plugins or ())
    with _working("Predicting", device) as progress:
        predicting.predict(
            surrogate,
            output,
            _parameters(mu),
            designs=_once("--designs", designs),
            times=_times(times),
            points=_once("--points", points),
            initial=_once("--initial", initial),
            inputs=_once("--input", inputs),
            hold=hold,
            quantities=quantities or (),
            progress=progress,
        )
    say(f"Wrote {output}")


@writes(exporting.SUFFIXES, renews=False)
def export(
    model: ModelFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write: .onnx, .fmu or .mat.")
    ],
    mu: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="For .fmu and .mat: the parameters, as in 0.5,2."),
    ] = None,
    quantities: Annotated[
        list[str] | None,
        typer.Option(
            "--quantity",
            metavar="NAME=max(FIELD)",
            help="For .fmu and .mat: an output, taken over the whole domain; repeatable.",
        ),
    ] = None,
    points: Points = None,
    initial: Initial = None,
    tolerance: Annotated[
        float, typer.Option(help="For .onnx: the largest relative difference from the model.")
    ] = onnx_export.TOLERANCE,
    times: Times = None,
    samples: Annotated[
        int, typer.Option(help="For .onnx: the most predictions to ask for before giving up.")
    ] = onnx_export.SAMPLES,
    double: Annotated[
        bool, typer.Option("--double", help="For .onnx: take and give float64, and not float32.")
    ] = False,
    plugins: Plugins = None,
    device: DeviceName = None,
    force: Force = False,
) -> None:
    """Write a saved model as ONNX, or a linear one with inputs as an FMU or as matrices."""
    surrogate = load_model(model, plugins or ())
    with _working("Exporting", device) as progress:
        found = exporting.export(
            surrogate,
            output,
            mu=_once("--mu", _parameters(mu)),
            quantities=quantities or (),
            initial=_once("--initial", initial),
            tolerance=tolerance,
            times=_times(times),
            points=_once("--points", points),
            samples=samples,
            double=double,
            progress=progress,
        )
    say(f"Wrote {output} ({format_bytes(output.stat().st_size)})")
    if isinstance(found, TwinExport):
        say("\n".join(_described_twin(found, output)))
    else:
        say(_described_onnx(found))


def _described_onnx(found: onnx_export.Export) -> str:
    return (
        f"It differs from the model by at most {found.distance:.1e} (relative error of the worst "
        f"field, at {found.checked} parameter values).\n"
        f"Its input is {_ranges(found.ranges)}. Beyond that it does not follow the model."
    )


def _described_twin(found: TwinExport, output: Path) -> Iterator[str]:
    from problems.names import listing

    yield f"Its outputs are {listing(found.outputs)}."
    yield f"Its inputs were trained on {_ranges(found.inputs)}."
    yield f"It has {found.states} states, and starts as the runs were at t = {found.start:g}."
    if found.start_follows_inputs and output.suffix.lower() == ".mat":
        yield "Its first state depends on the first inputs u: start from x0 + K (u - u0)."
    if found.time_unit != 1:
        yield f"Its time is in seconds, of which the dataset's unit has {found.time_unit:g}."
    distance = f"at most {found.distance:.1e} of an output's range"
    yield f"Under random steps and ramps it differs from the model by {distance}."
    if found.distance > TOLERANCE:
        yield f"What is above {TOLERANCE:g} is the model's own rounding."


def _ranges(ranges: dict[str, tuple[float, float]]) -> str:
    return ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in ranges.items())


@contextmanager
def _working(title: str, device: str | None) -> Iterator[Progress]:
    """Open the device if the model can use one, and show a progress bar."""
    is_needed = device or "jax" in sys.modules
    opened = computing_on(select_device(device)) if is_needed else nullcontext()
    with opened, progress_bar() as report:
        report(title, 0, 0)
        yield partial(report, title)


def _parameters(texts: list[str] | None) -> list[list[float] | dict[str, float]]:
    return [parse_parameters(text) if text else [] for text in texts or ()]


def _times(texts: list[str] | None) -> np.ndarray | None:
    text = _once("--times", texts)
    return parse_times(text) if text else None


def _once(flag: str, values: list[Value] | None) -> Value | None:
    if values and len(values) > 1:
        raise InputError(f"{flag} was given {len(values)} times; give it once, with all its values")
    return values[0] if values else None
