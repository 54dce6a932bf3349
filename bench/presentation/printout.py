"""The text that `rombench run` and `rombench table` print."""

from collections.abc import Sequence

from bench.measuring.records import Results
from bench.presentation.formats import markdown_text
from bench.presentation.tables import DEFAULT_VIEWS, render
from bench.presentation.verdict import verdict_parts


def printout(
    results: Results,
    format: str = "markdown",
    views: Sequence[str] = DEFAULT_VIEWS,
    tolerance: float | None = None,
    columns: Sequence[str] = (),
) -> str:
    """What `render` gives, and with a tolerance a verdict in Markdown for each problem.

    It suits both a terminal and a file: it has no control characters, users' names stay text, and
    paths and commands can be pasted.
    """
    verdicts = verdict_parts(results, tolerance) if tolerance else ()
    paragraphs = [" ".join(map(markdown_text, parts)) for parts in verdicts]
    tables = render(results, format, views, columns)
    return tables + "".join(f"\n{each}\n" for each in paragraphs)
