"""Tecplot's ASCII format, through VTK.

VTK ignores SOLUTIONTIME, leaves coordinates at zero unless they are called X, Y and Z, and takes
a field K for one. So it is given the zones of one time, under names that it cannot mistake.
"""

import re
import tempfile
from dataclasses import dataclass
from functools import partial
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
_KEYS = (
    "I",
    "J",
    "K",
    "N",
    "NODES",
    "E",
    "ELEMENTS",
    "F",
    "DATAPACKING",
    "ET",
    "ZONETYPE",
    "VARLOCATION",
)
_FIRST_NUMBER = re.compile(r"(?m)^[ \t]*[-+.]?\d")


@dataclass(frozen=True)
class _File:
    variables: dict[str, str]  # by the name that VTK is given
    zones: dict[float | None, list[str]]  # by time
    scalars: dict[str, float]


def read(path: Path, options: ImportOptions) -> list[Source]:
    parse = partial(_parse, path, options)
    times: list[Any] = list(held_open(parse).zones)
    if None in times:
        return [vtk.as_source(path, partial(_load, parse, None), options)]
    return vtk.as_series(path, {time: partial(_load, parse, time) for time in times}, options)


def _parse(path: Path, options: ImportOptions) -> _File:
    text = re.sub(r"(?m)^\s*#.*", "", read_text(path))
    if shared := re.search(
        r"(?i)VARSHARELIST|CONNECTIVITYSHAREZONE|PASSIVEVARLIST|\bD\s*=\s*\(", text
    ):
        raise InputError(f"uses {shared[0]}, which VTK cannot read; save every zone in full")
    listed = VARIABLES.findall(text)[0]
    titles = [a or b or c for a, b, c in re.findall(r"\"([^\"]*)\"|'([^']*)'|([^\s,]+)", listed)]
    given = [names.find(name, titles, "--coordinates") for name in options.coordinates]
    space = given or names.coordinates_among(titles)
    if not space:
        raise InputError(f"found no coordinates among {names.listing(titles)}; use --coordinates")
    aliases = dict(zip(space, "XYZ", strict=False))
    variables = {aliases.get(title, f"V{index}"): title for index, title in enumerate(titles)}

    zones: dict[float | None, list[str]] = {}
    for zone in re.split(r"(?im)^\s*ZONE\b", text)[1:]:
        time = re.search(r"(?i)SOLUTIONTIME\s*=\s*([^\s,]+)", zone)
        zones.setdefault(float(time[1]) if time else None, []).append(zone)
    if None in zones and len(zones) > 1:
        raise InputError("only some of its zones have a SOLUTIONTIME; give each one")
    remarks = re.findall(r'(?i)AUXDATA\s+([\w.]+)\s*=\s*"([^"]*)"', text)
    return _File(variables, zones, scalars_of(dict(remarks)))


def _load(parse: partial, time: float | None) -> dict[str, Any]:
    file: _File = held_open(parse)
    zones = [_read_zone(zone, list(file.variables)) for zone in file.zones[time]]
    if len({zone.points.tobytes() for zone in zones}) < len(zones):
        raise InputError("several zones cover the same points; give each its own SOLUTIONTIME")
    loaded = as_one_mesh(zones, is_split=False, as_decimals=True)
    for place in ("nodes", "cells"):
        loaded[place] = {file.variables[name]: values for name, values in loaded[place].items()}
    return loaded | {"scalars": file.scalars}


def _read_zone(zone: str, variables: list[str]) -> Any:
    start = match.start() if (match := _FIRST_NUMBER.search(zone)) else len(zone)
    header = dict(_ENTRY.findall(re.sub(r'"[^"]*"', '""', zone[:start].upper())))
    rows = re.sub(r"[dD](?=[-+]?\d)", "E", zone[start:]).replace(",", " ")
    rows = re.sub(r"(\d+)\*(\S+)", lambda repeat: f"{repeat[2]} " * int(repeat[1]), rows)
    if not {"F", "DATAPACKING"} & header.keys():  # whose default has changed between versions
        is_row = len(rows.partition("\n")[0].split()) == len(variables)
        header["DATAPACKING"] = "POINT" if is_row else "BLOCK"
    with vtk.watched() as pyvista, tempfile.TemporaryDirectory() as folder:
        if "Y" not in variables or not {"J", "N", "NODES"} & header.keys():
            return _read_list(pyvista, header, rows, variables)
        # VTK reads blocks as points if told that a zone is ORDERED, and fails on [1-2]=NODAL.
        known = ", ".join(f"{key}={header[key]}" for key in _KEYS if key in header)
        known = re.sub(r", ZONETYPE=ORDERED|\[[^]]*\]\s*=\s*NODAL\s*,?", "", known)
        text = f"VARIABLES = {' '.join(variables)}\nZONE {known}\n{rows}\n"
        Path(folder, "zone.dat").write_text(text, "utf-8")
        blocks = pyvista.TecplotReader(Path(folder, "zone.dat")).read()
    cells = header.get("E") or header.get("ELEMENTS")
    is_whole = len(blocks) == 1 and set(variables) <= {*"XYZ", *blocks[0].array_names}
    if not is_whole or (cells and blocks[0].n_cells != int(cells)):
        raise ValueError("a zone does not hold what its header announces")
    return blocks[0]


def _read_list(pyvista: Any, header: dict[str, str], rows: str, variables: list[str]) -> Any:
    """A zone that is a plain list of points, which VTK skips."""
    numbers = np.array(rows.split(), float)
    order: Any = "F" if "BLOCK" in header.values() else "C"
    table = numbers.reshape(int(header.get("I", -1)), len(variables), order=order)
    columns = dict(zip(variables, table.T, strict=True))
    cloud = pyvista.PolyData(np.stack([columns.pop(x, 0 * table[:, 0]) for x in "XYZ"], axis=1))
    cloud.point_data.update(columns)
    return cloud
