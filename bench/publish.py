"""Keeps the tables in Markdown pages equal to the committed records: `python -m bench.publish PAGE...`.

A page marks a table with `<!-- table FOLDER VIEW... -->` and `<!-- end -->`; the folder is relative to the page.
"""

import re
import sys
from pathlib import Path

from bench.records import read_results
from bench.tables import render

MARKED = re.compile(r"(<!-- table (\S+) ([a-z ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refreshed(page: Path) -> str:
    """The page's text, with each marked table made from its records."""

    def table(match: re.Match) -> str:
        start, folder, views, end = match.groups()
        return f"{start}{render(read_results(page.parent / folder), views=views.split())}\n{end}"

    return MARKED.sub(table, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        page.write_text(refreshed(page), encoding="utf-8")
