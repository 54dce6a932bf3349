"""Keeps the tables and figures of Markdown pages equal to the committed records.

Run it as `python -m bench.commands.publish [FOLDER] PAGE...`. Each run below the folder keeps a
picture of each solution, which a page may show as `figures/solution-PROBLEM.png`.

A page's mark names its folders, and then views, or a study, or one of `HEADLINES`, with any of
`OPTIONS`:

    <!-- table results/a,results/b headline columns=rel_error,fit_s methods=ffno,pod spread=no -->

`bench.presentation.publish` has the rest of the syntax.
"""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.measuring.records import Results
from bench.presentation.columns import split_keys
from bench.presentation.figures import overview, solutions
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.groups import gather
from bench.presentation.headline import headline_tables
from bench.presentation.publish import draw_figure, stale_figures, with_tables
from bench.presentation.tables import build
from bench.studies import STUDIES, studies_in
from problems.cache import atomic_write
from problems.errors import InputError
from problems.guard import guarding, has_signature

HEADLINES = {  # with their columns
    "headline": ("rel_error", "speedup_matched"),
    "headline-errors": ("rel_error",),
    "headline-speedups": ("speedup_matched",),
}
OPTIONS = ("columns", "methods", "problems", "spread")


def refreshed(page: Path) -> str:
    """The page's text, with each marked table made from its records."""
    return with_tables(page, _tables)


def redraw(path: Path) -> None:
    """Replace a figure of rombench's, whichever account or commit it is from."""
    with guarding(force=has_signature(path)) as guard:
        guard.claim(path)
        draw_figure(path, _charts)


def _tables(results: Results, words: list[str]) -> list[Table]:
    names = [word for word in words if "=" not in word]
    options = dict(word.split("=", 1) for word in words if "=" in word)
    if unknown := options.keys() - OPTIONS:
        raise InputError(f"a table has no option {min(unknown)}; choose from {', '.join(OPTIONS)}")
    results = _only(results, "problem", options.get("problems"))
    results = _only(results, "method", options.get("methods"))
    columns = split_keys(options.get("columns", ""))
    match names:
        case [name] if name in HEADLINES:
            spread = options.get("spread") != "no"
            return headline_tables(gather(results.records), columns or HEADLINES[name], spread)
        case [name] if name in STUDIES:
            return STUDIES[name].all_tables(results)
        case views:
            return build(results, views, columns)


def _only(results: Results, key: str, listed: str | None) -> Results:
    if listed is None:
        return results
    wanted = set(listed.split(","))
    if missing := wanted - {getattr(record.row, key) for record in results.records}:
        raise InputError(f"a table asks for the {key} {min(missing)}, which has no records")
    records = [record for record in results.records if getattr(record.row, key) in wanted]
    return Results(records, results.ladders)


def _charts(results: Results, folder: Path) -> Iterator[Chart]:
    for study in studies_in(folder).values():
        yield from study.all_charts(results, folder)
    yield from overview.charts(results)
    yield from solutions.charts(results, folder)


if __name__ == "__main__":
    paths = [*map(Path, sys.argv[1:])]
    for records in (each for path in paths for each in path.rglob("records")):
        solutions.keep_solutions(records.parent)
    for page in (path for path in paths if not path.is_dir()):
        with atomic_write(page.resolve()) as temporary:
            temporary.write_text(refreshed(page), encoding="utf-8")
            shutil.copymode(page, temporary)
        for figure in stale_figures(page):
            redraw(figure)
