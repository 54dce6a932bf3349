"""Dataclasses of arrays as one file, without pickle: an .npz archive with a JSON description."""

import dataclasses
import json
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from methods.contract import Fitted
from methods.npz import Arrays, write_arrays
from methods.registry import METHODS
from problems.errors import InputError
from problems.plugins import address, fingerprint_of, load_class, load_file, trusted
from problems.registry import get_equation, get_system, system_name
from problems.storage.account import vouch_for, was_made_here
from problems.storage.cache import atomic_write
from problems.storage.lazy import LazyValues
from problems.system import DiscreteSystem

# Format 2 adds cells, steady data and the digests of plug-in files, and stores a broadcast
# number only once. In format 3, models hold their fields' offsets, and estimates are by field.
FORMAT_VERSION = 3

# Where the classes that stored files name are today. A key is `module:Class`, or a whole module.
# Whoever moves or renames a class that a model holds adds a line.
MOVED_CLASSES = {
    "methods.basis": "methods.linear.basis",
    "methods.colora.residual": "methods.wrappers.corrected",
    "methods.colora.tabulated": "methods.wrappers.tabulated",
    "methods.deeponet": "methods.neural.deeponet",
    "methods.estimate": "methods.estimation.estimate",
    "methods.interp": "methods.linear.interp",
    "methods.interpolant": "methods.linear.interpolant",
    "methods.interpolant:ParameterScaling": "methods.scaling:ParameterScaling",
    "methods.kriging": "methods.estimation.kriging",
    "methods.latent.latent_ode:Chart": "methods.latent.latent_ode:StateMap",
    "methods.latent_table": "methods.linear.latent_table",
    "methods.neural.scaling:FieldScales": "methods.field_scaling:FieldScales",
    "methods.operator_inference": "methods.linear.operator_inference",
    "methods.operator_inference:OperatorModel": "methods.linear.operator_inference:InferredModel",
    "methods.operators.model:Scaling": "methods.operators.state:Scaling",
    "methods.pod": "methods.linear.pod",
    "methods.pod_galerkin": "methods.linear.pod_galerkin",
    "methods.pod_galerkin:GalerkinModel": "methods.linear.pod_galerkin:PodGalerkinModel",
    "methods.pod_rbf": "methods.linear.pod_rbf",
    "methods.quadratic_manifold": "methods.linear.quadratic_manifold",
    "methods.sampled": "methods.linear.sampled",
}

_CODE = ("class", "equation", "system")
_PACKAGES = ("problems", "methods")


def save(value: object, path: Path | str) -> None:
    """Write a dataclass of arrays and plain values. No reader ever sees half of the file."""
    arrays: dict[str, Any] = {}
    content = _encode(value, arrays, {})
    description = json.dumps({"format": FORMAT_VERSION, "content": content})
    arrays["description"] = np.frombuffer(description.encode(), np.uint8)
    with atomic_write(Path(path)) as temporary:
        write_arrays(temporary, arrays)
        if not all(map(_is_built_in, _targets(content))):
            vouch_for(temporary)


def load(path: Path | str, plugins: Sequence[Path | str] = ()) -> Any:
    """Read what `save` wrote, in this format or an older one.

    Where memory is short, runs stay in the file if their field is in its class' `may_be_lazy`.
    A plug-in file runs only if it is among `plugins`; or if this was saved on the same account,
    and the plug-in is as it was then.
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
        decoder = _Decoder(arrays, version, named, cache(partial(was_made_here, path)))
        return decoder.decode(description["content"])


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


def _targets(node: Any) -> Iterator[str]:
    """All the code that an encoded value names."""
    if isinstance(node, dict):
        yield from (node[key] for key in _CODE if isinstance(node.get(key), str))
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from _targets(item)


def _is_built_in(target: str) -> bool:
    """Whether it is a registered name, or a class of the data model or the methods."""
    return ":" not in target or (".py:" not in target and _package(target) in _PACKAGES)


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
    was_made_here: Callable[[], bool]
    owners: set[str] = dataclasses.field(default_factory=set)  # the models' packages so far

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
                cls = _dataclass(_current(self._target(node, "class")))
                self._admit(cls)
                large = fields if lazy else getattr(cls, "may_be_lazy", ())
                found = {key: self.decode(fields[key], key in large) for key in fields}
                return self._build(cls, found)
        return node

    def _admit(self, cls: type) -> None:
        """Refuse to run a class's code just because it is imported: it must belong to a model."""
        target, package = address(cls), _package(cls.__module__)
        if issubclass(cls, Fitted):
            self.owners.add(package)
        is_part = _is_built_in(target) or ".py:" in target or package in self.owners
        if not (is_part or _only_holds(cls) or self.named or self.was_made_here()):
            raise InputError(
                f"{target} is no part of a model; if a plug-in that you trust uses it, "
                "name that with --plugin FILE"
            )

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
        return trusted(node[kind], node.get("digest"), self.named, self.was_made_here)


def _current(target: str) -> str:
    """Return where the class that a file names as `module:Class` is today."""
    module, _, name = target.rpartition(":")
    return MOVED_CLASSES.get(target) or f"{MOVED_CLASSES.get(module, module)}:{name}"


def _dataclass(target: str) -> type:
    """The class that a file names, which must be a dataclass."""
    module = target.rpartition(":")[0]
    if not _may_import(module):
        raise InputError(
            f"the model needs {module}; install or import it first, "
            "or name the plug-in that imports it with --plugin FILE"
        )
    cls = load_class(target)
    if not dataclasses.is_dataclass(cls):
        raise InputError(f"{target} is not a dataclass")
    return cls


def _only_holds(cls: Any) -> bool:
    """Whether making a dataclass does nothing but store its fields."""
    is_generated = getattr(getattr(cls.__init__, "__code__", None), "co_filename", "") == "<string>"
    return is_generated and not hasattr(cls, "__post_init__")


def _may_import(module: str) -> bool:
    """A file can make us import only the data model and methods' packages."""
    if module in sys.modules:
        return True
    if "__main__" in module.split("."):  # which is a program
        return False
    if _package(module) in _PACKAGES:
        return True
    return any(_package(module) == _package(each.target) for each in METHODS.entries().values())


def _package(target: str) -> str:
    """The top-level package of `module` or `module:Class`."""
    return target.partition(":")[0].partition(".")[0]
