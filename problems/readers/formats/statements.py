"""What a text table states in its comments and titles, as in `power = 5 [W]` or `u @ t=0.1`."""

import re
from collections.abc import Sequence

from problems import names
from problems.errors import InputError
from problems.readers.formats.text import TextTable

SETTING = re.compile(r"([\w.]+)\s*=\s*([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)")
_REMARK_UNIT = re.compile(r"([\w.]+)\s*=\s*[-+\d.,eE]+ ?\[([^\]]+)\]")  # power = 5 [W]
_TITLE_UNIT = re.compile(r"([\w.]+)=[-+\d.,eE]*\d[ \[]+([^\s,;=\]]+)(?=[,;\]]|$)")  # P0=1 W
_NODE_COUNT = re.compile(r"% Nodes:?[\s,;]+(\d+)")  # in COMSOL's header


def read_remarks(table: TextTable) -> dict[str, float]:
    """Return the numbers that lines above the header state."""
    return _settings("; ".join(line for line in table.preamble if "@" not in line))


def read_title(title: str) -> tuple[str, dict[str, float]]:
    """Return the field and the settings in a title such as `u @ t=0.1, nu=2`, or just `t=0.1`."""
    name = SETTING.split(title.partition("@")[0])[0].strip(" _(") or "u"
    return names.without_slash(name), _settings(title.rpartition("@")[2])


def read_units(table: TextTable, titles: Sequence[str]) -> dict[str, str]:
    """Return the units of the columns, of the remarks, and of the settings in the titles."""
    units = {names.whole(titles[at].partition("@")[0]): unit for at, unit in table.units.items()}
    units |= {name: unit for line in table.preamble for name, unit in _REMARK_UNIT.findall(line)}
    for title in titles:
        for name, unit in _TITLE_UNIT.findall(title.partition("@")[2]):
            if units.setdefault(name, unit) != unit:
                raise InputError(f"has {name} in {units[name]} and in {unit}; save it in one unit")
    return units


def check_complete(table: TextTable) -> None:
    """Refuse a table with fewer rows than its header announces."""
    match = next(filter(None, map(_NODE_COUNT.match, table.preamble)), None)
    rows = len(table.values)
    if match and rows < int(match[1]):
        raise InputError(
            f"truncated: the header announces {int(match[1])} nodes, but there are {rows} rows"
        )


def _settings(text: str) -> dict[str, float]:
    return {name: float(value.replace(",", ".")) for name, value in SETTING.findall(text)}
