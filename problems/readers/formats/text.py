"""Delimited text as people save it: finds the encoding, the delimiter, the decimal mark and the header."""

import codecs
import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.store import check_memory

_COMMENT = re.compile(r'[ "]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)')  # but not a spreadsheet's #DIV/0!
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+[.,]\d+")
_DELIMITERS = (";", "\t", "|", ",", None)  # None stands for any white space
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,']\d+)*\.?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE
)
_MISSING = re.compile(r"#?[nN]/[aA]|NA|null|NULL|None|#[A-Z/0]+[!?]")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:[^\d{mark}]\d*)?") for mark in ".,"
}
_SETTING = r"[\w.]+\s*=\s*[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
# A column's title where only spaces set it apart: a word, perhaps a unit, perhaps COMSOL's `@ t=0.1, nu=2`.
_TITLE = re.compile(
    rf'"[^"]*"|[^\s,;"]+(?: \((?:[^()]|\([^()]*\))*\)| \[[^\]]*\])?(?: @ {_SETTING}(?:[,;] ?{_SETTING})*)?'
)
_TYPOGRAPHY = str.maketrans(
    {
        "\N{FULLWIDTH FULL STOP}": ".",
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\ufeff": None,
        "\x1a": None,
    }
)


@dataclass(frozen=True)
class TextTable:
    header: list[str] | None
    values: np.ndarray  # (rows, columns), NaN in columns of words
    words: dict[int, list[str]]  # the columns that hold no numbers
    preamble: list[str]  # the lines above the data
    decimal: str
    is_remark: bool  # whether the header is a comment with no familiar title, and so perhaps no header at all


def read_table(path: Path, decimal: str | None = None) -> TextTable:
    check_memory(8 * path.stat().st_size, "parsing this text")
    lines = [
        (number, line)
        for number, line in enumerate(_decode(path).splitlines(), 1)
        if line.strip(' \t,;|"')
    ]
    content = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in content[-40:]]
    delimiter = max(
        _DELIMITERS, key=lambda mark: sum(sum(_kinds(_split(line, mark))) for line in sample)
    )
    is_one_column = decimal == "," or any(
        _is_known(line) and "," not in line for _, line in content[:1]
    )
    if is_one_column and all(is_number(line.strip()) for line in sample[1:]):
        delimiter = ";"  # so that commas stay within the numbers
    patterns = Counter(kinds for line in sample if any(kinds := _kinds(_split(line, delimiter))))
    if not patterns:
        raise InputError(
            "holds no rows of numbers, and is in none of the formats that can be imported"
        )
    numeric = max(patterns, key=lambda kinds: (patterns[kinds], len(kinds), sum(kinds)))
    start = next(
        i for i, (_, line) in enumerate(content) if _is_data(_split(line, delimiter), numeric)
    )
    while start and _is_missing(_split(content[start - 1][1], delimiter)):
        start -= 1
    above = [line for number, line in lines if number < content[start][0]]
    body = content[start:]
    while not any(_kinds(last := _split(body[-1][1], delimiter))) and not _is_missing(
        last
    ):  # a closing remark
        body.pop()
    if (
        delimiter
        and above
        and len(numeric) < len(_split(above[-1], delimiter)) <= body[0][1].count(delimiter) + 1
    ):
        numeric += (False,) * (
            len(_split(above[-1], delimiter)) - len(numeric)
        )  # the last columns are empty
    header_line, header = _header(above, delimiter, len(numeric))
    below = max(
        (number for number, line in lines[: len(above)] if line == header_line), default=body[0][0]
    )
    faulty = [
        row for row in content[:start] if row[0] > below and any(_kinds(_split(row[1], delimiter)))
    ]
    body = [(number, line) for number, line in faulty + body if line != header_line]
    values, words, decimal = _parse(body, delimiter, numeric, decimal)
    is_remark = bool(_COMMENT.match(header_line or "")) and not any(map(_is_known, header or []))
    return TextTable(header, values, words, above, decimal, is_remark)


