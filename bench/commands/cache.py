"""The cache command."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from bench.commands.console import say
from problems.storage.cache import cache_root
from problems.storage.cache_entries import FOLDERS, entries_in


def cache(
    clear: Annotated[
        bool, typer.Option("--clear", help="Delete them. Other files in the folder stay.")
    ] = False,
) -> None:
    """Show the cached datasets, fits and compiled code."""
    say(str(cache_root()))
    for folder in (cache_root() / name for name in FOLDERS):
        entries = entries_in(folder)
        size = sum(map(_size, entries))
        say(f"  {folder.name:<10}{size / 1e6:>10,.1f} MB{', deleted' * clear}")
        if clear and entries:
            for entry in entries:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            with suppress(OSError):  # it holds something else
                folder.rmdir()


def _size(entry: Path) -> int:
    return sum(file.lstat().st_size for file in (entry, *entry.rglob("*")) if file.is_file())
