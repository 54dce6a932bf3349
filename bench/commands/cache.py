"""The cache command."""

import shutil
from typing import Annotated

import typer

from bench.commands.console import say
from problems.cache import cache_root

FOLDERS = ("datasets", "models", "compiled", "jobs")


def cache(
    clear: Annotated[
        bool, typer.Option("--clear", help="Delete it all. Run folders are not touched.")
    ] = False,
) -> None:
    """Show the cached datasets, fits and compiled code."""
    say(str(cache_root()))
    for folder in (cache_root() / name for name in FOLDERS):
        size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        say(f"  {folder.name:<10}{size / 1e6:>10,.1f} MB{', deleted' * clear}")
        if clear and folder.exists():
            shutil.rmtree(folder)
