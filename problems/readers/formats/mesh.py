"""What the mesh formats share: fields sit on nodes or on cells, and a dataset holds one kind."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from problems import simplices
from problems.errors import InputError
from problems.readers import cells, names
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, left_out


class NoDataError(InputError):
    """A file holds a mesh and nothing else, as a solver's input does."""

    def __str__(self) -> str:
        return "holds a mesh, but no data on its nodes or cells"


def mesh_source(
    path: Path,
    mesh: Callable[[], cells.Mesh],
    node_data: Mapping[str, Array],
    cell_data: Mapping[str, Array],
    options: ImportOptions,
    sizes: Callable[[], list[np.ndarray]] | None = None,
) -> Source:
    """The data on the nodes, or that at the cells' centres if it is asked for or all there is."""
    on_cells = _is_on_cells(node_data, cell_data, options)
    data, other_data = (cell_data, node_data) if on_cells else (node_data, cell_data)
    if not data:
        raise NoDataError
    count = next(iter(data.values())).shape[0]
    arrays = {
        name: replace(array, dims=("point", *["field"] * (len(array.shape) - 1)))
        for name, array in data.items()
    }

    def points() -> np.ndarray:
        return simplices.centres(*mesh()) if on_cells else mesh()[0]

    def weights() -> np.ndarray:
        known = (simplices.cell_weights if on_cells else simplices.node_weights)(*mesh())
        if known is None and sizes:  # of polyhedra, which only VTK can measure
            every = np.concatenate(sizes())
            known = every if on_cells else simplices.node_weights(*mesh(), every)
        return np.empty(0) if known is None or not known.any() else known

    real = np.dtype(float)
    arrays["points"] = Array((count, 3), real, lambda index: points(), ("point", None))
    arrays["quadrature_weight"] = Array((count,), real, lambda index: weights(), ("point",))

    notes = left_out(other_data, f"{'node' if on_cells else 'cell'} data; --fields chooses it")
    return Source(path, arrays, fields=_fields(data), notes=notes, mesh=mesh, is_on_cells=on_cells)


def _fields(data: Mapping[str, Array]) -> tuple[str, ...]:
    """The names that are neither indices nor a mesher's tags."""
    return tuple(name for name in data if not names.is_index(name))


def _is_on_cells(
    node_data: Mapping[str, Array], cell_data: Mapping[str, Array], options: ImportOptions
) -> bool:
    on_nodes = [name for name in options.fields if names.matching(name, node_data)]
    others = [name for name in options.fields if name not in on_nodes]
    on_cells = [name for name in others if names.matching(name, cell_data)]
    if on_nodes and on_cells:
        raise InputError("--fields mixes node data and cell data; import them as two datasets")
    if on_nodes or on_cells:
        return bool(on_cells)
    return not _fields(node_data)
