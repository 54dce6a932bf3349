"""XDMF, read directly: meshio fails on series as DOLFINx writes them, and cannot read one step at a time."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from problems.errors import InputError
from problems.readers.cells import Cells
from problems.readers.formats.mesh import Mesh, mesh_source
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Index, Source, parsing, recall, scalars_of
from problems.store import check_memory

# The code in a mixed topology, the kind, and the number of nodes (0 where the file gives it).
_TOPOLOGIES = {
    "polyvertex": (1, "vertex", 0),
    "polyline": (2, "line", 0),
    "polygon": (3, "polygon", 0),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quad", 4),
    "tetrahedron": (6, "tetra", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "wedge", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "line3", 3),
    "quadrilateral_9": (35, "quad9", 9),
    "triangle_6": (36, "triangle6", 6),
    "quadrilateral_8": (37, "quad8", 8),
    "tetrahedron_10": (38, "tetra10", 10),
    "hexahedron_20": (48, "hexahedron20", 20),
    "hexahedron_27": (50, "hexahedron27", 27),
}


def read(path: Path, options: ImportOptions) -> list[Source]:
    root = ElementTree.parse(path).getroot()
    _resolve_references(root)
    meshes = [grid for grid in root.iter("Grid") if grid.find("Geometry") is not None]
    if not meshes:
        raise InputError("has no grid with a Geometry")
    loaders = {grid: partial(_mesh, path, grid) for grid in meshes}
    heavy = {
        _location(path, item)[0]
        for item in root.iter("DataItem")
        if item.get("Format") in ("HDF", "Binary")
    }
    scalars = scalars_of(
        {item.get("Name", ""): item.get("Value", "") for item in root.iter("Information")}
    )
    steps: dict[float | None, list[Element]] = {}  # each function may have a series of its own
    times = _times(path, root)
    for grid in root.iter("Grid"):
        if grid.find("Attribute") is not None and (grid in times or not times):
            steps.setdefault(times.get(grid), []).append(grid)
    sources = []
    for time, grids in steps.items():
        data: dict[str, dict[str, Array]] = {"Node": {}, "Cell": {}}
        for attribute in (attribute for grid in grids for attribute in grid.findall("Attribute")):
            name, place = attribute.attrib["Name"], data.get(attribute.get("Center", "Node"), {})
            if attribute.get("ItemType") == "FiniteElementFunction":
                raise InputError(
                    f"{name} is a checkpoint of finite-element coefficients; write values at the nodes"
                )
            if name in place:
                raise InputError(
                    f"{name} comes in several parts at one time; merge them into one mesh"
                )
            place[name] = _array(path, attribute.findall("DataItem")[0])
        owner = _mesh_of(grids[0], meshes)
        if shape := _lattice(owner):
            for place, count in (
                (data["Node"], math.prod(shape)),
                (data["Cell"], math.prod(n - 1 or 1 for n in shape)),
            ):
                place |= {name: _flattened(array, count) for name, array in place.items()}
        source = mesh_source(
            path, partial(recall, loaders[owner]), data["Node"], data["Cell"], options
        )
        source.scalars, source.uses = dict(scalars), tuple(heavy)
        if time is not None:
            source.scalars["time"], source.part = time, f"time {time:g}"
        sources.append(source)
    return sources


def _resolve_references(root: Element) -> None:
    for item in list(root.iter("DataItem")):
        if reference := item.get("Reference"):
            address = (item.text or "").strip() if reference == "XML" else reference
            if (target := root.find("." + address.removeprefix("/Xdmf"))) is None:
                raise InputError(f"the reference {address} leads nowhere")
            item.attrib, item.text = dict(target.attrib), target.text


def _times(path: Path, root: Element) -> dict[Element, float]:
    times: dict[Element, float] = {}
    for grid in root.iter("Grid"):
        if (time := grid.find("Time")) is None:
            continue
        if "Value" in time.attrib:
            times |= dict.fromkeys(grid.iter("Grid"), float(time.attrib["Value"]))
        else:
            values, steps = _array(path, time[0]).read().ravel(), grid.findall("Grid")
            if time.get("TimeType") == "HyperSlab":
                values = values[0] + values[1] * np.arange(len(steps))
            times |= dict(zip(steps, values.tolist(), strict=True))
    return times


def _mesh_of(grid: Element, meshes: list[Element]) -> Element:
    """The grid itself, or the one whose mesh it includes."""
    if grid.find("Geometry") is not None:
        return grid
    named = re.findall(
        r"@Name=['\"](.*?)['\"]", " ".join(child.get("xpointer", "") for child in grid)
    )
    return next((mesh for mesh in meshes if mesh.get("Name") in named), meshes[0])


def _location(path: Path, item: Element) -> tuple[Path, str]:
    text = (item.text or "").strip()
    file, _, name = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    return path.parent / file, name


def _array(path: Path, item: Element) -> Array:
    if item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(
            f"a DataItem of type {item.get('ItemType')} is not read; import the HDF5 file itself"
        )
    shape = tuple(map(int, item.attrib["Dimensions"].split()))
    kind = {"Float": "f", "Int": "i", "UInt": "u"}.get(
        item.get("NumberType") or item.get("DataType", "Float"), "i"
    )
    stored = np.dtype(
        f"{'>' if item.get('Endian') == 'Big' else '<'}{kind}{item.get('Precision', 4)}"
    )
    form, (file, name) = item.get("Format", "XML"), _location(path, item)
    label = path if form == "XML" else f"{path} ({file.name})"

    def fetch(index: Index) -> np.ndarray:
        with parsing(label):
            if form == "XML":
                return np.array((item.text or "").split(), float).reshape(shape)[index]
            if form == "Binary":
                values = np.fromfile(
                    file, stored, math.prod(shape), offset=int(item.get("Seek", 0))
                )
                return values.reshape(shape)[index]
            with h5py.File(file, "r") as heavy:
                if heavy[name].size != math.prod(shape):
                    raise InputError(
                        f"{name} has shape {heavy[name].shape}, but is declared as {shape}"
                    )
                return heavy[name][()].reshape(shape)[index]

    if form == "HDF":  # writers often leave Precision at its default, whatever they store
        with parsing(label), h5py.File(file, "r") as heavy:
            return Array(shape, heavy[name].dtype, fetch)
    return Array(shape, np.dtype(float) if form == "XML" else stored, fetch)


def _flattened(array: Array, count: int) -> Array:
    shape = (count, array.size // count)
    return replace(array, shape=shape, fetch=lambda index: array.read().reshape(shape)[index])


def _topology(grid: Element) -> tuple[Element, str]:
    topology = grid.findall("Topology")[0]
    return topology, (topology.get("TopologyType") or topology.attrib["Type"]).lower()


def _lattice(grid: Element) -> tuple[int, ...]:
    """The number of nodes along each axis of a structured mesh, slowest first; else nothing."""
    topology, kind = _topology(grid)
    sizes = topology.get("Dimensions") or topology.get("NumberOfElements", "")
    return tuple(map(int, sizes.split())) if kind.endswith("mesh") else ()


def _mesh(path: Path, grid: Element) -> Mesh:
    with parsing(path):
        geometry, shape = grid.findall("Geometry")[0], _lattice(grid)
        check_memory(100 * math.prod(shape), "its mesh")
        form = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        parts = [_array(path, item).read().ravel() for item in geometry.findall("DataItem")]
        if form.startswith("ORIGIN"):
            parts = [
                start + step * np.arange(size)
                for start, step, size in zip(*parts, shape, strict=True)
            ][::-1]
        if form.startswith(("ORIGIN", "VX")):
            parts = [part.ravel() for part in np.meshgrid(*parts[::-1], indexing="ij")[::-1]]
        points = (
            parts[0].reshape(-1, len(form)) if form in ("XY", "XYZ") else np.stack(parts, axis=1)
        )
        return points, _lattice_cells(shape) if shape else _cells(path, grid)


def _lattice_cells(shape: tuple[int, ...]) -> Cells:
    numbers = np.arange(math.prod(shape)).reshape(shape).squeeze()
    kind, order = [
        ("line", (0, 1)),
        ("quad", (0, 1, 3, 2)),
        ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
    ][numbers.ndim - 1]
    windows = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim)
    return [(kind, windows.reshape(-1, len(order))[:, order])]


def _cells(path: Path, grid: Element) -> Cells:
    topology, name = _topology(grid)
    if not len(topology):
        return []
    nodes = _array(path, topology[0]).read().astype(int) - int(topology.get("BaseOffset", 0))
    if name in _TOPOLOGIES:
        _, kind, width = _TOPOLOGIES[name]
        width = width or int(
            topology.get("NodesPerElement") or (nodes.shape[1] if nodes.ndim > 1 else 1)
        )
        return [(kind, nodes.reshape(-1, width))]
    if name != "mixed":
        return [(name, nodes.reshape(len(nodes), -1))]
    codes = {code: (kind, width) for code, kind, width in _TOPOLOGIES.values()}
    blocks: list[tuple[str, list[list[int]]]] = []
    stream, start = nodes.ravel().tolist(), 0
    while start < len(stream):
        kind, width = codes[stream[start]]
        start, width = (start + 1, width) if width else (start + 2, stream[start + 1])
        if not blocks or (blocks[-1][0], len(blocks[-1][1][0])) != (kind, width):
            blocks.append((kind, []))
        blocks[-1][1].append(stream[start : (start := start + width)])
    return [(kind, np.array(rows)) for kind, rows in blocks]
