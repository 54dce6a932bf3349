"""XDMF, read directly.

Steps are read one at a time, also where each function has a series of its own, as in DOLFINx.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.cells import Mesh, lattice
from problems.readers.formats.mesh import mesh_source
from problems.readers.formats.processes import virtual_sources
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Index, Source, left_out, parsing, recall, scalars_of
from problems.simplices import Blocks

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
_NUMBER_TYPES = {"float": "f4", "int": "i4", "uint": "u4", "char": "i1", "uchar": "u1"}
_NUMBER_TYPES |= {"short": "i2", "ushort": "u2"}
_HEAVY = ("HDF", "Binary")  # the formats of data in other files

Data = dict[str, Array]


def read(path: Path, options: ImportOptions) -> list[Source]:
    root = _parse(path)
    meshes = [grid for grid in root.iter("Grid") if grid.find("Geometry") is not None]
    if not meshes:
        raise InputError("has no grid with a Geometry")
    loaders = {grid: partial(_mesh, path, grid) for grid in meshes}
    heavy_items = [item for item in root.iter("DataItem") if item.get("Format") in _HEAVY]
    heavy_files = tuple({_location(path, item)[0] for item in heavy_items})
    information = {item.get("Name", ""): item.get("Value", "") for item in root.iter("Information")}
    scalars = scalars_of(information)

    steps = _steps(path, root)
    timed = (own for grids in steps.values() for grid in grids for own in grid.findall("Attribute"))
    placed = {own for own in timed if own.get("Center", "Node") in ("Node", "Cell")}
    unread = [own.attrib["Name"] for own in root.iter("Attribute") if own not in placed]
    notes = left_out(unread, "not on the nodes or cells of a time step")

    sources = []
    for time, grids in steps.items():
        on_nodes, on_cells = _data_on_nodes_and_cells(path, grids)
        mesh = _mesh_of(root, grids[0], meshes)
        if shape := _lattice(mesh):
            on_nodes = _flattened(on_nodes, math.prod(shape))
            on_cells = _flattened(on_cells, math.prod(size - 1 or 1 for size in shape))
        source = mesh_source(path, partial(recall, loaders[mesh]), on_nodes, on_cells, options)
        source = replace(source, scalars=scalars, uses=heavy_files).noting(notes)
        sources.append(source if time is None else source.at(time))
    return sources


def _parse(path: Path) -> Element:
    """The document, with its references resolved."""
    root = ElementTree.parse(path).getroot()
    for item in [own for own in root.iter() if own.get("Reference")]:
        target = _target(root, item)
        item.attrib, item.text, item[:] = dict(target.attrib), target.text, list(target)
    return root


def _target(root: Element, item: Element) -> Element:
    """The element itself, or that at the end of its references."""
    if not (reference := item.get("Reference")):
        return item
    address = (item.text or "").strip() if reference == "XML" else reference
    if (target := _find(root, address)) is None:
        raise InputError(f"the reference {address} leads nowhere")
    return _target(root, target)


def _find(root: Element, address: str) -> Element | None:
    """The element at an XPath, as far as ElementTree knows that language."""
    with suppress(SyntaxError):
        return root.find("." + re.sub(r"^/+Xdmf", "", address))
    return None


def _steps(path: Path, root: Element) -> dict[float | None, list[Element]]:
    """The grids with data at each time. There are several if each function has its own series."""
    steps: dict[float | None, list[Element]] = {}
    times = _times(path, root)
    for grid in root.iter("Grid"):
        if grid.find("Attribute") is not None and (grid in times or not times):
            steps.setdefault(times.get(grid), []).append(grid)
    return steps


def _data_on_nodes_and_cells(path: Path, grids: list[Element]) -> tuple[Data, Data]:
    data: dict[str, Data] = {"Node": {}, "Cell": {}}
    for attribute in (attribute for grid in grids for attribute in grid.findall("Attribute")):
        name, place = attribute.attrib["Name"], data.get(attribute.get("Center", "Node"), {})
        if attribute.get("ItemType") == "FiniteElementFunction":
            raise InputError(
                f"{name} is a checkpoint of finite-element coefficients; write values at the nodes"
            )
        if name in place:
            raise InputError(f"{name} comes in several parts at one time; merge them into one mesh")
        place[name] = _array(path, attribute.findall("DataItem")[0])
    return data["Node"], data["Cell"]


def _times(path: Path, root: Element) -> dict[Element, float]:
    times: dict[Element, float] = {}
    for grid in root.iter("Grid"):
        time = grid.find("Time")
        if time is None:
            continue
        if "Value" in time.attrib:
            times |= dict.fromkeys(grid.iter("Grid"), float(time.attrib["Value"]))
        else:
            values, steps = _array(path, time[0]).read().ravel(), grid.findall("Grid")
            if time.get("TimeType") == "HyperSlab":
                values = values[0] + values[1] * np.arange(len(steps))
            times |= dict(zip(steps, values.tolist(), strict=True))
    return times


def _mesh_of(root: Element, grid: Element, meshes: list[Element]) -> Element:
    """The grid itself, or the one whose mesh it includes, or the only one with a mesh."""
    pointers = " ".join(child.get("xpointer", "") for child in grid)
    addresses = re.findall(r"xpointer\((\S.*?)/(?:\*\[self|Geometry)", pointers)
    for candidate in (grid, *(_find(root, address) for address in addresses)):
        if candidate is not None and candidate.find("Geometry") is not None:
            return candidate
    if len(meshes) > 1:
        raise InputError("has several meshes, and a step that names none of them; give it its own")
    return meshes[0]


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
    stored = _declared_dtype(item)
    form, (file, name) = item.get("Format", "XML"), _location(path, item)
    label = path if form == "XML" else f"{path} ({file.name})"

    def fetch(index: Index) -> np.ndarray:
        with parsing(label):
            if form == "XML":
                return np.array((item.text or "").split(), float).reshape(shape)[index]
            if form == "Binary":
                offset = int(item.get("Seek", 0))
                values = np.fromfile(file, stored, math.prod(shape), offset=offset)
                return values.reshape(shape)[index]
            with h5py.File(file, "r") as heavy:
                if heavy[name].size != math.prod(shape):
                    raise InputError(
                        f"{name} has shape {heavy[name].shape}, but is declared as {shape}"
                    )
                return heavy[name][()].reshape(shape)[index]

    if form == "HDF":  # writers often leave Precision at its default, whatever they store
        with parsing(label), h5py.File(file, "r") as heavy:
            virtual_sources(heavy[name])
            return Array(shape, heavy[name].dtype, fetch)
    return Array(shape, np.dtype(float) if form == "XML" else stored, fetch)


def _declared_dtype(item: Element) -> np.dtype:
    usual = _NUMBER_TYPES[(item.get("NumberType") or item.get("DataType", "Float")).lower()]
    size = item.get("Precision", usual[1]) if usual[1] == "4" else usual[1]
    return np.dtype(f"{'>' if item.get('Endian') == 'Big' else '<'}{usual[0]}{size}")


def _flattened(data: Data, rows: int) -> Data:
    """Data on a lattice, with a row for each node or cell."""

    def flatten(array: Array) -> Array:
        shape = (rows, array.size // rows)
        return replace(array, shape=shape, fetch=lambda index: array.read().reshape(shape)[index])

    return {name: flatten(array) for name, array in data.items()}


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
        points = _points(path, geometry, shape)
        return points, lattice(shape) if shape else _cells(path, grid)


def _points(path: Path, geometry: Element, shape: tuple[int, ...]) -> np.ndarray:
    form = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
    parts = [_array(path, item).read().ravel() for item in geometry.findall("DataItem")]
    if form in ("XY", "XYZ"):
        return parts[0].reshape(-1, len(form))
    if form.startswith("ORIGIN"):  # an origin and a spacing, with z first
        axes = zip(*parts, shape, strict=True)
        return _lattice_points([start + step * np.arange(size) for start, step, size in axes])
    if form.startswith("VX"):  # a line for each axis, with x first
        return _lattice_points(parts[::-1])
    return np.stack(parts, axis=1)


def _lattice_points(slowest_first: list[np.ndarray]) -> np.ndarray:
    grids = np.meshgrid(*slowest_first, indexing="ij")
    return np.stack([grid.ravel() for grid in reversed(grids)], axis=1)


def _cells(path: Path, grid: Element) -> Blocks:
    topology, name = _topology(grid)
    if not len(topology):
        return []
    nodes = _array(path, topology[0]).read().astype(int) - int(topology.get("BaseOffset", 0))
    if name == "mixed":
        return _mixed_cells(nodes.ravel().tolist())
    if name not in _TOPOLOGIES:
        return [(name, nodes.reshape(len(nodes), -1))]
    _, kind, width = _TOPOLOGIES[name]
    if not width:
        row_length = nodes.shape[1] if nodes.ndim > 1 else 1
        width = int(topology.get("NodesPerElement") or row_length)
    return [(kind, nodes.reshape(-1, width))]


def _mixed_cells(stream: list[int]) -> Blocks:
    """Each cell comes as its kind's code, its number of nodes if that can vary, and its nodes."""
    codes = {code: (kind, width) for code, kind, width in _TOPOLOGIES.values()}
    cells, start = [], 0
    while start < len(stream):
        kind, width = codes[stream[start]]
        start += 1
        if not width:
            width = stream[start]
            start += 1
        cells.append((kind, width, stream[start : start + width]))
        start += width
    blocks = groupby(cells, key=lambda cell: cell[:2])
    return [(kind, np.array([nodes for _, _, nodes in block])) for (kind, _), block in blocks]
