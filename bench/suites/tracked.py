"""The methods and problems that asv and pytest-benchmark measure: the defaults, and the user's."""

import os
import re
import tomllib
from pathlib import Path

from methods.registry import DEFAULT_METHODS
from problems.registry import DEFAULT_PROBLEMS

CHECKOUT = Path(__file__).parents[2]
DEFAULTS = {"methods": DEFAULT_METHODS, "problems": DEFAULT_PROBLEMS}


def tracked(kind: str) -> list[str]:
    """List the default "methods" or "problems", and then those of tracked.toml."""
    path = CHECKOUT / "tracked.toml"
    added = tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if any(key not in DEFAULTS or not isinstance(specs, list) for key, specs in added.items()):
        raise ValueError(f"{path} may hold two lists, methods and problems, and nothing else")
    return list(dict.fromkeys([*DEFAULTS[kind], *added.get(kind, ())]))


def located(spec: str) -> str:
    """Give a spec its file's full path: in the commit that asv measures, or in the checkout."""
    file = spec.partition(":")[0]
    for folder in (Path(os.environ.get("ASV_BUILD_DIR", CHECKOUT)), CHECKOUT):
        if (folder / file).is_file():
            return f"{folder / file}{spec.removeprefix(file)}"
    return spec


def class_name(problem: str) -> str:
    """Name a problem for asv: shallow-water is ShallowWater, and data/heat.nc is Heat."""
    name = problem.rpartition(":")[2] if ":" in problem else Path(problem).stem
    words = re.split(r"[\W_]+", name)
    return "RDE" if name == "rde" else "".join(word[:1].upper() + word[1:] for word in words)
