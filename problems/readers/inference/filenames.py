"""What the names of files, folders and groups say: train/steel_mu0p1/frame_003.csv."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

from problems.errors import InputError
from problems.readers import names
from problems.readers.inference.variables import Kind, Origin, Variable
from problems.readers.source import Source, without_suffix
from problems.store import RESERVED_NAMES
from problems.units import in_one_unit

NUMBER = re.compile(  # the 1 of k1=2 is none
    r"(-?(?:\d+(?:[.p]\d+)?|(?<=[=_])\.\d+)(?:[eE][-+]?\d+)?)(?!\d*=)"
)
_OTHER_NUMBER = r"(-?\d*[.p,_]?\d+(?:[eE][-+]?\d+)?)"  # for a pattern that fits in no other way
PART = re.compile(r"(?i)(?<![a-z])(train|val(?:id)?|test)(?:ing|ation)?(?![a-z])")
_UNIT = re.compile(
    r"(?:_(?=[^\W_]{2}))?"  # the h of u0.1_h is no hour
    r"([kmMG]?(?:W|V|Pa|N|Hz)|K|C|[kcmun]?m|bar|deg|rad|rpm|mps|kg|[mun]?s|sec|min|h)(?![^\W_]|=)"
    r"|([^\W\d_]+)(?![^\W_]|=)"
)
_CLOCKS = ("s", "ms", "us", "ns", "sec", "min", "h")
_SPELLINGS = {"C": "degC", "mps": "m/s"}
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "copy")


class _Token(NamedTuple):
    before: str  # the text since the last number or folder
    text: str
    unit: str
    letters: str  # that follow at once, and are no known unit
    span: tuple[int, int]
    is_first: bool  # in its folder's or file's name

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W\d_][^\W_]*", self.before) or [""]


def find_parts(texts: Sequence[str]) -> list[str]:
    """For each of the names "train", "valid" or "test", if all say one; else nothing."""
    found = [{part.lower() for part in PART.findall(name)} for name in texts]
    shared = set.intersection(*found)
    own = [sorted(each - shared) for each in found]
    if ["train"] not in own or any(len(each) != 1 for each in own):
        return []
    return ["valid" if part == "val" else part for (part,) in own]


def in_names(sources: Sequence[Source]) -> list[Variable]:
    """The numbers that differ between the sources' names, and the words if those differ too."""
    texts = relative_names(sources)
    if find_parts(texts):
        texts = [PART.sub("", text) for text in texts]
    columns = _aligned([_tokens(text) for text in texts])
    arrays = set(map(names.clean, sources[0].arrays)) - set(sources[0].scalars)
    held = {*RESERVED_NAMES, *(name for name in arrays if not names.is_parameter(name))}
    found: list[Variable] = []
    for before, column in pairwise([[], *columns]):
        variable = _number(column, held, sources[0])
        if before and not column[0].is_first and all(map(_may_be_decimals, before, column)):
            name = _name(before[0].words, held - {own.name for own in found}, before[0].is_first)
            pattern = f"*{before[0].before}{{{name}}}"
            variable = replace(variable, kind=Kind.COUNT, pattern=pattern)
        if variable.count > 1 or variable.fault:
            found.append(variable)
            held = held | {variable.name}

    words = []
    for index, text in enumerate(texts):
        for start, end in sorted((column[index].span for column in columns), reverse=True):
            text = f"{text[:start]} {text[end:]}"
        words.append(re.findall(r"[^\W_]+(?:\.\d+)?", text.lower()))
    shared = set.intersection(*map(set, words))
    rests = [" ".join(word for word in own if word not in shared) for own in words]
    return [*found, *[Variable.of_words("word", rests, Origin.PLAIN_NAME)] * (len(set(rests)) > 1)]


