"""The commands that compare methods: list, run, study, report, table and check."""

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.commands.console import console, progress_bar, say
from bench.commands.values import parse_parameters
from bench.execution.worker import computing_on
from bench.measuring.baselines import read_folders
from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.planning.specs import PRESETS, describe_options, make_method
from bench.presentation.figures.sweeps import save_sweeps
from bench.presentation.rows import find_rows, with_rows
from bench.presentation.tables import DEFAULT_VIEWS, VIEWS, check_views, printout, render
from bench.running.runner import execute
from bench.studies import STUDIES, run_study, write_up
from bench.studies.report import write_report
from methods.registry import DEFAULT_METHODS, METHODS, WRAPPERS
from problems.device import select_device
from problems.errors import InputError
from problems.plugins import Entry
from problems.registry import DEFAULT_PROBLEMS, PROBLEMS
from problems.storage.cache import write_file
from problems.storage.guard import guarding

Problems = Annotated[
    list[str] | None, typer.Argument(help="Names, dataset or sweep files, or file.py:Class.")
]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        help="name[:key=value,...], file.py:Class or all; repeatable. key=2,4,8 makes three rows.",
    ),
]
Preset = Annotated[str, typer.Option(help="quick, standard or paper.")]
DeviceName = Annotated[
    str | None, typer.Option(help="auto, cpu or gpu; by default ROMBENCH_DEVICE, or auto.")
]
Tolerance = Annotated[
    float | None, typer.Option(help="End with the fastest method that meets this relative error.")
]
Seeds = Annotated[int, typer.Option(help="How many seeds to fit each method with.")]
Jobs = Annotated[
    int, typer.Option(help="How many fits to run at a time, each on its share of the cores.")
]
Scheduler = Annotated[
    str | None, typer.Option(help="The address of a Dask scheduler whose workers share the cache.")
]
Timeout = Annotated[
    float | None, typer.Option(help="Seconds allowed for each fit, and for each model's queries.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace what is in the output's place, but for an input.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Run this file for the plug-in that a model or a dataset needs; repeatable.",
    ),
]
Refit = Annotated[
    bool, typer.Option("--refit", help="Fit and cross-validate anew, whatever the cache holds.")
]
RunPath = Annotated[Path, typer.Option(help="The folder for records, models and table.md.")]
Views = Annotated[
    list[str] | None, typer.Option("--view", help=f"{', '.join(VIEWS)} or all; repeatable.")
]
WithPublished = Annotated[
    bool,
    typer.Option("--with-published", help="Add rombench's own rows of the same data and split."),
]
Rows = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL[=TITLE],...", help="The rows to show, in this order, and their titles."
    ),
]


def list_(
    references: Annotated[
        bool, typer.Option("--references", help="Add what to cite for each problem and method.")
    ] = False,
    options: Annotated[
        bool, typer.Option("--options", help="Add each method's options, defaults and ranges.")
    ] = False,
) -> None:
    """List the problems, methods, studies and presets. A star marks the defaults."""
    for title, entries, defaults in (
        ("Problems", PROBLEMS.entries(), DEFAULT_PROBLEMS),
        ("Methods", METHODS.entries() | WRAPPERS, DEFAULT_METHODS),
        ("Studies", STUDIES, ()),
    ):
        say(title)
        width = max(map(len, entries)) + 2
        for name, entry in entries.items():
            say(f" {'*' if name in defaults else ' '} {name:<{width}}{entry.summary}")
            for work in entry.citations if references and isinstance(entry, Entry) else ():
                say(f"     - {work}")
            for line in describe_options(name) if options and title == "Methods" else ():
                say(f"     {line}")
    say(f"Presets: {', '.join(PRESETS)}")


