"""Numbers as people write them: with either decimal mark, grouped thousands or Fortran's D."""

import re
from collections.abc import Iterable

from problems.readers.readings import AmbiguityError, Reading

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,']\d+)*\.?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE
)
# By mark, the numbers in which it may group thousands.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:[^\d{mark}]\d*)?") for mark in ".,"
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float:
    group = "," if decimal == "." else "."
    if not is_number(cell) or (group in cell and not _GROUPED[group].fullmatch(cell)):
        raise ValueError(cell)
    ungrouped = cell.replace(group, "").replace("'", "")
    return float(ungrouped.replace(",", ".").lower().replace("d", "e"))


def find_decimal_mark(rows: Iterable[tuple[int, list[str]]]) -> str:
    """The mark that some number cannot be using to group thousands. Rows have line numbers."""
    doubtful = None
    for number, cells in rows:
        for cell in filter(is_number, cells):
            marks = re.findall("[.,]", cell)
            has_both = len(set(marks)) == 2
            if has_both or (len(marks) == 1 and not _GROUPED[marks[0]].fullmatch(cell)):
                return marks[-1]
            if "," in marks and not doubtful:
                doubtful = f"line {number} holds {cell}"
    if doubtful:
        raise AmbiguityError(
            f"{doubtful}, where the comma may mark decimals or thousands; write the numbers "
            "without commas, or tell an import which with --decimal",
            [
                Reading("the commas mark decimals", {"decimal": ","}),
                Reading("the commas group thousands", {"decimal": "."}),
            ],
        )
    return "."
