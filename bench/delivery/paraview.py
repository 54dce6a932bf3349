"""Runs for ParaView: one frame as a VTU file, or many as a PVD file that lists a folder of them."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from bench.delivery import meshes
from bench.delivery.contents import Contents, estimate_of, parameters_of
from bench.presentation.formats import one_line
from problems import vectors
from problems.errors import InputError
from problems.motion import to_nodes
from problems.storage.cache import atomic_write
from problems.storage.guard import guarding, note_written
from problems.trajectories import Trajectories

MOST_FRAMES = 100_000  # each is a file
_QUOTES = {'"': "&quot;"}  # VTK writes an array's name into the XML as it stands
_FRAME_FILE = re.compile(r"run\d+_frame\d+\.vtu")


@dataclass(frozen=True)
class _Frame:
    run: int
    index: int
    time: float | None  # None if steady
    values: np.ndarray
    numbers: dict[str, float]  # the parameters, quantities and estimated errors
    title: str  # of its run


def frames_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}_frames")


def write_vtu(path: Path, batches: Iterator[Trajectories], contents: Contents) -> None:
    first = next(batches)
    if (count := contents.count * len(first.times)) > 1:
        raise InputError(
            f"a .vtu file holds one time of one run, and {count:,} frames were asked for; "
            f"write {path.with_suffix('.pvd')} to get them all"
        )
    mesh = _Mesh(first, contents.moves)
    with atomic_write(path) as temporary:
        mesh.write(temporary, next(_frames(iter([first]), contents)))


def write_pvd(path: Path, batches: Iterator[Trajectories], contents: Contents) -> None:
    """Runs are the parts of each time step; steady ones are the steps themselves."""
    first, folder = next(batches), frames_folder(path)
    if (count := contents.count * len(first.times)) > MOST_FRAMES:
        raise InputError(
            f"{count:,} frames are a file each, and the limit is {MOST_FRAMES:,}; "
            "ask for fewer --times, or write a .nc file"
        )
    mesh = _Mesh(first, contents.moves)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with (
        guarding() as guard,
        atomic_write(path) as temporary,
        tempfile.TemporaryDirectory(".partial", ".", path.parent) as draft,
    ):
        guard.check(folder, _frame_files(folder))
        for frame in _frames(chain([first], batches), contents):
            name = f"run{frame.run:04}_frame{frame.index:04}.vtu"
            mesh.write(Path(draft, name), frame)
            place = _place(frame, contents.count)
            ElementTree.SubElement(collection, "DataSet", place, file=f"{folder.name}/{name}")
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
        guard.check(path)
        guard.check(folder, _frame_files(folder))
        _replace_frames(Path(draft), folder)


def _place(frame: _Frame, runs: int) -> dict[str, str]:
    if frame.time is None:
        return {"timestep": str(frame.run), "part": "0"}
    place = {"timestep": repr(frame.time), "part": str(frame.run)}
    return place | {"name": frame.title} if runs > 1 else place


def _replace_frames(draft: Path, folder: Path) -> None:
    """Whatever else the user keeps in the folder stays."""
    folder.mkdir(exist_ok=True)
    old, new = _frame_files(folder), _frame_files(draft)
    note_written(folder, new)
    for file in old:
        file.unlink()
    for file in new:
        file.replace(folder / file.name)


def _frame_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob("*.vtu") if _FRAME_FILE.fullmatch(file.name)]


def _frames(batches: Iterator[Trajectories], contents: Contents) -> Iterator[_Frame]:
    done = 0
    for batch in batches:
        parameters, measured = parameters_of(batch), contents.measure(batch)
        of_runs = parameters | estimate_of(batch) | contents.field_errors(batch)
        for run, index in np.ndindex(batch.values.shape[:2]):
            numbers = {name: own[run] for name, own in of_runs.items()}
            numbers |= {name: own[run, index] for name, own in measured.items()}
            words = [cells[done + run] for cells in contents.labels.values()]
            words += [f"{name}={own[run]:g}" for name, own in parameters.items()]
            time = None if batch.steady else float(batch.times[index])
            values, title = batch.values[run, index], one_line(" ".join(words))
            yield _Frame(done + run, index, time, values, numbers, title)
        done += len(batch.parameters)


class _Mesh:
    """The points and cells, which are built once for all frames."""

    def __init__(self, like: Trajectories, moves: bool) -> None:
        from problems.readers.formats.vtk import watched

        domain, self._order = like.domain.in_solver_order()
        fields = like.field_names[like.in_space]
        self._nodes = meshes.nodes_of(domain)
        self._arrays = vectors.arrays(fields, domain.axes)
        self._displacement = vectors.displacement(fields, domain.axes) if moves else None
        self._to_nodes = to_nodes(domain) if moves else None
        self._is_on_cells = bool(domain.cells and domain.cells.centred)
        with watched() as pyvista:
            self._grid = pyvista.UnstructuredGrid(*meshes.cells_of(domain), self._nodes.copy())

    def write(self, path: Path, frame: _Frame) -> None:
        grid, values = self._grid, frame.values[self._order]
        if self._displacement and self._to_nodes:
            grid.points = self._nodes + self._to_nodes(_picked(values, self._displacement))
        data = grid.cell_data if self._is_on_cells else grid.point_data
        for name, components in self._arrays.items():
            data.set_array(_picked(values, components), escape(name, _QUOTES))
        clock = {} if frame.time is None else {"TimeValue": frame.time}
        for name, number in (frame.numbers | clock).items():
            grid.field_data[escape(name, _QUOTES)] = np.array([number])
        path.write_bytes(self._xml().encode())

    def _xml(self) -> str:
        """As text, so that a full disk is Python's to report: VTK would only log it."""
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(self._grid)
        writer.SetDataModeToBinary()
        writer.SetCompressionLevel(1)
        writer.WriteToOutputStringOn()
        writer.Write()
        return writer.GetOutputString()


def _picked(values: np.ndarray, components: vectors.Components) -> np.ndarray:
    """An array (n, components) from a frame (n, c)."""
    zero = np.zeros(len(values), values.dtype)
    return np.stack([zero if index is None else values[:, index] for index in components], axis=1)
