"""The `rombench` command.

Exit status: 0 when every row is ok or skipped, 1 when one failed, 2 for bad input.
"""

import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from bench.commands import cache, compare, evaluate, files, keep, sweeps
from bench.commands.console import console, show_messages
from bench.commands.signals import ending_cleanly
from bench.measuring.provenance import describe_version
from problems.errors import InputError
from problems.memory import out_of_memory
from problems.storage.cache import STORAGE_ERRORS

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rombench {describe_version()}")
        raise typer.Exit


Version = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Show the version."
)


@app.callback()
def rombench(
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks, and keep all work in this process.")
    ] = False,
    version: Annotated[bool, Version] = False,
) -> None:
    """Compare reduced models of parameterized, time-dependent PDEs."""


for command in (
    *(compare.list_, compare.run, compare.table, compare.study, compare.report, compare.check),
    *(evaluate.solve, keep.fit, evaluate.predict, keep.suggest, evaluate.export),
    *(sweeps.simulate, files.inspect, files.import_, cache.cache),
):
    app.command(command.__name__.rstrip("_"))(command)


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    show_messages()
    try:
        with ending_cleanly():
            app(list(arguments), prog_name="rombench")
    except Exception as error:
        if "--debug" in arguments:
            if not isinstance(error, InputError):
                raise
            console.print(traceback.format_exc())  # and the status is that of bad input
        if (cause := _users_fault(error)) is not None:
            console.print(f"error: {cause}")
            sys.exit(2)
        console.print(f"error: {type(error).__name__}: {error}")
        console.print("For the traceback, run `rombench --debug ...`.")
        sys.exit(1)


def _users_fault(error: Exception) -> str | None:
    """Describe an error that the user can mend. Return None for any other."""
    if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
        return f"cannot write {error.filename or 'a file'}: {STORAGE_ERRORS[error.errno]}"
    if isinstance(error, MemoryError):
        return f"rombench {out_of_memory(error)}"
    return str(error) if isinstance(error, InputError | OSError) else None
