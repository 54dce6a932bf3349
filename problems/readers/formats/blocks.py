"""What VTK's readers return, as one frame."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.readers.formats.frames import GHOSTS, Frame, joined, stretches
from problems.readers.formats.polyhedra import Faces
from problems.readers.regions import CellSet, FaceSet, NamedSet
from problems.readers.source import is_numeric, left_out, scalars_of
from problems.simplices import Blocks, centres

# Each shape's corners, and VTK's numbers for it and for its forms of higher order.
_SHAPES = {
    "vertex": (1, (1,)),
    "line": (2, (3, 21, 35, 68)),
    "triangle": (3, (5, 22, 34, 69)),
    "quad": (4, (8, 9, 23, 28, 30, 70)),
    "tetra": (4, (10, 24, 71)),
    "pyramid": (5, (14, 27, 37)),
    "wedge": (6, (13, 26, 31, 32, 73)),
    "hexahedron": (8, (11, 12, 25, 29, 33, 72)),
}
_POLYHEDRON = 42
_LATTICE_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # of a pixel and a voxel
_UNNAMED = re.compile(r"(Block-\d+)?")  # as pyvista calls a block without a name
_ADDED_BY_VTK = ("CasePath", "ispatch")


def as_frame(output: Any) -> Frame:
    """A pyvista dataset, or nested blocks of them, without ghost cells and boundary blocks."""
    leaves = list(_leaves(output, ""))
    if not leaves:
        raise InputError("holds no mesh")
    top = max(leaf.max_cell_dimensionality for _, leaf in leaves)
    parts = [leaf for _, leaf in leaves if leaf.max_cell_dimensionality == top]
    faces = [name for name, leaf in leaves if leaf.max_cell_dimensionality < top]
    frames = [_part(_without_ghosts(part) if len(parts) > 1 else part) for part in parts]
    frame, counts = joined(frames), [own.cell_count for own in frames]
    frame = replace(frame, sets=partial(_sets, leaves, top, counts, frame.parts is not None))

    extra = {**parts[0].field_data, **getattr(output, "field_data", {})}
    extra = {name: extra[name] for name in extra if name not in _ADDED_BY_VTK}
    held = [*parts[0].point_data, *parts[0].cell_data]
    unread = [name for name in held if name not in (*frame.on_nodes, *frame.on_cells)]
    unread += [name for name, values in extra.items() if not scalars_of({name: values})]
    notes = left_out(faces, "a boundary") + left_out(unread, "no numbers on the mesh")
    return replace(frame, scalars=scalars_of(extra), notes=notes)


def _sets(
    leaves: list[tuple[str, Any]], top: int, counts: list[int], is_joined: bool
) -> Iterator[NamedSet]:
    """The named blocks: of cells, if the mesh is joined from several, and of their faces."""
    titles = [name for name, leaf in leaves if leaf.max_cell_dimensionality == top]
    owners = np.repeat(titles, counts)
    if len(set(titles)) > 1 and is_joined:
        for name in filter(None, dict.fromkeys(titles)):
            yield CellSet(name, np.flatnonzero(owners == name))
    middles: dict[str, list[np.ndarray]] = {}
    for name, leaf in leaves:
        if name and leaf.max_cell_dimensionality == top - 1:
            faces = _part(leaf)
            middles.setdefault(name, []).append(centres(faces.points, faces.cells))
    yield from (FaceSet(name, np.concatenate(own)) for name, own in middles.items())


def _leaves(output: Any, name: str) -> Iterator[tuple[str, Any]]:
    if hasattr(output, "n_points"):
        yield from [(name, output)] if output.n_points else []
    elif output is not None:
        names = output.keys() if hasattr(output, "keys") else [name] * len(output)
        for own, block in zip(names, output, strict=True):
            yield from _leaves(block, name if _UNNAMED.fullmatch(own or "") else own)


def _without_ghosts(part: Any) -> Any:
    """Without the copies of its neighbours' cells."""
    ghosts = part.cell_data.get(GHOSTS, np.zeros(1, int)) & 1
    return part.extract_cells(ghosts == 0) if ghosts.any() else part


def _part(dataset: Any) -> Frame:
    grid = dataset if hasattr(dataset, "celltypes") else dataset.cast_to_unstructured_grid()
    on_nodes, on_cells = (
        {name: np.asarray(data[name]) for name in data if is_numeric(data[name].dtype)}
        for data in (dataset.point_data, dataset.cell_data)
    )
    points = np.asarray(dataset.points)
    return Frame(points, _cells(grid), on_nodes, on_cells, sizes=partial(_sizes, grid))


def _cells(grid: Any) -> Blocks:
    nodes, types, offsets = grid.cell_connectivity, grid.celltypes, grid.cell_offsets
    widths, cells = np.diff(offsets), []
    for own in stretches(256 * widths + types):
        code, width = int(types[own[0]]), int(widths[own[0]])
        corners = _LATTICE_ORDER.get(code, np.arange(width))
        cells.append((_kind(code, width), nodes[offsets[own, None] + corners]))
    return cells


def _sizes(grid: Any) -> np.ndarray:
    """As VTK measures the cells. It takes a polyhedron for convex, so those are measured here."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    measure = ("Length", "Length", "Area", "Volume")[grid.max_cell_dimensionality]
    sizes = np.abs(np.array(grid.compute_cell_sizes()[measure]))
    if (is_polyhedron := grid.celltypes == _POLYHEDRON).any():
        (offsets, nodes), (starts, listed) = (
            map(vtk_to_numpy, (own.GetOffsetsArray(), own.GetConnectivityArray()))
            for own in (grid.GetPolyhedronFaces(), grid.GetPolyhedronFaceLocations())
        )
        cells = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        faces = Faces.of(offsets, nodes, listed, cells, np.zeros(len(cells), bool))
        volumes = faces.volumes(np.asarray(grid.points), grid.n_cells)
        sizes[is_polyhedron] = volumes[is_polyhedron]
    return sizes


def _kind(code: int, width: int) -> str:
    for shape, (corners, codes) in _SHAPES.items():
        if code in codes:
            return shape if width == corners else f"{shape}{width}"
    return {2: "vertex", 7: "polygon", _POLYHEDRON: "polyhedron"}.get(code, f"vtk_type_{code}")