def by_pattern(pattern: str, sources: Sequence[Source]) -> list[Variable]:
    """Read names by a pattern such as `Re{Re}/*_{time}.csv`: the end of a path, or of a folder."""
    pieces = re.split(r"\{([^{}]*)\}", pattern)
    texts, wanted = pieces[::2], pieces[1::2]
    if not wanted or not all(wanted) or len(set(wanted)) < len(wanted):
        raise InputError(
            f"--pattern {pattern} must name each of its numbers once, "
            "as in 'run_{mu}_{time}.csv'"
        )
    escaped = [re.escape(text).replace(r"\*", "[^/]*?") for text in texts]
    expressions = [number.join(escaped) for number in (NUMBER.pattern, _OTHER_NUMBER)]
    rows = []
    for source in sources:
        path = source.path.absolute()
        places = (path, without_suffix(path), path / source.group, *path.parents)
        for expression, place in product(expressions, places):
            if match := re.search(rf"(?i)(?:^|/){expression}/?$", place.as_posix()):
                units = [_UNIT.match(match.string, match.end(at + 1)) for at in range(len(wanted))]
                rows.append(zip(match.groups(), units, strict=True))
                break
        else:
            raise InputError(
                f"{source}: the name does not match --pattern {pattern}; "
                "write * for the parts that do not matter"
            )
    found = []
    for name, column in zip(wanted, zip(*rows, strict=True), strict=True):
        stated = [(unit and unit[1]) or "" for _, unit in column]
        values, unit = _converted(name, [text for text, _ in column], stated)
        kind = Kind.TIME if names.is_time(name) else Kind.PARAMETER
        found.append(Variable(name, values, Origin.PATTERN, kind, unit))
    return found


def relative_names(sources: Sequence[Source]) -> list[str]:
    """Each path below the folder that all share, without its suffix and with its group."""
    stems = {
        path: (path if path.is_dir() else without_suffix(path)).absolute().as_posix()
        for path in {source.path for source in sources}
    }
    start = len(os.path.commonpath([stem.rpartition("/")[0] + "/" for stem in stems.values()]))
    return [f"{stems[source.path][start:].lstrip('/')}/{source.group}" for source in sources]


def _tokens(name: str) -> list[_Token]:
    tokens, end = [], 0
    for number in NUMBER.finditer(name):
        after = _UNIT.match(name, number.end())
        unit, letters = after.groups("") if after else ("", "")
        span = number.start(), after.end() if after and unit else number.end()
        before = name[end : number.start()].rpartition("/")[2]
        is_joined = number.start() > 0 and name[number.start() - 1].isalnum()
        text = number[0].replace("-", "~", 1) if is_joined and number[0][0] == "-" else number[0]
        tokens.append(
            _Token(before, text, unit, letters, span, not end or "/" in name[end : span[0]])
        )
        end = span[1]
    return tokens


def _may_be_decimals(one: _Token, other: _Token) -> bool:
    """Whether two numbers may be one, as in nu0_25."""
    is_bare = other.before in ("_", ",") and not one.unit and one.words != [""]
    return is_bare and (one.text + other.text).isdigit() and not names.is_bookkeeping(one.words[-1])


def _aligned(rows: list[list[_Token]]) -> list[list[_Token]]:
    """The numbers that all names have: after the same word, or else at the same place."""
    keyed = []
    for row in rows:
        words = [token.words[-1].lower() for token in row]
        keyed.append({(word, words[:at].count(word)): row[at] for at, word in enumerate(words)})
    shared = [key for key in keyed[0] if all(key in row for row in keyed)]
    if len(shared) < len(rows[0]) and len(set(map(len, rows))) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return [[row[key] for row in keyed] for key in shared]


