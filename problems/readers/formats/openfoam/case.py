"""A whole case: the values in its cells at each time, from serial and from parallel runs."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers import names
from problems.readers.formats.frames import Frame, joined, stacked
from problems.readers.formats.mesh import as_series
from problems.readers.formats.openfoam import syntax
from problems.readers.formats.openfoam.settings import Settings, unit_of
from problems.readers.formats.polyhedra import Faces
from problems.readers.options import ImportOptions
from problems.readers.source import Source, held_open, left_out
from problems.simplices import in_order

_TIME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
_PROCESSES = re.compile(r"processor\d+|processors\d*(_\d+-\d+)?")  # the second are collated
_IN_CELLS = re.compile(r"vol(Scalar|Vector|\w*Tensor)Field")
_MESH_FILES = ("points", "faces", "owner", "neighbour", "cellProcAddressing")

Region = tuple[tuple[Path | None, ...], ...]  # for each process's folder, its `_MESH_FILES`


@dataclass(frozen=True)
class _Mesh:
    frame: Frame  # without data
    counts: list[list[int]]  # of the cells, by region and process
    order: np.ndarray  # of the cells of all these, as the undivided case has them


def has_results(case: Path) -> bool:
    """Whether a folder is a case with a time beyond its initial one."""
    marks = (
        "system/controlDict",
        "constant/polyMesh",
        "constant/*/polyMesh",
        "processor*/constant",
    )
    is_case = any(any(case.glob(mark)) for mark in marks)
    return is_case and any(any(_times(own)) for own in (case, *_processes(case)))


def read(case: Path, options: ImportOptions) -> list[Source]:
    steps = _steps(case)
    meshes = cache(lambda regions: partial(_mesh, case, regions))  # so that times can share one
    loads, notes = [], left_out(_unread(steps[max(steps)][0]), "only values in cells are read")
    for time, folders in sorted(steps.items()):
        regions = _regions(folders)
        mesh = meshes(tuple(_mesh_files(folders, region) for region in regions))
        loads.append((time, partial(_load, case, folders, regions, mesh)))
    if loads[0][0] == 0 and not options.steady:
        try:
            loads[0][1]()
        except syntax.NeedsOpenFoamError as error:
            loads, notes = loads[1:], notes + left_out(["time 0"], str(error))
    sources = as_series(case, loads, options)

    given = _settings(case, steps)
    units = {name: unit for name, unit in given.units.items() if unit}
    return [
        replace(
            own.noting(notes),
            settings=given.numbers,
            words=given.words,
            units=units | dict(own.units),
        )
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
    meshes = sorted(folders[0].parent.glob("constant/*/polyMesh"))
    return tuple(own.parent.name for own in meshes if (folders[0] / own.parent.name).is_dir()) or (
        "",
    )


def _mesh_files(folders: list[Path], region: str) -> Region:
    """The latest of each file, since a mesh that moves or changes is written with the fields."""
    found = []
    for folder in folders:
        earlier = [own for time, own in _times(folder.parent).items() if time <= float(folder.name)]
        places = [*sorted(earlier, key=lambda own: -float(own.name)), folder.parent / "constant"]
        meshes = [own for place in places if (own := place / region / "polyMesh").is_dir()]
        found.append(
            tuple(
                next(filter(None, (syntax.find(own / name) for own in meshes)), None)
                for name in _MESH_FILES
            )
        )
        if not all(found[-1][:-1]):
            raise InputError(f"lacks its mesh in {places[-1] / region / 'polyMesh'}; restore it")
    return tuple(found)


def _mesh(case: Path, regions: tuple[Region, ...]) -> _Mesh:
    parts: list[Frame] = []
    counts, order = [], []
    for region in regions:
        own, numbers = [], []
        for *files, addresses in region:
            lists = (
                [one[syntax.LISTS] for one in syntax.read(file, case)] for file in files if file
            )
            own += [_part(*held) for held in zip(*lists, strict=True)]
            numbers += (
                [one[syntax.LISTS][0] for one in syntax.read(addresses, case)] if addresses else []
            )
        counts.append([part.cell_count for part in own])
        is_numbered = len(own) > 1 and list(map(len, numbers)) == counts[-1]
        places = (
            np.argsort(np.concatenate(numbers).ravel())
            if is_numbered
            else np.arange(sum(counts[-1]))
        )
        order.append(sum(part.cell_count for part in parts) + places)
        parts += own
    whole, places = joined(parts), np.concatenate(order)
    whole = (whole.welded if len(parts) > 1 else None) or whole
    sizes = cache(lambda: whole["sizes"]()[places])
    frame = replace(whole, cells=in_order(whole.cells, places), sizes=sizes, parts=None)
    return _Mesh(frame, counts, places)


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
    files = [
        own
        for own in sorted(folder.glob("*"))
        if own.is_file() and not re.search(r"~$|\.(orig|org|bak|template)$", own.name)
    ]
    for file in files:
        if "." not in file.name and not file.stat().st_size:
            raise InputError(
                f"{file.parent.name}/{file.name} is empty; write that time again, or remove it"
            )
    return {
        own.name.removesuffix(".gz"): own
        for own in files
        if _IN_CELLS.fullmatch(syntax.class_of(own))
    }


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
    return replace(
        mesh.frame, on_cells=on_cells, units={name: unit for name, unit in units.items() if unit}
    )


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


def _settings(case: Path, steps: dict[float, list[Path]]) -> Settings:
    """With the conditions of the first time, best as the user wrote them and not as decomposed."""
    settings, first = Settings(), min(steps)
    settings.add_dictionaries(case)
    serial = _times(case).get(0)
    for folder in [serial] if serial else steps[first]:
        for region in _regions(steps[max(steps)]):
            for name, file in _fields(folder / region).items():
                for entries in settings.read(file, case):
                    settings.add_field(
                        "_".join(filter(None, (region, name))), entries, bool(serial) or not first
                    )
    return settings