def run(
    context: typer.Context,
    problems: Problems = None,
    methods: Methods = None,
    preset: Preset = "quick",
    budget: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Processor time for each method, to search its options and then fit.",
        ),
    ] = None,
    seeds: Seeds = 1,
    test: Annotated[
        list[str] | None, typer.Option(help="Parameter values of a run to hold out; repeatable.")
    ] = None,
    split: Annotated[
        str,
        typer.Option(
            help="default, fresh, extrapolate, forecast, windows[:N] or validation[:SPLIT]."
        ),
    ] = "default",
    device: DeviceName = None,
    timeout: Timeout = None,
    tolerance: Tolerance = None,
    views: Views = None,
    out: RunPath = Path("runs"),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    timed: Annotated[
        bool, typer.Option("--timed/--errors-only", help="Whether to time queries and solvers.")
    ] = True,
    quantities: Annotated[
        list[str] | None,
        typer.Option(
            "--quantity",
            help="An output to score too: NAME=EXPRESSION, as in 'peak=max(T)'; repeatable.",
        ),
    ] = None,
    cross_validate: Annotated[
        bool,
        typer.Option("--cross-validate", help="Predict every run by a model that did not see it."),
    ] = False,
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", help="file.py:function of truth and prediction; repeatable."),
    ] = None,
    force: Force = False,
    refit: Refit = False,
    plugins: Plugins = None,
) -> None:
    """Fit, score and time methods, and print a Markdown table."""
    plan = Plan(
        problems or DEFAULT_PROBLEMS,
        methods or DEFAULT_METHODS,
        preset=preset,
        budget=budget,
        seeds=seeds,
        test=[parse_parameters(value) for value in test or ()],
        split=split,
        device=device,
        timeout=timeout,
        tolerance=tolerance,
        isolate=isolates(context),
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        timed=timed,
        quantities=quantities or (),
        cross_validate=cross_validate,
        metrics=metrics or (),
        force=force,
        refit=refit,
        plugins=plugins or (),
    )
    chosen = check_views(views or DEFAULT_VIEWS)
    with guarding(force, {"dataset": problems, "plug-in": [methods, metrics, plugins]}) as guard:
        guard.share(out / "table.md", out / "figures")
        with progress_bar() as progress:
            results = execute(plan, progress, _show_interim)
        text = printout(results, "markdown", chosen, tolerance)
        sys.stdout.write(text)
        write_file(out / "table.md", text)
        for figure in save_sweeps(results, out):
            console.print(f"Wrote {figure}")
    raise typer.Exit(1 if results.failed else 0)


def study(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="See `rombench list`.")],
    problems: Problems = None,
    preset: Preset = "quick",
    device: DeviceName = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results; by default runs/NAME.")
    ] = None,
    seeds: Seeds = 1,
    spacing: Annotated[
        str,
        typer.Option(
            help="The training runs of data-efficiency: farthest from the test runs, or even."
        ),
    ] = "farthest",
    timeout: Timeout = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    methods: Methods = None,
    force: Force = False,
    plugins: Plugins = None,
) -> None:
    """Run a named experiment, print its table and draw its figure. The same command resumes it."""
    out = out or Path("runs") / name
    given = {"problems": problems, "methods": methods, "plugins": plugins}
    options: dict[str, Any] = {key: value for key, value in given.items() if value}
    options |= {"preset": preset, "seeds": seeds, "spacing": spacing, "timeout": timeout}
    options |= {
        "device": device,
        "jobs": jobs,
        "scheduler": scheduler,
        "isolate": isolates(context),
    }
    with guarding(force):
        with progress_bar() as progress:
            results = run_study(name, out, progress, **options)
        sys.stdout.write(write_up(name, out))
    console.print(f"The results are in {out}")
    raise typer.Exit(1 if results.failed else 0)


def report(
    folder: Annotated[
        list[Path],
        typer.Argument(help="Folders that `run` or `study` wrote, or one that holds such folders."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="By default report.html in the first folder."),
    ] = None,
    force: Force = False,
    with_published: WithPublished = False,
    rows: Rows = None,
) -> None:
    """Write one offline HTML page of tables and figures, and the figures as PNG and PDF."""
    page = write_report(folder, output, force=force, with_published=with_published, rows=rows or ())
    say(f"Wrote {page}")


def table(
    folder: Annotated[
        list[Path] | None, typer.Argument(help="Folders that `run` or `study` wrote.")
    ] = None,
    format: Annotated[str, typer.Option(help="markdown, csv, latex or json.")] = "markdown",
    views: Views = None,
    tolerance: Tolerance = None,
    with_published: WithPublished = False,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY,...", help="The row keys to show, such as rel_error,fit_s."),
    ] = None,
    rows: Rows = None,
) -> None:
    """Print the table of all records in some folders."""
    if tolerance is not None and not (format == "markdown" and tolerance > 0):
        raise InputError("--tolerance takes a positive error, and goes with the markdown format")
    gc.set_threshold(10_000_000)  # many records would be searched for cycles again and again
    results = read_folders(folder or (), with_published, brief=True)
    results = with_rows(results, find_rows(rows or (), results.records))
    sys.stdout.write(printout(results, format, views or DEFAULT_VIEWS, tolerance, columns or ()))


def check(
    spec: Annotated[str, typer.Argument(help="name[:key=value,...] or file.py:Class.")],
) -> None:
    """Run the conformance suite on a method."""
    from methods import conformance

    method = make_method(spec)
    with computing_on(select_device()):
        faults = conformance.check(method)
    say("\n".join(f"- {fault}" for fault in faults) or f"{spec} passes every check.")
    raise typer.Exit(1 if faults else 0)


def _show_interim(results: Results) -> None:
    """Print a finished problem's table as a message: standard output gets one table at the end."""
    console.print(f"\n{render(results, views=['summary'])}")


def isolates(context: typer.Context) -> bool:
    return not context.find_root().params.get("debug")
