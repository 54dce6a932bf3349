"""The titles and the units of a text table's columns."""

import re

from problems import names
from problems.errors import InputError
from problems.readers.formats.lines import (
    COMMENT,
    Kinds,
    Line,
    cells_of,
    is_known,
    is_missing,
    is_value,
    without_labels,
)
from problems.readers.formats.numerals import is_number
from problems.units import is_same, is_unit, tidy

_SETTING = r"[\w.]+\s*=\s*[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
# A column's title, where only spaces set it apart.
_TITLE = re.compile(
    r'"[^"]*"'  # anything in quotes,
    r'|[^\s,;"]+'  # or a word,
    r"(?: \((?:[^()]|\([^()]*\))*\)| \[[^\]]*\])?"  # perhaps with a unit,
    rf"(?: @ {_SETTING}(?:[,;] ?{_SETTING})*)?"  # and with COMSOL's `@ t=0.1, nu=2`
)
_NO_UNIT = re.compile(r"(?i)\W*(units?|einheit|text|string)?\W*")  # below the title of labels


def find_header(
    preamble: list[str], delimiter: str | None, width: int, expected: set[str]
) -> tuple[str | None, list[str] | None]:
    """The nearest line with a title for each column, and the titles. Familiar ones come first."""
    candidates = []
    for line in reversed(preamble):
        bare = re.sub(r'^\((".*")\)\s*$', r"\1", line.lstrip("#%!/ "))  # as in Fluent's reports
        splits = _header_splits(bare, delimiter)
        if fitting := [titles for titles in splits if len(titles) == width]:
            candidates.append((line, fitting[0]))
        elif not candidates and line == bare:
            _check_is_no_header(line, delimiter, width)
    # A row of units may lie between the header and the data.
    if len(candidates) > 1 and width > 1 and not COMMENT.match(candidates[1][0]):
        titles = candidates[0][1]
        is_familiar = any(map(is_known, titles)) or expected & set(map(names.plain, titles))
        if not is_familiar and _are_units(titles):
            del candidates[0]
    known = [(line, titles) for line, titles in candidates if any(map(is_known, titles))]
    words = {*names.RUN_WORDS, *names.PARAMETERS, "name", "id"}
    known += [
        (line, titles) for line, titles in candidates if words & set(map(names.plain, titles))
    ]
    asked = [pair for pair in candidates if expected & set(map(names.plain, pair[1]))]
    return next(iter(asked or known or candidates), (None, None))


def workbench_titles(preamble: list[str]) -> dict[str, str]:
    """The full title of P1, P2, ..., from Ansys Workbench's comment `#,P1 - speed [m s^-1]`."""
    lines = "\n".join(line for line in preamble if COMMENT.match(line))
    return dict(re.findall(r'[,;]"?(P\d+) - ([^,;"\n]+)', lines))


def _header_splits(line: str, delimiter: str | None) -> list[list[str]]:
    """The ways to cut a line into titles, the likeliest first."""
    like_rows = cells_of(line, delimiter)
    at_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
    by_form = [title.strip('"') for title in _TITLE.findall(line)]
    ways = [like_rows, at_wide_gaps, by_form] if delimiter else [by_form, at_wide_gaps, like_rows]
    return list(map(_without_numbering, ways))


def _without_numbering(titles: list[str]) -> list[str]:
    """The titles without the columns' numbers, as in Basilisk's `1:x 2:y` and Athena's `[1]=t`."""
    found = [re.fullmatch(rf"[\[(]?{k}[\])]?[:=] ?(.+)", own) for k, own in enumerate(titles, 1)]
    return [match[1] for match in found if match] if all(found) else titles


def _check_is_no_header(line: str, delimiter: str | None, width: int) -> None:
    """A line of familiar titles must have one for each column."""
    titles = cells_of(line, delimiter)
    if len(titles) > 1 and any(map(is_known, titles)):
        raise InputError(
            f"the header {line.strip()[:80]!r} has {len(titles)} columns, but the rows have {width}"
        )


def reads_as_titles(line: str, titles: list[str]) -> bool:
    """Whether a comment with a word for each column names them, where `# my designs` does not."""
    is_named = any(names.unit(title) or names.is_quantity(names.clean(title)) for title in titles)
    return is_named or (len(titles) > 1 and bool(re.search(r"[,;\t|]", line)))


def with_empty_columns(
    numeric: Kinds, preamble: list[str], first_row: str, delimiter: str | None
) -> Kinds:
    """With the last columns, where they have titles and delimiters but nothing in them."""
    if not delimiter or not preamble:
        return numeric
    titles = len(cells_of(preamble[-1], delimiter))
    if len(numeric) < titles <= first_row.count(delimiter) + 1:
        return numeric + (False,) * (titles - len(numeric))
    return numeric


def find_units(
    header: list[str], below: list[Line], delimiter: str | None, numeric: Kinds
) -> tuple[dict[int, str], str | None]:
    """The columns' units, and the row of them below the header, if there is one."""
    titles = [title.partition("@")[0] for title in header]  # as COMSOL's `u (m/s) @ t=0`
    units = {column: unit for column, title in enumerate(titles) if (unit := names.unit(title))}
    for number, text in below if header else ():
        cells = _row_of_units(text, delimiter, numeric)
        for column, unit in enumerate(map(tidy, cells)):
            if unit and numeric[column] and not is_same(units.setdefault(column, unit), unit):
                raise InputError(f"line {number} gives {header[column]} the unit {unit}; keep one")
        if cells:
            return units, text
        if not COMMENT.match(text):
            break
    return units, None


def length_units(header: list[str], preamble: list[str]) -> dict[int, str]:
    """By column, the coordinates' unit if a line gives it, as in COMSOL's `% Length unit: mm`."""
    stated = re.findall(r"(?m)^%\s*Length unit[:,;\s]+(\w+)\W*$", "\n".join(preamble))
    return {header.index(axis): unit for unit in stated for axis in names.coordinates_among(header)}


def _row_of_units(text: str, delimiter: str | None, numeric: Kinds) -> list[str]:
    """A line's cells if they are units, and otherwise none."""
    cells = cells_of(re.sub(r"^(?:#|//|!|% (?=\S))+ *", "", text), delimiter)
    if delimiter is None and len(cells) == sum(numeric):  # blanks stand below the titles of labels
        rest = iter(cells)
        cells = [next(rest) if is_numeric else "" for is_numeric in numeric]
    labels = [cell for cell, is_numeric in zip(cells, numeric, strict=False) if not is_numeric]
    # A label of its own, or a comment's mark, leaves more doubt that these are units.
    is_doubtful = bool(COMMENT.match(text)) or not all(map(_NO_UNIT.fullmatch, labels))
    fits = len(cells) <= len(numeric) if delimiter else len(cells) == len(numeric)
    return cells if fits and _are_units(without_labels(cells, numeric), is_doubtful) else []


def _are_units(cells: list[str], every: bool = True) -> bool:
    """Whether cells are no values, and all are units, or some."""
    filled = [cell for cell in cells if cell and not (is_number(cell) and is_unit(cell))]  # as 1 is
    if not filled or any(is_value(cell) and not is_unit(cell) for cell in filled):
        return False
    found = (cell[0] + cell[-1] in ("[]", "()") or is_unit(cell) for cell in filled)
    return not any(map(is_missing, filled)) and (all(found) if every else any(found))
