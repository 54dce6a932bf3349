"""From an expression's text to a syntax tree, whatever the characters in the data's names."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass

from problems.errors import InputError

MOST_CHARACTERS, MOST_TOKENS = 4000, 300
MOST_DEPTH = 60  # of the tree

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_OTHERS = (
    rf"(?P<number>{_NUMBER})(?![\w.])|(?P<sign>\*\*|[<>]=|[-+*/^(),<>=]|(?:and|or|not)\b)"
    r"""|"(?P<double>[^"]+)"|'(?P<single>[^']+)'|(?P<word>\w[\w.]*)|(?P<stray>\S)"""
)
_AS_PYTHON = {"^": "**"}
_TYPESET = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{LEFT DOUBLE QUOTATION MARK}": '"'}
    | {"\N{RIGHT DOUBLE QUOTATION MARK}": '"'}
)


@dataclass(frozen=True)
class Syntax:
    """An expression as Python would parse it, with `_0`, `_1`, ... for the names. It is never run.

    Attributes:
        tree: Its root.
        names: What each of those stands for.
    """

    tree: ast.expr
    names: dict[str, str]

    def text(self, node: ast.AST) -> str:
        """A part of the tree in one spelling."""
        return re.sub(r"\b_\d+", lambda name: quoted(self.names[name[0]]), ast.unparse(node))


def quoted(name: str) -> str:
    """A name in the spelling of `Syntax.text`."""
    return name if name.isidentifier() else f'"{name}"'


def syntax_of(text: str, known: Collection[str]) -> Syntax:
    """Parse an expression, in which the longest known name counts, such as `T [K]` before `T`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"it has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    words, names = list[str](), dict[str, str]()
    for kind, token in _tokens(text, known):
        if kind == "stray":
            raise InputError(f"{token!r} has no meaning in {text!r}")
        if kind == "number":
            words.append(repr(float(token)).removesuffix(".0").replace("inf", "1e999"))
        elif kind == "sign":
            words.append(_AS_PYTHON.get(token, token))
        else:
            names[key := f"_{len(words)}"] = token
            words.append(key)
    if len(words) > MOST_TOKENS:
        raise InputError(f"it has {len(words):,} parts, and the limit is {MOST_TOKENS}")
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, MemoryError):  # the second is the parser's word for too deep
        unknown = [name for name in names.values() if name not in known]
        hint = f"; nothing is called {unknown[0]!r}" if unknown else ""
        raise InputError(
            f"cannot read {text!r}: a bracket, an operator or a value is missing or astray{hint}"
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError(f"its operations are nested over {MOST_DEPTH} deep")
    return Syntax(tree, names)


def _tokens(text: str, known: Collection[str]) -> list[tuple[str, str]]:
    """Each token's kind and text. A name that is a number is a name only as in `max(1)`."""
    if (alone := re.fullmatch(r"(\w+)\s*\(\s*(.+?)\s*\)", text)) and alone[2] in known:
        return [("word", alone[1]), ("sign", "("), ("word", alone[2]), ("sign", ")")]
    odd = [name for name in known if not (name.isidentifier() or re.fullmatch(_NUMBER, name))]
    whole = [re.escape(name) + r"(?!(?<=\w)[\w.])" for name in sorted(odd, key=len, reverse=True)]
    matches = re.finditer(
        f"(?P<odd>{'|'.join(whole) or '(?!)'})|{_OTHERS}", text.translate(_TYPESET)
    )
    return [(str(match.lastgroup), match[str(match.lastgroup)]) for match in matches]
