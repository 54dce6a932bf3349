"""The numbers that all of some names hold, and the ways in which each can be read."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from problems.errors import InputError
from problems.readers.formats.paths import LOOSE_NUMBER, NUMBER, UNIT, in_shared_unit, read_number

_PLAIN = re.compile(r"(\W|minus|neg)?(\d*[.p]?\d+([eE][-+]?\d+|x10\^.*)?|10\^.*)")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})*")


class Token(NamedTuple):
    """A number in one name."""

    before: str  # the text since the last number or folder
    text: str
    unit: str
    letters: str  # that follow at once, and are no known unit
    span: tuple[int, int]
    is_first: bool  # in its folder's or file's name

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W\d_][^\W_]*", self.before) or [""]


@dataclass(frozen=True)
class NameNumber:
    """A number that all the names have."""

    tokens: list[Token]  # one for each name
    gap: str  # the text since the last such number, as a pattern writes it

    @cached_property
    def words(self) -> list[str]:
        """The words before it, if the last one is the same in all names."""
        is_shared = len({own.words[-1].lower() for own in self.tokens}) == 1
        return self.tokens[0].words if is_shared else [""]

    @cached_property
    def mark(self) -> str:
        """A dash or a point that ties it to a word in every name, and so may be no part of it."""
        first, starts = self.tokens[0], {own.text[0] for own in self.tokens}
        is_joined = first.before[-1:].isalnum() or not (first.before or first.is_first)
        return first.text[0] if is_joined and starts in ({"-"}, {"."}) else ""

    @cached_property
    def texts(self) -> list[str]:
        return [own.text.removeprefix(self.mark) for own in self.tokens]

    @property
    def is_plain(self) -> bool:
        """Whether no spelling is as often something else, as m4, 2k and 1,5 are."""
        return all(map(_PLAIN.fullmatch, self.texts))

    def read(self, name: str) -> tuple[tuple[float, ...], str]:
        """Return its values without the mark, and their unit. Refuse units that do not convert."""
        letters = {own.letters for own in self.tokens}
        if len(letters) > 1 and any(re.fullmatch(r"[kKMGcmun].{0,3}", own) for own in letters):
            unknown = ", ".join(sorted(letters - {""}))
            raise InputError(f"{name} in the names has unknown units: {unknown}")
        units = [own.unit.lstrip("_") for own in self.tokens]
        return in_shared_unit(name, list(map(read_number, self.texts)), units)

    def spellings(self, name: str, may_count: bool) -> dict[str, list[float]]:
        """Return the values under each plausible reading of its digits, by a pattern's text."""
        styles, texts = [""], self.texts
        has_groups = len({"." in text for text in texts}) > 1 or "," in "".join(texts)
        if has_groups and all(map(_GROUPED.fullmatch, texts)):  # 800 and 1.200
            styles.append("thousands")
        padded = [text for text in texts if re.fullmatch(r"0\d+", text)]
        widths = set(map(len, texts))
        is_uneven = any(len(text) > min(widths) for text in padded)  # 005 and 01
        if is_uneven or (padded and not may_count and (len(widths) > 1 or padded == texts)):
            styles.append("fraction")  # 03 and 05 may lack a point too, unlike 050 and 100
        slots = {style: f"{self.mark}{{{name}{':' * bool(style)}{style}}}" for style in styles}
        return {slots[style]: [read_number(text, style) for text in texts] for style in styles}

    def may_be_decimals_of(self, other: "NameNumber") -> bool:
        """Whether the two may be one number, as in nu0_25."""
        pairs = zip(other.tokens, self.tokens, strict=True)
        return self.gap == "_" and all(
            (one.text.lstrip("-") + own.text).isdigit() and not own.letters for one, own in pairs
        )


def split_names(names: list[str]) -> tuple[list[NameNumber], str, list[str]]:
    """Return the shared numbers, a pattern for the text after them, and each name without them."""
    # Loose spellings count only if they make the names more alike, as in aoa_m4 and aoa_2.
    spelling = min(NUMBER, LOOSE_NUMBER, key=lambda own: len({own.sub("#", n) for n in names}))
    dashes_part = any(re.search(r"\w--\d", name) for name in names)  # as yaw--3 shows for yaw-2
    columns = _aligned([_tokens(name, spelling, dashes_part) for name in names])
    *gaps, end = (_gap(names, *pair) for pair in pairwise([[], *columns, []]))
    rests = []
    for index, name in enumerate(names):
        for token in sorted((column[index] for column in columns), key=lambda own: -own.span[0]):
            name = f"{name[: token.span[0]]} {name[token.span[1] + len(token.unit) :]}"
        rests.append(name)
    return list(map(NameNumber, columns, gaps)), end, rests


def _tokens(name: str, spelling: re.Pattern[str], dashes_part: bool) -> list[Token]:
    tokens, end = [], 0
    for number in spelling.finditer(name):
        start = number.start()
        start += dashes_part and name[start] == "-" and name[start - 1].isalnum()
        after = UNIT.match(name, number.end())
        unit, letters = (after[0] * bool(after[1]), after[2] or "") if after else ("", "")
        gap, span = name[end:start], (start, number.end())
        before, is_first = gap.rpartition("/")[2], not end or "/" in gap
        tokens.append(Token(before, name[slice(*span)], unit, letters, span, is_first))
        end = number.end() + len(unit)
    return tokens


def _aligned(rows: list[list[Token]]) -> list[list[Token]]:
    """The numbers that all names have: after the same word, or else at the same place."""
    keyed = []
    for row in rows:
        words = [token.words[-1].lower() for token in row]
        keyed.append({(word, words[:at].count(word)): row[at] for at, word in enumerate(words)})
    shared = [key for key in keyed[0] if all(key in row for row in keyed)]
    if len(shared) < len(rows[0]) and len(set(map(len, rows))) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return [[row[key] for row in keyed] for key in shared]


def _gap(names: list[str], before: list[Token], after: list[Token]) -> str:
    """A pattern for the text between two numbers, or up to the end of the last one's folder."""
    texts = {
        name[before[at].span[1] if before else 0 : after[at].span[0] if after else None]
        for at, name in enumerate(names)
    }
    texts = texts if after else {text.partition("/")[0] for text in texts}
    tail = os.path.commonprefix([text[::-1] for text in texts])[::-1]  # noqa: RUF071
    folders = min(texts).count("/") - tail.count("/")
    return ("*" + "/*" * folders) * (len(texts) > 1) + re.sub(r"[{}\0]+", "*", tail)
