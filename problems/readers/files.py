"""From paths to sources: choose each file's reader, and put together files that only make sense together."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import h5py

from problems.errors import InputError
from problems.readers import names
from problems.readers.filenames import NUMBER, varying_numbers
from problems.readers.formats import hdf5, matlab, netcdf, npy, table, vtk, xdmf
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source, as_typed, parsing

Reader = Callable[[Path, ImportOptions], list[Source]]

_SERIES: dict[str, Reader] = {".pvd": vtk.read_series, ".xdmf": xdmf.read, ".xmf": xdmf.read}
_BY_SUFFIX: dict[str, Reader] = {
    **_SERIES,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf"), hdf5.read),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), table.read),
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
_SUPPORTING = (
    names.TIME + names.SPACE + names.POINTS + names.CELLS + names.WEIGHTS + names.PARAMETERS
)


def list_files(
    paths: Iterable[Path | str], exclude: Iterable[Path | str | None] = ()
) -> list[Path]:
    """The files named, and those of a known format in the folders named, each once and in natural order."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file")
        inside = [
            file
            for file in path.rglob("[!.]*")
            if file.suffix.lower() in _BY_SUFFIX and file.is_file()
        ]
        files |= {file.resolve(): file for file in (inside if path.is_dir() else [path])}
    for unwanted in filter(None, exclude):
        files.pop(Path(unwanted).resolve(), None)
    if not files:
        raise InputError(
            f"found no files to import; expected any of {', '.join(sorted(_BY_SUFFIX))}"
        )
    return sorted(
        files.values(),
        key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)),
    )


def read_sources(files: list[Path], options: ImportOptions) -> list[Source]:
    sources: list[Source] = []
    used: set[Path] = set()
    for path in sorted(files, key=lambda file: file.suffix.lower() not in _SERIES):
        if path.resolve() not in used:
            with parsing(path):
                found = _reader(path)(path, options)
                if not found or not all(source.arrays for source in found):
                    raise InputError("holds no numeric arrays")
                sources += map(_with_scalars, found)
            used |= {file.resolve() for file in {file for source in found for file in source.uses}}
    return sources


def combine(sources: list[Source], options: ImportOptions) -> list[Source]:
    """Join bare arrays (u.npy, v.npy), and hand files of coordinates or times (x.npy, mesh.h5) to those they serve."""
    helpers = [source for source in sources if _only_supports(source, options)]
    if len(helpers) == len(sources):
        return sources
    shared = [
        replace(
            helper,
            arrays={
                name: Array.of(array.read(), array.dims) for name, array in helper.arrays.items()
            },
        )
        for helper in helpers
    ]
    joined: dict[object, Source] = {}
    for source in (source for source in sources if source not in helpers):
        key: object = source
        if source.is_bare:
            ((name, array),) = source.arrays.items()
            name = name if names.matching(name, options.fields) else _array_name(name)
            source = replace(source, arrays={name: array})
            key = (source.path.parent, *NUMBER.findall(source.path.stem.removeprefix(name)))
            if key in joined and name in joined[key].arrays:
                key = source
        joined[key] = _merge(joined[key], source) if key in joined else source
    result = []
    numbers = varying_numbers(list(joined.values()))
    is_numbered = (
        len(numbers) == 1
        and not numbers[0].is_parameter
        and all(map(float.is_integer, numbers[0].values))
    )
    counter = numbers[0].values if is_numbered else []
    ranks = {value: rank for rank, value in enumerate(sorted(counter))}
    for index, source in enumerate(joined.values()):
        folder = source.path.resolve().parent
        near = [helper for helper in shared if folder.is_relative_to(helper.path.resolve().parent)]
        for helper in sorted(near, key=lambda helper: -len(helper.path.resolve().parts)) or shared:
            source = _merge(
                source,
                _share(helper, source, ranks[counter[index]], len(ranks)) if counter else helper,
            )
        result.append(source)
    return result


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
    by_content = (reader for magic, reader in _BY_CONTENT.items() if start.startswith(magic))
    return next(by_content, _BY_SUFFIX.get(path.suffix.lower(), table.read))


def _with_scalars(source: Source) -> Source:
    """Variables that hold one number are as good as attributes."""
    for name, array in source.arrays.items():
        if array.size == 1 and array.dtype.kind != "c" and name not in source.fields:
            source.scalars[names.clean(name)] = as_typed(array.read()).item()
    return source


def _only_supports(source: Source, options: ImportOptions) -> bool:
    given = [
        *options.coordinates,
        *options.parameters,
        *filter(None, (options.time, options.cells, options.weights)),
    ]
    arrays = [name for name, array in source.arrays.items() if array.size > 1 or source.is_bare]
    return not any(names.matching(name, arrays) for name in options.fields) and all(
        names.plain(name) in _SUPPORTING or names.matching(name, given) for name in arrays
    )


def _array_name(stem: str) -> str:
    """The array's part of a file name: u_mu0.1 and u_0.1 both hold u."""
    if not NUMBER.search(stem):
        return stem
    words = re.split(r"[-_= ]+", NUMBER.split(stem)[0].strip("-_=. "))
    if names.is_parameter(words[-1]) or names.is_bookkeeping(words[-1]):
        words.pop()
    return "_".join(words) or "u"


def _share(helper: Source, source: Source, position: int, count: int) -> Source:
    """Of times or parameters that have an entry for each of `count` numbered files, the entry for one of them."""
    own = {size for array in source.arrays.values() for size in array.shape}
    arrays, notes = dict(helper.arrays), []
    for name, array in helper.arrays.items():
        is_listed = names.is_parameter(name) or (names.is_time(name) and count not in own)
        if is_listed and (array.shape[:1] == (count,) or array.shape == (1, count)):
            arrays[name] = Array.of(array.read().reshape(count, -1)[position])
            notes.append(f"gave the entries of {name} to the files in the order of their numbers")
    return _with_scalars(
        replace(helper, arrays=arrays, scalars=dict(helper.scalars), notes=tuple(notes))
    )


def _merge(source: Source, other: Source) -> Source:
    arrays = source.arrays | {
        name: array for name, array in other.arrays.items() if name not in source.arrays
    }
    return replace(
        source,
        arrays=arrays,
        scalars=other.scalars | source.scalars,
        notes=source.notes + other.notes,
    )
