"""The command that runs an outside solver: simulate."""

from pathlib import Path
from typing import Annotated

import typer

from bench.commands.compare import Force
from bench.commands.console import progress_bar, say
from bench.commands.files import Output
from bench.presentation.formats import one_line, shell_word
from bench.running import simulating
from problems.errors import InputError
from problems.external.sweep_file import WHERE_EXAMPLES_ARE


def simulate(
    sweep: Annotated[
        Path,
        typer.Argument(
            metavar="SWEEP.toml",
            help=f"It names the template, the command and the parameters. {WHERE_EXAMPLES_ARE}",
        ),
    ],
    output: Output,
    count: Annotated[
        int | None,
        typer.Option("--count", "-n", help="How many runs: 16; or with --until, at most 100."),
    ] = None,
    designs: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="A table with a column per parameter, to run these."),
    ] = None,
    until: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TOLERANCE",
            help="Add runs until this quantity is known so well, in its own unit; repeatable.",
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="Whose model must meet --until.")] = "pod-rbf",
    jobs: Annotated[
        int, typer.Option(help="How many runs to make at a time, each on its share of the cores.")
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler whose workers see the cache and the runs.")
    ] = None,
    timeout: Annotated[float | None, typer.Option(help="Seconds allowed for each run.")] = None,
    retry: Annotated[
        bool, typer.Option("--retry", help="Make the runs again that have failed before.")
    ] = False,
    force: Force = False,
) -> None:
    """Run your own solver over its parameters, and import the results. No run is made twice."""
    tolerances = dict(map(_parse_tolerance, until or ()))
    if len(tolerances) < len(until or ()):
        raise InputError("give each quantity one --until")
    with progress_bar() as progress:
        done = simulating.simulate(
            sweep,
            output,
            count,
            designs=designs,
            until=tolerances,
            method=method,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            retry=retry,
            force=force,
            progress=progress,
        )
    say(f"Wrote {output}\n{done.summary}\nThe solver's files are in {done.folder}")
    total = done.runs + len(done.failures)
    if done.failures:
        say(f"{len(done.failures)} of {total} runs failed, and are left out; --retry repeats them.")
    for name, accuracy in done.accuracy.items():
        verdict = "Reached" if accuracy.is_reached else "Did not reach"
        goal = f"{verdict} {name}={accuracy.tolerance:g} in {total} runs"
        say(one_line(f"{goal}: its error {accuracy}."))
    if done.accuracy and done.is_reached:
        words = map(shell_word, [str(sweep), "--method", method, "-o", f"{sweep.stem}.npz"])
        say(f"To keep that model: rombench fit {' '.join(words)}")
    raise typer.Exit(0 if done.is_reached and not done.failures else 1)


def _parse_tolerance(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise InputError(f"write --until as NAME=TOLERANCE, like peak=0.5, not {text!r}") from None
