"""CalculiX's .frd, as text or binary: blocks of nodes, of cells, and of results at the nodes.

Its records have fixed columns, which the manual of cgx lists under "Result Format".
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from problems import names
from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.cells import in_vtk_order
from problems.readers.formats.calculix_deck import read_amplitudes
from problems.readers.formats.calculix_sets import named_sets
from problems.readers.formats.frames import Frame
from problems.readers.formats.mesh import as_series
from problems.readers.options import ImportOptions
from problems.readers.regions import NamedSet
from problems.readers.source import Source, held_open, left_out
from problems.simplices import Blocks

# By its type, a cell's shape and its number of nodes.
_CELLS = {
    1: ("hexahedron", 8),
    2: ("wedge", 6),
    3: ("tetra", 4),
    4: ("hexahedron", 20),
    5: ("wedge", 15),
    6: ("tetra", 10),
    7: ("triangle", 3),
    8: ("triangle", 6),
    9: ("quad", 4),
    10: ("quad", 8),
    11: ("line", 2),
    12: ("line", 3),
}
_HEADER = re.compile(rb"(    [23]C|  100C).*\n((?: -[45].*\n)*)|( 9999)|.*\n")
_MODES = (b"2", b"4")  # the analyses whose steps are eigenmodes: of frequency and of buckling
_ESTIMATES = ("ERROR", "HERROR", "ERRORI")  # which CalculiX adds unasked


@dataclass(frozen=True)
class _Block:
    """A block's first line, the lines that name its components, and its records."""

    header: bytes
    titles: list[str]
    body: memoryview

    @property
    def count(self) -> int:
        return int(self.header[24:36])

    @property
    def form(self) -> int:
        """0 and 1 are text with short and long node numbers; 2 and 3 are float32 and float64."""
        return int(self.header[73:75].strip() or 0)

    @property
    def name(self) -> str:
        return self.titles[0][5:13].strip()

    @property
    def components(self) -> list[str]:
        """Those that are stored, which a magnitude such as ALL is not."""
        return [line[5:13].strip() for line in self.titles[1:] if line[33:38].strip() != "1"]

    @property
    def record(self) -> np.dtype:
        """A node's number and its values, in a binary file."""
        width = len(self.components) if self.titles else 3
        return np.dtype([("node", "<i4"), ("values", f"<f{4 * self.form - 4}", (width,))])


@dataclass(frozen=True)
class _File:
    numbers: np.ndarray  # of the nodes
    points: np.ndarray
    cells: Blocks
    steps: list[tuple[float, list[_Block]]]
    sets: Callable[[], Iterator[NamedSet]]


def read(path: Path, options: ImportOptions) -> list[Source]:
    parse = partial(_parse, path)
    times = [time for time, _ in held_open(parse).steps]
    loads = [(time, partial(_load, parse, step)) for step, time in enumerate(times)]
    sources = as_series(path, loads, options)
    signals, words = read_amplitudes(deck := path.with_suffix(".inp"), max(times))
    return [replace(own, signals=signals, words=words, uses=(deck,)) for own in sources]


def _parse(path: Path) -> _File:
    check_memory(2 * path.stat().st_size, "parsing this file")
    blocks = list(_blocks(path.read_bytes()))
    nodes, elements, results = (
        [own for own in blocks if own.header.startswith(key)]
        for key in (b"    2C", b"    3C", b"  100C")
    )
    if len(nodes) != 1:
        raise InputError(f"has {len(nodes)} blocks of nodes; expected one mesh for all its results")
    if any(block.header[56:58].strip() in _MODES for block in results):
        raise InputError("holds eigenmodes, which are no states in time; import other steps alone")
    numbers, points = _records(nodes[0], 3)
    cells, labels = [], [np.zeros(0, int)]
    for code, own in groupby(
        (cell for block in elements for cell in _cells(block)), lambda cell: cell[0]
    ):
        listed = np.array([cell[1:] for cell in own])
        cells.append(in_vtk_order(_CELLS[code][0], _positions(numbers, listed[:, 1:])))
        labels.append(listed[:, 0])
    steps = groupby(results, lambda block: (float(block.header[12:24]), block.header[58:63]))
    finders = (partial(_positions, own) for own in (numbers, np.concatenate(labels)))
    sets = partial(named_sets, path.with_suffix(".inp"), *finders)
    return _File(numbers, points, cells, [(time, list(own)) for (time, _), own in steps], sets)


