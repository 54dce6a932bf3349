"""Results as tables. Rows from different machines or kinds of split never share one."""

import json
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from bench.measuring.records import Results
from bench.presentation import flat, formats
from bench.presentation.formats import Table
from bench.presentation.summary import Group, gather
from bench.presentation.views import TABLES, Sheet
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas

FORMATS = ("markdown", "csv", "latex", "json")
VIEWS = tuple(TABLES)
DEFAULT_VIEWS = ("summary", "forecasts", "fields", "outputs")


def render(results: Results, format: str = "markdown", views: Sequence[str] = DEFAULT_VIEWS) -> str:
    """Write results as text, as `rombench table` does.

    Args:
        results: The records, from `execute` or `read_results`.
        format: `markdown` or `latex` for tables to read. `csv` has a row for each configuration,
            with medians over its seeds, and `json` a row for each seed.
        views: The tables of the Markdown and LaTeX formats: any of `summary`, `errors`,
            `forecasts`, `fields`, `outputs`, `speed`, `cost` and `ladder`, or `all`.

    Returns:
        The text, which ends with a newline.

    Raises:
        InputError: The format or a view is unknown.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    check_views(views)
    if format == "json":
        return json.dumps(flat.each_seed(gather(results.records)), indent=1) + "\n"
    if format == "csv":
        rows = [flat.over_seeds(group) for group in gather(results.records)]
        return formats.csv_text(list(rows[0]), (list(row.values()) for row in rows))
    write = formats.latex if format == "latex" else formats.markdown
    return write(build(results, views))


def build(results: Results, views: Sequence[str] = DEFAULT_VIEWS) -> list[Table]:
    """Each view of each sheet, unless it has no rows."""
    views = check_views(views)
    sheets = [
        Sheet(list(groups), results.ladders)
        for _, groups in groupby(gather(results.records), _sheet_key)
    ]
    tables = [TABLES[view](sheet) for sheet in sheets for view in views]
    return [table for table in tables if table.rows]


def to_frame(results: Results) -> "pandas.DataFrame":
    """Give results to pandas.

    Args:
        results: The records, from `execute` or `read_results`.

    Returns:
        A row for each problem, method and seed, with the entries of `Row` as its columns, and
        `code` and `older_code`, which tell the versions of an edited method apart.
    """
    import pandas

    return pandas.DataFrame(flat.each_seed(gather(results.records)))


def check_views(views: Sequence[str]) -> Sequence[str]:
    if unknown := set(views) - {*VIEWS, "all"}:
        raise InputError(f"unknown view {min(unknown)!r}; choose from {', '.join(VIEWS)} or all")
    return VIEWS if "all" in views else views


def _sheet_key(group: Group) -> tuple[str | None, str, str]:
    return group.row.machine, group.first.setting.device, group.row.split
