"""Delimited text as people save it, with any delimiter and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise, zip_longest
from pathlib import Path

import numpy as np
from bs4 import UnicodeDammit

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers import names
from problems.readers.formats.numerals import find_decimal_mark, is_number, to_number
from problems.readers.source import left_out
from problems.units import is_same, is_unit, tidy

_COMMENT = re.compile(r'[ "]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)')  # but not a spreadsheet's #DIV/0!
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_DELIMITERS = (";", "\t", "|", ",", None)  # None stands for any white space
_MISSING = re.compile(r"#?[nN]/[aA]|NA|null|NULL|None|#[A-Z/0]+[!?]")
_SETTING = r"[\w.]+\s*=\s*[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
# A column's title, where only spaces set it apart.
_TITLE = re.compile(
    r'"[^"]*"'  # anything in quotes,
    r'|[^\s,;"]+'  # or a word,
    r"(?: \((?:[^()]|\([^()]*\))*\)| \[[^\]]*\])?"  # perhaps with a unit,
    rf"(?: @ {_SETTING}(?:[,;] ?{_SETTING})*)?"  # and with COMSOL's `@ t=0.1, nu=2`
)
_UNUSED = "\x1a"  # DOS's mark for the end of a file, which is taken out of the text
_TYPOGRAPHY = str.maketrans(
    {
        "\N{FULLWIDTH FULL STOP}": ".",
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\ufeff": None,
        _UNUSED: None,
    }
)
_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|somme|gesamt|mean|average|avg|mittel(wert)?|moyenne"
    r"|median|min(imum)?|max(imum)?|std)( (of|over) .*| \(.*|\W*)"
)
_NEAR_NUMBER = re.compile(r"\W{0,3}\d[\d.,]*([eE][-+]?\d+)?\D{0,8}")  # (2.5), 2.5-, 5%, 10 mm
# A line, or several where a quoted cell holds line breaks.
_RECORD = re.compile(r'(?m)^(?:(?<![^\n,;\t| ])"(?:[^"]|"")*+"(?![^\n,;\t| ])|.)*+')
_NO_UNIT = re.compile(r"(?i)\W*(units?|einheit|text|string)?\W*")  # below the title of labels
_SAMPLE_LINES = 40  # the last lines of a file, which show how its rows look

Line = tuple[int, str]  # its number and its text
Kinds = tuple[bool, ...]  # for each column, whether it holds numbers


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
        if remedy and 2 * sum(bool(_NEAR_NUMBER.fullmatch(text)) for text in filled) > len(filled):
            raise InputError(
                f"line {line} holds {cell!r} in the column {title}; "
                f"write plain numbers, or leave the column out by {remedy}"
            )
        return left_out([f"the column {title or column + 1}"], f"{cell!r} is not a number")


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
        cells = _split(text, delimiter)
        if _COMMENT.match(text):
            # `# run4,0.5` is commented out, unless a run has that name.
            is_out = self.labels and re.match(r"\W+ ", text) and cells[0].lower() not in self.labels
            return not (numeric[0] or is_out) and _is_signed(text, delimiter, numeric)
        is_full = delimiter is not None and len(cells) == len(numeric) > 1
        return is_titled and (is_full or any(map(_is_value, cells)))

    def last_labelled(self, rows: list[list[str]]) -> int:
        """The number of rows up to the last that has one of the labels."""
        known = (i for i, cells in enumerate(rows, 1) if self.labels & set(map(str.lower, cells)))
        return max(known, default=0)


def read_table(path: Path, decimal: str | None = None, listing: Listing | None = None) -> TextTable:
    """The table in a text file, without the comments and the text around it."""
    lines, expected = _read_lines(path), set(map(names.plain, listing.titles if listing else ()))
    content = [(number, text) for number, text in lines if not _COMMENT.match(text)]
    if listing and not any(any(_kinds(re.split(r'[\s,;|"]', text))) for _, text in content):
        content = lines  # every label begins as a comment does
    delimiter = _find_delimiter(content, decimal, expected)
    numeric = _usual_kinds(content, delimiter)

    body = _find_body(content, delimiter, numeric)
    first_number, first_row = body[0]
    above = [(number, text) for number, text in lines if number < first_number]
    preamble = [text for _, text in above if not (listing and _is_signed(text, delimiter, numeric))]
    numeric = _with_empty_columns(numeric, preamble, first_row, delimiter)
    header_line, header = _find_header(preamble, delimiter, len(numeric), expected)
    start = max((number for number, text in above if text == header_line), default=0)
    below = [(number, text) for number, text in lines if number > start and text != header_line]

    is_titled = bool(header and (not expected or expected & set(map(names.plain, header))))
    free = tuple(map(listing.is_label, header)) if listing and header and is_titled else ()
    numeric = tuple(kind and not is_free for kind, is_free in zip_longest(numeric, free))
    units, unit_line = _find_units(header or [], below, delimiter, numeric)

    rows = _faulty_rows(above, header_line, first_row, delimiter) + body
    if listing:
        known = {number for number, _ in rows}
        if expected and is_titled and delimiter:
            known |= _unfinished_rows(lines, start, delimiter, len(numeric))
        is_row = partial(listing.is_row, delimiter=delimiter, numeric=numeric, is_titled=is_titled)
        rows = [(number, text) for number, text in below if number in known or is_row(text)]
    rows = [(number, text) for number, text in rows if text not in (header_line, unit_line)]
    cells = _labelled_cells(rows, delimiter, len(free)) if any(free) else []
    least = len(rows) if expected else listing.last_labelled(cells) if listing else 0
    data = _without_totals(rows, delimiter, least)
    if cells and not expected:  # the keys of runs may be numbers
        columns = zip(numeric, zip(*cells[: len(data)], strict=True), strict=True)
        numeric = tuple(kind or _are_figures(own) for kind, own in columns)
    values, words, decimal = _parse(data, delimiter, numeric, decimal)
    count = len(data) - int(len(data) > least and _ends_with_labelled_sums(values, words))
    values, words = values[:count], {column: own[:count] for column, own in words.items()}

    numbers = [number for number, _ in rows]
    remarks = {number for number, text in content if text not in (header_line, unit_line)}
    remarks |= {number for number, text in below if listing and _may_be_row(text, delimiter)}
    remarks -= set(numbers)
    notes = (
        *left_out((f"line {number}" for number in sorted(remarks)), "text around the table"),
        *left_out((f"line {number}" for number in numbers[count:]), "a summary of the rows above"),
    )
    is_remark = bool(_COMMENT.match(header_line or "")) and not any(map(_is_known, header or []))
    is_remark = is_remark and not (expected and _reads_as_titles(header_line or "", header or []))
    found = (header, values, words, preamble, decimal, is_remark, numbers[:count], notes)
    return TextTable(*found, units)


def _read_lines(path: Path) -> list[Line]:
    """The lines that hold more than delimiters."""
    whole, lines, number = read_text(path), [], 1
    for text in _RECORD.findall(whole) if '"' in whole else whole.split("\n"):
        if text.strip(' \t\f\v,;|"'):
            lines.append((number, text))
        number += 1 + text.count("\n")
    return lines


def _reads_as_titles(line: str, titles: list[str]) -> bool:
    """Whether a comment with a word for each column names them, where `# my designs` does not."""
    is_named = any(names.unit(title) or names.is_quantity(names.clean(title)) for title in titles)
    return is_named or (len(titles) > 1 and bool(re.search(r"[,;\t|]", line)))


def _find_units(
    header: list[str], below: list[Line], delimiter: str | None, numeric: Kinds
) -> tuple[dict[int, str], str | None]:
    """The columns' units, and the row of them below the header, if there is one."""
    units = {column: unit for column, title in enumerate(header) if (unit := names.unit(title))}
    for number, text in below if header else ():
        cells = _row_of_units(text, delimiter, numeric)
        for column, unit in enumerate(map(tidy, cells)):
            if unit and numeric[column] and not is_same(units.setdefault(column, unit), unit):
                raise InputError(f"line {number} gives {header[column]} the unit {unit}; keep one")
        if cells:
            return units, text
        if not _COMMENT.match(text):
            break
    return units, None