def _blocks(raw: bytes) -> Iterator[_Block]:
    at = 0
    while (match := _HEADER.match(raw, at)) and not match[3]:
        at = match.end()
        if not match[1]:
            continue
        titles = match[2].decode("latin-1").splitlines()
        block = _Block(match[0].splitlines()[0], titles, memoryview(raw)[at:])
        if block.form < 2:
            length = raw.find(b"\n -3", at - 1) + 1 - at
        elif match[1] == b"    3C":
            length = sum(4 * (2 + len(cell)) for cell in _cells(block))
        else:
            length = block.count * block.record.itemsize
        if not 0 <= length <= len(block.body):
            break
        yield _Block(block.header, titles, block.body[:length])
        at += length
    if not (match and match[3]):
        raise InputError("lacks its last line, 9999: it is truncated, or the job did not finish")


def _cells(block: _Block) -> Iterator[list[int]]:
    """Each cell's type and number, and then the numbers of its nodes."""
    if block.form >= 2:
        stream, at = np.frombuffer(block.body, "<i4", len(block.body) // 4), 0
        for _ in range(block.count):
            code = int(stream[at + 1])
            yield [
                code,
                int(stream[at]),
                *stream[at + 4 : (at := at + 4 + _CELLS[code][1])].tolist(),
            ]
        return
    digits = 5 + 5 * block.form
    for record in (b"\n" + block.body).split(b"\n -1")[1:]:
        first, *rest = record.splitlines()
        listed = b"".join(line[3:].rstrip() for line in rest)
        nodes = (int(listed[at : at + digits]) for at in range(0, len(listed), digits))
        yield [int(first[digits : digits + 5]), int(first[:digits]), *nodes]


def _records(block: _Block, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the nodes, and a row of values for each."""
    if block.form >= 2:
        records = np.frombuffer(block.body, block.record)
        return records["node"], records["values"]
    digits = 5 + 5 * block.form
    text = re.sub(rb"\s*\n -2.{%d}" % digits, b"", bytes(block.body))  # after six values
    text = re.sub(rb"([- ]?\d\.\d{5}E[-+])0(\d\d)", _short_exponent, text)
    record = np.dtype([("key", "S3"), ("node", f"S{digits}"), ("values", "S12", (width,))])
    rows = np.array(text.splitlines(), f"S{record.itemsize}").view(record)
    return rows["node"].astype(int), rows["values"].astype(float)


def _short_exponent(match: re.Match[bytes]) -> bytes:
    """A number of 12 columns, where a build for Windows writes three digits of the exponent."""
    return (match[1] + match[2]).rjust(12)


def _positions(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where some nodes' numbers stand among all, or -1."""
    return pd.Index(numbers).get_indexer(wanted.ravel()).reshape(wanted.shape)


def _load(parse: partial, step: int) -> Frame:
    """A result has its block's name, and its component's if there are several: NDTEMP, DISP_D1."""
    file: _File = held_open(parse)
    blocks = file.steps[step][1]
    on_nodes = {}
    for block in (own for own in blocks if own.name not in _ESTIMATES):
        numbers, values = _records(block, len(block.components))
        rows = _positions(file.numbers, numbers)
        whole = np.full((len(file.numbers), values.shape[1]), np.nan, values.dtype)
        whole[rows[rows >= 0]] = values[rows >= 0]
        for component, column in zip(block.components, whole.T, strict=True):
            name = block.name if values.shape[1] == 1 else f"{block.name}_{component}"
            on_nodes[names.clean(name)] = column
    notes = left_out(
        (own.name for own in blocks if own.name in _ESTIMATES), "an estimate of the error"
    )
    return Frame(file.points, file.cells, on_nodes, notes=notes, sets=file.sets)
