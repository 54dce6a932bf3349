"""OpenFOAM: whole cases through VTK, and the tables of its probes."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.readers.formats import vtk
from problems.readers.formats.numerals import is_number
from problems.readers.formats.text import read_text
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, left_out, recall, recalled, scalars_of

CONTROL = Path("system", "controlDict")  # the file that stands for a case
PROBE = re.compile(r"(?m)^#\s*Probe\s+(\d+)\s*\(([^)]*)\)")
_ENTRY = re.compile(r"(?m)^(\w+)\s+(?:\w+\s+)?(?:\[[^\]]*\]\s*)?([-+.\deE]+)\s*;")


def has_results(case: Path) -> bool:
    """Whether a folder is a case with a time beyond its initial one."""
    return (case / CONTROL).is_file() and any(_times(case) + _times(case / "processor0"))


def read_case(control: Path, options: ImportOptions) -> list[Source]:
    """The cells' values at each time. The numbers in constant/*Properties may be parameters."""
    case = control.parent.parent
    skipped: tuple[str, ...] = ()
    try:
        sources = vtk.read_steps(control, partial(_open, case, from_zero=True), options)
    except InputError as error:
        if "(time 0)" not in str(error):
            raise
        skipped = left_out(["time 0"], "VTK cannot read its files, as with #includeEtc or #calc")
        sources = vtk.read_steps(control, partial(_open, case, from_zero=False), options)
    texts = [read_text(file) for file in sorted(case.glob("constant/*Properties"))]
    settings = scalars_of(dict(entry for text in texts for entry in _ENTRY.findall(text)))
    written = {file.name.removesuffix(".gz") for file in case.glob("[0-9]*/*") if file.is_file()}
    unread = sorted(written - {name for source in sources for name in source.fields})
    notes = skipped + left_out(["the boundary values", *unread], "only values in cells are read")
    return [replace(own, settings=settings, notes=own.notes + notes) for own in sources]


def _times(folder: Path) -> list[float]:
    return [float(own.name) for own in folder.glob("[0-9]*") if is_number(own.name)]


def _open(case: Path, from_zero: bool) -> Any:
    import pyvista

    with pyvista.VtkErrorCatcher(send_to_logging=False):  # it expects a reconstructed case
        reader = pyvista.POpenFOAMReader(case / CONTROL)
    if len(_times(case / "processor0")) > len(_times(case)):
        reader.case_type = "decomposed"
    reader.cell_to_point_creation = False
    reader.reader.SetSkipZeroTime(not from_zero)
    reader.reader.SetRefresh()
    reader.reader.UpdateInformation()
    for patch in reader.patch_array_names:
        reader.reader.SetPatchArrayStatus(patch, patch.endswith("internalMesh"))
    return reader


def read_probes(path: Path, options: ImportOptions) -> list[Source]:
    """One field, named after the file, with a row for each time and an entry for each probe."""
    load = partial(_load_probes, path)
    loaded = recall(load)
    arrays = {
        path.name: recalled(path, load, "values", dims=("time", "point", "field")),
        "time": Array.of(loaded["time"], ("time",)),
        "points": Array.of(loaded["points"], ("point", None)),
    }
    notes = left_out(loaded["lost"], "outside the mesh")
    return [Source(path, arrays, fields=(path.name,), is_bare=True, notes=notes)]


def _load_probes(path: Path) -> dict[str, Any]:
    text = read_text(path)
    probes = PROBE.findall(text)
    rows = np.loadtxt(re.sub(r"[()]", " ", text).splitlines(), ndmin=2)
    if not rows.size or (rows.shape[1] - 1) % len(probes):
        raise InputError(f"its rows do not hold a value for each of its {len(probes)} probes")
    values = rows[:, 1:].reshape(len(rows), len(probes), -1)
    is_found = (values > -1e299).any(axis=(0, 2))  # OpenFOAM writes -1e300 for the others
    return {
        "time": rows[:, 0],
        "values": values[:, is_found],
        "points": np.array([place.split() for _, place in probes], float)[is_found],
        "lost": [f"probe {probes[index][0]}" for index in np.flatnonzero(~is_found)],
    }
