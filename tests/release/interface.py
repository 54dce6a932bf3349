"""Describes the documented interface of the imported rombench as JSON, and compares two."""

import dataclasses
import inspect
import pkgutil
import re
import typing
from collections.abc import Callable, Iterator
from inspect import Parameter
from pathlib import Path
from typing import Any

import typer

from bench.cli import app
from bench.studies import STUDIES
from methods import Method
from methods.registry import METHODS
from problems.registry import PROBLEMS
from problems.storage.cache import PROJECT

PACKAGE = "(?:problems|methods|bench)"
FOR_DEVELOPERS = ("architecture.md",)  # pages that promise nothing
REQUIRED = "<required>"
OBJECT = "<object>"  # a default that JSON cannot hold, such as a function
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def describe_all() -> dict[str, Any]:
    return {
        "names": {name: describe(pkgutil.resolve_name(name)) for name in documented_names()},
        "commands": commands(),
        "methods": {name: options_of(name) for name in METHODS.built_in},
        "problems": list(PROBLEMS.built_in),
        "studies": list(STUDIES),
    }


def documented_names() -> list[str]:
    """Return each dotted path of ours that the README, the user docs or the examples show."""
    pages = [PROJECT / "README.md", *PROJECT.glob("docs/*.md"), *PROJECT.glob("examples/*.py")]
    texts = [page.read_text("utf-8") for page in pages if page.name not in FOR_DEVELOPERS]
    return sorted({name for text in texts for name in names_in(text)})


def names_in(text: str) -> Iterator[str]:
    """Yield the dotted paths of ours that a text spells out or imports."""
    paths = re.findall(rf"(?<![\w./-]){PACKAGE}(?:\.\w+)+", text)
    yield from (path for path in paths if not path.endswith((".md", ".py")))
    for module, names in re.findall(rf"from ({PACKAGE}[\w.]*) import (\([^)]+|[\w, ]+)", text):
        yield from (f"{module}.{name}" for name in re.findall(r"(\w+)(?: as \w+)?", names))


def describe(value: Any) -> dict[str, Any]:
    """A function's arguments; a class's arguments, members and abstract methods; or nothing."""
    if inspect.isroutine(value) and callable(value):
        return {"arguments": _arguments(value)}
    if not (isinstance(value, type) and _is_ours(value)):
        return {}
    own_classes = [cls for cls in value.__mro__ if _is_ours(cls)]
    names = {name for cls in own_classes for name in (*vars(cls), *inspect.get_annotations(cls))}
    fields = getattr(value, "__dataclass_fields__", ())
    description = {
        "members": {
            name: {} if name in fields else describe(getattr(value, name, None))
            for name in sorted(names)
            if not name.startswith("_") or name == "__call__"
        },
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
    }
    if any("__init__" in vars(cls) for cls in own_classes):
        description["arguments"] = _arguments(value)
    return description


def breaks(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """The ways in which code written for the description `old` would fail with `new`."""
    if "arguments" in old and "arguments" not in new:
        yield "cannot be called"
    elif "arguments" in old:
        yield from _argument_breaks(old["arguments"], new["arguments"])
    for name in sorted(set(new.get("abstract", ())) - set(old.get("abstract", ()))):
        yield f"subclasses must define {name}"
    for name, member in old.get("members", {}).items():
        if name in new.get("members", {}):
            yield from (f"{name}: {fault}" for fault in breaks(member, new["members"][name]))
        else:
            yield f"{name} is gone"


def commands() -> dict[str, dict[str, dict[str, Any]]]:
    """Each command's flags, and its arguments under their positions."""
    root: Any = typer.main.get_command(app)
    return {name: _flags(command) for name, command in {"rombench": root, **root.commands}.items()}


def flag_breaks(old: dict[str, dict], new: dict[str, dict]) -> Iterator[str]:
    """The ways in which a command line written for the flags `old` would fail with `new`."""
    for flag, before in old.items():
        after = new.get(flag)
        if after is None:
            yield f"{flag} is gone"
            continue
        if after["is_switch"] != before["is_switch"]:
            yield f"{flag} changed whether it takes a value"
        if before["repeats"] and not after["repeats"]:
            yield f"{flag} does not repeat"
        if not keeps_default(before["default"], after["default"]):
            yield f"{flag} has the default {after['default']}, not {before['default']}"
    for flag, after in new.items():
        if flag not in old and after["default"] == REQUIRED:
            yield f"{flag} is new and required"


def options_of(method: str) -> dict[str, list]:
    """A method's options, each with the words that it takes if it is a choice."""
    cls = METHODS.find(method, Method)
    hints = typing.get_type_hints(cls)
    return {field.name: _choices(hints[field.name]) for field in dataclasses.fields(cls)}


def keeps_default(old: Any, new: Any) -> bool:
    """A required argument may get a default, and a default list of names may grow."""
    if old and isinstance(old, list) and isinstance(new, list):
        return all(item in new for item in old)
    return old in (REQUIRED, new)


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] not in ("builtins", "abc", "typing", "collections")


def _arguments(function: Callable) -> list[list]:
    """The name, kind and default of each."""
    return [
        [argument.name, argument.kind.name, _default(argument.default)]
        for argument in inspect.signature(function).parameters.values()
    ]


def _default(value: Any) -> Any:
    if value is Parameter.empty:
        return REQUIRED
    if isinstance(value, list | tuple):
        return [_default(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value if isinstance(value, bool | int | float | str | None) else OBJECT


def _argument_breaks(old: list[list], new: list[list]) -> Iterator[str]:
    found = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in found:
            yield f"argument {name} is gone"
            continue
        new_place, new_kind, new_default = found.pop(name)
        if kind in POSITIONAL and new_place != place:
            yield f"argument {name} has moved"
        if new_kind != kind and (kind in VARIADIC or new_kind != "POSITIONAL_OR_KEYWORD"):
            yield f"argument {name} is {new_kind}, not {kind}"
        if not keeps_default(default, new_default):
            yield f"argument {name} has the default {new_default}, not {default}"
    for name, (_, kind, default) in found.items():
        if default == REQUIRED and kind not in VARIADIC:
            yield f"argument {name} is new and required"


def _flags(command: Any) -> dict[str, dict[str, Any]]:
    flags, position = {}, 0
    for parameter in command.params:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
        for spelling in spellings:
            flags[spelling] = {
                "is_switch": getattr(parameter, "is_flag", False),
                "repeats": parameter.multiple or parameter.nargs == -1,
                "default": REQUIRED if parameter.required else _default(parameter.default),
            }
    return flags


def _choices(hint: Any) -> list:
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for member in typing.get_args(hint) for choice in _choices(member)]
