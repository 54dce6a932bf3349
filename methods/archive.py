"""Dataclasses of arrays as one file, without pickle: an .npz archive with a JSON description."""

import dataclasses
import json
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from methods.npz import Arrays, write_arrays
from methods.registry import METHODS
from problems.aliases import current
from problems.cache import atomic_write
from problems.errors import InputError
from problems.lazy import LazyValues
from problems.plugins import address, fingerprint_of, load_class, load_file, trusted
from problems.registry import get_equation, get_system, system_name
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

# In format 1, class paths are those that `problems.aliases` translates.
# Format 2 also adds cells, steady data and the digests of plug-in files, and stores a broadcast
# number only once. In format 3, models hold their fields' offsets, and estimates are by field.
FORMAT_VERSION = 3


def save(value: object, path: Path | str) -> None:
    """Write a dataclass of arrays and plain values. No reader ever sees half of the file."""
    arrays: dict[str, Any] = {}
    content = _encode(value, arrays, {})
    description = json.dumps({"format": FORMAT_VERSION, "content": content})
    arrays["description"] = np.frombuffer(description.encode(), np.uint8)
    with atomic_write(Path(path)) as temporary:
        write_arrays(temporary, arrays)


def load(path: Path | str, plugins: Sequence[Path | str] = ()) -> Any:
    """Read what `save` wrote, in this format or an older one.

    Where memory is short, runs stay in the file if their field is in its class' `may_be_lazy`.
    A plug-in file runs only if it is as it was when this was saved, or is among `plugins`.
    """
    if Path(path).is_dir():
        raise InputError(f"{path}: a folder; name one model in it")
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    named = [load_file(Path(file)) for file in plugins]
    try:
        return _read(Path(path), named)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: damaged, or not a rombench model ({error})") from error


def _read(path: Path, named: Sequence[ModuleType]) -> Any:
    with zipfile.ZipFile(path) as archive:
        arrays = Arrays(archive, path)
        description = json.loads(np.asarray(arrays.get("description")).tobytes())
        version = description["format"]
        if version > FORMAT_VERSION:
            raise InputError(f"model format {version} is newer than this release; upgrade rombench")
        return _Decoder(arrays, version, named).decode(description["content"])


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
        return _naming("equation", value.name, getattr(value.rhs, "__self__", value.rhs))
    if isinstance(value, DiscreteSystem):
        return _naming("system", system_name(value), value.owner)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: getattr(value, name) for name in names}
        node = _naming("class", address(type(value)), type(value))
        return node | {"fields": _encode(fields, arrays, seen)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: "
        "a model must be a dataclass of arrays and plain values"
    )


def _naming(kind: str, target: str, owner: object) -> dict[str, Any]:
    """A reference to code, with its digest if it lies in a plug-in file."""
    digest = fingerprint_of(target, owner)
    return {kind: target, "digest": digest} if digest else {kind: target}


def _is_equation(value: object) -> bool:
    if not hasattr(value, "rhs"):  # which spares a NumPy model the import of JAX
        return False
    from problems.equation import Equation

    return isinstance(value, Equation)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    arrays: Arrays
    version: int
    named: Sequence[ModuleType]  # the plug-ins that the user has named

    def decode(self, node: Any, lazy: bool = False) -> Any:
        match node:
            case {"array": name}:
                return self.arrays.get(name, lazy)
            case {"broadcast": number, "shape": shape}:
                return np.broadcast_to(self.decode(number), shape)
            case {"list": items}:
                return [self.decode(item) for item in items]
            case {"tuple": items}:
                return tuple(self.decode(item) for item in items)
            case {"dict": items}:
                return {key: self.decode(item) for key, item in items.items()}
            case {"equation": _}:
                return get_equation(self._target(node, "equation"))
            case {"system": _}:
                return get_system(self._target(node, "system"))
            case {"class": _, "fields": {"dict": fields}}:
                cls = _dataclass(self._target(node, "class"))
                large = fields if lazy else getattr(cls, "may_be_lazy", ())
                found = {key: self.decode(fields[key], key in large) for key in fields}
                return self._build(cls, found)
        return node

    def _build(self, cls: type, fields: dict[str, Any]) -> Any:
        # A class whose fields changed after format N builds itself from the old: `from_format_N`.
        builders = (f"from_format_{version}" for version in range(self.version, FORMAT_VERSION))
        build = next((getattr(cls, name) for name in builders if hasattr(cls, name)), cls)
        try:
            return build(**fields)
        except TypeError as error:
            if ".py:" not in address(cls):
                raise
            raise InputError(
                f"{address(cls)} does not take what the model holds ({error}); "
                "name the plug-in as it was when the model was saved, or fit again"
            ) from error

    def _target(self, node: dict[str, Any], kind: str) -> str:
        return trusted(node[kind], node.get("digest"), self.named)


def _dataclass(target: str) -> type:
    """The class that a file names, which must be a dataclass."""
    module = current(target).rpartition(":")[0]
    if not _may_import(module):
        raise InputError(
            f"the model needs {module}; install or import it first, "
            "or name the plug-in that imports it with --plugin FILE"
        )
    cls = load_class(target)
    if not dataclasses.is_dataclass(cls):
        raise InputError(f"{target} is not a dataclass")
    return cls


def _may_import(module: str) -> bool:
    """A file can make us import only the data model and methods' packages."""
    if module in sys.modules:
        return True
    if _package(module) in (_package(address(Trajectories)), _package(__name__)):
        return True
    return any(_package(module) == _package(each.target) for each in METHODS.entries().values())


def _package(target: str) -> str:
    """The top-level package of `module` or `module:Class`."""
    return target.partition(":")[0].partition(".")[0]
