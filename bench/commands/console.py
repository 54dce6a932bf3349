"""What commands print. Names come from users' files, so no control character gets through."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from bench.presentation.formats import one_line, printable


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Every string that is printed passes through here."""
        return super().render_str(printable(text), **options)


console = _Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.print("warning: " * (record.levelno >= logging.WARNING) + self.format(record))


def say(text: str) -> None:
    """Print a command's result, on standard output. Messages go to `console`, on standard error."""
    print(printable(text), flush=True)


def show_messages() -> None:
    log = logging.getLogger("rombench")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """One bar for the work in hand, if there is a terminal. A total of 0 is not known."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=2,
        disable=not console.is_terminal,
    ) as bar:

        def report(label: str, done: int, total: int) -> None:
            if not total:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(one_line(label), total=None)
            else:
                bar.update(bar.task_ids[0], completed=done, total=total)

        yield report
