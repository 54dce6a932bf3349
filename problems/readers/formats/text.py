"""A table of numbers in a text file, without the comments, titles and totals around it."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.headers import (
    find_header,
    find_units,
    length_units,
    reads_as_titles,
    with_empty_columns,
    workbench_titles,
)
from problems.readers.formats.lines import (
    COMMENT,
    NEAR_NUMBER,
    Kinds,
    Line,
    cells_of,
    find_delimiter,
    is_known,
    is_missing,
    kinds_of,
    read_lines,
    usual_kinds,
    without_labels,
)
from problems.readers.formats.listing import (
    Listing,
    are_figures,
    is_signed,
    labelled_cells,
    may_be_row,
    unfinished_rows,
)
from problems.readers.formats.numerals import find_decimal_mark, is_number, to_number
from problems.readers.source import left_out

_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|somme|gesamt|mean|average|avg|mittel(wert)?|moyenne"
    r"|median|min(imum)?|max(imum)?|std)( (of|over) .*| \(.*|\W*)"
)


@dataclass(frozen=True)
class TextTable:
    """The columns of a text file.

    Attributes:
        header: The columns' titles, if any line gives them.
        values: The numbers as (rows, columns), with NaN in columns of words.
        words: The columns that hold no numbers, by their index.
        preamble: The lines above the data.
        decimal: The decimal mark.
        is_remark: Whether the header is a comment with no familiar title, and so perhaps no
            header at all.
        lines: Each row's line number.
        notes: The lines that were left out.
        units: By column, the unit in its title or in a row below the header.
    """

    header: list[str] | None
    values: np.ndarray
    words: Mapping[int, list[str]]
    preamble: list[str]
    decimal: str
    is_remark: bool
    lines: list[int]
    notes: tuple[str, ...]
    units: Mapping[int, str]

    def gap(self, column: int) -> str | None:
        """Where a column of numbers first holds NaN, if it does."""
        rows = np.flatnonzero(np.isnan(self.values[:, column]))
        if column in self.words or not len(rows):
            return None
        return f"line {self.lines[rows[0]]}, column {column + 1} holds NaN"

    def check_no_gaps(self, columns: Iterable[int] | None = None) -> None:
        for column in range(self.values.shape[1]) if columns is None else columns:
            if gap := self.gap(column):
                raise InputError(f"{gap}; expected a number")

    def without_words(self, column: int, remedy: str | None) -> tuple[str, ...]:
        """The note on a column of words. With a remedy, one of misspelled numbers is refused."""
        title, cells = self.header[column] if self.header else "", self.words[column]
        filled = list(filter(None, cells))
        if not filled:
            return left_out([f"the column {title}"] if title else [], "it is empty")
        faults = [pair for pair in zip(self.lines, cells, strict=True) if not is_number(pair[1])]
        line, cell = max(faults, key=lambda pair: bool(pair[1]))
        if remedy and 2 * sum(bool(NEAR_NUMBER.fullmatch(text)) for text in filled) > len(filled):
            raise InputError(
                f"line {line} holds {cell!r} in the column {title}; "
                f"write plain numbers, or leave the column out by {remedy}"
            )
        return left_out([f"the column {title or column + 1}"], f"{cell!r} is not a number")


def read_table(path: Path, decimal: str | None = None, listing: Listing | None = None) -> TextTable:
    """The table in a text file, without the comments and the text around it."""
    lines, expected = read_lines(path), set(map(names.plain, listing.titles if listing else ()))
    content = [(number, text) for number, text in lines if not COMMENT.match(text)]
    if listing and not any(any(kinds_of(re.split(r'[\s,;|"]', text))) for _, text in content):
        content = lines  # every label begins as a comment does
    delimiter = find_delimiter(content, decimal, expected)
    numeric = usual_kinds(content, delimiter)

    body = _find_body(content, delimiter, numeric)
    first_number, first_row = body[0]
    above = [(number, text) for number, text in lines if number < first_number]
    preamble = [text for _, text in above if not (listing and is_signed(text, delimiter, numeric))]
    numeric = with_empty_columns(numeric, preamble, first_row, delimiter)
    header_line, header = find_header(preamble, delimiter, len(numeric), expected)
    header = header and list(map(workbench_titles(preamble).get, header, header))
    start = max((number for number, text in above if text == header_line), default=0)
    below = [(number, text) for number, text in lines if number > start and text != header_line]

    is_titled = bool(header and (not expected or expected & set(map(names.plain, header))))
    free = tuple(map(listing.is_label, header)) if listing and header and is_titled else ()
    numeric = tuple(kind and not is_free for kind, is_free in zip_longest(numeric, free))
    units, unit_line = find_units(header or [], below, delimiter, numeric)

    rows = _faulty_rows(above, header_line, first_row, delimiter) + body
    if listing:
        known = {number for number, _ in rows}
        if expected and is_titled and delimiter:
            known |= unfinished_rows(lines, start, delimiter, len(numeric))
        is_row = partial(listing.is_row, delimiter=delimiter, numeric=numeric, is_titled=is_titled)
        rows = [(number, text) for number, text in below if number in known or is_row(text)]
    rows = [(number, text) for number, text in rows if text not in (header_line, unit_line)]
    cells = labelled_cells(rows, delimiter, len(free)) if any(free) else []
    least = len(rows) if expected else listing.last_labelled(cells) if listing else 0
    data = _without_totals(rows, delimiter, least)
    if cells and not expected:  # the keys of runs may be numbers
        columns = zip(numeric, zip(*cells[: len(data)], strict=True), strict=True)
        numeric = tuple(kind or are_figures(own) for kind, own in columns)
    values, words, decimal = _parse(data, delimiter, numeric, decimal)
    count = len(data) - int(len(data) > least and _ends_with_labelled_sums(values, words))
    values, words = values[:count], {column: own[:count] for column, own in words.items()}

    numbers = [number for number, _ in rows]
    remarks = {number for number, text in content if text not in (header_line, unit_line)}
    remarks |= {number for number, text in below if listing and may_be_row(text, delimiter)}
    remarks -= set(numbers)
    notes = (
        *left_out((f"line {number}" for number in sorted(remarks)), "text around the table"),
        *left_out((f"line {number}" for number in numbers[count:]), "a summary of the rows above"),
    )
    is_remark = bool(COMMENT.match(header_line or "")) and not any(map(is_known, header or []))
    is_remark = is_remark and not (expected and reads_as_titles(header_line or "", header or []))
    found = (header, values, words, preamble, decimal, is_remark, numbers[:count], notes)
    return TextTable(*found, length_units(header or [], preamble) | units)


def _find_body(content: list[Line], delimiter: str | None, numeric: Kinds) -> list[Line]:
    """The lines from the first row of data to the last, without any closing remarks."""

    def cells(index: int) -> list[str]:
        _, text = content[index]
        return cells_of(text, delimiter)

    first = next(index for index in range(len(content)) if _is_data(cells(index), numeric))
    while first and _is_all_missing(cells(first - 1)):
        first -= 1
    last = len(content) - 1
    while not any(kinds_of(cells(last))) and not _is_all_missing(cells(last)):
        last -= 1
    return content[first : last + 1]


def _faulty_rows(
    above: list[Line], header_line: str | None, first_row: str, delimiter: str | None
) -> list[Line]:
    """Lines between the header and the first sound row that hold numbers or are labelled alike."""
    if header_line is None:
        return []
    start = max(number for number, text in above if text == header_line)
    label = re.sub(r"\d+", r"\\d+", re.escape(cells_of(first_row, delimiter)[0]))

    def is_row(text: str) -> bool:
        cells = cells_of(text, delimiter)
        return any(kinds_of(cells)) or bool(label and re.fullmatch(label, cells[0]))

    below = [(number, text) for number, text in above if number > start]
    return [(number, text) for number, text in below if not COMMENT.match(text) and is_row(text)]


def _without_totals(rows: list[Line], delimiter: str | None, least: int) -> list[Line]:
    """The rows without the last ones, as far as a label calls these sums or means."""
    count = len(rows)
    while count > least and any(map(_TOTAL.fullmatch, cells_of(rows[count - 1][1], delimiter))):
        count -= 1
    return rows[:count] if 2 * count > len(rows) else rows


def _ends_with_labelled_sums(values: np.ndarray, words: Mapping[int, list[str]]) -> bool:
    """Whether the last row alone has another label, in any language, and sums every column."""
    forms = ([re.sub(r"\d+", "", cell) for cell in cells] for cells in words.values())
    if len(values) < 5 or not any(len(set(own[:-1])) == 1 < len(set(own)) for own in forms):
        return False
    numbers = values[:, ~np.isnan(values[0])]
    return bool(np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=1e-5, atol=0))


def _is_all_missing(cells: list[str]) -> bool:
    """Whether a row is all marks for missing values, and so neither a header nor a remark."""
    return bool(cells) and all(map(is_missing, cells))


def _is_data(cells: list[str], numeric: Kinds) -> bool:
    """Whether a row is data, if perhaps faulty. A header may hold numbers too: `x,0,0.1,0.2`."""
    found = [is_number(cell) for cell, wanted in zip(cells, numeric, strict=False) if wanted]
    if found and not found[0] and is_known(cells[numeric.index(True)]):
        return False
    is_title = len(cells) != len(numeric) and not all(kinds_of(cells))
    return 2 * sum(found) >= sum(numeric) and not is_title


def _parse(
    lines: list[Line], delimiter: str | None, numeric: Kinds, decimal: str | None
) -> tuple[np.ndarray, dict[int, list[str]], str]:
    """The numbers, the columns of words, and the decimal mark."""
    if all(numeric) and decimal != ",":
        with suppress(ValueError):  # the quick way, for a clean file
            texts = [text for _, text in lines]
            values = np.loadtxt(texts, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
            if not np.isinf(values).any():
                return values, {}, "."
    rows = [(number, _padded(cells_of(text, delimiter), numeric)) for number, text in lines]
    figures = ((number, without_labels(cells, numeric)) for number, cells in rows)
    # Other columns count only where those leave a doubt, and only for a decimal comma.
    others = ((number, [cell for cell in cells if "," in cell]) for number, cells in rows)
    decimal = decimal or find_decimal_mark(figures if delimiter == "," else chain(figures, others))
    values = np.empty((len(rows), len(numeric)))
    for index, (number, cells) in enumerate(rows):
        values[index] = _parse_row(number, cells, numeric, decimal)
    worded = [column for column, is_numeric in enumerate(numeric) if not is_numeric]
    words = {column: [cells[column] for _, cells in rows] for column in worded}
    return values, words, decimal


def _padded(cells: list[str], numeric: Kinds) -> list[str]:
    """The row with empty cells at its end, if only words are missing there."""
    lacking = numeric[len(cells) :]
    return cells if any(lacking) else cells + [""] * len(lacking)


def _parse_row(number: int, cells: list[str], numeric: Kinds, decimal: str) -> list[float]:
    surplus = cells[len(numeric) :]
    if len(cells) < len(numeric) or any(kinds_of(surplus)):
        raise InputError(
            f"line {number} has {len(cells)} values where other rows have {len(numeric)}; "
            "expected one table, with a value in each column of every row"
        )
    row = [np.nan] * len(numeric)
    for column in np.flatnonzero(numeric):
        try:
            row[column] = to_number(cells[column], decimal)
        except ValueError:
            row[column] = np.inf
        if np.isinf(row[column]):
            raise InputError(
                f"line {number}, column {column + 1} holds {cells[column]!r}; expected a number "
                f"with the decimal mark {decimal!r} that is finite"
            )
    return row
