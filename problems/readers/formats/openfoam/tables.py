"""The tables in postProcessing, with a row for each time: of probes, and of forces and the like."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.lines import read_text
from problems.readers.formats.numerals import is_number
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, left_out, recall, recalled, scalars_of

PROBES = re.compile(r"#\s*(Probe\s+\d+\s*\(|x(\s+[-.\d]\S*)+\s*\n#\s*y\s)")
_PROBE = re.compile(r"(?m)^#\s*Probe\s+(\d+)\s*\(([^)]*)\)(.*)")
# A table of forces, or another in whose first row a vector stands in parentheses.
HISTORY = re.compile(
    r"(?im)^#\s*(?:(Force|Moment).*\n(#.*\n)*#\s*Time\s|Time\s.*(\(f\)|\n[^#\n]*\())"
)
_TITLE = re.compile(r"([^\s(]*)\(([^()]*\s[^()]*)\)|(\S+)")  # forces(pressure viscous), or Cd(f)
_ENTRY = re.compile(r"\((?:[^()]|\([^()]*\))*\)|[^\s()]+")  # a number, a vector, or several
_NUMBER = re.compile(r"[^\s()]+")


def read_probes(path: Path, options: ImportOptions) -> list[Source]:
    """One field, named after the file, with a row for each time and an entry for each probe."""
    load = partial(_load_probes, path)
    loaded = recall(load)
    arrays = {
        path.name: recalled(path, load, "values", dims=("time", "point", "field")),
        "time": Array.of(loaded["time"], ("time",)),
        "points": Array.of(loaded["points"], ("point", None)),
    }
    notes = left_out(loaded["lost"], "outside the mesh")
    return [Source(path, arrays, fields=(path.name,), is_bare=True, notes=notes)]


def _load_probes(path: Path) -> dict[str, Any]:
    text = read_text(path)
    probes, (rows, widths) = _probes(text), _rows(text)
    found = [probe for probe in probes if "Not Found" not in probe[2]]
    listed = next((own for own in (probes, found) if len(own) == len(widths) - 1), None)
    if not listed:  # some versions give the others no column
        raise InputError(f"its rows do not hold a value for each of its {len(probes)} probes")
    values = rows[:, 1:].reshape(len(rows), len(listed), -1)
    values[values < -1e299] = np.nan  # which OpenFOAM writes while a probe is outside
    is_kept = ~np.isnan(values).all(axis=(0, 2))
    kept = [probe for probe, is_inside in zip(listed, is_kept, strict=True) if is_inside]
    return {
        "time": rows[:, 0],
        "values": values[:, is_kept],
        "points": np.array([place.split() for _, place, _ in kept], float),
        "lost": [f"probe {probe[0]}" for probe in probes if probe not in kept],
    }


def _probes(text: str) -> list[tuple[str, str, str]]:
    """Each probe's number, coordinates and remark. Old versions give a line for each axis."""
    places = zip(*map(str.split, re.findall(r"(?m)^#\s*[xyz]\s(.*)", text)), strict=True)
    return _PROBE.findall(text) or [(str(k), " ".join(own), "") for k, own in enumerate(places)]


def read_history(path: Path, options: ImportOptions) -> list[Source]:
    """A field at one point for each column. Those of moments say so, to differ from the forces'."""
    text = read_text(path)
    rows, widths = _rows(text)
    titles = _TITLE.findall(re.findall(r"(?im)^#\s*(Time\s.*)", text)[-1])
    if len(titles) != len(widths):
        raise InputError(f"has {len(titles)} titles, but its rows have {len(widths)} entries")
    columns = [name for pair in zip(titles, widths, strict=True) for name in _column_names(*pair)]
    prefix = "moment_" if re.search(r"(?m)^#\s*Moment", text) else ""
    pairs = zip(columns[1:], rows.T[1:], strict=True)
    fields = {prefix + name: Array.of(values[:, None], ("time", "point")) for name, values in pairs}
    given = scalars_of(dict(re.findall(r"(?m)^#\s*(\w+)\s*:\s*(\S+)\s*$", text)))
    arrays = {"time": Array.of(rows[:, 0], ("time",)), **fields}
    return [Source(path, arrays, fields=tuple(fields), settings=given)]


def _column_names(title: tuple[str, str, str], width: int) -> list[str]:
    """The names of the numbers below one title, each of whose words may stand for a vector."""
    group, members, single = title
    words = [f"{group}_{word}" for word in members.split()] or [re.sub(r"[()]", "_", single)]
    words, count = list(map(names.clean, words)), width // len(words)
    if count * len(words) != width:
        raise InputError(f"has {width} numbers below the titles {names.listing(words)}")
    suffixes = "xyz" if count == 3 else range(count)
    return words if count == 1 else [f"{word}_{suffix}" for word in words for suffix in suffixes]


def _rows(text: str) -> tuple[np.ndarray, list[int]]:
    """The numbers, and how many of a row belong to each of its entries."""
    rows: list[list[str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not re.match(r"\s*[-+.]?\d", line):
            continue
        if not rows:
            widths = [len(_NUMBER.findall(entry)) for entry in _ENTRY.findall(line)]
        rows.append(cells := _NUMBER.findall(line))
        if len(cells) != sum(widths) or not all(map(is_number, cells)):
            raise InputError(f"line {number} does not hold {sum(widths)} numbers, as a row must")
    if not rows:
        raise InputError("holds no rows of numbers")
    return np.array(rows, float), widths
