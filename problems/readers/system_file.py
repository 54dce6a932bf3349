"""The matrices of a linear system, from a MATLAB file of any version."""

import logging
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from scipy import sparse

from problems.errors import InputError
from problems.matrices import Matrices
from problems.memory import check_memory

log = logging.getLogger("rombench")

MOST_CHANNELS = 500  # inputs, and outputs
SAMPLE_TIMES = ("DT", "TS")
DAMAGE = (
    NotImplementedError,  # from SciPy, for a v7.3 file that is cut short
    OSError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    zlib.error,
    scipy.io.matlab.MatReadError,
)

Variables = dict[str, Callable[[], Any]]  # by name, which for a struct's member is `struct/member`


def read_matrices(path: Path) -> Matrices:
    """Read A, B and C, and D and E where they are given. They may be the members of a struct.

    Raises:
        InputError: If the file is damaged, or does not hold one system in continuous time.
    """
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        if not h5py.is_hdf5(path):
            return _matrices(path, dict(_older_variables(path)))
        with h5py.File(path) as file:
            return _matrices(path, _hdf5_variables(file))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except DAMAGE as error:
        raise InputError(f"{path}: damaged, or not a MATLAB file ({error})") from error


def _matrices(path: Path, variables: Variables) -> Matrices:
    names = {key: _find(key, variables) for key in (*"ABCDEM", *SAMPLE_TIMES)}
    if missing := [key for key in "ABC" if not names[key]]:
        raise InputError(
            "a linear system needs the matrices A, B and C, and this file lacks "
            f"{', '.join(missing)}. It holds {', '.join(list(variables)[:12]) or 'nothing'}. "
            "If those are snapshots, use `rombench import`; if it is an ss object, save the "
            "results of `ssdata`"
        )
    given = {
        key: _numbers(name, variables[name]())
        for key, name in names.items()
        if name and key in "ABCDE"
    }
    given = {key: each for key, each in given.items() if key in "ABC" or 0 not in each.shape}
    for name in filter(None, map(names.get, SAMPLE_TIMES)):
        if _numbers(name, variables[name]()).count_nonzero():
            raise InputError(f"{name} is not 0, and only a system in continuous time can be read")
    if names["M"] and "E" not in given and np.shape(variables[names["M"]]()) == given["A"].shape:
        raise InputError(f"if {names['M']} is the mass matrix, call it E; if not, leave it out")
    if unused := [name for name in variables if name not in names.values()]:
        log.info("%s: only A, B, C, D and E are read, and not %s", path, ", ".join(unused[:12]))
    return _fitted(given)


def _find(key: str, variables: Variables) -> str | None:
    """Return the variable of this name, in capitals or else in any case."""
    endings = {name: name.rpartition("/")[2] for name in variables}
    found = [name for name, ending in endings.items() if ending == key]
    found = found or [name for name, ending in endings.items() if ending.upper() == key]
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} may each be {key}; save one system in a file")
    return found[0] if found else None


def _numbers(name: str, value: Any) -> sparse.csc_array:
    kind = getattr(value, "dtype", np.dtype(object)).kind
    if kind not in "biufc" or value.ndim > 2:
        raise InputError(f"{name} is no matrix of numbers; for snapshots, use `rombench import`")
    if sparse.issparse(value):
        value = sparse.csc_array(value)
        value.check_format()
    if kind == "c" and abs(value.imag).sum():
        raise InputError(f"{name} is complex, and only a real system can be read")
    matrix = sparse.csc_array(value.real.astype(float))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN or infinite values")
    return matrix


def _fitted(given: dict[str, sparse.csc_array]) -> Matrices:
    """Check the shapes. A vector may lie either way, and a D of 0 stands for any shape."""
    size, drive, outputs = given["A"].shape[0], given["B"], given["C"]
    drive = drive.T if drive.shape == (1, size) != (1, 1) else drive
    outputs = outputs.T if outputs.shape == (size, 1) != (1, 1) else outputs
    channels = (outputs.shape[0], drive.shape[1])
    direct = given.get("D")
    if direct is None or (direct.shape == (1, 1) and not direct.count_nonzero()):
        direct = sparse.csc_array(channels)
    mass = given.get("E", sparse.eye_array(size, format="csc"))
    for name, matrix, wanted in (
        ("A", given["A"], (size, size)),
        ("B", drive, (size, channels[1])),
        ("C", outputs, (channels[0], size)),
        ("D", direct, channels),
        ("E", mass, (size, size)),
    ):
        if matrix.shape != wanted or 0 in wanted:
            raise InputError(
                f"{name} is {matrix.shape[0]} by {matrix.shape[1]}; with n states, q inputs and o "
                f"outputs, A and E are n by n, B is n by q, C is o by n and D is o by q. "
                f"Here n is {size}"
            )
    if max(channels) > MOST_CHANNELS:
        raise InputError(
            f"it has {channels[1]:,} inputs and {channels[0]:,} outputs; "
            f"the most is {MOST_CHANNELS} of each"
        )
    check_memory(8 * size * sum(channels), "B and C")
    return Matrices(given["A"], drive.toarray(), outputs.toarray(), direct.toarray(), mass)


def _older_variables(path: Path) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield those of a file up to v7. Only a struct is read before it is asked for."""

    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    for name, shape, kind in scipy.io.whosmat(path):
        if kind == "struct" and np.prod(shape) == 1:
            members = load(name)
            yield from (
                (f"{name}/{each}", members[each].item) for each in members.dtype.names or ()
            )
        else:
            yield name, partial(load, name)


def _hdf5_variables(file: h5py.File) -> Variables:
    """Return those of a v7.3 file."""
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    if not any("MATLAB_class" in item.attrs for item in items.values()):
        raise InputError("an HDF5 file that MATLAB did not write; in Octave, save with -v7")
    return {
        name: partial(_hdf5_matrix, item)
        for name, item in items.items()
        if not name.startswith("#")
        and item.attrs.get("MATLAB_class") not in (None, b"struct", "struct")
    }


def _hdf5_matrix(item: Any) -> Any:
    """MATLAB stores a full matrix transposed, and a sparse one by columns."""

    def numbers(dataset: h5py.Dataset) -> np.ndarray:
        check_memory(dataset.nbytes, dataset.name[1:])
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        if "data" not in item:
            return sparse.csc_array(shape)
        indices = (numbers(item[name]).astype(np.int64) for name in ("ir", "jc"))
        return sparse.csc_array((numbers(item["data"]), *indices), shape)
    if "MATLAB_empty" in item.attrs:
        return np.zeros((0, 0))
    is_text = item.attrs["MATLAB_class"] in (b"char", "char")
    return None if is_text or isinstance(item, h5py.Group) else numbers(item).T
