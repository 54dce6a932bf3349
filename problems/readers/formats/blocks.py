"""What VTK's readers return, as one mesh: its blocks and pieces joined, and its cells by kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from problems.errors import InputError
from problems.readers.source import is_numeric, left_out, scalars_of
from problems.simplices import Blocks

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
_LATTICE_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # of a pixel and a voxel
_ADDED_BY_VTK = ("CasePath", "ElementBlockIds", "Title", "QA Records", "Info Records", "ispatch")
_MAX_BLOCKS = 100  # cells whose kind changes more often are sorted by kind


def as_one_mesh(output: Any, is_split: bool, as_decimals: bool) -> dict[str, Any]:
    """The mesh, the data on its nodes and cells, its single numbers, and notes.

    Args:
        output: A pyvista dataset, or nested blocks of them.
        is_split: Whether even one dataset consists of pieces, which each hold the shared points.
        as_decimals: Whether VTK has rounded the coordinates to float32.
    """
    leaves = list(_leaves(output, ""))
    if not leaves:
        raise InputError("holds no mesh")
    top = max(leaf.max_cell_dimensionality for _, leaf in leaves)
    parts = [leaf for _, leaf in leaves if leaf.max_cell_dimensionality == top]
    faces = [name for name, leaf in leaves if leaf.max_cell_dimensionality < top]
    is_split = is_split or len(parts) > 1
    grids = [_without_ghosts(part) if is_split else part for part in parts]

    points = np.concatenate([np.asarray(grid.points) for grid in grids])
    on_nodes = _joined([grid.point_data for grid in grids], [grid.n_points for grid in grids])
    on_cells = _joined([grid.cell_data for grid in grids], [grid.n_cells for grid in grids])
    numbers = np.arange(len(points))
    if is_split:
        points, numbers, on_nodes = _merged(points, on_nodes)
    cells, order = _cells(grids, numbers)

    def sizes() -> list[np.ndarray]:
        measure = ("Length", "Length", "Area", "Volume")[top]
        every = np.abs(np.concatenate([grid.compute_cell_sizes()[measure] for grid in grids]))
        return np.split(every[order], np.cumsum([len(nodes) for _, nodes in cells])[:-1])

    extra = {**parts[0].field_data, **getattr(output, "field_data", {})}
    extra = {name: extra[name] for name in extra if name not in _ADDED_BY_VTK}
    texts = [*parts[0].point_data, *parts[0].cell_data]
    unread = [name for name in texts if name not in (*on_nodes, *on_cells)]
    unread += [name for name, values in extra.items() if not scalars_of({name: values})]
    return {
        "mesh": (shortest_decimals(points) if as_decimals else points, cells),
        "sizes": sizes,
        "nodes": on_nodes,
        "cells": {name: values[order] for name, values in on_cells.items()},
        "scalars": scalars_of(extra),
        "notes": left_out(faces, "a boundary") + left_out(unread, "no numbers on the mesh"),
    }


def shortest_decimals(values: np.ndarray) -> np.ndarray:
    """As float64, with the 0.1 that float32 turned into 0.100000001 restored."""
    exact = values.astype(float)
    scale = 10.0 ** (6 - np.floor(np.log10(np.maximum(np.abs(exact), 1e-15))))
    short = np.round(exact * scale) / scale
    return np.where(short.astype(np.float32) == exact, short, exact)


def _leaves(output: Any, name: str) -> Any:
    if hasattr(output, "n_points"):
        yield from [(name, output)] if output.n_points else []
    elif output is not None:
        names = output.keys() if hasattr(output, "keys") else [name] * len(output)
        for own, block in zip(names, output, strict=True):
            yield from _leaves(block, own)


def _without_ghosts(part: Any) -> Any:
    """Without the copies of its neighbours' cells."""
    ghosts = part.cell_data.get("vtkGhostType", np.zeros(1, int)) & 1
    return part.extract_cells(ghosts == 0) if ghosts.any() else part


def _joined(data: Sequence[Any], counts: Sequence[int]) -> dict[str, np.ndarray]:
    """Each array over all parts, with NaN on those that lack it."""
    samples = {name: own[name] for own in data for name in own if is_numeric(own[name].dtype)}
    return {
        name: np.concatenate(
            [
                np.asarray(own[name])
                if name in own
                else np.full((n, *like.shape[1:]), np.nan, "f4")
                for own, n in zip(data, counts, strict=True)
            ]
        )
        for name, like in samples.items()
    }


def _merged(points: np.ndarray, data: dict[str, np.ndarray]) -> tuple:
    """Each point once, with the mean of its owners' values, and the new number of each old one."""
    keys = pd.DataFrame(np.round(points / (1e-10 * np.ptp(points) or 1)))
    numbers = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    is_ghost = data.get("vtkGhostType", np.zeros(len(points), int)).astype(int) & 1 > 0
    has_owner = np.bincount(numbers, ~is_ghost) > 0
    rows = ~(is_ghost & has_owner[numbers])

    def mean(values: np.ndarray) -> np.ndarray:
        means = pd.DataFrame(values[rows]).groupby(numbers[rows]).mean()
        return means.to_numpy().reshape(-1, *values.shape[1:])

    first = np.unique(numbers, return_index=True)[1]
    return points[first], numbers, {name: mean(values) for name, values in data.items()}


def _cells(parts: Sequence[Any], numbers: np.ndarray) -> tuple[Blocks, np.ndarray]:
    """The cells in blocks of one kind and size, and where each stood in the parts."""
    grids = [own if hasattr(own, "celltypes") else own.cast_to_unstructured_grid() for own in parts]
    starts = np.cumsum([0, *(grid.n_points for grid in grids[:-1])])
    pairs = zip(grids, starts, strict=True)
    nodes = numbers[np.concatenate([grid.cell_connectivity + start for grid, start in pairs])]
    types = np.concatenate([grid.celltypes for grid in grids])
    widths = np.concatenate([np.diff(grid.cell_offsets) for grid in grids])
    offsets, kinds = np.cumsum(widths) - widths, 256 * widths + types

    order = np.arange(len(types))
    if np.count_nonzero(np.diff(kinds)) >= _MAX_BLOCKS:
        order = np.argsort(kinds, kind="stable")
    cells = []
    for own in filter(len, np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)):
        code, width = int(types[own[0]]), int(widths[own[0]])
        corners = _LATTICE_ORDER.get(code, np.arange(width))
        cells.append((_kind(code, width), nodes[offsets[own, None] + corners]))
    return cells, order


def _kind(code: int, width: int) -> str:
    for shape, (corners, codes) in _SHAPES.items():
        if code in codes:
            return shape if width == corners else f"{shape}{width}"
    return {2: "vertex", 7: "polygon", 42: "polyhedron"}.get(code, f"vtk_type_{code}")
