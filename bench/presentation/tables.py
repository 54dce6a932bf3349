"""Results as tables. Neither the times of two machines nor two kinds of split share one."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from bench.measuring.records import Results
from bench.presentation.columns import Column, find_columns, split_keys
from bench.presentation.flat import flat_rows
from bench.presentation.formats import Table, csv_text, markdown, markdown_text
from bench.presentation.groups import Group, gather
from bench.presentation.headline import headline_numbers, headline_tables
from bench.presentation.latex import latex
from bench.presentation.leaderboard import leaderboard_numbers, leaderboard_tables
from bench.presentation.rows import find_rows, with_rows
from bench.presentation.verdict import verdict_parts
from bench.presentation.views import TABLES, RowSet, chosen_columns
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas

FORMATS = ("markdown", "csv", "latex", "json")
VIEWS = ("headline", "leaderboard", *TABLES)
DEFAULT_VIEWS = ("summary", "forecasts", "fields", "outputs")
TIME_VIEWS = ("speed", "cost", "ladder")  # each machine has its own table of these
COLUMN_VIEWS = ("summary", "errors", "forecasts", "speed", "cost")  # chosen columns replace theirs


def render(
    results: Results,
    format: str = "markdown",
    views: Sequence[str] = DEFAULT_VIEWS,
    columns: Sequence[str] = (),
    rows: Sequence[str] = (),
) -> str:
    """Write results as text, as `rombench table` does.

    Args:
        results: The records, from `execute` or `read_results`.
        format: `markdown` or `latex` for tables to read. `csv` has a row for each configuration,
            with medians over its seeds, and `json` a row for each seed.
        views: The tables of the Markdown and LaTeX formats: any of `headline`, `leaderboard`,
            `summary`, `errors`, `forecasts`, `fields`, `outputs`, `speed`, `cost` and `ladder`, or
            `all`. `headline` has methods down and problems across; if it is the only view, so has
            the CSV. If `leaderboard` is the only view, the CSV and the JSON hold its rows.
        columns: The entries of `Row` to show in place of the usual ones, such as `rel_error`,
            `fit_s` or `output_errors.drag`.
        rows: The rows to show, in this order, each as `LABEL` or `LABEL=TITLE`. By default all.

    Returns:
        The text, which ends with a newline.

    Raises:
        InputError: The format, a view, a column or a row is unknown.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    check_views(views)
    keys, results = split_keys(columns), with_rows(results, find_rows(rows, results.records))
    if format == "latex":
        return latex(build(results, views, keys, paper=True))
    if format == "markdown":
        return markdown(build(results, views, keys))
    if set(views) == {"leaderboard"} and not keys:
        found = leaderboard_numbers(gather(results.records))
    elif format == "csv" and set(views) == {"headline"}:
        found = headline_numbers(gather(results.records), keys)
    else:
        found = flat_rows(gather(results.records, apart=True), keys, each_seed=format == "json")
    if format == "json":
        return json.dumps(found, indent=1) + "\n"
    return csv_text(list(found[0]), (list(row.values()) for row in found)) if found else "\n"


def printout(
    results: Results,
    format: str = "markdown",
    views: Sequence[str] = DEFAULT_VIEWS,
    tolerance: float | None = None,
    columns: Sequence[str] = (),
) -> str:
    """Return what `render` gives, and with a tolerance a verdict in Markdown for each problem.

    It suits both a terminal and a file: it has no control characters, users' names stay text, and
    paths and commands can be pasted.
    """
    verdicts = verdict_parts(results, tolerance) if tolerance else ()
    paragraphs = (" ".join(map(markdown_text, parts)) for parts in verdicts)
    return render(results, format, views, columns) + "".join(f"\n{each}\n" for each in paragraphs)


def build(
    results: Results,
    views: Sequence[str] = DEFAULT_VIEWS,
    keys: Sequence[str] = (),
    paper: bool = False,
) -> list[Table]:
    """Return the headline, the leaderboard, and each other view for each machine and split."""
    views = check_views(views)
    groups = gather(results.records)
    makers = {view: TABLES[view] for view in views if view in TABLES}
    if keys:
        makers = _with_columns(views, find_columns(keys, groups))
    together, apart = _row_sets(groups, results, paper), {}
    if makers.keys() & TIME_VIEWS:
        apart = _row_sets(gather(results.records, apart=True), results, paper)
    tables = headline_tables(groups, keys) if "headline" in views else []
    tables += leaderboard_tables(groups) if "leaderboard" in views else []
    tables += [
        replace(make(rows), name=view)
        for key in sorted({*together, *apart})
        for view, make in makers.items()
        if (rows := (apart if view in TIME_VIEWS else together).get(key))
    ]
    return [table for table in tables if table.rows]


def _with_columns(
    views: Sequence[str], columns: list[Column]
) -> dict[str, Callable[[RowSet], Table]]:
    """Return each view's function, with one table of these columns for all `COLUMN_VIEWS`."""
    replaced = [view for view in views if view in COLUMN_VIEWS]
    if not replaced and "headline" not in views:
        raise InputError(f"columns go with one of the views headline, {', '.join(COLUMN_VIEWS)}")
    others = [] if tuple(views) == DEFAULT_VIEWS else [v for v in views if v not in replaced]
    makers = {view: TABLES[view] for view in others if view in TABLES}
    return {**dict.fromkeys(replaced[:1], partial(chosen_columns, columns=columns)), **makers}


def _row_sets(groups: list[Group], results: Results, paper: bool) -> dict[tuple, RowSet]:
    return {
        key: RowSet(list(own), results.ladders, paper) for key, own in groupby(groups, _table_key)
    }


def to_frame(results: Results) -> "pandas.DataFrame":
    """Give results to pandas.

    Args:
        results: The records, from `execute` or `read_results`.

    Returns:
        A row for each problem, method and seed, with the entries of `Row` as its columns. The
        `label` is the method as it was asked for. `code` and `older_code` tell the versions of an
        edited method apart, and `published` marks the rows that ship with the package.
    """
    import pandas

    return pandas.DataFrame(flat_rows(gather(results.records, apart=True), [], each_seed=True))


def check_views(views: Sequence[str]) -> Sequence[str]:
    if unknown := set(views) - {*VIEWS, "all"}:
        raise InputError(f"unknown view {min(unknown)!r}; choose from {', '.join(VIEWS)} or all")
    return VIEWS if "all" in views else views


def _table_key(group: Group) -> tuple[str | None, str, str]:
    return group.row.machine, group.first.setting.device, group.row.split
