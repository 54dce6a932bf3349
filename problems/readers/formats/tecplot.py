"""Tecplot's ASCII format, through VTK.

VTK ignores SOLUTIONTIME and shared variables, leaves coordinates at zero unless they are called
X, Y and Z, and takes a field K for one. So it is given one zone at a time, in full, under names
that it cannot mistake.
"""

import math
import re
import tempfile
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats import vtk
from problems.readers.formats.blocks import as_one_mesh
from problems.readers.formats.text import read_text
from problems.readers.options import ImportOptions
from problems.readers.source import Source, held_open, scalars_of

VARIABLES = re.compile(r"(?ims)^\s*VARIABLES\s*=(.*?)(?=^\s*(?:ZONE|\w*AUXDATA|FILETYPE|TITLE)\b)")
_ENTRY = re.compile(r"(\w+)\s*=\s*(\([^)]*\)|[^\s,]+)")
_SYNONYMS = {"NODES": "N", "ELEMENTS": "E", "DATAPACKING": "F", "ZONETYPE": "ET"}
_TIME_IN_TITLE = re.compile(r'(?i)\bT\s*=\s*"[^"]*?\b(?-i:t|[Tt]ime|TIME)\s*=\s*([-+.\de]+)')
_CORNERS = {"TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}
_CELLS = 0  # stands for the cells' nodes among the variables, which count from 1


@dataclass(frozen=True)
class _Zone:
    header: dict[str, str]
    numbers: str
    lenders: dict[int, "_Zone"]  # by variable, the earlier zone that holds it


@dataclass(frozen=True)
class _File:
    variables: dict[str, str]  # by the name that VTK is given
    zones: dict[float | None, list[_Zone]]  # by time
    scalars: dict[str, float]


def read(path: Path, options: ImportOptions) -> list[Source]:
    parse = partial(_parse, path, options)
    times: list[Any] = list(held_open(parse).zones)
    if None in times:
        return [vtk.as_source(path, partial(_load, parse, None), options)]
    return vtk.as_series(path, {time: partial(_load, parse, time) for time in times}, options)


def _parse(path: Path, options: ImportOptions) -> _File:
    text = re.sub(r"(?m)^\s*#.*", "", read_text(path))
    listed = VARIABLES.findall(text)[0]
    titles = [a or b or c for a, b, c in re.findall(r"\"([^\"]*)\"|'([^']*)'|([^\s,]+)", listed)]
    given = [names.find(name, titles, "--coordinates") for name in options.coordinates]
    space = given or names.coordinates_among(titles)
    if not space:
        raise InputError(f"found no coordinates among {names.listing(titles)}; use --coordinates")
    aliases = dict(zip(space, "XYZ", strict=False))
    variables = {aliases.get(title, f"V{index}"): title for index, title in enumerate(titles)}

    zones: list[_Zone] = []
    by_time: dict[float | None, list[_Zone]] = {}
    for record in re.split(r"(?im)^\s*ZONE\b", text)[1:]:
        zones.append(zone := _parse_zone(record, zones))
        time = zone.header.get("SOLUTIONTIME")
        by_time.setdefault(float(time.replace("D", "E")) if time else None, []).append(zone)
    if None in by_time and len(by_time) > 1:
        raise InputError("only some of its zones have a SOLUTIONTIME; give each one")
    remarks = re.findall(r'(?i)AUXDATA\s+([\w.]+)\s*=\s*"([^"]*)"', text)
    return _File(variables, by_time, scalars_of(dict(remarks)))


def _parse_zone(record: str, earlier: list[_Zone]) -> _Zone:
    head, numbers = re.split(r"(?m)^(?=[ \t]*[-+.]?\d)", record, maxsplit=1)
    entries = _ENTRY.findall(re.sub(r'"[^"]*"', '""', head.upper()))
    header = {_SYNONYMS.get(key, key): value for key, value in entries}
    if "PASSIVEVARLIST" in header:
        raise InputError("has passive variables, which hold no values; save it without them")
    if time := _TIME_IN_TITLE.search(head):
        header.setdefault("SOLUTIONTIME", time[1])

    # Zones count from 1, so that 0 gives the previous one, which is the default.
    duplicates = header.get("D", "").replace("FECONNECT", str(_CELLS))
    shared = dict.fromkeys(_expanded(duplicates), 0)
    for listed, number in re.findall(r"\[(.*?)\]\s*=?\s*(\d*)", header.get("VARSHARELIST", "")):
        shared |= dict.fromkeys(_expanded(listed), int(number or 0))
    if number := header.get("CONNECTIVITYSHAREZONE"):
        shared[_CELLS] = int(number)
    lenders = {key: earlier[number - 1] for key, number in shared.items()}
    return _Zone(header, numbers, {key: own.lenders.get(key, own) for key, own in lenders.items()})


def _expanded(ranges: str) -> list[int]:
    """The numbers in a list such as `1,3-5`."""
    pairs = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges)
    return [number for low, high in pairs for number in range(int(low), int(high or low) + 1)]


