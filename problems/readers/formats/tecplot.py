"""Tecplot's ASCII format: ordered and finite-element zones, which may share variables and cells."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.cells import DIMENSIONS, lattice
from problems.readers.formats.frames import Frame, joined
from problems.readers.formats.lines import read_text
from problems.readers.formats.mesh import as_series, as_source
from problems.readers.options import ImportOptions
from problems.readers.readings import AmbiguityError, Reading
from problems.readers.source import Source, held_open, left_out, scalars_of, words_of
from problems.simplices import Blocks, cell_weights

VARIABLES = re.compile(r"(?ims)^\s*VARIABLES\s*=(.*?)(?=^\s*(?:ZONE|\w*AUXDATA|FILETYPE|TITLE)\b)")
_ENTRY = re.compile(r"(\w+)\s*=\s*(\([^)]*\)|[^\s,]+)")
_SYNONYMS = {"NODES": "N", "ELEMENTS": "E", "DATAPACKING": "F", "ZONETYPE": "ET"}
_TIME_IN_TITLE = re.compile(r'(?i)\bT\s*=\s*"[^"]*?\b(?-i:t|[Tt]ime|TIME)\s*=\s*([-+.\de]+)')
_SHAPES = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}
_CELLS = 0  # stands for the cells' nodes among the variables, which count from 1

Numbers = dict[int, np.ndarray]  # by variable


@dataclass(frozen=True, eq=False)
class _Zone:
    header: dict[str, str]
    text: str
    lenders: dict[int, "_Zone"]  # by variable, the earlier zone that holds it

    @property
    def shape(self) -> tuple[int, ...]:
        """An ordered zone's nodes along each axis, slowest first."""
        return tuple(int(self.header.get(axis, 1)) for axis in "KJI")


@dataclass(frozen=True)
class _File:
    titles: list[str]
    space: list[int]  # the variables that are coordinates
    zones: dict[float | None, list[_Zone]]  # by time
    remarks: dict[str, str]
    packing: str | None  # of the zones that state none


def read(path: Path, options: ImportOptions) -> list[Source]:
    parse = partial(_parse, path, options)
    file: _File = held_open(parse)
    loads = [(time, partial(_load, parse, time)) for time in file.zones if time is not None]
    if loads:
        sources = as_series(path, loads, options)
    else:
        sources = [as_source(path, partial(_load, parse, None), options)]
    return [replace(source, words=words_of(file.remarks)) for source in sources]


def _parse(path: Path, options: ImportOptions) -> _File:
    text = re.sub(r"(?m)^\s*#.*", "", read_text(path))
    listed = VARIABLES.findall(text)[0]
    titles = [a or b or c for a, b, c in re.findall(r"\"([^\"]*)\"|'([^']*)'|([^\s,]+)", listed)]
    given = [names.find(name, titles, "--coordinates") for name in options.coordinates]
    space = given or names.coordinates_among(titles)
    if not space:
        raise InputError(f"found no coordinates among {names.listing(titles)}; use --coordinates")

    zones: list[_Zone] = []
    by_time: dict[float | None, list[_Zone]] = {}
    for record in re.split(r"(?im)^\s*ZONE\b", text)[1:]:
        zones.append(zone := _parse_zone(record, zones))
        time = zone.header.get("SOLUTIONTIME")
        by_time.setdefault(float(time.replace("D", "E")) if time else None, []).append(zone)
    if None in by_time and len(by_time) > 1:
        raise InputError("only some of its zones have a SOLUTIONTIME; give each one")
    remarks = re.findall(r'(?i)AUXDATA\s+([\w.]+)\s*=\s*"([^"]*)"', text)
    axes = [titles.index(name) + 1 for name in space[:3]]
    return _File(titles, axes, by_time, dict(remarks), options.packing)


def _parse_zone(record: str, earlier: list[_Zone]) -> _Zone:
    head, text = re.split(r"(?m)^(?=[ \t]*[-+]?\.?\d)|\Z", record, maxsplit=1)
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
    text = re.split(r"(?m)^\s*[A-Za-z]{4}", text)[0]  # without a closing TEXT or GEOMETRY
    return _Zone(header, text, {key: own.lenders.get(key, own) for key, own in lenders.items()})


def _expanded(ranges: str) -> list[int]:
    """The numbers in a list such as `1,3-5`."""
    pairs = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges)
    return [number for low, high in pairs for number in range(int(low), int(high or low) + 1)]


def _load(parse: partial, time: float | None) -> Frame:
    file: _File = held_open(parse)
    zones = [_frame(file, zone, _numbers(file, zone)) for zone in file.zones[time]]
    if len({zone.points.tobytes() for zone in zones}) < len(zones):
        raise InputError("several zones cover the same points; give each its own SOLUTIONTIME")
    ranks = [DIMENSIONS[zone.cells[0][0]] if zone.cells else 0 for zone in zones]
    lower = [f"zone {number}" for number, rank in enumerate(ranks, 1) if rank < max(ranks)]
    if any(
        2 * len(np.unique(own.points, axis=0)) <= len(own.points) for own in zones if not own.cells
    ):
        raise InputError("a zone repeats its points; --columns reads it as a table instead")
    frame = joined([zone for zone, rank in zip(zones, ranks, strict=True) if rank == max(ranks)])

    units = {names.clean(title): names.unit(title) for title in file.titles if names.unit(title)}
    lengths = {names.unit(file.titles[key - 1]) for key in file.space}
    if len(lengths) == 1 and all(lengths):
        units["points"] = lengths.pop()
    scalars, notes = scalars_of(file.remarks), left_out(lower, "a boundary")
    return replace(frame, scalars=scalars, units=units, notes=notes)


