"""A whole case: the values in its cells at each time, from serial and from parallel runs."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.formats.frames import Frame, joined, stacked
from problems.readers.formats.mesh import as_series
from problems.readers.formats.openfoam import syntax
from problems.readers.formats.openfoam.monitors import read_monitors, tables_of
from problems.readers.formats.openfoam.settings import Settings, unit_of
from problems.readers.formats.openfoam.zones import named_sets
from problems.readers.formats.polyhedra import Faces
from problems.readers.options import ImportOptions
from problems.readers.source import Series, Source, held_open, left_out
from problems.simplices import in_order

_TIME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
_PROCESSES = re.compile(r"processor\d+|processors\d*(_\d+-\d+)?")  # the second are collated
_IN_CELLS = re.compile(r"vol(Scalar|Vector|\w*Tensor)Field")
_MARKS = ("system/controlDict", "constant/polyMesh", "constant/*/polyMesh", "processor*/constant")
_MESH_FILES = ("points", "faces", "owner", "neighbour", "cellProcAddressing")

Region = tuple[tuple[Path | None, ...], ...]  # for each process's folder, its `_MESH_FILES`


@dataclass(frozen=True)
class _Mesh:
    frame: Frame  # without data
    counts: list[list[int]]  # of the cells, by region and process
    order: np.ndarray  # of the cells of all these, as the undivided case has them


def has_results(case: Path) -> bool:
    """Whether a folder is a case with a time beyond its initial one."""
    is_case = any(any(case.glob(mark)) for mark in _MARKS)
    return is_case and any(any(_times(own)) for own in (case, *_processes(case)))


def read(case: Path, options: ImportOptions) -> list[Source]:
    steps = _steps(case)
    notes = left_out(_unread(steps[max(steps)][0]), "no field in the cells")
    history = cache(_mesh_folders)
    loader = cache(lambda regions: partial(_mesh, case, regions))  # so that times can share one
    loads = []
    for time, folders in sorted(steps.items()):
        regions = _regions(folders)
        files = (
            tuple(_mesh_files(history(own.parent, name), time) for own in folders)
            for name in regions
        )
        loads.append((time, partial(_load, case, folders, regions, loader(tuple(files)))))
    if loads[0][0] == 0 and not options.steady:
        try:
            loads[0][1]()
        except syntax.NeedsOpenFoamError as error:
            loads, notes = loads[1:], notes + left_out(["time 0"], str(error))
    sources = as_series(case, loads, options)

    given = _settings(case, steps, {name for source in sources for name in source.fields})
    sources = [replace(own, units={**given.units, **own.units}) for own in sources]
    signals = tuple(
        Series.of_corners(name, case, rows, max(steps), given.units.get(name, ""))
        for name, rows in given.tables.items()
    )
    if options.series:
        signals += read_monitors(case, options.series)
    else:
        notes += left_out(tables_of(case), "in postProcessing; --series can name its columns")
    return [
        replace(own.noting(notes), settings=given.numbers, words=given.words, signals=signals)
        for own in sources
    ]


def _times(folder: Path) -> dict[float, Path]:
    found = [own for own in folder.iterdir() if _TIME.fullmatch(own.name) and own.is_dir()]
    return {float(own.name): own for own in found}


def _processes(case: Path) -> list[Path]:
    found = [own for own in case.iterdir() if _PROCESSES.fullmatch(own.name) and own.is_dir()]
    return sorted(found, key=names.natural_order)


def _steps(case: Path) -> dict[float, list[Path]]:
    """Each time's folder, or if it has not been reconstructed, that of each process."""
    serial = {time: [own] for time, own in _times(case).items()}
    each = [_times(own) for own in _processes(case)]
    parallel = {
        time: [own[time] for own in each if time in own] for times in each for time in times
    }
    # Without results of its own, the case may hold the mesh from before a parallel refinement.
    steps = parallel | serial if any(serial) else parallel
    for time in steps.keys() - serial.keys():
        if len(steps[time]) < len(each):
            raise InputError(f"only some of its processes wrote the time {time:g}; remove that")
    return steps


def _regions(folders: list[Path]) -> tuple[str, ...]:
    """The names of the meshes that have fields. A case with only one mesh gives it no name."""
    named = sorted(own.parent.name for own in folders[0].parent.glob("constant/*/polyMesh"))
    return tuple(name for name in named if (folders[0] / name).is_dir()) or ("",)


def _mesh_folders(root: Path, region: str) -> list[tuple[float, Path]]:
    """When and where a mesh that moves or changes was written, the latest first."""
    written = [(time, own / region / "polyMesh") for time, own in _times(root).items()]
    written = sorted((pair for pair in written if pair[1].is_dir()), reverse=True)
    return [*written, (-np.inf, root / "constant" / region / "polyMesh")]


def _mesh_files(history: list[tuple[float, Path]], time: float) -> tuple[Path | None, ...]:
    """The latest of each file at a time."""
    folders = [folder for since, folder in history if since <= time]
    found = ((syntax.find(folder / name) for folder in folders) for name in _MESH_FILES)
    files = tuple(next(filter(None, own), None) for own in found)
    if not all(files[:-1]):
        raise InputError(f"lacks its mesh in {folders[-1]}; restore it")
    return files


