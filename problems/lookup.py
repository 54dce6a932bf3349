"""From whatever a user calls a problem to the problem itself."""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name

from problems.dataset import Dataset
from problems.errors import InputError
from problems.problem import Problem
from problems.registry import PROBLEMS

# By suffix, what makes a problem from a file's path. It is imported only when it is used.
PROBLEM_FILES = {
    ".mat": "problems.matrix_problem:MatrixProblem.open",
    ".toml": "problems.external.problem:ExternalProblem",
}


def get_problem(name: str | Path, plugins: Sequence[Path | str] = ()) -> Problem:
    """Find a problem. Its dataset is not computed until it is asked for.

    Args:
        name: A registered name such as `"burgers"`, a class in a file as
            `"path/to/file.py:Class"`, or the path of a dataset, a sweep or a linear system.
        plugins: Plug-in files that you trust, as for `Dataset.open`.

    Raises:
        InputError: If there is no such problem, or its file cannot be read.
    """
    name = str(name)
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyProblem")
    names_a_class = ".py:" in name or name in PROBLEMS.entries()
    if not names_a_class and (target := PROBLEM_FILES.get(Path(name).suffix.lower())):
        return resolve_name(target)(Path(name))
    if not names_a_class and (Path(name).suffix or Path(name).exists()):
        return Dataset.open(name, plugins)
    return PROBLEMS.find(name, Problem)()
