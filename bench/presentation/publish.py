"""The tables and figures that a Markdown page takes from committed records.

A page marks a table with `<!-- table FOLDER,... WORD... -->` and `<!-- end -->`, and shows a figure
as `![...](FOLDER/figures/NAME.png)`. Folders are relative to the page.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from bench.measuring.baselines import read_folders
from bench.measuring.record_files import read_results, records_digest
from bench.measuring.records import Results
from bench.presentation.figures.style import Chart, styled
from bench.presentation.formats import Table, markdown
from problems.errors import InputError

MARKED = re.compile(r"(<!-- table (\S+) ([^\n>]+) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\((\S+/figures/\S+\.png)\)")


def with_tables(page: Path, tables_of: Callable[[Results, list[str]], Iterable[Table]]) -> str:
    """Return the page's text, with each marked table made from its folders' records."""

    def filled(match: re.Match) -> str:
        start, folders, words, end = match.groups()
        results = read_folders([page.parent / folder for folder in folders.split(",")])
        tables = tables_of(results, words.split())
        return f"{start}{markdown(tables)}\n{end}"

    return MARKED.sub(filled, page.read_text(encoding="utf-8"))


def stale_figures(page: Path) -> list[Path]:
    """Return the page's figures that were drawn from other records than their folders hold."""
    paths = [page.parent / link for link in FIGURE.findall(page.read_text(encoding="utf-8"))]
    return [path for path in paths if not _is_current(path)]


def draw_figure(path: Path, charts_of: Callable[[Results, Path], Iterable[Chart]]) -> None:
    """Replace a figure with the chart of its name."""
    folder = path.parents[1]
    with styled():
        named = {chart.name: chart for chart in charts_of(read_results(folder), folder)}
    if path.stem not in named:
        raise InputError(f"{folder} gives no figure {path.stem}; it gives {', '.join(named)}")
    named[path.stem].save(path.parent, records_digest(folder), pdf=False)


def _is_current(figure: Path) -> bool:
    """Check the digest of the records in a figure's metadata: pixels differ between machines."""
    source = f"Source\0{records_digest(figure.parents[1])}"
    return figure.exists() and source.encode() in figure.read_bytes()
