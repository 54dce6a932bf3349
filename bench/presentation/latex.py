"""Tables as LaTeX that fits a page, and needs no package but booktabs.

TeX cannot tell us how wide a text is, so this file estimates it, generously. A table that is too
wide goes on below with its other columns, and one that is too long goes on in another float.
"""

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bench.presentation.formats import Cell, Table, one_line

# In points: the text of LaTeX's article class, which is narrower than most journals'.
PAGE_WIDTH, PAGE_HEIGHT = 345, 550
LINE, CAPTION_LINE, RULES = 9.5, 12, 22  # heights
GAP = 7  # between columns
WIDEST_CELL = 112  # a wider one is broken into lines
NOTE_LENGTH = 1200  # characters that fit a float, however wide they are
FLOATS_AT_ONCE = 16  # LaTeX has room for few that wait for a page

# Computer Modern at 8 points. Any other character is taken to be as wide as a digit.
WIDTHS = {
    **dict.fromkeys("ijl.,:;!'[]|", 2.6),
    **dict.fromkeys(" -fI", 3.1),
    **dict.fromkeys("()rst_", 3.4),
    **dict.fromkeys("cez", 3.8),
    **dict.fromkeys("bdhknpquvxyJS", 4.8),
    **dict.fromkeys("ABCDEFGHKLNOPQRTUVXYZw&+=<>@", 6.6),
    **dict.fromkeys("m#%M", 7.8),
    "W": 8.8,
}
DIGIT, BOLD, SMALLER = 4.25, 1.16, 0.95

ESCAPES = str.maketrans(
    {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        **{letter: "\\" + letter for letter in "&%$#_{}"},
        **{letter: "{" + letter + "}" for letter in "[]*"},  # arguments of a row's closing \\
        **{  # pdflatex has Greek in mathematics alone
            letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
            for letter in map(chr, range(0x3B1, 0x3CA))
            if letter not in "\N{GREEK SMALL LETTER OMICRON}\N{GREEK SMALL LETTER FINAL SIGMA}"
        },
    }
)


class Box(NamedTuple):
    """Some LaTeX, and the room that it takes."""

    text: str
    width: float = 0
    height: float = LINE


def latex(tables: Iterable[Table]) -> str:
    """Each float has a caption, and a label such as `tab:headline` or `tab:headline-2`."""
    floats, uses = [], Counter[str]()
    for table in tables:
        for number, boxes in enumerate(_pages(table)):
            uses[table.name] += 1
            label = table.name + f"-{uses[table.name]}" * (uses[table.name] > 1)
            floats.append(_float("Continued." if number else table.title, label, boxes))
    for index in range(FLOATS_AT_ONCE, len(floats), FLOATS_AT_ONCE):
        floats[index] = "\\clearpage\n" + floats[index]
    return "\n\n".join(floats) + "\n"


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(ESCAPES))  # or they make a dash


def _float(caption: str, label: str, boxes: list[Box]) -> str:
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_breakable(caption)}}}",
        rf"\label{{tab:{label}}}",
        rf"\smallskip\centering\footnotesize\setlength{{\tabcolsep}}{{{GAP / 2}pt}}",
        *(box.text for box in boxes),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _pages(table: Table) -> Iterator[list[Box]]:
    room = PAGE_HEIGHT - 30 - CAPTION_LINE * len(_lines(table.title, 0.8 * PAGE_WIDTH))
    yield from _packed([*_tabulars(table, room), *map(_note, _paragraphs(table.notes))], room)


def _paragraphs(notes: Iterable[str]) -> list[str]:
    """The notes run together, in pieces that each fit a float."""
    paragraphs: list[str] = []
    sentences = (note.removesuffix(".") + "." for note in notes)
    for note in (part for each in sentences for part in textwrap.wrap(each, NOTE_LENGTH)):
        if paragraphs and len(paragraphs[-1]) + len(note) < NOTE_LENGTH:
            paragraphs[-1] += f" {note}"
        else:
            paragraphs.append(note)
    return paragraphs


