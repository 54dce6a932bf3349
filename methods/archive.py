"""Dataclasses of arrays as one file, without pickle: an .npz archive with a JSON description."""

import dataclasses
import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from methods.npz import Arrays, write_arrays
from methods.registry import METHODS
from problems.aliases import current
from problems.cache import atomic_write
from problems.errors import InputError
from problems.lazy import LazyValues
from problems.plugins import address, load_class
from problems.registry import get_equation, get_system, system_name
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

# In format 1, class paths are those that `problems.aliases` translates.
# Format 2 also adds cells and steady data, and stores a broadcast number only once.
FORMAT_VERSION = 2


def save(value: object, path: Path | str) -> None:
    """Write a dataclass of arrays and plain values. No reader ever sees half of the file."""
    arrays: dict[str, Any] = {}
    content = _encode(value, arrays, {})
    description = json.dumps({"format": FORMAT_VERSION, "content": content})
    arrays["description"] = np.frombuffer(description.encode(), np.uint8)
    with atomic_write(Path(path)) as temporary:
        write_arrays(temporary, arrays)


def load(path: Path | str) -> Any:
    """Read what `save` wrote, in this format or an older one.

    Where memory is short, runs stay in the file if their field is in its class' `may_be_lazy`.
    """
    if Path(path).is_dir():
        raise InputError(f"{path}: a folder; name one model in it")
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        return _read(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: damaged, or not a rombench model ({error})") from error


def _read(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        arrays = Arrays(archive, path)
        description = json.loads(np.asarray(arrays.get("description")).tobytes())
        version = description["format"]
        if version > FORMAT_VERSION:
            raise InputError(f"model format {version} is newer than this release; upgrade rombench")
        return _decode(description["content"], arrays, version)


def _encode(value: Any, arrays: dict[str, Any], seen: dict[int, tuple[str, object]]) -> Any:
    """`value` as JSON. Its arrays go into `arrays`; `seen` lets a shared one be stored once."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.size > 1 and not any(value.strides):
        number = np.array(value.flat[0])
        return {"broadcast": _encode(number, arrays, seen), "shape": value.shape}
    if hasattr(value, "__array__"):
        name, _ = seen.setdefault(id(value), (f"array{len(seen)}", value))
        arrays[name] = value if isinstance(value, LazyValues) else np.asarray(value)
        return {"array": name}
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [_encode(item, arrays, seen) for item in value]}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays, seen) for key, item in value.items()}}
    if _is_equation(value):
        return {"equation": value.name}
    if isinstance(value, DiscreteSystem):
        return {"system": system_name(value)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: getattr(value, name) for name in names}
        return {"class": address(type(value)), "fields": _encode(fields, arrays, seen)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: "
        "a model must be a dataclass of arrays and plain values"
    )


def _is_equation(value: object) -> bool:
    if not hasattr(value, "rhs"):  # which spares a NumPy model the import of JAX
        return False
    from problems.equation import Equation

    return isinstance(value, Equation)


def _decode(node: Any, arrays: Arrays, version: int, lazy: bool = False) -> Any:
    match node:
        case {"array": name}:
            return arrays.get(name, lazy)
        case {"broadcast": number, "shape": shape}:
            return np.broadcast_to(_decode(number, arrays, version), shape)
        case {"list": items}:
            return [_decode(item, arrays, version) for item in items]
        case {"tuple": items}:
            return tuple(_decode(item, arrays, version) for item in items)
        case {"dict": items}:
            return {key: _decode(item, arrays, version) for key, item in items.items()}
        case {"equation": name}:
            return get_equation(name)
        case {"system": name}:
            return get_system(name)
        case {"class": target, "fields": {"dict": fields}}:
            cls = _dataclass(target)
            large = fields if lazy else getattr(cls, "may_be_lazy", ())
            found = {key: _decode(fields[key], arrays, version, key in large) for key in fields}
            # A class whose fields differ from those in format 1 builds itself from the old ones.
            return (getattr(cls, "from_format_1", cls) if version == 1 else cls)(**found)
    return node


def _dataclass(target: str) -> type:
    """The class that a file names, which must be a dataclass."""
    module = current(target).rpartition(":")[0]
    if not _may_import(module):
        raise InputError(f"the model needs {module}; install or import it first")
    cls = load_class(target)
    if not dataclasses.is_dataclass(cls):
        raise InputError(f"{target} is not a dataclass")
    return cls


def _may_import(module: str) -> bool:
    """A file can make us import only a plug-in's own file, the data model and methods' packages."""
    if module.endswith(".py") or module in sys.modules:
        return True
    if _package(module) in (_package(address(Trajectories)), _package(__name__)):
        return True
    return any(_package(module) == _package(each.target) for each in METHODS.entries().values())


def _package(target: str) -> str:
    """The top-level package of `module` or `module:Class`."""
    return target.partition(":")[0].partition(".")[0]
