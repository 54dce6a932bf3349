"""How numbers are spelled in the names of files, and the patterns that state how to read them."""

import os
import re
from collections.abc import Sequence
from itertools import product

from problems.errors import InputError
from problems.readers.source import Source, without_suffix
from problems.units import in_one_unit

_SIGN = r"(?:[-+\N{MINUS SIGN}]|minus|neg)"
_POWER = r"10\^[-+]?\d+"
NUMBER = re.compile(  # the 1 of k1=2 is none
    rf"({_SIGN}?(?:{_POWER}|(?:\d+(?:[.p,]\d+)?(?:,\d{{3}})*|\.\d+)"
    rf"(?:[eE][-+]?\d+|x{_POWER}|k(?![^\W_]|=))?))(?!\d*=)"
)
# With the spellings that are as often something else: m4, 0_25, 2k5, 1em2.
LOOSE_NUMBER = re.compile(
    rf"((?:{_SIGN}|(?<![^\W\d_])[mnp])?(?:{_POWER}|(?:\d+(?:[.p,_k]\d+)*|\.\d+)"
    rf"(?:[eE][-+m]?\d+|x{_POWER}|k(?![^\W_]|=))?))(?!\d*=)"
)
UNIT = re.compile(
    r"(?:_(?=[^\W_]{2}))?"  # the h of u0.1_h is no hour
    r"([kmMG]?(?:W|V|Pa|N|Hz)|K|C|[kcmun]?m|m?bar|psi|atm|deg|rad|rpm|mps|kg|[mun]?s|sec|min|h)"
    r"(?![^\W_]|=)|([^\W\d_]+)(?![^\W_]|=)"
)
PART = re.compile(r"(?i)(?<![a-z])(train|val(?:id)?|test)(?:ing|ation)?(?![a-z])")
_SIGN_DIGITS_POWER = re.compile(
    r"(minus|neg|[-\N{MINUS SIGN}mn])?[+p]?(.*?)(?:(?:e|x?10\^)([-+m]?\d+))?"
)
_UNIT_NAMES = {"C": "degC", "mps": "m/s"}
_STYLES = ("", "thousands", "fraction")


def find_parts(texts: Sequence[str]) -> list[str]:
    """For each of the names "train", "valid" or "test", if all say one; else nothing."""
    found = [{part.lower() for part in PART.findall(name)} for name in texts]
    shared = set.intersection(*found)
    own = [sorted(each - shared) for each in found]
    if ["train"] not in own or any(len(each) != 1 for each in own):
        return []
    return ["valid" if part == "val" else part for (part,) in own]


def relative_names(sources: Sequence[Source]) -> list[str]:
    """Each path below the folder that all share, without its suffix and with its group."""
    stems = {
        path: (path if path.is_dir() else without_suffix(path)).absolute().as_posix()
        for path in {source.path for source in sources}
    }
    start = len(os.path.commonpath([stem.rpartition("/")[0] + "/" for stem in stems.values()]))
    return [f"{stems[source.path][start:].lstrip('/')}/{source.group}" for source in sources]


def read_number(text: str, style: str = "") -> float:
    """Read a spelled number. As "thousands" 1.200 is 1200, and as "fraction" 005 is 0.05."""
    match = _SIGN_DIGITS_POWER.fullmatch(text.lower())
    assert match
    sign, digits, power = match.groups("")
    exponent = int(power.replace("m", "-") or 0) + 3 * ("k" in digits)
    whole, *rest = re.split("[.p,_k]", digits or "1")
    if style == "thousands" or len(rest) > 1:
        whole, rest = "".join([whole, *rest]), []
    elif style == "fraction" and not rest:
        whole, rest = whole[0], [whole[1:]]
    return float(f"{'-' * bool(sign)}{whole or 0}.{''.join(rest)}e{exponent}")


def in_shared_unit(
    name: str, values: Sequence[float], units: Sequence[str]
) -> tuple[tuple[float, ...], str]:
    """Convert numbers that each have their own unit, as names spell it. A zero needs none."""
    units = [_UNIT_NAMES.get(unit, unit) for unit in units]
    known = next(filter(None, units), "")
    units = [unit or known * (value == 0) for value, unit in zip(values, units, strict=True)]
    return in_one_unit(f"{name} in the names", values, units)


def read_pattern(
    pattern: str, sources: Sequence[Source]
) -> dict[str, tuple[tuple[float, ...], str]]:
    """Return the values and the unit of each number in a pattern such as `Re{Re}/*_{time}.csv`."""
    pieces = re.split(r"\{([^{}]*)\}", pattern)
    styles = dict(piece.partition(":")[::2] for piece in pieces[1::2])
    if not styles or "" in styles or len(styles) < len(pieces) // 2:
        raise InputError(
            f"--pattern {pattern} must name each of its numbers once, "
            "as in 'run_{mu}_{time}.csv'"
        )
    if unknown := set(styles.values()) - set(_STYLES):
        raise InputError(f"--pattern has :{min(unknown)}; expected :thousands or :fraction")
    escaped = [re.escape(text).replace(r"\*", "[^/]*?") for text in pieces[::2]]
    # After a *, the point of flow.10 only sets the number apart.
    escaped = [
        text + r"(?!(?<=[^\W_])\.)" * text.endswith("*?") for text in escaped[:-1]
    ] + escaped[-1:]
    expressions = [number.pattern.join(escaped) for number in (NUMBER, LOOSE_NUMBER)]
    matches = [_match(expressions, source, pattern) for source in sources]
    found = {}
    for group, (name, style) in enumerate(styles.items(), 1):
        values = [read_number(match[group], style) for match in matches]
        units = [UNIT.match(match.string, match.end(group)) for match in matches]
        found[name] = in_shared_unit(name, values, [(own and own[1]) or "" for own in units])
    return found


def _match(expressions: list[str], source: Source, pattern: str) -> re.Match[str]:
    """Match the end of the source's path, or of a folder above it."""
    path = source.path.absolute()
    places = (path, without_suffix(path), path / source.group, *path.parents)
    places += (without_suffix(path) / source.group,)
    for expression, place in product(expressions, places):
        if match := re.search(rf"(?i)(?:^|/){expression}/?$", place.as_posix()):
            return match
    raise InputError(
        f"{source}: the name does not match --pattern {pattern}; "
        "write * for the parts that do not matter"
    )