def _load(parse: partial, time: float | None) -> dict[str, Any]:
    file: _File = held_open(parse)
    zones = [_read_zone(zone, list(file.variables)) for zone in file.zones[time]]
    if len({zone.points.tobytes() for zone in zones}) < len(zones):
        raise InputError("several zones cover the same points; give each its own SOLUTIONTIME")
    loaded = as_one_mesh(zones, is_split=False, as_decimals=True)
    for place in ("nodes", "cells"):
        loaded[place] = {file.variables[name]: values for name, values in loaded[place].items()}
    return loaded | {"scalars": file.scalars}


def _centred(zone: _Zone) -> list[int]:
    """The variables that have a value for each cell."""
    places = zone.header.get("VARLOCATION", "")
    if "[" in places:
        return _expanded(" ".join(re.findall(r"\[([^]]*)\]\s*=\s*CELL", places)))
    return [key for key, place in enumerate(re.findall(r"\w+", places), 1) if place != "NODAL"]


def _own_numbers(zone: _Zone, count: int) -> dict[int, list[str]]:
    """The numbers of each of the `count` variables that a zone holds itself, and of its cells."""
    text = re.split(r"(?m)^\s*[A-Za-z]{4}", zone.numbers)[0]  # without a closing TEXT or GEOMETRY
    text = text.upper().replace("D", "E").replace(",", " ")
    if "*" in text:
        text = re.sub(r"(\d+)\*(\S+)", lambda repeat: f"{repeat[2]} " * int(repeat[1]), text)
    numbers, header = text.split(), zone.header
    shape = [int(header.get(axis, 1)) for axis in "IJK"]
    own = [key for key in range(1, count + 1) if key not in zone.lenders]
    nodes = int(header.get("N", math.prod(shape) if "I" in header else len(numbers) // len(own)))
    cells = int(header.get("E", math.prod(size - 1 or 1 for size in shape)))
    ends = np.cumsum([0, *(cells if key in _centred(zone) else nodes for key in own)])
    if len(numbers) < ends[-1] or (len(numbers) > ends[-1] and "E" not in header):
        raise ValueError("a zone does not hold what its header announces")

    is_row = len(text.partition("\n")[0].split()) == len(own)  # the default has changed over time
    if "POINT" in header.get("F", "POINT" if is_row else "BLOCK"):
        parts = [numbers[index : ends[-1] : len(own)] for index in range(len(own))]
    else:
        parts = [numbers[start:end] for start, end in pairwise(ends)]
    return dict(zip(own, parts, strict=True)) | {_CELLS: numbers[ends[-1] :]}


def _read_zone(zone: _Zone, variables: list[str]) -> Any:
    header, numbers = zone.header, _own_numbers(zone, len(variables))
    for lender in {id(own): own for own in zone.lenders.values()}.values():
        held = _own_numbers(lender, len(variables))
        numbers |= {key: held[key] for key, own in zone.lenders.items() if own is lender}
    columns = {name: numbers[key] for key, name in enumerate(variables, 1)}
    shape = [header[axis] for axis in "IJK" if header.get(axis, "1") != "1"]
    kind = header.get("ET", "QUADRILATERAL").removeprefix("FE")
    if "Y" not in variables or kind == "LINESEG" or ("E" not in header and len(shape) < 2):
        return _point_list(columns)

    form = [f"{axis}={size}" for axis, size in zip("IJK", shape, strict=False)] + ["F=BLOCK"]
    if "E" in header:
        if kind not in _CORNERS:
            raise InputError(f"has a zone of type {kind}, which VTK cannot read")
        if len(numbers[_CELLS]) != _CORNERS[kind] * int(header["E"]):
            raise ValueError("a zone does not hold the cells that its header announces")
        form = [f"N={len(columns['X'])}", f"E={header['E']}", "F=FEBLOCK", f"ET={kind}"]
    if centred := _centred(zone):
        places = ("CELLCENTERED" if key in centred else "NODAL" for key, _ in enumerate(columns, 1))
        form.append(f"VARLOCATION=({','.join(places)})")
    rows = map(" ".join, (*columns.values(), numbers[_CELLS]))
    text = "\n".join([f"VARIABLES = {' '.join(columns)}", f"ZONE {', '.join(form)}", *rows, ""])
    with vtk.watched() as pyvista, tempfile.TemporaryDirectory() as folder:
        Path(folder, "zone.dat").write_text(text, "utf-8")
        (block,) = pyvista.TecplotReader(Path(folder, "zone.dat")).read()
    return block


def _point_list(numbers: dict[str, list[str]]) -> Any:
    """A zone that is a plain list of points, which VTK skips."""
    columns = {name: np.array(own, float) for name, own in numbers.items()}
    zeros = 0 * columns["X"]
    points = np.stack([columns.pop(axis, zeros) for axis in "XYZ"], axis=1)
    if 2 * len(np.unique(points, axis=0)) <= len(points):
        raise InputError("a zone repeats its points; --columns reads it as a table instead")
    with vtk.watched() as pyvista:
        cloud = pyvista.PolyData(points)
    cloud.point_data.update(columns)
    return cloud
