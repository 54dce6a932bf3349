"""From paths to sources: list the files, and choose each one's reader."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import h5py

from problems import names
from problems.errors import InputError
from problems.readers import tables
from problems.readers.formats import (
    calculix,
    exodus,
    hdf5,
    matlab,
    netcdf,
    npy,
    settings,
    tecplot,
    vtk,
    xdmf,
)
from problems.readers.formats.lines import read_text
from problems.readers.formats.mesh import NoDataError, with_shared_nodes_once
from problems.readers.formats.openfoam import case as foam_case
from problems.readers.formats.openfoam import tables as foam_tables
from problems.readers.formats.processes import check_whole_bout
from problems.readers.formats.unread import why_unread
from problems.readers.options import ImportOptions
from problems.readers.source import FileError, Source, left_out, parsing, with_scalars

Reader = Callable[[Path, ImportOptions], list[Source]]

_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys((".pvd", ".series"), vtk.read_series),
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.read),
    **dict.fromkeys(vtk.SPLIT + vtk.WHOLE, vtk.read),
    **dict.fromkeys(vtk.TIMED, vtk.read_timed),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf"), hdf5.read),
    **dict.fromkeys((*tables.SUFFIXES, ".tec", ".plt"), tables.read),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii"), exodus.read),
    ".frd": calculix.read,
    ".json": settings.read_json,
    ".mat": matlab.read,
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
}
_BY_CONTENT: dict[bytes, Reader] = {
    **dict.fromkeys((b"CDF\x01", b"CDF\x02"), netcdf.read),
    b"\x93NUMPY": npy.read_npy,
    b"PK\x03\x04": npy.read_npz,
    b"MATLAB 5": matlab.read,
}
_POINTING = (".pvd", ".series", ".xdmf", ".xmf", *vtk.SPLIT)
_PROSE = re.compile(r"(?i)(readme|licen[cs]e|notes?|log)\.txt")
# How a result starts, by the suffixes that other files have too.
_STARTS = {
    "": foam_tables.PROBES.pattern.encode() + rb"|\s*(node|cell)number\b",  # and Fluent's
    ".json": rb'(?s).*":[\s\[]*-?\d',
    ".e": rb"CDF|.HDF",
    ".out": rb'".*"\s+".*"\s+\("',  # a report of Fluent
    ".case": rb"(?s).*FORMAT",
    ".plt": rb"(?is)#!TDV|.*VARIABLES\s*=",
}


def list_files(
    paths: Iterable[Path | str], exclude: Iterable[Path | str | None] = ()
) -> list[Path]:
    """The files named, and those of a known format in the folders named, in natural order."""
    files: dict[Path, Path] = {}
    below: list[Path] = []
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file")
        if path.suffix.lower() in (".foam", ".openfoam") and path.is_file():
            path = path.parent
        elif path.name == "controlDict":
            path = path.parent.parent
        below += (own := _files_below(path) if path.is_dir() else [])
        found = list(filter(_is_known, own)) if path.is_dir() else [path]
        found += [table for case in found if case.is_dir() for table in tables.signals_in(case)]
        files |= {file.resolve(): file for file in found}
    for unwanted in filter(None, exclude):
        files.pop(Path(unwanted).resolve(), None)
    if not files:
        for file in filter(Path.is_file, below):
            with parsing(file):
                if reason := why_unread(file):
                    raise InputError(reason)
        raise InputError(
            f"found no files to import; expected any of {', '.join(sorted(_BY_SUFFIX))}"
        )
    return sorted(files.values(), key=names.natural_order)


def read_sources(files: list[Path], options: ImportOptions) -> list[Source]:
    """What the files hold. A file that a series points to is read only through the series."""
    sources: list[Source] = []
    used: set[Path] = set()
    bare: list[str] = []
    ranks = {suffix: rank for rank, suffix in enumerate(_POINTING)}
    for path in sorted(files, key=lambda file: ranks.get(file.suffix.lower(), len(ranks))):
        if path.resolve() in used:
            continue
        try:
            found = _read_file(path, options)
        except FileError as error:
            if not isinstance(error.__cause__, NoDataError):
                raise
            bare.append(str(path))
        else:
            sources += found
            pointed_to = {file for source in found for file in source.uses}
            used |= {file.resolve() for file in pointed_to}
    notes = left_out(bare, "a mesh without data")
    return [source.noting(notes) for source in with_shared_nodes_once(sources)]


def unread_files(paths: Iterable[Path | str], read: Iterable[Path | str | None]) -> tuple[str, ...]:
    """A note on the files in these folders that were not read."""
    known = {Path(file).resolve() for file in read if file}
    below = [file for path in map(Path, paths) if path.is_dir() for file in _files_below(path)]
    unread = [file for file in below if file.resolve() not in known]
    copies = Counter(file.name for file in unread)
    listed = (
        f"{file.name} in {copies[file.name]} folders" if copies[file.name] > 2 else str(file)
        for file in unread
    )
    return left_out(listed, "not known as results; name it to import it")


def _files_below(folder: Path) -> list[Path]:
    """The visible files in and below a folder. An OpenFOAM case counts as one file."""
    if foam_case.has_results(folder):
        return [folder]
    entries = sorted(folder.iterdir())
    folders = [own for own in entries if own.is_dir() and not own.is_symlink()]
    files = [own for own in sorted({*entries} - {*folders}) if not own.name.startswith(".")]
    return files + [file for own in folders for file in _files_below(own)]


def _is_known(file: Path) -> bool:
    if not file.is_file():  # a case, or a link to a folder
        return file.is_dir() and foam_case.has_results(file)
    suffix = file.suffix.lower()
    if (match := exodus.NAME.fullmatch(file.name)) and suffix not in _BY_SUFFIX:
        return not (match[2] and file.with_name(match[1]).exists())  # unless it has been joined
    if re.fullmatch(rf"{re.escape(file.parent.name)}_p\d+\.h5", file.name):  # of Dedalus
        return not file.parent.with_name(f"{file.parent.name}.h5").exists()
    if suffix == ".dat" and _is_by_product(file):
        return False
    if suffix == ".json" and not settings.JSON_NAME.fullmatch(file.name):
        return False
    if suffix in _BY_SUFFIX and suffix not in _STARTS:
        return not _PROSE.fullmatch(file.name)
    with suppress(OSError), file.open("rb") as stream:
        return bool(re.match(_STARTS.get(suffix, _STARTS[""]), stream.read(2**12)))
    return False


def _is_by_product(file: Path) -> bool:
    """Whether this is CalculiX's printout or SU2's restart file, beside the results proper."""
    if file.with_suffix(".frd").exists():
        return True
    with parsing(file):
        return bool(why_unread(file)) and any(file.parent.glob("*.vt[ukm]"))


def _read_file(path: Path, options: ImportOptions) -> list[Source]:
    with parsing(path):
        sources = _reader(path, options)(path, options)
        if not sources or not all(source.arrays for source in sources):
            raise InputError("holds no numeric arrays")
        sources = [with_scalars(source) for source in sources]
        check_whole_bout(sources[0])
        return sources


def _reader(path: Path, options: ImportOptions) -> Reader:
    if path.is_dir():
        return foam_case.read
    with path.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise InputError("is empty")
    if reason := why_unread(path):
        raise InputError(reason)
    is_raw = options.coordinates or options.axes  # the user names the file's own arrays
    if exodus.NAME.fullmatch(path.name) and not is_raw:
        return exodus.read
    if path.suffix.lower() in vtk.TIMED and not is_raw:
        return vtk.read_timed
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return vtk.read_timed if "VTKHDF" in file and not is_raw else hdf5.read
    for magic, reader in _BY_CONTENT.items():
        if start.startswith(magic):
            return reader
    reader = _BY_SUFFIX.get(path.suffix.lower(), tables.read)
    if reader is not tables.read or options.columns:
        return reader
    if settings.is_list(path):
        return settings.read_list
    head = read_text(path, 2**14)
    if foam_tables.PROBES.match(head):
        return foam_tables.read_probes
    if foam_tables.HISTORY.search(head):
        return foam_tables.read_history
    return tecplot.read if tecplot.VARIABLES.search(head) else reader
