"""VTU and legacy VTK files, through meshio, and PVD series of them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from problems.errors import InputError
from problems.readers.formats.mesh import mesh_source
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, parsing, recall, recalled, scalars_of
from problems.store import check_memory


def read(path: Path, options: ImportOptions) -> list[Source]:
    load = partial(_load, path)

    def data_on(place: str) -> dict[str, Array]:
        return {name: recalled(path, load, place, name) for name in recall(load)[place]}

    nodes, cells = data_on("nodes"), data_on("cells")
    source = mesh_source(path, lambda: recall(load)["mesh"], nodes, cells, options)
    return [replace(source, scalars=recall(load)["scalars"])]


def read_series(path: Path, options: ImportOptions) -> list[Source]:
    steps = list(ElementTree.parse(path).iter("DataSet"))
    if len({step.get("part") or "0" for step in steps}) > 1:
        raise InputError(
            "each time step is in several parts; merge them first (in ParaView: Merge Blocks)"
        )
    sources = []
    for step in steps:
        file = path.parent / step.attrib["file"].replace("\\", "/")
        time = {"time": float(step.attrib["timestep"])} if step.get("timestep") else {}
        with parsing(f"{path} ({file.name})"):
            (source,) = read(file, options)
        scalars = {**source.scalars, **time}
        sources.append(replace(source, path=path, part=file.name, scalars=scalars, uses=(file,)))
    return sources


def _load(path: Path) -> dict[str, Any]:
    try:
        import meshio
    except ImportError:
        raise InputError(
            'VTK files need meshio; install it with `pip install ".[meshes]"` in a clone'
        ) from None
    formats = {".vtu": meshio.vtu, ".vtk": meshio.vtk}
    if path.suffix.lower() not in formats:
        raise InputError(f"{path.suffix} files are not read; save unstructured grids (.vtu)")
    with path.open("rb") as stream:
        counts = re.findall(rb'(?:NumberOf(?:Points|Cells)="|\nPOINTS )(\d+)', stream.read(2**16))
    check_memory(max(path.stat().st_size, 24 * sum(map(int, counts))), "its mesh")
    # meshio.read would end the process on a bad file.
    mesh = formats[path.suffix.lower()].read(str(path))
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise InputError(
            "polyhedral cells are not read; split them first (in ParaView: Tetrahedralize)"
        )
    cells = [(block.type, block.data.astype(int)) for block in mesh.cells if len(block)]
    return {
        "mesh": (mesh.points, cells),
        "nodes": mesh.point_data,
        "cells": {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()},
        "scalars": scalars_of(mesh.field_data),
    }
