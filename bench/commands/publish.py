"""Keeps the tables and figures of Markdown pages equal to the committed records.

Run it as `python -m bench.commands.publish PAGE...`. A page's mark names views, or a study, or
`headline`, whose halves are `headline-errors` and `headline-speedups`.
`bench.presentation.publish` has the syntax.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from bench.measuring.records import Results
from bench.presentation.figures import overview
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.headline import headline
from bench.presentation.publish import draw_figure, stale_figures, with_tables
from bench.presentation.tables import build
from bench.studies import STUDIES, studies_in


def refreshed(page: Path) -> str:
    """The page's text, with each marked table made from its records."""
    return with_tables(page, _tables)


def redraw(path: Path) -> None:
    draw_figure(path, _charts)


def _tables(results: Results, names: list[str]) -> list[Table]:
    match names:
        case ["headline"]:
            return [headline(results)]
        case ["headline-errors"]:
            return [headline(results, speedups=False)]
        case ["headline-speedups"]:
            return [headline(results, errors=False)]
        case [name] if name in STUDIES:
            return STUDIES[name].all_tables(results)
        case views:
            return build(results, views)


def _charts(results: Results, folder: Path) -> Iterator[Chart]:
    for study in studies_in(folder).values():
        yield from study.all_charts(results, folder)
    yield from overview.charts(results)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        page.write_text(refreshed(page), encoding="utf-8")
        for figure in stale_figures(page):
            redraw(figure)
