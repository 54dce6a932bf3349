"""Dataclasses of arrays as one file, without pickle: a NumPy .npz archive with a JSON description inside."""

import dataclasses
import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from methods.registry import METHODS
from problems.cache import atomic_write
from problems.errors import InputError
from problems.plugins import address, load_class
from problems.registry import get_equation

FORMAT_VERSION = 1


def save(value: object, path: Path | str) -> None:
    arrays: dict[str, Any] = {}
    description = json.dumps({"format": FORMAT_VERSION, "content": _encode(value, arrays, {})})
    with atomic_write(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez(
            file,
            allow_pickle=False,
            description=np.frombuffer(description.encode(), np.uint8),
            **arrays,
        )


def load(path: Path | str) -> Any:
    if not Path(path).is_file():
        raise InputError(
            f"{path}: {'a folder; name one model in it' if Path(path).is_dir() else 'no such file'}"
        )
    try:
        with (
            Path(path).open("rb") as file,
            np.lib.npyio.NpzFile(file, allow_pickle=False) as archive,
        ):
            description = json.loads(archive["description"].tobytes())
            if description["format"] > FORMAT_VERSION:
                raise InputError(
                    f"model format {description['format']} is newer than this release; upgrade rombench"
                )
            return _decode(description["content"], dict(archive))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: damaged, or not a rombench model ({error})") from error


def _encode(value: Any, arrays: dict[str, Any], seen: dict[int, tuple[str, object]]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "__array__"):
        name, _ = seen.setdefault(id(value), (f"array{len(seen)}", value))
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, list | tuple):
        return {
            "list" if isinstance(value, list) else "tuple": [
                _encode(item, arrays, seen) for item in value
            ]
        }
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays, seen) for key, item in value.items()}}
    if address(type(value)) == "problems.equation:Equation":
        return {"equation": value.name}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.init
        }
        return {"class": address(type(value)), "fields": _encode(fields, arrays, seen)}
    raise TypeError(
        f"cannot save a {type(value).__name__}: a model must be a dataclass of arrays and plain values"
    )


def _decode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    match node:
        case {"array": name}:
            return arrays[name]
        case {"list": items}:
            return [_decode(item, arrays) for item in items]
        case {"tuple": items}:
            return tuple(_decode(item, arrays) for item in items)
        case {"dict": items}:
            return {key: _decode(item, arrays) for key, item in items.items()}
        case {"equation": name}:
            return get_equation(name)
        case {"class": target, "fields": fields}:
            return _dataclass(target)(**_decode(fields, arrays))
    return node


def _dataclass(target: str) -> type:
    """A file can name dataclasses only, and can make us import only methods' packages and a plug-in's own file."""
    module = target.rpartition(":")[0]
    packages = {
        "problems",
        *(entry.target.partition(":")[0].split(".")[0] for entry in METHODS.entries().values()),
    }
    if not (module.endswith(".py") or module in sys.modules or module.split(".")[0] in packages):
        raise InputError(f"the model needs {module}; install or import it first")
    cls = load_class(target)
    if not dataclasses.is_dataclass(cls):
        raise InputError(f"{target} is not a dataclass")
    return cls