def _number(column: list[_Token], taken: set[str], source: Source) -> Variable:
    """One number of all the names, with what the text around it says."""
    first = column[0]
    words = first.words if len({own.words[-1].lower() for own in column}) == 1 else [""]
    word, is_assigned = words[-1], first.before.endswith("=")
    # A dash that follows a word in every name is no minus sign.
    sign = "" if all(own.text[0] == "~" for own in column) else "-"
    texts, fault = [own.text.replace("~", sign) for own in column], ""
    try:
        values, unit = _converted(word or "a number", texts, [own.unit for own in column])
    except InputError as error:
        (values, unit), fault = _converted(word, texts, [""] * len(texts)), str(error)
    letters = sorted({own.letters for own in column})
    if len(letters) > 1 and any(re.fullmatch(r"[kKMGcmun].{0,3}", each) for each in letters):
        fault = f"the numbers after {word!r} in the names have unknown units: {', '.join(letters)}"

    is_whole = all(value.is_integer() for value in values) and min(values) >= 0
    is_padded = is_whole and any(re.fullmatch(r"0\d{2,}", text) for text in texts)
    is_dense = max(values) - min(values) < 1.5 * len(set(values)) - 0.5
    name = _name(words, taken, first.is_first)
    is_field = bool(names.matching(word, source.arrays)) or names.may_be_time(word)
    is_quantity = names.is_quantity(word) or names.is_quantity(name)
    is_marked = is_assigned or unit not in ("", *_CLOCKS)
    is_symbol = 0 < len(word) < 4 and not is_field  # as in tau5s
    is_frames = names.is_time(word) or word.lower() in names.STEP + names.SERIES
    if is_frames or (unit in _CLOCKS and not (is_quantity or is_assigned or is_symbol)):
        kind = Kind.TIME
    elif is_whole and names.is_bookkeeping(word) and word:
        kind = Kind.LABEL
    elif is_marked or names.is_parameter(word) or (is_quantity and not (is_field or is_padded)):
        kind = Kind.PARAMETER
    elif is_whole and word.lower() in _COUNTERS + names.RUN_WORDS:
        kind = Kind.LABEL
    else:
        kind = Kind.COUNT if is_whole and (is_padded or is_dense) else Kind.NUMBER
    has_lost_point = any(text[0] == "0" and text[1:].isdigit() for text in texts)
    has_lost_point &= len(set(map(len, texts))) > 1  # nu005 and nu01, unlike Re050 and Re100
    if kind is Kind.PARAMETER and (has_lost_point or first.before.endswith(".")):
        fault = f"{name} in the names may lack a decimal point; give --pattern or --table"
    origin = Origin.NAME if kind is Kind.PARAMETER else Origin.PLAIN_NAME
    found = Variable(name, values, origin, kind, unit, word, is_padded=is_padded, fault=fault)
    return _as_paraview_step(found, texts) if "Points:0" in source.arrays else found


def _as_paraview_step(number: Variable, texts: list[str]) -> Variable:
    """ParaView saves the steps of `flow0` as flow0.9.csv, flow0.10.csv, and so on."""
    heads, _, tails = zip(*(text.partition(".") for text in texts), strict=True)
    if number.kind is not Kind.NUMBER or set(heads) != {"0"} or not all(map(str.isdigit, tails)):
        return number
    steps = sorted(set(map(int, tails)))
    if steps[-1] < 10 or steps[-1] - steps[0] >= len(steps):
        return number
    values = number.values if len(set(map(len, tails))) == 1 else tuple(map(float, tails))
    return replace(number, values=values, kind=Kind.TIME)


def _name(words: list[str], taken: set[str], is_first: bool) -> str:
    """`Re` of cavity_Re100, but all of T_wall300. More words set it apart from a field."""
    is_known = names.is_parameter(words[-1]) or names.is_bookkeeping(words[-1])
    is_compound = len(words) > 1 and not is_known and (len(words[-2]) == 1 or not is_first)
    choices = ["_".join(words[-count:]) for count in range(1 + is_compound, len(words) + 1)]
    choices = [choice or "number" for choice in choices]
    choices += [f"{choices[0]}_value{index or ''}" for index in range(len(taken) + 1)]
    return next(choice for choice in choices if choice not in taken)


def _converted(name: str, texts: list[str], units: list[str]) -> tuple[tuple[float, ...], str]:
    values = [float(re.sub("[pP,_]", ".", text)) for text in texts]
    units = [_SPELLINGS.get(unit, unit) for unit in units]
    known = next(filter(None, units), "")  # a zero needs no unit
    units = [unit or known * (value == 0) for value, unit in zip(values, units, strict=True)]
    return in_one_unit(f"{name} in the names", values, units)