def _row_of_units(text: str, delimiter: str | None, numeric: Kinds) -> list[str]:
    """A line's cells if they are units, and otherwise none."""
    cells = _split(re.sub(r"^(?:#|//|!|% (?=\S))+ *", "", text), delimiter)
    if delimiter is None and len(cells) == sum(numeric):  # blanks stand below the titles of labels
        rest = iter(cells)
        cells = [next(rest) if is_numeric else "" for is_numeric in numeric]
    labels = [cell for cell, is_numeric in zip(cells, numeric, strict=False) if not is_numeric]
    # A label of its own, or a comment's mark, leaves more doubt that these are units.
    is_doubtful = bool(_COMMENT.match(text)) or not all(map(_NO_UNIT.fullmatch, labels))
    fits = len(cells) <= len(numeric) if delimiter else len(cells) == len(numeric)
    return cells if fits and _are_units(_without_labels(cells, numeric), is_doubtful) else []


def _are_units(cells: list[str], every: bool = True) -> bool:
    """Whether cells are no values, and all are units, or some."""
    filled = [cell for cell in cells if cell not in ("", "1")]
    if not filled or any(_is_value(cell) and not is_unit(cell) for cell in filled):
        return False
    found = (cell[0] + cell[-1] in ("[]", "()") or is_unit(cell) for cell in filled)
    return not any(map(is_missing, filled)) and (all(found) if every else any(found))


