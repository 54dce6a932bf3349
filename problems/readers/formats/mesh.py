"""From meshes to sources. Fields sit on nodes or on cells, and a source holds one kind."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from problems import names, simplices
from problems.errors import InputError
from problems.readers import cells
from problems.readers.formats.frames import Frame
from problems.readers.options import ImportOptions
from problems.readers.regions import MeshOfSets, regions_of
from problems.readers.source import Array, Source, left_out, parsing, recall, recalled
from problems.regions import Region

Load = Callable[[], Frame]


class NoDataError(InputError):
    """A file holds a mesh and nothing else, as a solver's input does."""

    def __str__(self) -> str:
        return "holds a mesh, but no data on its nodes or cells"


@dataclass(frozen=True, eq=False)
class _Parted(Source):
    """A source whose mesh comes in parts, which each hold the nodes that they share."""

    welded: Source | None = None  # the same with these nodes once, unless they are distinct


def with_shared_nodes_once(sources: Sequence[Source]) -> list[Source]:
    """Weld the parts of meshes: in every frame, or in none if any frame has a jump between them."""
    welded: dict[Source, Source | None] = {
        own: own.welded for own in sources if isinstance(own, _Parted)
    }
    is_whole = all(welded.values())
    return [
        replace(own, arrays=new.arrays, mesh=new.mesh, regions=new.regions)
        if is_whole and (new := welded.get(own))
        else own
        for own in sources
    ]


def as_series(
    path: Path, loads: Sequence[tuple[float, Load]], options: ImportOptions
) -> list[Source]:
    """A source for each time with data, and with the fields that all of these have."""
    last = max((time for time, _ in loads), default=0)
    wanted = [(time, load) for time, load in loads if time == last or not options.steady]
    notes = left_out(["all times but the last"] * (len(wanted) < len(loads)), "as --steady asks")
    sources = []
    for time, load in wanted:
        with parsing(label := f"{path} (time {time:g})"):
            try:
                sources.append(as_source(path, load, options, label).at(time))
            except NoDataError:
                notes += left_out([f"time {time:g}"], "it holds no data")
    if not sources:
        raise NoDataError
    counts = Counter(name for source in sources for name in source.fields)
    shared = tuple(name for name in counts if counts[name] == len(sources))
    notes += left_out((name for name in counts if name not in shared), "missing at some times")
    return [replace(own, fields=shared or own.fields, notes=own.notes + notes) for own in sources]


def as_source(path: Path, load: Load, options: ImportOptions, label: object = None) -> Source:
    """The source of a frame, which is loaded again whenever another has taken its place."""

    def source_of(*keys: str) -> Source:
        def frame() -> Frame:
            return recall(load)[keys[0]] if keys else recall(load)

        on_nodes, on_cells = (
            {name: recalled(label or path, load, *keys, place, name) for name in frame()[place]}
            for place in ("on_nodes", "on_cells")
        )
        sizes = (lambda: frame()["sizes"]()) if frame().sizes else None
        found = mesh_source(
            path, lambda: (frame().points, frame().cells), on_nodes, on_cells, options, sizes
        )

        def regions() -> dict[str, Region | None]:
            own = frame()
            return regions_of(
                own.sets(), MeshOfSets(own.points, own.cells, found.is_on_cells, own.sizes)
            )

        notes, units = found.notes + frame().notes, frame().units
        return replace(found, scalars=frame().scalars, units=units, notes=notes, regions=regions)

    source, loaded = source_of(), recall(load)
    if loaded.parts is None or source.is_on_cells:
        return source
    return _Parted(**vars(source), welded=source_of("welded") if loaded.welded else None)


def mesh_source(
    path: Path,
    mesh: Callable[[], cells.Mesh],
    node_data: Mapping[str, Array],
    cell_data: Mapping[str, Array],
    options: ImportOptions,
    sizes: Callable[[], np.ndarray] | None = None,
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
        if known is None and sizes:
            known = sizes() if on_cells else simplices.node_weights(*mesh(), sizes())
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
