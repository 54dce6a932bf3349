"""The TOML file that describes a sweep, and every check that can be made before a run."""

import glob
import json
import os
import re
import shutil
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_type_hints

import msgspec

from problems.errors import InputError
from problems.external.box import Box, Point, Range, shortened
from problems.external.template import Template, placeholders
from problems.outputs import split_quantity
from problems.storage.cache import PROJECT
from problems.store import RESERVED_NAMES

if TYPE_CHECKING:
    from problems.readers.options import ImportOptions

Value = float | int | bool | str
Settings = Mapping[str, Value]

MOST_BYTES = 2**20
# A wheel has the first, which setup.py copies from the second.
EXAMPLES = next(
    filter(Path.is_dir, [PROJECT / "problems" / "external" / "examples"]), PROJECT / "examples"
)
WHERE_EXAMPLES_ARE = f"To start from an example, copy plate* or cavity* from {EXAMPLES}."

_NAME = re.compile(r"[^\W\d_](\w*[^\W_])?")
# The options of an import that say how runs differ. Those of a sweep differ in its parameters.
RULED_OUT = ("parameters", "table", "initial_states", "inputs", "hold")


class _File(msgspec.Struct, forbid_unknown_fields=True):
    template: str
    command: list[str]
    results: str | list[str]
    parameters: dict[str, Any]
    quantities: list[str] = []
    verbatim: list[str] = []
    settings: dict[str, Value] = {}
    ladder: list[dict[str, Value]] = []
    options: dict[str, Any] = msgspec.field(default_factory=dict, name="import")


@dataclass(frozen=True)
class Sweep:
    """A sweep file that has passed its checks.

    Attributes:
        path: The file.
        template: What each run gets a copy of.
        command: What is run in that copy.
        results: Globs for the files to import from it.
        box: The parameters.
        quantities: The numbers that the runs are made for.
        settings: The values of the other placeholders, for the dataset.
        ladder: Cheaper values of them all.
        options: Those of the import. Its `exclude` holds globs within a run's copy.
    """

    path: Path
    template: Template
    command: tuple[str, ...]
    results: tuple[str, ...]
    box: Box
    quantities: tuple[str, ...]
    settings: Settings
    ladder: tuple[Settings, ...]
    options: "ImportOptions"

    @classmethod
    def open(cls, path: Path) -> Self:
        from problems.readers.source import blame

        if not path.is_file():
            raise InputError(f"{path}: no such file. {WHERE_EXAMPLES_ARE}")
        with blame(path):
            file = _parse(path)
            box = Box({name: _range(name, own) for name, own in file.parameters.items()})
            names = [*box.names, *file.settings]
            _check_names(box, file)
            folder = path.absolute().parent / file.template
            if not folder.is_dir() or path.resolve().is_relative_to(folder.resolve()):
                raise InputError(
                    f"the template {folder} must be a folder, and this file must lie outside it"
                )
            sweep = cls(
                path.absolute(),
                Template.read(folder, names, file.verbatim),
                tuple(file.command),
                (file.results,) if isinstance(file.results, str) else tuple(file.results),
                box,
                tuple(file.quantities),
                file.settings,
                tuple(_rung(own, file.settings) for own in file.ladder),
                _import_options(file.options),
            )
            sweep._check_use(names)
            sweep._check_results()
        return sweep

    def texts(self, point: Point, settings: Settings) -> dict[str, str]:
        """What stands for each placeholder in one run."""
        values = {**dict(zip(self.box.names, point, strict=True)), **settings}
        return {name: as_text(value) for name, value in values.items()}

    def result_files(self, case: Path) -> list[Path]:
        """The files to import from a run's copy of the template."""
        from problems.readers.files import list_files

        def matches(patterns: Any) -> list[Path]:
            found = (glob.glob(each, root_dir=case, recursive=True) for each in patterns)  # noqa: PTH207
            return [case / name for names in found for name in names]

        if missing := [each for each in self.results if not matches([each])]:
            raise InputError(f"it wrote no {missing[0]}")
        unwanted = matches(self.options.exclude)
        return list_files(matches(self.results), list_files(unwanted) if unwanted else ())

    def check_program(self) -> None:
        """Refuse a command that this machine cannot start."""
        program = self.command[0]
        place = self.template.folder / program
        if "{{" in program or shutil.which(place if "/" in program else program):
            return
        if "/" in program:
            raise InputError(f"{self.path}: {place} is missing, or is not executable")
        hint = f"; for the template's own, write ./{program}" * place.exists()
        raise InputError(f"{self.path}: no program called {program} is on the PATH{hint}")

    def _check_use(self, names: list[str]) -> None:
        if not self.command or not self.command[0] or "\0" in "".join(self.command):
            raise InputError('the command is a list of words, such as ["ccx", "job"]')
        if os.path.normpath(self.command[0]).startswith(".."):
            raise InputError(
                "the command runs in a copy of the template: put its program there, "
                "or give its full path"
            )
        in_command = placeholders("\n".join(self.command), names, "the command")
        used = in_command.union(*self.template.used.values())
        if unused := [name for name in names if name not in used]:
            raise InputError(
                f"{unused[0]} is never used: write {{{{ {unused[0]} }}}} in the command, "
                f"or in a text file in {self.template.folder}"
            )

    def _check_results(self) -> None:
        """A run that wrote nothing must not pass for one that did."""
        if not self.results or any(
            not each or Path(each).is_absolute() or ".." in Path(each).parts
            for each in self.results
        ):
            raise InputError("results must name files within a run's copy of the template")
        old: list[Path] = []
        for pattern in self.results:
            with suppress(InputError):
                old += replace(self, results=(pattern,)).result_files(self.template.folder)
        if old:
            raise InputError(
                f"{old[0]} would count among each run's results before the solver has run; "
                "remove old results from the template, or make `results` narrower"
            )


