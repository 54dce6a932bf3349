"""From paths to sources: list the files, and choose each one's reader."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import h5py

from problems.aliases import offer_old_names
from problems.errors import InputError
from problems.readers import tables
from problems.readers.formats import hdf5, matlab, netcdf, npy, vtk, xdmf
from problems.readers.options import ImportOptions
from problems.readers.source import Source, parsing, with_scalars

Reader = Callable[[Path, ImportOptions], list[Source]]

_SERIES: dict[str, Reader] = {".pvd": vtk.read_series, ".xdmf": xdmf.read, ".xmf": xdmf.read}
_BY_SUFFIX: dict[str, Reader] = {
    **_SERIES,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf"), hdf5.read),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), tables.read),
    **dict.fromkeys((".vtu", ".vtk"), vtk.read),
    ".mat": matlab.read,
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
}
_BY_CONTENT: dict[bytes, Reader] = {
    b"CDF\x01": netcdf.read,
    b"CDF\x02": netcdf.read,
    b"CDF\x05": netcdf.read,
    b"\x93NUMPY": npy.read_npy,
    b"PK\x03\x04": npy.read_npz,
    b"MATLAB 5": matlab.read,
}


def list_files(
    paths: Iterable[Path | str], exclude: Iterable[Path | str | None] = ()
) -> list[Path]:
    """The files named, and those of a known format in the folders named, in natural order."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file")
        found = _known_files(path) if path.is_dir() else [path]
        files |= {file.resolve(): file for file in found}
    for unwanted in filter(None, exclude):
        files.pop(Path(unwanted).resolve(), None)
    if not files:
        raise InputError(
            f"found no files to import; expected any of {', '.join(sorted(_BY_SUFFIX))}"
        )
    return sorted(files.values(), key=_with_padded_numbers)


def read_sources(files: list[Path], options: ImportOptions) -> list[Source]:
    """What the files hold. A file that a series points to is read only through the series."""
    sources: list[Source] = []
    used: set[Path] = set()
    series_first = sorted(files, key=lambda file: file.suffix.lower() not in _SERIES)
    for path in series_first:
        if path.resolve() not in used:
            found = _read_file(path, options)
            sources += found
            pointed_to = {file for source in found for file in source.uses}
            used |= {file.resolve() for file in pointed_to}
    return sources


def _known_files(folder: Path) -> list[Path]:
    visible = folder.rglob("[!.]*")
    return [file for file in visible if file.suffix.lower() in _BY_SUFFIX and file.is_file()]


def _with_padded_numbers(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _read_file(path: Path, options: ImportOptions) -> list[Source]:
    with parsing(path):
        sources = _reader(path)(path, options)
        if not sources or not all(source.arrays for source in sources):
            raise InputError("holds no numeric arrays")
        return [with_scalars(source) for source in sources]


def _reader(path: Path) -> Reader:
    with path.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise InputError("is empty")
    if h5py.is_hdf5(path):
        return hdf5.read
    if re.match(rb"\x80[\x02-\x05]", start) or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(npy.PICKLED)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError("spreadsheets are not read; save the sheet as CSV")
    for magic, reader in _BY_CONTENT.items():
        if start.startswith(magic):
            return reader
    return _BY_SUFFIX.get(path.suffix.lower(), tables.read)


offer_old_names(__name__)