def is_missing(cell: str) -> bool:
    """Whether a cell is a mark for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def _is_value(cell: str) -> bool:
    """Whether a cell is meant as a number, even if it is misspelled or missing."""
    return bool(is_number(cell) or _NEAR_NUMBER.fullmatch(cell) or is_missing(cell))


def _are_figures(cells: Iterable[str]) -> bool:
    return all(is_number(cell) and not cell.lstrip("+-").isalpha() for cell in cells)


def _is_signed(text: str, delimiter: str | None, numeric: Kinds) -> bool:
    """Whether a line has the shape of a row, although its first cell begins as a comment does."""
    cells = _split(text, delimiter) if _COMMENT.match(text) else []
    values = _without_labels(cells[1:], numeric[1:])
    return len(cells) <= len(numeric) and any(map(_is_value, values))


def _may_be_row(text: str, delimiter: str | None) -> bool:
    """Whether a comment is worth a note, as one that may be a faulty row."""
    cells = _split(text, delimiter) if _COMMENT.match(text) else []
    return any(map(_is_value, cells[1:])) or bool(cells and delimiter and text.endswith(delimiter))


def _unfinished_rows(lines: list[Line], start: int, delimiter: str, width: int) -> set[int]:
    """The lines with a place for every cell, unless an empty line sets them off from the table."""
    return {
        number
        for (before, above), (number, text) in pairwise(lines)
        if start < number == before + 1 + above.count("\n")
        and text.count(delimiter) >= max(width - 1, 1)
        and not _COMMENT.match(text)
    }


def _labelled_cells(rows: list[Line], delimiter: str | None, width: int) -> list[list[str]]:
    table = []
    for number, text in rows:
        cells = _split(text, delimiter)
        if len(cells) > width and not _COMMENT.match(cells[width]):
            raise InputError(
                f"line {number} has {len(cells)} cells, but the header has {width}; "
                "put quotes around a label that holds the delimiter"
            )
        table.append((cells + [""] * width)[:width])
    return table


def read_text(path: Path, limit: int | None = None) -> str:
    """The text of a file, or of its first bytes."""
    check_memory(8 * (limit or path.stat().st_size), "parsing this text")
    with path.open("rb") as stream:
        raw = stream.read(limit)
    if not raw:
        raise InputError("is empty")
    text = UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252"]).unicode_markup
    if text is None or "\0" in text:
        raise InputError(
            "is a binary file of no kind that can be imported; "
            "export the results as VTU, HDF5, NetCDF or CSV"
        )
    return re.sub(r"\r\n?", "\n", text.translate(_TYPOGRAPHY))


def _find_delimiter(content: list[Line], decimal: str | None, expected: set[str]) -> str | None:
    """The delimiter that sets the most numbers apart."""
    sample = [text for _, text in content[-_SAMPLE_LINES:]]

    def count_numbers(delimiter: str | None) -> int:
        return sum(sum(_kinds(_split(text, delimiter))) for text in sample)

    def parts_titles(delimiter: str | None) -> bool:
        """Labels may hold numbers and other delimiters, so the expected titles count for more."""
        headers = (_split(text, delimiter) for _, text in content[:_SAMPLE_LINES])
        found = (len(own) > 1 and expected <= set(map(names.plain, own)) for own in headers)
        return bool(delimiter and expected and any(found) and count_numbers(delimiter))

    if titled := list(filter(parts_titles, _DELIMITERS)):
        return max(titled, key=count_numbers)
    best = max(_DELIMITERS, key=count_numbers)
    has_one_title = any(_is_known(text) and "," not in text for _, text in content[:1])
    may_be_one_column = decimal == "," or has_one_title
    remarks = [text for _, text in content if not is_number(text.strip())] if expected else []
    if remarks and any(names.plain(text) in expected and "," not in text for text in remarks[-2:]):
        sample, may_be_one_column = [text for _, text in content[len(remarks) - 1 :]], True
    if may_be_one_column and all(is_number(text.strip()) for text in sample[1:]):
        return ";"  # so that commas stay within the numbers
    return best


def _usual_kinds(content: list[Line], delimiter: str | None) -> Kinds:
    """Which columns hold numbers in most rows."""
    patterns = [_kinds(_split(text, delimiter)) for _, text in content[-_SAMPLE_LINES:]]
    counts = Counter(kinds for kinds in patterns if any(kinds))
    if not counts:
        raise InputError(
            "holds no rows of numbers, and is in none of the formats that can be imported"
        )
    return max(counts, key=lambda kinds: (counts[kinds], len(kinds), sum(kinds)))


def _find_body(content: list[Line], delimiter: str | None, numeric: Kinds) -> list[Line]:
    """The lines from the first row of data to the last, without any closing remarks."""

    def cells(index: int) -> list[str]:
        _, text = content[index]
        return _split(text, delimiter)

    first = next(index for index in range(len(content)) if _is_data(cells(index), numeric))
    while first and _is_all_missing(cells(first - 1)):
        first -= 1
    last = len(content) - 1
    while not any(_kinds(cells(last))) and not _is_all_missing(cells(last)):
        last -= 1
    return content[first : last + 1]


def _with_empty_columns(
    numeric: Kinds, preamble: list[str], first_row: str, delimiter: str | None
) -> Kinds:
    """With the last columns, where they have titles and delimiters but nothing in them."""
    if not delimiter or not preamble:
        return numeric
    titles = len(_split(preamble[-1], delimiter))
    if len(numeric) < titles <= first_row.count(delimiter) + 1:
        return numeric + (False,) * (titles - len(numeric))
    return numeric


def _find_header(
    preamble: list[str], delimiter: str | None, width: int, expected: set[str]
) -> tuple[str | None, list[str] | None]:
    """The nearest line with a title for each column, and the titles. Familiar ones come first."""
    candidates = []
    for line in reversed(preamble):
        bare = line.lstrip("#%!/ ")
        splits = _header_splits(bare, delimiter)
        if fitting := [titles for titles in splits if len(titles) == width]:
            candidates.append((line, fitting[0]))
        elif not candidates and line == bare:
            _check_is_no_header(line, delimiter, width)
    # A row of units may lie between the header and the data.
    if len(candidates) > 1 and width > 1 and not _COMMENT.match(candidates[1][0]):
        titles = candidates[0][1]
        is_familiar = any(map(_is_known, titles)) or expected & set(map(names.plain, titles))
        if not is_familiar and _are_units(titles):
            del candidates[0]
    known = [(line, titles) for line, titles in candidates if any(map(_is_known, titles))]
    words = {*names.RUN_WORDS, *names.PARAMETERS, "name", "id"}
    known += [
        (line, titles) for line, titles in candidates if words & set(map(names.plain, titles))
    ]
    asked = [pair for pair in candidates if expected & set(map(names.plain, pair[1]))]
    return next(iter(asked or known or candidates), (None, None))


def _header_splits(line: str, delimiter: str | None) -> list[list[str]]:
    """The ways to cut a line into titles, the likeliest first."""
    like_rows = _split(line, delimiter)
    at_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
    by_form = [title.strip('"') for title in _TITLE.findall(line)]
    return [like_rows, at_wide_gaps, by_form] if delimiter else [by_form, at_wide_gaps, like_rows]


def _check_is_no_header(line: str, delimiter: str | None, width: int) -> None:
    """A line of familiar titles must have one for each column."""
    titles = _split(line, delimiter)
    if len(titles) > 1 and any(map(_is_known, titles)):
        raise InputError(
            f"the header {line.strip()[:80]!r} has {len(titles)} columns, but the rows have {width}"
        )


def _faulty_rows(
    above: list[Line], header_line: str | None, first_row: str, delimiter: str | None
) -> list[Line]:
    """Lines between the header and the first sound row that hold numbers or are labelled alike."""
    if header_line is None:
        return []
    start = max(number for number, text in above if text == header_line)
    label = re.sub(r"\d+", r"\\d+", re.escape(_split(first_row, delimiter)[0]))

    def is_row(text: str) -> bool:
        cells = _split(text, delimiter)
        return any(_kinds(cells)) or bool(label and re.fullmatch(label, cells[0]))

    below = [(number, text) for number, text in above if number > start]
    return [(number, text) for number, text in below if not _COMMENT.match(text) and is_row(text)]


def _without_totals(rows: list[Line], delimiter: str | None, least: int) -> list[Line]:
    """The rows without the last ones, as far as a label calls these sums or means."""
    count = len(rows)
    while count > least and any(map(_TOTAL.fullmatch, _split(rows[count - 1][1], delimiter))):
        count -= 1
    return rows[:count] if 2 * count > len(rows) else rows


def _ends_with_labelled_sums(values: np.ndarray, words: Mapping[int, list[str]]) -> bool:
    """Whether the last row alone has another label, in any language, and sums every column."""
    forms = ([re.sub(r"\d+", "", cell) for cell in cells] for cells in words.values())
    if len(values) < 5 or not any(len(set(own[:-1])) == 1 < len(set(own)) for own in forms):
        return False
    numbers = values[:, ~np.isnan(values[0])]
    return bool(np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=1e-5, atol=0))


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = re.findall(r'"[^"]*"(?!\S)|\S+', line) if '"' in line else line.split()
        return [cell.strip('"') for cell in cells]
    if '"' in line:
        # Under a delimiter that is only being tried, a line break may stand outside the quotes.
        flat = line.replace("\n", _UNUSED)
        cells = next(csv.reader([flat], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.replace(_UNUSED, "\n") for cell in cells]
    else:
        cells = line.split(delimiter)
    cells = [cell.replace(" ", "") if _SPACED.fullmatch(cell) else cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _kinds(cells: list[str]) -> Kinds:
    return tuple(map(is_number, cells))


def _is_all_missing(cells: list[str]) -> bool:
    """Whether a row is all marks for missing values, and so neither a header nor a remark."""
    return bool(cells) and all(map(is_missing, cells))


def _is_data(cells: list[str], numeric: Kinds) -> bool:
    """Whether a row is data, if perhaps faulty. A header may hold numbers too: `x,0,0.1,0.2`."""
    found = [is_number(cell) for cell, wanted in zip(cells, numeric, strict=False) if wanted]
    if found and not found[0] and _is_known(cells[numeric.index(True)]):
        return False
    is_title = len(cells) != len(numeric) and not all(_kinds(cells))
    return 2 * sum(found) >= sum(numeric) and not is_title


def _is_known(title: str) -> bool:
    return names.plain(re.split(r"[\\/]", title)[0]) in (*names.SPACE, *names.TIME, "file")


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
    rows = [(number, _padded(_split(text, delimiter), numeric)) for number, text in lines]
    figures = ((number, _without_labels(cells, numeric)) for number, cells in rows)
    # Other columns count only where those leave a doubt, and only for a decimal comma.
    others = ((number, [cell for cell in cells if "," in cell]) for number, cells in rows)
    decimal = decimal or find_decimal_mark(figures if delimiter == "," else chain(figures, others))
    values = np.empty((len(rows), len(numeric)))
    for index, (number, cells) in enumerate(rows):
        values[index] = _parse_row(number, cells, numeric, decimal)
    worded = [column for column, is_numeric in enumerate(numeric) if not is_numeric]
    words = {column: [cells[column] for _, cells in rows] for column in worded}
    return values, words, decimal


def _without_labels(cells: list[str], numeric: Kinds) -> list[str]:
    return [cell for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric]


def _padded(cells: list[str], numeric: Kinds) -> list[str]:
    """The row with empty cells at its end, if only words are missing there."""
    lacking = numeric[len(cells) :]
    return cells if any(lacking) else cells + [""] * len(lacking)


def _parse_row(number: int, cells: list[str], numeric: Kinds, decimal: str) -> list[float]:
    surplus = cells[len(numeric) :]
    if len(cells) < len(numeric) or any(_kinds(surplus)):
        raise InputError(
            f"line {number} has {len(cells)} values where other rows have {len(numeric)}; "
            "the file is truncated or a value is missing"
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
