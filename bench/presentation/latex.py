"""Tables as LaTeX that needs no package but booktabs.

TeX breaks the lines. This file only counts characters and lines, so that columns beyond the width
of a page go on below, and rows beyond its height go on in another float.
"""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from pylatexenc import latexencode

from bench.presentation.formats import Cell, Table, one_line

PAGE_WIDTH, PAGE_LINES = 81, 54  # of the article class, in digits and lines of footnote size
CELL_WIDTH = 26  # a wider cell becomes a paragraph
GAP = 1.7  # between columns
NOTE_LENGTH = 1200  # characters that fit a float, however wide they are
FLOATS_AT_ONCE = 16  # LaTeX has room for few that wait for a page

# LaTeX reads Latin letters itself, and pylatexenc's macros for other scripts need packages.
MACROS = {
    code: macro
    for code, macro in latexencode.get_builtin_uni2latex_dict().items()
    if re.match("[!#-~\u0391-\u03c9]", chr(code))  # ASCII but the double quote, and Greek
}
MACROS |= {ord(letter): f"{{{letter}}}" for letter in "[]*"}  # or a row's closing \\ takes them
MACROS |= {ord("|"): r"\textbar", ord("<"): r"\textless", ord(">"): r"\textgreater"}
ENCODER = latexencode.UnicodeToLatexEncoder(
    conversion_rules=[latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, MACROS)],
    replacement_latex_protection="braces-after-macro",
    unknown_char_warning=False,
)

Item = TypeVar("Item")


class Snippet(NamedTuple):
    """Some LaTeX, and about how many lines it takes."""

    text: str
    lines: int


def latex(tables: Iterable[Table]) -> str:
    """Return floats, each with a caption and a label such as `tab:headline` or `tab:headline-2`."""
    floats: list[str] = []
    uses = Counter[str]()
    for table in tables:
        room = PAGE_LINES - 2 * _line_count(table.title, PAGE_WIDTH)
        blocks = [*_tabulars(table, room), *_notes(table.notes)]
        for number, page in enumerate(_batches(blocks, lambda block: block.lines, room)):
            uses[table.name] += 1
            label = table.name + f"-{uses[table.name]}" * (uses[table.name] > 1)
            floats.append(_float("Continued." if number else table.title, label, page))
    for index in range(FLOATS_AT_ONCE, len(floats), FLOATS_AT_ONCE):
        floats[index] = "\\clearpage\n" + floats[index]
    return "\n\n".join(floats) + "\n"


def _float(caption: str, label: str, blocks: list[Snippet]) -> str:
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_escape(caption)}}}",
        rf"\label{{tab:{label}}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
        *(block.text for block in blocks),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _tabulars(table: Table, room: int) -> Iterator[Snippet]:
    """Yield tabulars that repeat the columns which name a row, with as many others as fit."""
    rows = [[*map(Cell.of, row)] for row in (table.headers, *table.rows)]
    wanted = [
        max(_width(part) for cell in column for part in (cell.main, cell.aside))
        for column in zip(*rows, strict=True)
    ]
    widths = [min(width, CELL_WIDTH) for width in wanted]
    repeated = min(table.text_columns, len(widths) - 1)
    free = PAGE_WIDTH - sum(widths[:repeated]) - GAP * (repeated - 1)
    if table.text_columns == len(widths):  # the last column holds sentences
        widths[-1] = min(wanted[-1], free - GAP)
    for part in _batches(range(repeated, len(widths)), lambda index: widths[index] + GAP, free):
        shown = [*range(repeated), *part]
        header, *body = (_row([(row[index], widths[index]) for index in shown]) for row in rows)
        alignments = "".join(table.alignments[index][0] for index in shown)
        frame = header.lines + 2  # with the rules
        for page in _batches(body, lambda row: row.lines, room - frame):
            lines = [rf"\begin{{tabular}}{{@{{}}{alignments}@{{}}}}", r"\toprule", header.text]
            lines += [r"\midrule", *(row.text for row in page), r"\bottomrule"]
            text = "\n".join([*lines, r"\end{tabular}\par\medskip"])
            yield Snippet(text, frame + sum(row.lines for row in page))


def _row(cells: Sequence[tuple[Cell, float]]) -> Snippet:
    """Set cells of given widths: their main parts on one line, and any asides on the next."""
    lines = [
        [_set(cell.main, width, r"\textbf{%s}" if cell.best else "%s") for cell, width in cells]
    ]
    if any(cell.aside for cell, _ in cells):
        lines.append([_set(cell.aside, width, r"{\scriptsize %s}") for cell, width in cells])
    text = "\n".join(" & ".join(block.text for block in line) + r" \\" for line in lines)
    return Snippet(text, sum(max(block.lines for block in line) for line in lines))


def _set(text: str, width: float, form: str) -> Snippet:
    source = form % _escape(text) if text else ""
    if _width(text) <= width:
        return Snippet(source, 1)
    paragraph = rf"\parbox[t]{{{width / 2:.1f}em}}{{\raggedright {source}\strut}}"
    return Snippet(paragraph, _line_count(text, width))


def _notes(notes: Iterable[str]) -> Iterator[Snippet]:
    """Run the notes together, in paragraphs that each fit a float."""
    sentences = (note.removesuffix(".") + "." for note in notes)
    pieces = (piece for each in sentences for piece in textwrap.wrap(each, NOTE_LENGTH))
    for text in map(" ".join, _batches(pieces, len, NOTE_LENGTH)):
        yield Snippet(rf"{{\raggedright {_escape(text)}\par}}", _line_count(text, PAGE_WIDTH))


def _batches(
    items: Iterable[Item], size: Callable[[Item], float], room: float
) -> Iterator[list[Item]]:
    """Yield the items in order, as many at a time as fit the room, and at least one."""
    batch: list[Item] = []
    for item in items:
        if batch and sum(map(size, [*batch, item])) > room:
            yield batch
            batch = []
        batch.append(item)
    if batch:
        yield batch


def _escape(text: str) -> str:
    """Return text that TeX prints as it is. A long word, such as a path, may break anywhere."""
    words = (
        [word] if _width(word) <= CELL_WIDTH else re.findall(".{1,6}", word)
        for word in one_line(text).split()
    )
    source = " ".join(r"\allowbreak{}".join(map(ENCODER.unicode_to_latex, each)) for each in words)
    return re.sub("-(?=-)", "-{}", source)  # or they make a dash


def _width(text: str) -> float:
    """Estimate a width in digits, generously."""
    narrow, wide = (len(re.findall(each, text)) for each in ("[-.,:() fijlrt]", "[A-Zmw]|[^ -~]"))
    return len(text) - 0.25 * narrow + 0.6 * wide + 0.5 * text.count("W")


def _line_count(text: str, width: float) -> int:
    return math.ceil(_width(text) / (0.8 * width))  # ragged lines are not full
