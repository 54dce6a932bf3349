"""The rows of a table that lists designs, points or runs, whose labels may look like anything."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise

from problems.errors import InputError
from problems.readers.formats.lines import (
    COMMENT,
    Kinds,
    Line,
    cells_of,
    is_value,
    without_labels,
)
from problems.readers.formats.numerals import is_number


@dataclass(frozen=True)
class Listing:
    """What is known of a table that lists designs, points or runs, and must not lose a row.

    Attributes:
        is_label: Whether the column of a title may hold any text.
        titles: Those that the caller expects. A line that has one is the header, and no row is a
            summary of the others.
        labels: The names of the runs, in small letters. A run may be called `max`.
    """

    is_label: Callable[[str], bool]
    titles: Collection[str] = ()
    labels: frozenset[str] = frozenset()

    def is_row(self, text: str, delimiter: str | None, numeric: Kinds, is_titled: bool) -> bool:
        """Whether a line below the header has a row's shape, however it begins or ends."""
        cells = cells_of(text, delimiter)
        if COMMENT.match(text):
            # `# run4,0.5` is commented out, unless a run has that name.
            is_out = self.labels and re.match(r"\W+ ", text) and cells[0].lower() not in self.labels
            return not (numeric[0] or is_out) and is_signed(text, delimiter, numeric)
        is_full = delimiter is not None and len(cells) == len(numeric) > 1
        return is_titled and (is_full or any(map(is_value, cells)))

    def last_labelled(self, rows: list[list[str]]) -> int:
        """The number of rows up to the last that has one of the labels."""
        known = (i for i, cells in enumerate(rows, 1) if self.labels & set(map(str.lower, cells)))
        return max(known, default=0)


def is_signed(text: str, delimiter: str | None, numeric: Kinds) -> bool:
    """Whether a line has the shape of a row, although its first cell begins as a comment does."""
    cells = cells_of(text, delimiter) if COMMENT.match(text) else []
    values = without_labels(cells[1:], numeric[1:])
    return len(cells) <= len(numeric) and any(map(is_value, values))


def may_be_row(text: str, delimiter: str | None) -> bool:
    """Whether a comment is worth a note, as one that may be a faulty row."""
    cells = cells_of(text, delimiter) if COMMENT.match(text) else []
    return any(map(is_value, cells[1:])) or bool(cells and delimiter and text.endswith(delimiter))


def unfinished_rows(lines: list[Line], start: int, delimiter: str, width: int) -> set[int]:
    """The lines with a place for every cell, unless an empty line sets them off from the table."""
    return {
        number
        for (before, above), (number, text) in pairwise(lines)
        if start < number == before + 1 + above.count("\n")
        and text.count(delimiter) >= max(width - 1, 1)
        and not COMMENT.match(text)
    }


def labelled_cells(rows: list[Line], delimiter: str | None, width: int) -> list[list[str]]:
    table = []
    for number, text in rows:
        cells = cells_of(text, delimiter)
        if len(cells) > width and not COMMENT.match(cells[width]):
            raise InputError(
                f"line {number} has {len(cells)} cells, but the header has {width}; "
                "put quotes around a label that holds the delimiter"
            )
        table.append((cells + [""] * width)[:width])
    return table


def are_figures(cells: Iterable[str]) -> bool:
    return all(is_number(cell) and not cell.lstrip("+-").isalpha() for cell in cells)
