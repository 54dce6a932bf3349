"""The commands for a model that is to be used: fit and suggest."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from bench.commands.compare import (
    DeviceName,
    Force,
    Jobs,
    Plugins,
    Preset,
    Refit,
    Scheduler,
    Timeout,
    isolates,
)
from bench.commands.console import console, progress_bar, say
from bench.execution.failures import Failure
from bench.planning.plan import Plan
from bench.presentation.formats import csv_text, one_line
from bench.presentation.numbers import scientific
from bench.running.race import BUDGET, best_model
from methods.estimation.estimate import describe_run
from methods.estimation.suggestion import suggestions
from methods.surrogate import Surrogate, load_model
from problems.errors import InputError
from problems.storage.cache import check_writable
from problems.storage.guard import writes


@writes([".npz"], renews=False, advice="; `rombench export` makes other formats from that")
def fit(
    context: typer.Context,
    dataset: Annotated[
        str, typer.Argument(help="A dataset or sweep file, a name, or file.py:Class.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .npz file to write.")],
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="name[:key=value,...] or file.py:Class. Several race; by default, all that apply.",
        ),
    ] = None,
    budget: Annotated[
        float | None,
        typer.Option(help=f"Seconds for all of it: {BUDGET:g} for a race, unless you say."),
    ] = None,
    preset: Preset = "quick",
    seed: Annotated[int, typer.Option(help="The seed of the fit's random numbers.")] = 0,
    quantities: Annotated[
        list[str] | None,
        typer.Option(
            "--quantity",
            help="An output to keep: NAME=EXPRESSION, as in 'peak=max(T)'; repeatable.",
        ),
    ] = None,
    device: DeviceName = None,
    timeout: Timeout = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
    refit: Refit = False,
    plugins: Plugins = None,
) -> None:
    """Find the best method, fit it on all runs, and save the model with its error estimate."""
    plan = Plan(
        [dataset],
        methods or (),
        preset=preset,
        device=device,
        timeout=timeout,
        isolate=isolates(context),
        jobs=jobs,
        scheduler=scheduler,
        quantities=quantities or (),
        refit=refit,
        plugins=plugins or (),
    )
    check_writable(output.parent)
    try:
        with progress_bar() as progress:
            surrogate = best_model(plan, seed, progress, budget)
    except Failure as failure:
        console.print(f"error: {failure}")
        raise typer.Exit(1) from failure
    surrogate.save(output)
    say(f"Wrote {output}")
    for line in _described(surrogate):
        say(f"  {one_line(line)}")
    for index, line in enumerate(surrogate.choice):
        say(f"  {one_line(line)}" if index else f"It was {line}:")


def suggest(
    model: Annotated[Path, typer.Argument(help="A file from `rombench fit`.")],
    count: Annotated[int, typer.Option("--count", "-n", help="How many runs to suggest.")] = 1,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", help="NAME=LOW:HIGH, in place of that parameter's range so far; repeatable."
        ),
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Print where to simulate next, as CSV, the most urgent run first."""
    given = dict(map(_parse_range, ranges or ()))
    if len(given) < len(ranges or ()):
        raise InputError("give each parameter one --range")
    surrogate = load_model(model, plugins or ())
    runs = suggestions(surrogate.estimate, surrogate.first_frames.parameter_names, count, given)
    sys.stdout.write(csv_text(surrogate.first_frames.parameter_names, runs.tolist()))


def _described(surrogate: Surrogate) -> Iterator[str]:
    frames, estimate = surrogate.first_frames, surrogate.estimate
    runs = len(frames.parameters)
    yield f"{surrogate.method}, fitted on {f'all {runs:,} runs' if runs > 1 else 'a single run'}"
    if estimate is None:
        return
    worst = np.nanargmax(estimate.cv_errors)
    place = describe_run(frames.parameter_names, frames.parameters[worst]) or f"run {worst + 1}"
    scored = np.isfinite(estimate.cv_errors).sum()
    yield f"cross-validated error {scientific(estimate.cv_error)}" + (
        f", on {scored:,} of the runs" * bool(scored < runs)
    )
    yield f"worst run {scientific(estimate.cv_errors[worst])}, at {place}"
    yield f"centered error {scientific(estimate.centered_error)}, against the fields' variation"
    for name, error in estimate.output_errors.items():
        yield f"error of {name} {scientific(error)}, against its range"
    for name, field in zip(frames.field_names, estimate.fields, strict=True):
        if field.is_partly_unexplained:
            size = f"{field.unexplained:.2g} {frames.units.get(name, '')}".strip()
            yield (
                f"the parameters do not explain about {size} of {name}, whose runs differ by "
                f"{field.spread:.2g}: a parameter may be missing from the dataset, or the runs "
                "are noisy or too few. The estimated errors include that part."
            )
    if estimate.relative.blind_spots:
        yield (
            "these runs cannot show every effect: a parameter has only two values, or some "
            "never vary together. Where that matters the estimated errors are a rough allowance, "
            "and `rombench suggest` gives runs that would tell."
        )


def _parse_range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise InputError(f"write a range as NAME=LOW:HIGH, such as speed=0.5:2, not {text!r}")
    return name.strip(), (low, high)
