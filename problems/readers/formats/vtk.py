"""Meshes through VTK's readers: its own formats, EnSight and CGNS.

These readers report a fault only to a log, and return what they have, so each call is watched.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.formats.blocks import as_frame
from problems.readers.formats.frames import Frame
from problems.readers.formats.lines import read_text
from problems.readers.formats.mesh import as_series, as_source
from problems.readers.options import ImportOptions
from problems.readers.source import Source, held_open, parsing, scalars_of

WHOLE = (".vtu", ".vtk", ".vtp", ".vti", ".vtr", ".vts")
SPLIT = (".vtm", ".pvtu", ".pvti", ".pvtr", ".pvts", ".pvtp")  # which list other files
TIMED = (".case", ".encas", ".cgns", ".vtkhdf")  # with any number of times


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
    open_reader = partial(_open, path)
    with watched():
        algorithm = held_open(open_reader).reader
        key = algorithm.GetExecutive().TIME_STEPS()
        times = algorithm.GetOutputInformation(0).Get(key) or ()
    named = zip(_shortest_decimals(np.array(times)).tolist(), times, strict=True)
    if loads := [(time, partial(_load_step, open_reader, own)) for time, own in named]:
        sources = as_series(path, loads, options)
    else:
        sources = [as_source(path, partial(_load_step, open_reader, None), options)]
    if path.suffix.lower() not in (".case", ".encas"):
        return sources
    patterns = re.findall(r'(?m)\s"?(\w[^\s"]*)"?\s*$', read_text(path))  # each line's last word
    uses = tuple(file for word in patterns for file in path.parent.glob(re.sub(r"\*+", "*", word)))
    return [replace(source, uses=uses) for source in sources]


def _shortest_decimals(values: np.ndarray) -> np.ndarray:
    """As float64, with the 0.1 that float32 turned into 0.100000001 restored."""
    exact = values.astype(float)
    scale = 10.0 ** (6 - np.floor(np.log10(np.maximum(np.abs(exact), 1e-15))))
    short = np.round(exact * scale) / scale
    return np.where(short.astype(np.float32) == exact, short, exact)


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


def _load(files: Sequence[Path]) -> Frame:
    for file in (*files, *_listed_files(*files)):
        with file.open("rb") as stream:
            counts = re.findall(
                rb'(?:NumberOf(?:Points|Cells)="|\nPOINTS )(\d+)', stream.read(2**16)
            )
        check_memory(max(file.stat().st_size, 24 * sum(map(int, counts))), "its mesh")
    pieces = [own for file in files for own in _pieces(file)]
    outputs = [_output(partial(_open, piece), None) for piece in pieces]
    frame = as_frame(outputs[0] if len(outputs) == 1 else outputs)
    return replace(frame, scalars={**frame.scalars, **_listed_scalars(files[0])})


def _pieces(file: Path) -> tuple[Path, ...]:
    """Pieces that list their nodes are read one by one, to know which nodes each one holds."""
    return _listed_files(file) if file.suffix.lower() in (".pvtu", ".pvtp", ".pvts") else (file,)


def _listed_scalars(file: Path) -> dict[str, float]:
    """The single numbers, such as the time, in a file that lists such pieces."""
    if _pieces(file) == (file,):
        return {}
    arrays = ElementTree.parse(file).iterfind("*/FieldData/*[@format='ascii']")
    return scalars_of({own.attrib["Name"]: (own.text or "").split() for own in arrays})


def _load_step(open_reader: Callable[[], Any], time: float | None) -> Frame:
    frame = as_frame(_output(partial(held_open, open_reader), time))
    is_rounded = frame.points.dtype == np.float32
    return replace(frame, points=_shortest_decimals(frame.points)) if is_rounded else frame


def _output(open_reader: Callable[[], Any], time: float | None) -> Any:
    with watched() as pyvista:
        algorithm = open_reader().reader
        algorithm.Update() if time is None else algorithm.UpdateTimeStep(time)
    return pyvista.wrap(algorithm.GetOutputDataObject(0))


def _open(path: Path) -> Any:
    import pyvista

    suffix = path.suffix.lower()
    known = suffix if suffix in WHOLE + SPLIT + TIMED else ".vtkhdf"
    reader = pyvista.get_reader(path, known.replace(".encas", ".case"))
    if suffix == ".cgns":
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
