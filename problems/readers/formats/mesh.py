"""What the mesh formats share: fields sit on nodes or on cells, and a dataset holds one kind."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import cells, names
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source

Mesh = tuple[np.ndarray, cells.Cells]


def mesh_source(
    path: Path,
    mesh: Callable[[], Mesh],
    node_data: Mapping[str, Array],
    cell_data: Mapping[str, Array],
    options: ImportOptions,
) -> Source:
    """The fields on the nodes; or those on the cells, at their centres, if these are asked for or all there is."""
    node_fields, cell_fields = (
        [
            name
            for name in data
            if not names.is_index(name) and not name.startswith(("gmsh:", "medit:"))
        ]
        for data in (node_data, cell_data)
    )
    wanted_on_cells = {
        bool(names.matching(name, cell_data)) and not names.matching(name, node_data)
        for name in options.fields
        if names.matching(name, [*node_data, *cell_data])
    }
    if len(wanted_on_cells) > 1:
        raise InputError("--fields mixes node data and cell data; import them as two datasets")
    on_cells = wanted_on_cells.pop() if wanted_on_cells else not node_fields
    data, fields, others = (
        (cell_data, cell_fields, node_fields) if on_cells else (node_data, node_fields, cell_fields)
    )
    if not data:
        raise InputError("holds a mesh, but no data on its nodes or cells")
    count = next(iter(data.values())).shape[0]
    arrays = {
        name: replace(array, dims=("point", *["field"] * (len(array.shape) - 1)))
        for name, array in data.items()
    }

    def points() -> np.ndarray:
        return cells.centres(*mesh()) if on_cells else mesh()[0]

    def weights() -> np.ndarray:
        known = (cells.cell_weights if on_cells else cells.node_weights)(*mesh())
        return np.empty(0) if known is None else known

    arrays["points"] = Array((count, 3), np.dtype(float), lambda index: points(), ("point", None))
    arrays["quadrature_weight"] = Array(
        (count,), np.dtype(float), lambda index: weights(), ("point",)
    )
    left_out = f"left out the {'node' if on_cells else 'cell'} data {names.listing(others)}; --fields chooses it"
    return Source(path, arrays, fields=tuple(fields), notes=(left_out,) if others else ())