def to_number(cell: str, decimal: str) -> float:
    group = "," if decimal == "." else "."
    if not _NUMBER.fullmatch(cell) or (group in cell and not _GROUPED[group].fullmatch(cell)):
        raise ValueError(cell)
    return float(
        cell.replace(group, "").replace("'", "").replace(",", ".").lower().replace("d", "e")
    )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            "is neither text nor in a binary format that can be imported; it may be damaged"
        )
    return text.translate(_TYPOGRAPHY)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    cells = [cell.replace(" ", "") if _SPACED.fullmatch(cell) else cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _kinds(cells: list[str]) -> tuple[bool, ...]:
    return tuple(map(is_number, cells))


def _is_missing(cells: list[str]) -> bool:
    """Whether a row is all marks for missing values, and so neither a header nor a remark."""
    return bool(cells) and all(map(_MISSING.fullmatch, cells))


def _is_data(cells: list[str], numeric: tuple[bool, ...]) -> bool:
    """Whether a row is data, if perhaps faulty. A header may hold numbers too, as in `x,0,0.1,0.2`."""
    found = [is_number(cell) for cell, wanted in zip(cells, numeric, strict=False) if wanted]
    if found and not found[0] and _is_known(cells[numeric.index(True)]):
        return False
    is_title = len(cells) != len(numeric) and not all(_kinds(cells))
    return 2 * sum(found) >= sum(numeric) and not is_title


def _is_known(title: str) -> bool:
    return names.plain(re.split(r"[\\/]", title)[0]) in (*names.SPACE, *names.TIME, "file")


def _header(
    above: list[str], delimiter: str | None, width: int
) -> tuple[str | None, list[str] | None]:
    """The nearest line with a title for each column; a row of units may lie between it and the data."""
    candidates = []
    for line in reversed(above):
        bare = line.lstrip("#%!/ ")
        titles = [title.strip('"') for title in _TITLE.findall(bare)]
        splits = [_split(bare, delimiter), re.split(r"\s{2,}|\t", bare.strip()), titles]
        if cells := next(
            (cells for cells in (splits if delimiter else splits[::-1]) if len(cells) == width),
            None,
        ):
            candidates.append((line, cells))
        elif (
            not candidates
            and line == bare
            and any(map(_is_known, splits[0]))
            and len(splits[0]) > 1
        ):
            raise InputError(
                f"the header {line.strip()[:80]!r} has {len(splits[0])} columns, but the rows have {width}"
            )
    known = [candidate for candidate in candidates if any(map(_is_known, candidate[1]))]
    return next(iter(known or candidates), (None, None))


def _parse(
    body: list[tuple[int, str]],
    delimiter: str | None,
    numeric: tuple[bool, ...],
    decimal: str | None,
) -> tuple[np.ndarray, dict[int, list[str]], str]:
    if all(numeric) and decimal != ",":
        with suppress(ValueError):  # the quick way, for a clean file
            values = np.loadtxt(
                [line for _, line in body],
                delimiter=delimiter,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
            if np.isfinite(values).all():
                return values, {}, "."
    rows = [(number, _split(line, delimiter)) for number, line in body]
    decimal = decimal or _decimal_mark(rows)
    values = np.full((len(rows), len(numeric)), np.nan)
    for row, (number, cells) in zip(values, rows, strict=True):
        if len(cells) < len(numeric) and not any(numeric[len(cells) :]):
            cells += [""] * (len(numeric) - len(cells))
        if len(cells) != len(numeric) and (
            len(cells) < len(numeric) or any(_kinds(cells[len(numeric) :]))
        ):
            raise InputError(
                f"line {number} has {len(cells)} values where other rows have {len(numeric)}; "
                "the file is truncated or a value is missing"
            )
        for column in np.flatnonzero(numeric):
            with suppress(ValueError):
                row[column] = to_number(cells[column], decimal)
            if not np.isfinite(row[column]):
                raise InputError(
                    f"line {number}, column {column + 1} holds {cells[column]!r}; expected a number with the "
                    f"decimal mark {decimal!r} that is not NaN or infinite"
                )
    words = {
        column: [cells[column] for _, cells in rows]
        for column, wanted in enumerate(numeric)
        if not wanted
    }
    return values, words, decimal


def _decimal_mark(rows: list[tuple[int, list[str]]]) -> str:
    """The mark that some number cannot be using to group thousands."""
    doubtful = None
    for number, cells in rows:
        for cell in filter(is_number, cells):
            marks = re.findall("[.,]", cell)
            if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED[marks[0]].fullmatch(cell)):
                return marks[-1]
            if "," in marks:
                doubtful = doubtful or (number, cell)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]} holds {doubtful[1]}, where the comma may mark decimals or thousands; "
            "write the numbers without commas, or tell an import which with --decimal , or --decimal ."
        )
    return "."
