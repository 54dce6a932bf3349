"""From bytes to lines, and from lines to cells, whatever their encoding and delimiter."""

import csv
import re
from collections import Counter
from pathlib import Path

from bs4 import UnicodeDammit

from problems import names
from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.formats.numerals import is_number

COMMENT = re.compile(r'[ "]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)')  # but not a spreadsheet's #DIV/0!
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_DELIMITERS = (";", "\t", "|", ",", None)  # None stands for any white space
_MISSING = re.compile(r"#?[nN]/[aA]|NA|null|NULL|None|#[A-Z/0]+[!?]")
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
NEAR_NUMBER = re.compile(r"\W{0,3}\d[\d.,]*([eE][-+]?\d+)?\D{0,8}")  # (2.5), 2.5-, 5%, 10 mm
# A line, or several where a quoted cell holds line breaks.
_RECORD = re.compile(r'(?m)^(?:(?<![^\n,;\t| ])"(?:[^"]|"")*+"(?![^\n,;\t| ])|.)*+')
_SAMPLE_LINES = 40  # the last lines of a file, which show how its rows look

Line = tuple[int, str]  # its number and its text
Kinds = tuple[bool, ...]  # for each column, whether it holds numbers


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


def read_lines(path: Path) -> list[Line]:
    """The lines that hold more than delimiters."""
    whole, lines, number = read_text(path), [], 1
    for text in _RECORD.findall(whole) if '"' in whole else whole.split("\n"):
        if text.strip(' \t\f\v,;|"'):
            lines.append((number, text))
        number += 1 + text.count("\n")
    return lines


def find_delimiter(content: list[Line], decimal: str | None, expected: set[str]) -> str | None:
    """The delimiter that sets the most numbers apart."""
    sample = [text for _, text in content[-_SAMPLE_LINES:]]

    def count_numbers(delimiter: str | None) -> int:
        return sum(sum(kinds_of(cells_of(text, delimiter))) for text in sample)

    def parts_titles(delimiter: str | None) -> bool:
        """Labels may hold numbers and other delimiters, so the expected titles count for more."""
        headers = (cells_of(text, delimiter) for _, text in content[:_SAMPLE_LINES])
        found = (len(own) > 1 and expected <= set(map(names.plain, own)) for own in headers)
        return bool(delimiter and expected and any(found) and count_numbers(delimiter))

    if titled := list(filter(parts_titles, _DELIMITERS)):
        return max(titled, key=count_numbers)
    best = max(_DELIMITERS, key=count_numbers)
    has_one_title = any(is_known(text) and "," not in text for _, text in content[:1])
    may_be_one_column = decimal == "," or has_one_title
    remarks = [text for _, text in content if not is_number(text.strip())] if expected else []
    if remarks and any(names.plain(text) in expected and "," not in text for text in remarks[-2:]):
        sample, may_be_one_column = [text for _, text in content[len(remarks) - 1 :]], True
    if may_be_one_column and all(is_number(text.strip()) for text in sample[1:]):
        return ";"  # so that commas stay within the numbers
    return best


def usual_kinds(content: list[Line], delimiter: str | None) -> Kinds:
    """Which columns hold numbers in most rows."""
    patterns = [kinds_of(cells_of(text, delimiter)) for _, text in content[-_SAMPLE_LINES:]]
    counts = Counter(kinds for kinds in patterns if any(kinds))
    if not counts:
        raise InputError(
            "holds no rows of numbers, and is in none of the formats that can be imported"
        )
    return max(counts, key=lambda kinds: (counts[kinds], len(kinds), sum(kinds)))


def cells_of(line: str, delimiter: str | None) -> list[str]:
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


def kinds_of(cells: list[str]) -> Kinds:
    return tuple(map(is_number, cells))


def without_labels(cells: list[str], numeric: Kinds) -> list[str]:
    return [cell for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric]


def is_missing(cell: str) -> bool:
    """Whether a cell is a mark for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is meant as a number, even if it is misspelled or missing."""
    return bool(is_number(cell) or NEAR_NUMBER.fullmatch(cell) or is_missing(cell))


def is_known(title: str) -> bool:
    return names.plain(re.split(r"[\\/]", title)[0]) in (*names.SPACE, *names.TIME, "file")
