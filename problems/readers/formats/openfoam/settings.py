"""What a case was given: the entries of its dictionaries, and its boundary and initial values."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from problems import names
from problems.readers.formats.openfoam import syntax

_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_DICTIONARY = re.compile(r"dictionary|uniformDimensioned\w+")
# What the solver computes on a patch and writes back. Only fixedValue keeps its `value` as given.
_COMPUTED = re.compile(r"value|valueFraction|ref(Value|Gradient|Grad)")
_TABLE_OPTION = re.compile(r"outOfBounds|interpolationScheme|\w+Coeffs")


@dataclass
class Settings:
    """Named like `nu`, `water_rho`, `lid_U_0`, `outlet_p_type` and `initial_T`."""

    numbers: dict[str, float] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    tables: dict[str, np.ndarray] = field(default_factory=dict)  # of conditions over time

    def add_dictionaries(self, case: Path, taken: Iterable[str]) -> None:
        """Those in `constant` and its regions' folders, and the sources in `system/fvOptions`.

        A keyword that is taken, by a field or by an earlier file, gets its file's name in front.
        """
        seen: set[tuple[str, ...]] = {(name,) for name in taken}
        patterns = ("constant/*", "constant/*/*", "system/fvOptions", "system/*/fvOptions")
        for file in (file for pattern in patterns for file in sorted(case.glob(pattern))):
            *region, name = file.relative_to(case).parts[1:]
            is_input = file.is_file() and region != ["polyMesh"] and not syntax.BACKUP.search(name)
            if is_input and _DICTIONARY.fullmatch(kind := syntax.class_of(file)):
                for entries in self.read(file, case):
                    if kind != "dictionary":  # such as g
                        entries = {name: entries.get("dimensions", []) + entries["value"]}
                    for key, values in entries.items():
                        self._add(
                            [*region, name, key] if (*region, key) in seen else [*region, key],
                            values,
                        )
                        seen.add((*region, key))

    def read(self, file: Path, case: Path) -> list[syntax.Entries]:
        """A file's entries. If they cannot be worked out, its whole text counts as one word."""
        try:
            return syntax.read(file, case)
        except (syntax.NeedsOpenFoamError, ValueError):
            self.words[names.clean(file.name)] = hashlib.sha256(file.read_bytes()).hexdigest()[:8]
            return []

    def add_field(self, name: str, entries: Mapping[str, Any], is_initial: bool) -> None:
        """A field's conditions. Of one that the solver wrote, only what it did not compute."""
        unit = unit_of(entries.get("dimensions", []))
        for patch, own in entries.get("boundaryField", {}).items():
            if not isinstance(own, dict) or patch.startswith("procBoundary"):
                continue
            for key, values in own.items():
                is_value = key == "value" and own.get("type") == ["fixedValue"]
                is_profile = _begins(values, "nonuniform")
                if _is_table(values) and not any(map(_TABLE_OPTION.fullmatch, own)):
                    title = _joined([patch, name] + [key] * (key != "uniformValue"))
                    self.tables[title] = np.array([np.hstack(row) for row in values[-1]], float)
                    self.units |= {title: unit} if unit and key == "uniformValue" else {}
                elif is_value and (is_initial or not is_profile):
                    self._add([patch, name], values, unit)
                elif not _COMPUTED.fullmatch(key) or (is_initial and key != "value"):
                    self._add([patch, name, key], values if is_initial or not is_profile else [])
        if is_initial and _begins(inside := entries.get("internalField", []), "uniform"):
            self._add(["initial", name], inside, unit)

    def _add(self, keys: list[str], values: Any, unit: str = "") -> None:
        if isinstance(values, dict):
            for key, own in values.items():
                self._add([*keys, key], own)
            return
        name = _joined(keys)
        rest = [own for own in values if not _is_filler(own, keys[-1])]
        numbers = rest[0] if len(rest) == 1 and isinstance(rest[0], list) else rest
        is_short = len(rest) == 1 and 0 < len(numbers) <= 9
        if is_short and all(isinstance(own, float) for own in numbers):
            for index, number in enumerate(numbers):
                title = f"{name}_{index}" if len(numbers) > 1 else name
                self.numbers.setdefault(title, number)
                self.units |= {title: stated} if (stated := unit_of(values) or unit) else {}
        elif rest:
            self.words.setdefault(name, _short_text(rest))


def unit_of(values: Iterable[Any]) -> str:
    """The unit among an entry's values, which is either spelled out or `[0 2 -1 0 0 0 0]`."""
    given = next((own[1:-1].strip() for own in values if _is_unit(own)), "")
    if not re.fullmatch(r"([-\d.]+\s+){2,}[-\d.]+", given):
        return given
    powers = dict(zip(_BASE_UNITS, map(float, given.split()), strict=False))
    above, below = (
        [
            unit if sign * n == 1 else f"{unit}^{sign * n:g}"
            for unit, n in powers.items()
            if sign * n > 0
        ]
        for sign in (1, -1)
    )
    return "/".join([" ".join(above) or "1", *below])


def _joined(keys: list[str]) -> str:
    return names.clean("_".join(re.sub(r"[^\w.-]+", "_", key).strip("_.") for key in keys))


def _begins(values: Any, word: str) -> bool:
    return isinstance(values, list) and any(isinstance(v, str) and v == word for v in values[:1])


def _is_table(values: Any) -> bool:
    """Whether an entry lists rows of a time and a value, as in `table ((0 1) (5 2))`."""
    rows = values[-1] if _begins(values, "table") else None
    return (
        isinstance(rows, list)
        and {type(row) for row in rows} == {list}
        and all(
            isinstance(row[0], float) and len(row) == 2 and not isinstance(row[1], str)
            for row in rows
        )
    )


def _is_unit(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("[")


def _is_filler(value: Any, key: str) -> bool:
    """Whether this only introduces a number, as in `nu nu [0 2 -1] 0.1` and `uniform 0.1`."""
    return isinstance(value, str) and (_is_unit(value) or value in (key, "uniform", "constant"))


def _short_text(values: list[Any]) -> str:
    """The values as they stand; or a digest of them, for a table or a profile."""
    text = " ".join(str(own.tolist() if isinstance(own, np.ndarray) else own) for own in values)
    digest = hashlib.sha256(text.encode()).hexdigest()[:8]
    return text if len(text) <= 60 else f"{text[:40]}... {digest}"