def _mesh(case: Path, regions: tuple[Region, ...]) -> _Mesh:
    def lists(file: Path | None) -> list[list[np.ndarray]]:
        return [own[syntax.LISTS] for own in syntax.read(file, case)] if file else []

    parts: list[Frame] = []
    counts, order = [], []
    for region in regions:
        own, numbers = [], []
        for *files, addresses in region:
            own += [_part(*held) for held in zip(*map(lists, files), strict=True)]
            numbers += [held.ravel() for (held,) in lists(addresses)]
        counts.append([part.cell_count for part in own])
        if len(own) == 1 or list(map(len, numbers)) != counts[-1]:  # as after a parallel refinement
            numbers = [np.arange(sum(counts[-1]))]
        order.append(sum(part.cell_count for part in parts) + np.argsort(np.concatenate(numbers)))
        parts += own
    whole, places = joined(parts), np.concatenate(order)
    whole = (whole.welded if len(parts) > 1 else None) or whole
    sizes = cache(lambda: whole["sizes"]()[places])
    frame = replace(whole, cells=in_order(whole.cells, places), sizes=sizes, parts=None)
    sets = partial(named_sets, case, regions, counts, places)
    return _Mesh(replace(frame, sets=sets), counts, places)


def _part(*lists: list[np.ndarray]) -> Frame:
    """A face's normal points from its owner to its neighbour, which only inner faces have."""
    (points,), (offsets, nodes), (owners,), (neighbours,) = lists
    owners, neighbours = owners.ravel(), neighbours.ravel()
    neighbours = neighbours[neighbours >= 0]  # old files mark the boundary by -1
    listed = np.r_[: len(owners), : len(neighbours)]
    is_inward = np.arange(len(listed)) >= len(owners)
    faces = Faces.of(offsets.ravel(), nodes.ravel(), listed, np.r_[owners, neighbours], is_inward)
    return Frame(points, faces.blocks(), sizes=partial(faces.volumes, points, faces.cells[-1] + 1))


def _fields(folder: Path) -> dict[str, Path]:
    """The fields in the cells, without backups and what time schemes keep of earlier steps."""
    files = {own.name.removesuffix(".gz"): own for own in sorted(folder.glob("*")) if own.is_file()}
    fields = {}
    for name, file in files.items():
        if "." not in name and not file.stat().st_size:
            raise InputError(f"{folder.name}/{name} is empty; write that time again, or remove it")
        is_earlier = name.startswith("ddt0(") or (name.endswith("_0") and name[:-2] in files)
        is_copy = is_earlier or syntax.BACKUP.search(name)
        if not is_copy and _IN_CELLS.fullmatch(syntax.class_of(file)):
            fields[name] = file
    return fields


def _unread(folder: Path) -> list[str]:
    files = {own.name.removesuffix(".gz") for own in folder.iterdir() if own.is_file()}
    return ["the values on the boundary", *sorted(files - set(_fields(folder)))]


def _load(
    case: Path, folders: list[Path], regions: tuple[str, ...], load_mesh: Callable[[], _Mesh]
) -> Frame:
    mesh: _Mesh = held_open(load_mesh)
    data: list[dict[str, np.ndarray]] = []
    units = {"points": "m"}
    for region, counts in zip(regions, mesh.counts, strict=True):
        data.append({})
        for name, first in _fields(folders[0] / region).items():
            files = [folder / region / first.name for folder in folders]
            held = [entries for file in files for entries in syntax.read(file, case)]
            data[-1][name] = np.concatenate(
                [_values(name, *pair) for pair in zip(held, counts, strict=True)]
            )
            units[names.clean(name)] = unit_of(held[0].get("dimensions", []))
    on_cells = stacked(data, [sum(counts) for counts in mesh.counts])
    on_cells = {name: values[mesh.order] for name, values in on_cells.items()}
    units = {name: unit for name, unit in units.items() if unit}
    return replace(mesh.frame, on_cells=on_cells, units=units)


def _values(name: str, entries: syntax.Entries, count: int) -> np.ndarray:
    """A field in each of so many cells."""
    match entries["internalField"]:
        case ["nonuniform", np.ndarray() as values] if len(values) == count:
            pass
        case ["nonuniform", np.ndarray() as values]:
            raise InputError(f"{name} has {len(values)} values, but the mesh has {count} cells")
        case ["uniform", float() | [*_] as value] if np.array(value).dtype.kind == "f":
            values = np.tile(value, (count, 1))
        case _:
            raise syntax.NeedsOpenFoamError(f"only OpenFOAM can work out its {name}")
    return values[:, 0] if values.shape[1] == 1 else values


def _settings(case: Path, steps: dict[float, list[Path]], fields: set[str]) -> Settings:
    """With the conditions of the first time, best as the user wrote them and not as decomposed."""
    settings, first, written = Settings(), min(steps), _times(case).get(0)
    settings.add_dictionaries(case, taken=fields)
    for folder, region in product(
        [written] if written else steps[first], _regions(steps[max(steps)])
    ):
        for name, file in _fields(folder / region).items():
            for entries in settings.read(file, case):
                title = f"{region}_{name}" if region else name
                settings.add_field(title, entries, is_initial=bool(written) or not first)
    return settings
