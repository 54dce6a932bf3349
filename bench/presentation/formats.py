"""Tables as Markdown, LaTeX and CSV. Whatever a user named stays text in each of them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

MARKUP = re.compile(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 2  # the leading columns, aligned left
    notes: Sequence[str] = field(default_factory=list)


def markdown(tables: Iterable[Table]) -> str:
    blocks = []
    for table in tables:
        cells = [[markdown_text(cell) for cell in row] for row in (table.headers, *table.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        left = [column < table.text_columns for column in range(len(widths))]
        cells.insert(
            1,
            [
                "-" * (width - 1) + "-:"[not is_left]
                for width, is_left in zip(widths, left, strict=True)
            ],
        )
        lines = (
            " | ".join(
                cell.ljust(width) if is_left else cell.rjust(width)
                for cell, width, is_left in zip(row, widths, left, strict=True)
            )
            for row in cells
        )
        blocks += [markdown_text(table.title), "\n".join(f"| {line} |" for line in lines)]
        blocks.append("\n".join(f"- {markdown_text(note)}" for note in table.notes))
    return "\n\n".join(filter(None, blocks)) + "\n"


def latex(tables: Iterable[Table]) -> str:
    """For the booktabs package."""
    blocks = []
    for table in tables:
        header, *body = (
            " & ".join(map(latex_text, row)) + r" \\" for row in (table.headers, *table.rows)
        )
        columns = "l" * table.text_columns + "r" * (len(table.headers) - table.text_columns)
        lines = [
            r"\begin{table}\centering\small",
            rf"\caption{{{latex_text(' '.join([table.title, *table.notes]))}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *[r"\toprule", header, r"\midrule", *body, r"\bottomrule"],
            r"\end{tabular}",
            r"\end{table}",
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
            else value
        )

    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(cell, row) for row in (headers, *rows))
    return output.getvalue()


def markdown_text(text: str) -> str:
    """An underscore inside a word is harmless, and stays readable."""
    return MARKUP.sub(r"\\\g<0>", one_line(text))


def latex_text(text: str) -> str:
    words = {
        "\\": "textbackslash",
        "^": "textasciicircum",
        "~": "textasciitilde",
        "<": "textless",
        ">": "textgreater",
        "|": "textbar",
    }
    escapes = {key: rf"\{word}{{}}" for key, word in words.items()} | {
        key: f"\\{key}" for key in "&%$#_{}"
    }
    return one_line(text).translate(str.maketrans(escapes | {key: f"{{{key}}}" for key in "[]*"}))


def one_line(text: str) -> str:
    return (
        text
        if text.isprintable()
        else "".join(letter if letter.isprintable() else " " for letter in text)
    )