def _packed(boxes: Iterable[Box], room: float) -> Iterator[list[Box]]:
    """As many at a time as fit into a height."""
    page: list[Box] = []
    used = 0.0
    for box in boxes:
        if page and used + box.height > room:
            yield page
            page, used = [], 0
        page.append(box)
        used += box.height
    if page:
        yield page


def _note(note: str) -> Box:
    text = rf"{{\raggedright {_breakable(note)}\par}}"
    return Box(text, PAGE_WIDTH, LINE * len(_lines(note, PAGE_WIDTH)))


def _tabulars(table: Table, room: float) -> Iterator[Box]:
    """Each has the columns that name a row, and as many of the others as fit."""
    names = range(min(table.text_columns, len(table.headers) - 1))
    rooms = [WIDEST_CELL] * len(table.headers)
    if table.text_columns == len(rooms):  # the last column holds sentences
        rooms[-1] = PAGE_WIDTH - len(names) * (WIDEST_CELL + GAP)
    rows = [[*map(_cell_lines, map(Cell.of, row), rooms)] for row in (table.headers, *table.rows)]
    widths = [
        GAP + max(line.width for cell in column for line in cell)
        for column in zip(*rows, strict=True)
    ]
    for part in _parts(widths, len(names)):
        shown = [*names, *part]
        header, *body = (_row([row[index] for index in shown]) for row in rows)
        alignments = "".join(table.alignments[index][0] for index in shown)
        for page in _packed(body, room - header.height - RULES):
            lines = [rf"\begin{{tabular}}{{@{{}}{alignments}@{{}}}}", r"\toprule", header.text]
            lines += [r"\midrule", *(row.text for row in page), r"\bottomrule"]
            height = RULES + header.height + sum(row.height for row in page)
            yield Box("\n".join([*lines, r"\end{tabular}\par\medskip"]), PAGE_WIDTH, height)


def _parts(widths: list[float], repeated: int) -> list[range]:
    """The columns after the repeated ones, in the fewest runs that fit: of equal length, if so."""
    room, starts = PAGE_WIDTH + GAP - sum(widths[:repeated]), [repeated]
    for index in range(repeated + 1, len(widths)):
        if sum(widths[starts[-1] : index + 1]) > room:
            starts.append(index)
    share = (len(widths) - repeated) / len(starts)
    even = [repeated + math.ceil(share * part) for part in range(len(starts))]
    if all(sum(widths[start:end]) <= room for start, end in pairwise([*even, len(widths)])):
        starts = even
    return [range(start, end) for start, end in pairwise([*starts, len(widths)])]


def _row(cells: Sequence[list[Box]]) -> Box:
    """With as many lines as its tallest cell."""
    lines = [
        " & ".join(box.text for box in boxes) + r" \\"
        for boxes in zip_longest(*cells, fillvalue=Box(""))
    ]
    return Box("\n".join(lines), PAGE_WIDTH, LINE * len(lines))


def _cell_lines(cell: Cell, room: float) -> list[Box]:
    def boxes(text: str, form: str, scale: float) -> list[Box]:
        return [Box(form % latex_text(line), scale * _width(line)) for line in _lines(text, room)]

    main = boxes(cell.main, r"\textbf{%s}", BOLD) if cell.best else boxes(cell.main, "%s", 1)
    return main + boxes(cell.aside, r"{\scriptsize %s}", SMALLER)


def _breakable(text: str) -> str:
    return " ".join(r"\allowbreak{}".join(map(latex_text, word)) for word in _words(text))


def _words(text: str) -> list[list[str]]:
    """Each word in the pieces that a line may end between. A long one, like a path, has several."""
    return [
        [word] if _width(word) <= WIDEST_CELL else re.findall(".{1,11}", word)
        for word in one_line(text).split()
    ]


def _lines(text: str, room: float) -> list[str]:
    lines: list[str] = []
    for word in _words(text):
        for number, piece in enumerate(word):
            joined = "".join(lines[-1:]) + " " * (number == 0) + piece
            if lines and _width(joined) <= room:
                lines[-1] = joined
            else:
                lines.append(piece)
    return lines


def _width(text: str) -> float:
    return sum(WIDTHS.get(letter, DIGIT if letter.isascii() else 6.6) for letter in text)
