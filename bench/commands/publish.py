"""Keeps the tables and figures of Markdown pages equal to the committed records.

Run it as `python -m bench.commands.publish [FOLDER] PAGE...`. Each run below the folder keeps a
picture of each solution, which a page may show as `figures/solution-PROBLEM.png`.

A page's mark names its folders, and then views, or a study, or one of `HEADLINES`, with any of
`OPTIONS`:

    <!-- table results/a,results/b headline columns=rel_error,fit_s methods=ffno,pod spread=no -->

The table follows, up to `<!-- end -->`. A figure is `![...](FOLDER/figures/NAME.png)`. Folders are
relative to the page.
"""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.measuring.baselines import read_folders
from bench.measuring.record_files import read_results, records_digest
from bench.measuring.records import Results
from bench.presentation.columns import split_keys
from bench.presentation.figures import leaderboard, overview, solutions
from bench.presentation.figures.style import Chart, styled
from bench.presentation.formats import Table, markdown
from bench.presentation.groups import gather
from bench.presentation.headline import headline_tables
from bench.presentation.leaderboard import leaderboard_tables
from bench.presentation.tables import build
from bench.studies import STUDIES, studies_in
from problems.errors import InputError
from problems.storage.cache import atomic_write
from problems.storage.guard import guarding, has_signature

HEADLINES = {  # with their columns
    "headline": ("rel_error", "speedup_matched"),
    "headline-errors": ("rel_error",),
    "headline-speedups": ("speedup_matched",),
}
OPTIONS = ("columns", "methods", "problems", "spread", "top")
MARKED = re.compile(r"(<!-- table (\S+) ([^\n>]+) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\((\S+/figures/\S+\.png)\)")


def refreshed(page: Path) -> str:
    """Return the page's text, with each marked table made from its folders' records."""

    def filled(match: re.Match) -> str:
        start, folders, words, end = match.groups()
        results = read_folders([page.parent / folder for folder in folders.split(",")])
        return f"{start}{markdown(_tables(results, words.split()))}\n{end}"

    return MARKED.sub(filled, page.read_text(encoding="utf-8"))


def stale_figures(page: Path) -> list[Path]:
    """Return the page's figures that were drawn from other records than their folders hold."""
    paths = [page.parent / link for link in FIGURE.findall(page.read_text(encoding="utf-8"))]
    return [path for path in paths if not _is_current(path)]


def redraw(path: Path) -> None:
    """Replace a figure of rombench's with the chart of its name, whoever drew it."""
    folder = path.parents[1]
    with guarding(force=has_signature(path)) as guard, styled():
        guard.claim(path)
        named = {chart.name: chart for chart in _charts(read_results(folder), folder)}
        if path.stem not in named:
            raise InputError(f"{folder} gives no figure {path.stem}; it gives {', '.join(named)}")
        named[path.stem].save(path.parent, records_digest(folder), pdf=False)


def _is_current(figure: Path) -> bool:
    """Check the digest of the records in a figure's metadata: pixels differ between machines."""
    source = f"Source\0{records_digest(figure.parents[1])}"
    return figure.exists() and source.encode() in figure.read_bytes()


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
        case ["leaderboard"] if "top" in options:
            return leaderboard_tables(gather(results.records), int(options["top"]))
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
    yield from leaderboard.charts(results)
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
