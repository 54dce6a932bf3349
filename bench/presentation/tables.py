"""Results as tables. Neither the times of two machines nor two kinds of split share one."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from bench.measuring.records import Results
from bench.presentation import flat, formats
from bench.presentation.chosen import Entry, column_keys, entries, narrowed
from bench.presentation.formats import Table
from bench.presentation.headline import headline_numbers, headline_tables
from bench.presentation.latex import latex
from bench.presentation.summary import Group, gather
from bench.presentation.views import TABLES, Sheet, chosen_columns
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas

FORMATS = ("markdown", "csv", "latex", "json")
VIEWS = ("headline", *TABLES)
DEFAULT_VIEWS = ("summary", "forecasts", "fields", "outputs")
OF_TIMES = ("speed", "cost", "ladder")  # each machine has its own table of these
OF_ENTRIES = ("summary", "errors", "forecasts", "speed", "cost")  # chosen columns replace theirs


def render(
    results: Results,
    format: str = "markdown",
    views: Sequence[str] = DEFAULT_VIEWS,
    columns: Sequence[str] = (),
) -> str:
    """Write results as text, as `rombench table` does.

    Args:
        results: The records, from `execute` or `read_results`.
        format: `markdown` or `latex` for tables to read. `csv` has a row for each configuration,
            with medians over its seeds, and `json` a row for each seed.
        views: The tables of the Markdown and LaTeX formats: any of `headline`, `summary`, `errors`,
            `forecasts`, `fields`, `outputs`, `speed`, `cost` and `ladder`, or `all`. `headline` has
            methods down and problems across; if it is the only view, so has the CSV.
        columns: The entries of `Row` to show in place of the usual ones, such as `rel_error`,
            `fit_s` or `output_errors.drag`.

    Returns:
        The text, which ends with a newline.

    Raises:
        InputError: The format, a view or a column is unknown.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    check_views(views)
    keys = column_keys(columns)
    if format == "latex":
        return latex(build(results, views, keys, paper=True))
    if format == "markdown":
        return formats.markdown(build(results, views, keys))
    if format == "csv" and set(views) == {"headline"}:
        rows = headline_numbers(gather(results.records), keys)
    else:
        rows = _flat_rows(gather(results.records, apart=True), keys, each_seed=format == "json")
    if format == "json":
        return json.dumps(rows, indent=1) + "\n"
    return formats.csv_text(list(rows[0]), (list(row.values()) for row in rows))


def _flat_rows(groups: list[Group], keys: list[str], each_seed: bool) -> list[dict[str, Any]]:
    rows = flat.each_seed(groups) if each_seed else flat.each_group(groups)
    if not keys:
        return rows
    if each_seed:
        groups = [Group([record], group.age) for group in groups for record in group.records]
    return narrowed(rows, groups, entries(keys, groups))


def build(
    results: Results,
    views: Sequence[str] = DEFAULT_VIEWS,
    keys: Sequence[str] = (),
    paper: bool = False,
) -> list[Table]:
    """The headline of all records, and each other view of each sheet, unless it has no rows."""
    views = check_views(views)
    groups = gather(results.records)
    makers = {view: TABLES[view] for view in views if view in TABLES}
    if keys:
        makers = _with_columns(views, entries(keys, groups))
    together, apart = _sheets(groups, results, paper), {}
    if makers.keys() & OF_TIMES:
        apart = _sheets(gather(results.records, apart=True), results, paper)
    tables = headline_tables(groups, keys) if "headline" in views else []
    tables += [
        replace(make(sheet), name=view)
        for key in sorted({*together, *apart})
        for view, make in makers.items()
        if (sheet := (apart if view in OF_TIMES else together).get(key))
    ]
    return [table for table in tables if table.rows]


def _with_columns(views: Sequence[str], chosen: list[Entry]) -> dict[str, Callable[[Sheet], Table]]:
    """One table of the chosen columns stands for all views that have such columns."""
    replaced = [view for view in views if view in OF_ENTRIES]
    if not replaced and "headline" not in views:
        raise InputError(f"columns go with one of the views headline, {', '.join(OF_ENTRIES)}")
    others = [] if tuple(views) == DEFAULT_VIEWS else [v for v in views if v not in replaced]
    makers = {view: TABLES[view] for view in others if view in TABLES}
    return {**dict.fromkeys(replaced[:1], partial(chosen_columns, entries=chosen)), **makers}


def _sheets(groups: list[Group], results: Results, paper: bool) -> dict[tuple, Sheet]:
    sheets = groupby(groups, _sheet_key)
    return {key: Sheet(list(own), results.ladders, paper) for key, own in sheets}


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

    return pandas.DataFrame(flat.each_seed(gather(results.records, apart=True)))


def check_views(views: Sequence[str]) -> Sequence[str]:
    if unknown := set(views) - {*VIEWS, "all"}:
        raise InputError(f"unknown view {min(unknown)!r}; choose from {', '.join(VIEWS)} or all")
    return VIEWS if "all" in views else views


def _sheet_key(group: Group) -> tuple[str | None, str, str]:
    return group.row.machine, group.first.setting.device, group.row.split
