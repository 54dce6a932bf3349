"""Keeps the tables and figures of Markdown pages equal to the committed records.

Run it as `python -m bench.presentation.publish PAGE...`.

A page marks a table with `<!-- table FOLDER VIEW... -->` and `<!-- end -->`, where a view may also be `headline` or a
study's name, and shows a figure as `![...](FOLDER/figures/NAME.png)`. Folders are relative to the page.
"""

import re
import sys
from pathlib import Path

from bench.measuring.records import Results, read_results, records_digest
from bench.presentation import formats
from bench.presentation.figures import overview
from bench.presentation.figures.style import styled
from bench.presentation.summary import by_setting, gather, ratio
from bench.presentation.tables import render
from bench.studies import STUDIES, studies_in
from bench.studies.study import common_notes, error_cell

MARKED = re.compile(r"(<!-- table (\S+) ([a-z -]+) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\((\S+/figures/\S+\.png)\)")


def refreshed(page: Path) -> str:
    """The page's text, with each marked table made from its records."""

    def table(match: re.Match) -> str:
        start, folder, views, end = match.groups()
        results = read_results(page.parent / folder)
        if views == "headline":
            return f"{start}{formats.markdown([headline(results)])}\n{end}"
        if views in STUDIES:
            return f"{start}{formats.markdown(STUDIES[views].all_tables(results))}\n{end}"
        return f"{start}{render(results, views=views.split())}\n{end}"

    return MARKED.sub(table, page.read_text(encoding="utf-8"))


def headline(results: Results) -> formats.Table:
    """A row for each method, with its error and its matched speedup on each problem."""
    groups = gather(results.records)
    places = {
        place: {group.label: group for group in own} for place, own in by_setting(groups).items()
    }
    rows = []
    for label in dict.fromkeys(group.label for group in groups):
        found = [own.get(label) for own in places.values()]
        speedups = [
            ratio(each.median("speedup_matched")) + " ?" * each.noisy if each else "-"
            for each in found
        ]
        rows.append([label, *map(error_cell, found), *speedups])
    headers = ["method", *(f"{place} {what}" for what in ("error", "speedup") for place in places)]
    notes = [next(common_notes(groups))]
    if any(group.noisy for group in groups):
        notes.append("A speedup marked ? rests on a noisy timing.")
    return formats.Table(
        "Relative error, and speedup over a solver of equal error.", headers, rows, 1, notes
    )


def stale_figures(page: Path) -> list[Path]:
    """Those that were drawn from other records. Pixels differ between machines, so a figure names its records."""
    paths = [page.parent / link for link in FIGURE.findall(page.read_text(encoding="utf-8"))]
    return [
        path
        for path in paths
        if not (
            path.exists()
            and f"Source\0{records_digest(path.parents[1])}".encode() in path.read_bytes()
        )
    ]


def redraw(path: Path) -> None:
    folder = path.parents[1]
    results = read_results(folder)
    with styled():
        charts = [
            chart
            for study in studies_in(folder).values()
            for chart in study.all_charts(results, folder)
        ]
        named = {chart.name: chart for chart in (*charts, *overview.charts(results))}
    named[path.stem].save(path.parent, records_digest(folder), pdf=False)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        page.write_text(refreshed(page), encoding="utf-8")
        for figure in stale_figures(page):
            redraw(figure)
