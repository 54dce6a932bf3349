"""Meshes through VTK's readers: its own formats, Exodus II, EnSight and CGNS.

These readers report a fault only to a log, and return what they have, so each call is watched.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.formats import netcdf
from problems.readers.formats.blocks import as_one_mesh, shortest_decimals
from problems.readers.formats.mesh import NoDataError, mesh_source
from problems.readers.formats.text import read_text
from problems.readers.options import ImportOptions
from problems.readers.source import Source, held_open, left_out, parsing, recall, recalled

WHOLE = (".vtu", ".vtk", ".vtp", ".vti", ".vtr", ".vts")
SPLIT = (".vtm", ".pvtu", ".pvti", ".pvtr")  # which list other files
EXODUS = (".e", ".exo", ".ex2", ".exii")
TIMED = (*EXODUS, ".case", ".cgns", ".vtkhdf")  # with any number of times

Load = Callable[[], dict[str, Any]]


@contextmanager
def watched() -> Iterator[Any]:
    """pyvista, with whatever VTK complains of meanwhile raised as an error."""
    try:
        import pyvista
    except ImportError:
        raise InputError(
            'meshes need pyvista; install it with `pip install ".[meshes]"` in a clone'
        ) from None
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as log:
        yield pyvista
    faults = [*log.error_events, *(own for own in log.warning_events if "Error" in own.alert)]
    if faults:
        raise ValueError(faults[0].alert.splitlines()[-1])


def read(path: Path, options: ImportOptions) -> list[Source]:
    """A file of one time."""
    return [replace(as_source(path, partial(_load, [path]), options), uses=_listed_files(path))]


def read_series(path: Path, options: ImportOptions) -> list[Source]:
    """A .pvd or .series file, which lists the files of each time."""
    if path.suffix.lower() == ".series":
        listed = json.loads(path.read_bytes())["files"]
        entries = [(entry["time"], "0", entry["name"]) for entry in listed]
    else:
        items = ElementTree.parse(path).iter("DataSet")
        entries = [
            (own.get("timestep"), own.get("part") or "0", own.attrib["file"]) for own in items
        ]
    steps: dict[tuple, list[Path]] = {}
    repeats: Counter[tuple] = Counter()  # as after a restart
    for time, part, name in entries:
        repeats[time, part] += 1
        file = path.parent / name.replace("\\", "/")
        steps.setdefault((time, repeats[time, part]), []).append(file)
    sources = []
    for (time, _), files in steps.items():
        with parsing(label := f"{path} ({files[0].name})"):
            source = as_source(path, partial(_load, files), options, label)
        source = source if time in (None, "") else source.at(float(time))
        sources.append(replace(source, part=files[0].name, uses=(*files, *_listed_files(*files))))
    return sources


def read_timed(path: Path, options: ImportOptions) -> list[Source]:
    """A file that holds all its times."""
    if path.suffix.lower() in EXODUS and not h5py.is_hdf5(path):
        netcdf.read(path, options)  # which notices a truncated file, where VTK reads zeros
    sources = read_steps(path, open_reader := partial(_open, path), options)
    if path.suffix.lower() in EXODUS:
        own = held_open(open_reader).reader
        unread = map(own.GetGlobalResultArrayName, range(own.GetNumberOfGlobalResultArrays()))
        notes = left_out(unread, "a global variable")
        return [source.noting(notes) for source in sources]
    if path.suffix.lower() != ".case":
        return sources
    patterns = re.findall(r"(?m)\s(\w\S*)\s*$", read_text(path))  # each line's last word
    uses = tuple(file for word in patterns for file in path.parent.glob(re.sub(r"\*+", "*", word)))
    return [replace(source, uses=uses) for source in sources]


def read_steps(path: Path, open_reader: Callable[[], Any], options: ImportOptions) -> list[Source]:
    """A source for each time that a reader offers."""
    with watched():
        algorithm = held_open(open_reader).reader
        key = algorithm.GetExecutive().TIME_STEPS()
        times = algorithm.GetOutputInformation(0).Get(key) or ()
    if not times:
        return [as_source(path, partial(_load_step, open_reader, None), options)]
    named = zip(shortest_decimals(np.array(times)).tolist(), times, strict=True)
    return as_series(path, {t: partial(_load_step, open_reader, own) for t, own in named}, options)


def as_series(path: Path, loads: Mapping[float, Load], options: ImportOptions) -> list[Source]:
    """A source for each time with data, and with the fields that all of these have."""
    times = [max(loads)] if options.steady else list(loads)
    notes = left_out(["all times but the last"] * (len(times) < len(loads)), "as --steady asks")
    sources = []
    for time in times:
        with parsing(label := f"{path} (time {time:g})"):
            try:
                sources.append(as_source(path, loads[time], options, label).at(time))
            except NoDataError:
                notes += left_out([f"time {time:g}"], "it holds no data")
    if not sources:
        raise NoDataError
    counts = Counter(name for source in sources for name in source.fields)
    shared = tuple(name for name in counts if counts[name] == len(sources))
    notes += left_out((name for name in counts if name not in shared), "missing at some times")
    return [replace(own, fields=shared or own.fields, notes=own.notes + notes) for own in sources]


def as_source(path: Path, load: Load, options: ImportOptions, label: object = None) -> Source:
    loaded = recall(load)
    nodes, cells = (
        {name: recalled(label or path, load, place, name) for name in loaded[place]}
        for place in ("nodes", "cells")
    )
    source = mesh_source(
        path, lambda: recall(load)["mesh"], nodes, cells, options, lambda: recall(load)["sizes"]()
    )
    return replace(source, scalars=loaded["scalars"], notes=source.notes + loaded["notes"])


def _listed_files(*paths: Path) -> tuple[Path, ...]:
    """The pieces that these files point to, and theirs."""
    files = [
        path.parent / name
        for path in paths
        if path.suffix.lower() in SPLIT
        for item in ElementTree.parse(path).iter()
        if (name := item.get("Source") or item.get("file"))
    ]
    return (*files, *_listed_files(*files)) if files else ()


def _load(files: Sequence[Path]) -> dict[str, Any]:
    for file in (*files, *_listed_files(*files)):
        with file.open("rb") as stream:
            counts = re.findall(
                rb'(?:NumberOf(?:Points|Cells)="|\nPOINTS )(\d+)', stream.read(2**16)
            )
        check_memory(max(file.stat().st_size, 24 * sum(map(int, counts))), "its mesh")
    outputs = [_output(partial(_open, file), None) for file in files]
    is_split = any(file.suffix.lower() in SPLIT for file in files)
    return as_one_mesh(outputs[0] if len(files) == 1 else outputs, is_split, as_decimals=False)


def _load_step(open_reader: Callable[[], Any], time: float | None) -> dict[str, Any]:
    output = _output(partial(held_open, open_reader), time)
    return as_one_mesh(output, is_split=False, as_decimals=True)


def _output(open_reader: Callable[[], Any], time: float | None) -> Any:
    with watched() as pyvista:
        algorithm = open_reader().reader
        algorithm.Update() if time is None else algorithm.UpdateTimeStep(time)
    return pyvista.wrap(algorithm.GetOutputDataObject(0))


def _open(path: Path) -> Any:
    import pyvista

    suffix = path.suffix.lower()
    reader = pyvista.get_reader(path, suffix if suffix in WHOLE + SPLIT + TIMED else ".vtkhdf")
    if suffix in EXODUS:
        reader.disable_displacements()  # they stay fields
        reader.disable_all_side_set_arrays()
    elif suffix == ".cgns":
        reader.load_boundary_patch = False
    elif suffix == ".vtk":
        raw = re.sub(rb" vtktype(\w+)\n", _usual_type, path.read_bytes())
        # At the end of a truncated text VTK makes numbers up, but it stumbles over a word.
        raw += b"\nFIELD end 0\n" if re.match(rb"(?i)(.*\n){2}\s*ascii", raw) else b""
        _feed(reader, raw)
    elif suffix in WHOLE:
        with path.open("rb") as stream:
            start = stream.read(2**16)
            if (mended := re.sub(rb"(?s)<FieldData>.*?</FieldData>", _counted, start)) != start:
                _feed(reader, mended + stream.read())
    return reader


def _feed(reader: Any, raw: bytes) -> None:
    reader.reader.SetBinaryInputString(raw, len(raw))
    reader.reader.ReadFromInputStringOn()


def _counted(field_data: re.Match[bytes]) -> bytes:
    """With a count for each lone number that lacks one, since VTK would skip it."""
    lone = rb'<DataArray(?![^>]*NumberOfTuples)(?=[^>]*"ascii"[^>]*>\s*[^\s<]+\s*<)'
    return re.sub(lone, b'<DataArray NumberOfTuples="1"', field_data[0])


def _usual_type(match: re.Match[bytes]) -> bytes:
    """VTK's own name for a short integer type that meshio writes, such as vtktypeuint8."""
    name = {b"int8": b"char", b"int16": b"short", b"int32": b"int"}.get(match[1].lstrip(b"u"))
    return b" %s%s\n" % (b"unsigned_" * match[1].startswith(b"u"), name) if name else match[0]
