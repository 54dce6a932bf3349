"""Results as tables. Neither the times of two machines nor two kinds of split share one."""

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
OF_TIMES = ("speed", "cost", "ladder")  # each machine has its own table of these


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
        return json.dumps(flat.each_seed(gather(results.records, apart=True)), indent=1) + "\n"
    if format == "csv":
        rows = [flat.over_seeds(group) for group in gather(results.records, apart=True)]
        return formats.csv_text(list(rows[0]), (list(row.values()) for row in rows))
    write = formats.latex if format == "latex" else formats.markdown
    return write(build(results, views))


def build(results: Results, views: Sequence[str] = DEFAULT_VIEWS) -> list[Table]:
    """Each view of each sheet, unless it has no rows."""
    views = check_views(views)
    together = _sheets(results, apart=False)
    apart = _sheets(results, apart=True) if set(views) & set(OF_TIMES) else {}
    tables = [
        TABLES[view](sheet)
        for key in sorted({*together, *apart})
        for view in views
        if (sheet := (apart if view in OF_TIMES else together).get(key))
    ]
    return [table for table in tables if table.rows]


def _sheets(results: Results, apart: bool) -> dict[tuple, Sheet]:
    groups = groupby(gather(results.records, apart), _sheet_key)
    return {key: Sheet(list(own), results.ladders) for key, own in groups}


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