def _centred(zone: _Zone) -> list[int]:
    """The variables that have a value for each cell."""
    places = zone.header.get("VARLOCATION", "")
    if "[" in places:
        return _expanded(" ".join(re.findall(r"\[([^]]*)\]\s*=\s*CELL", places)))
    return [key for key, place in enumerate(re.findall(r"\w+", places), 1) if place != "NODAL"]


def _numbers(file: _File, zone: _Zone) -> Numbers:
    """The numbers of each variable, and of the cells, whether a zone holds or shares them."""
    held = {lender: _numbers(file, lender) for lender in set(zone.lenders.values())}
    shared = {key: held[lender][key] for key, lender in zone.lenders.items()}
    text, header = zone.text.upper().replace("D", "E").replace(",", " "), zone.header
    if "*" in text:
        text = re.sub(r"(\d+)\*(\S+)", lambda repeat: f"{repeat[2]} " * int(repeat[1]), text)
    numbers = np.array(text.split(), float)
    own = [key for key in range(1, len(file.titles) + 1) if key not in shared]
    nodes = int(
        header.get("N", math.prod(zone.shape) if "I" in header else len(numbers) // len(own))
    )
    cells = int(header.get("E", math.prod(size - 1 or 1 for size in zone.shape)))
    ends = np.cumsum([0, *(cells if key in _centred(zone) else nodes for key in own)])
    if len(numbers) < ends[-1] or (len(numbers) > ends[-1] and "E" not in header):
        raise ValueError("a zone does not hold what its header announces")

    rest = {_CELLS: numbers[ends[-1] :]} | shared
    by_block = dict(zip(own, (numbers[a:b] for a, b in pairwise(ends)), strict=True)) | rest
    by_point = {key: numbers[k : ends[-1] : len(own)] for k, key in enumerate(own)} | rest
    if "F" in header or _centred(zone) or len(own) < 2:
        return by_point if "POINT" in header.get("F", "") else by_block
    if file.packing:
        return by_point if file.packing == "point" else by_block
    rows = [len(line.split()) for line in text.splitlines() if line.strip()]
    return _only_packing(file, zone, by_point, by_block, set(rows[:nodes]) == {len(own)})


def _only_packing(
    file: _File, zone: _Zone, by_point: Numbers, by_block: Numbers, has_rows: bool
) -> Numbers:
    """Without DATAPACKING, whose default has changed over time: the order that gives a mesh.

    Where neither does, as on a closed curve, a line for each point still tells.
    """
    fitting = [own for own in (by_point, by_block) if _is_unfolded(_frame(file, zone, own))]
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and (has_rows or len(by_point[1]) > len(file.titles)):
        return by_point if has_rows else by_block
    raise AmbiguityError(
        "a zone states no DATAPACKING, and its numbers can be read in either order",
        [
            Reading("it lists them point by point", {"packing": "point"}),
            Reading("it has a block for each variable", {"packing": "block"}),
        ],
    )


def _is_unfolded(frame: Frame) -> bool:
    """Whether the nodes are distinct, and the cells fit into the box about them side by side."""
    if not frame.cells:
        return False
    varying = frame.points[:, np.ptp(frame.points, axis=0) > 0]
    points = varying[:, : DIMENSIONS[frame.cells[0][0]]]
    sizes = cell_weights(points, frame.cells)
    is_distinct = points.size and len(np.unique(points, axis=0)) == len(points)
    return bool(
        is_distinct and sizes is not None and sizes.sum() <= 1.001 * np.ptp(points, axis=0).prod()
    )


def _frame(file: _File, zone: _Zone, numbers: Numbers) -> Frame:
    points = np.stack([numbers[key] for key in file.space], axis=1)
    fields = {key: title for key, title in enumerate(file.titles, 1) if key not in file.space}
    on_cells = {title: numbers[key] for key, title in fields.items() if key in _centred(zone)}
    on_nodes = {title: numbers[key] for key, title in fields.items() if title not in on_cells}
    return Frame(points, _cells(zone, numbers[_CELLS], points), on_nodes, on_cells)


def _cells(zone: _Zone, nodes: np.ndarray, points: np.ndarray) -> Blocks:
    """A zone that only lists points, without a second index, has cells only along one axis."""
    if "E" not in zone.header:
        is_line = points.shape[1] == 1 and len(points) > 1
        if sum(size > 1 for size in zone.shape) > 1:
            return lattice(zone.shape)
        return (
            lattice((len(points),))
            if is_line and len(set(np.sign(np.diff(points[:, 0])))) == 1
            else []
        )
    given = zone.header.get("ET", "QUADRILATERAL").removeprefix("FE")
    if given not in _SHAPES:
        raise InputError(f"has a zone of type {given}, which is not read; export it as VTU or CGNS")
    kind, width = _SHAPES[given]
    if len(nodes) != width * int(zone.header["E"]):
        raise ValueError("a zone does not hold the cells that its header announces")
    return [(kind, nodes.astype(int).reshape(-1, width) - 1)]
