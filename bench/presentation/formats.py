"""Tables, as Markdown and CSV. Whatever a user named stays text in each of them."""

import csv
import io
import json
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

from tabulate import tabulate

# Any of these characters, except an underscore inside a word, which is harmless.
MARKUP = re.compile(r"[\\`*\[\]<>|&$~#_](?!(?<=[^\W_]_)[^\W_])")
# The command in the reason of a row that lacks an extra, which the user will want to paste.
INSTALL_HINT = re.compile(r'`?(pip install "[\w.]+\[[\w,]+\]")`?')
FORMULA = re.compile(r"\s*[=+\-@]|\t")


class Verbatim(str):
    """Printable text that is meant for pasting, and so must get no backslashes."""


class Cell(str):
    """Text in two parts, for the formats that can set them apart.

    Attributes:
        main: Such as a median.
        aside: Such as its spread. It follows after a space, or goes on a second line.
        best: Whether the main part is set in bold.
    """

    main: str
    aside: str
    best: bool

    def __new__(cls, main: str, aside: str = "", best: bool = False) -> Self:
        cell = super().__new__(cls, f"{main} {aside}" if aside else main)
        cell.main, cell.aside, cell.best = main, aside, best
        return cell

    @classmethod
    def of(cls, text: str) -> "Cell":
        return text if isinstance(text, Cell) else cls(text)


def is_best(text: str) -> bool:
    return isinstance(text, Cell) and text.best


@dataclass(frozen=True)
class Table:
    """Cells of plain text, which each format escapes in its own way.

    Attributes:
        title: A sentence that goes above the table.
        headers: The name of each column.
        rows: The cells of each row.
        text_columns: How many leading columns are aligned left. The rest are aligned right.
        notes: Sentences that go below the table.
        name: For its label in LaTeX.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 2
    notes: Sequence[str] = field(default_factory=list)
    name: str = "results"

    @property
    def alignments(self) -> list[str]:
        number_columns = len(self.headers) - self.text_columns
        return ["left"] * self.text_columns + ["right"] * number_columns


def markdown(tables: Iterable[Table]) -> str:
    blocks = []
    for table in tables:
        notes = "\n".join(f"- {_markdown_note(note)}" for note in table.notes)
        blocks += [markdown_text(table.title), _pipe_table(table), notes]
    return "\n\n".join(filter(None, blocks)) + "\n"


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows(map(csv_cell, row) for row in (headers, *rows))
    return output.getvalue()


def csv_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    value = json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if FORMULA.match(text) else text


def markdown_text(text: str) -> str:
    if isinstance(text, Verbatim):
        return _code_span(text) if MARKUP.search(text) else text
    return MARKUP.sub(_escaped, one_line(text))


def one_line(text: str) -> str:
    """Replace each line break or control character with a space."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else " " for letter in text)


def printable(text: str) -> str:
    """Replace each control character but newline and tab with a space, for a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter in "\n\t" else " " for letter in text)


def shell_word(path: str) -> Verbatim:
    """Quote a path as one would type it. Control characters are spelled out, for bash and zsh."""
    if path.isprintable():
        return Verbatim(shlex.quote(path))
    spelled = os.fsencode(path).decode("latin-1").encode("unicode_escape").decode()
    return Verbatim("$'" + spelled.replace("'", r"\'") + "'")


def _code_span(text: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"


def _markdown_note(note: str) -> str:
    parts = INSTALL_HINT.split(note)  # every second one is a hint
    parts[1::2] = map(Verbatim, parts[1::2])
    return "".join(map(markdown_text, parts))


def _escaped(match: re.Match) -> str:
    return "\\" + match[0]


def _markdown_row(row: Sequence[str]) -> Sequence[str]:
    """Escape a row's cells. Most need none, which one search of the whole row finds sooner."""
    whole = " ".join(row)
    if whole.isprintable() and not MARKUP.search(whole) and not any(map(is_best, row)):
        return row
    return [*map(_markdown_cell, row)]


def _markdown_cell(cell: str) -> str:
    if isinstance(cell, Cell) and cell.best:
        return f"**{markdown_text(cell.main)}** {markdown_text(cell.aside)}".rstrip()
    return markdown_text(cell)


def _pipe_table(table: Table) -> str:
    # tabulate widens each header by two spaces. So the headers go in as a row, and the rule,
    # which then comes out on top, is moved below them.
    cells = [_markdown_row(row) for row in (table.headers, *table.rows)]
    text = tabulate(cells, tablefmt="pipe", colalign=table.alignments, disable_numparse=True)
    rule, headers, *rows = text.split("\n")
    return "\n".join([headers, rule, *rows])