def as_text(value: Value) -> str:
    """A value as it is filled in. One that is no whole number by type keeps its decimal point."""
    if isinstance(value, float):
        return repr(shortened(value))
    return value if isinstance(value, str) else json.dumps(value)


def _parse(path: Path) -> _File:
    if path.stat().st_size > MOST_BYTES:
        raise InputError("is larger than 1 MB, which no sweep file is")
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML in UTF-8: {error}") from error
    return _converted(table, _File)


def _converted(value: Any, kind: Any, place: str = "") -> Any:
    """Check a value's type, and say in TOML's words what is wrong."""
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        text = str(error).replace("`$.", "`").replace("`object`", "`table`")
        text = text.replace("Object contains unknown field", "unknown key")
        text = text.replace("Object missing required field", "lacks the key")
        if text.startswith("unknown key"):
            text += f"; the keys are {', '.join(kind.__struct_encode_fields__)}"
        raise InputError(f"{place}: {text}" if place else text) from error


def _range(name: str, table: Any) -> Range:
    return _converted(table, Range, f"parameter {name}")


def _check_names(box: Box, file: _File) -> None:
    if not box.names:
        raise InputError("[parameters] needs a line such as: power = { low = 5, high = 40 }")
    if misplaced := file.settings.keys() & _File.__struct_encode_fields__:
        raise InputError(f"{min(misplaced)} stands under [settings]; move it to the top")
    for name in (*box.names, *file.settings):
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} is no name: use letters, with digits and _ among them")
        if name in box.names and (name in file.settings or name in RESERVED_NAMES):
            raise InputError(f"a parameter cannot be called {name}, as something else is")
    named = [split_quantity(text)[0] for text in file.quantities]
    if repeated := [name for name in named if named.count(name) > 1]:
        raise InputError(f"two quantities are called {repeated[0]}")


def _rung(changes: Settings, settings: Settings) -> Settings:
    if unknown := changes.keys() - settings.keys():
        raise InputError(f"[[ladder]] has {min(unknown)}, which is not under [settings]")
    if (rung := {**settings, **changes}) == settings:
        raise InputError("each [[ladder]] must differ from [settings]")
    return rung


def _import_options(table: Mapping[str, Any]) -> "ImportOptions":
    from problems.readers.options import NO_INPUTS, ImportOptions

    kinds = get_type_hints(ImportOptions)
    kinds |= {own.name: str | list[str] for own in fields(ImportOptions) if own.default == ()}
    known = [name for name in kinds if name not in RULED_OUT]
    given = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in known:
            raise InputError(f"[import]: unknown key `{key}`; the keys are {', '.join(known)}")
        given[name] = _converted(value, kinds[name], f"[import] {key}")
    return ImportOptions(**given, inputs=NO_INPUTS)
