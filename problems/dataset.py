"""A user's own data as a Problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from problems.errors import InputError
from problems.problem import Problem
from problems.store import read_dataset
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation


class Dataset(Problem):
    """Trajectories under a name. They may borrow an equation, but have no solver."""

    def __init__(self, name: str, data: Trajectories, equation: "Equation | None" = None) -> None:
        if equation is not None:
            check_equation(equation, data)
        self._name, self._data, self._equation = name, data, equation

    @classmethod
    def open(cls, path: Path | str) -> Self:
        from problems.registry import get_equation

        stored = read_dataset(path)
        return cls(
            Path(path).stem, stored.data, get_equation(stored.equation) if stored.equation else None
        )

    @property
    def name(self) -> str:
        return self._name

    @property
    def equation(self) -> "Equation | None":
        return self._equation

    def trajectories(self) -> Trajectories:
        return self._data


def check_equation(equation: "Equation", data: Trajectories) -> None:
    """Refuse an equation that does not fit the data. Axes, fields and parameters are matched by position."""
    for kind, needed, found in (
        ("axes", equation.axes, data.domain.axes),
        ("fields", equation.field_names, data.field_names),
        ("parameters", equation.parameter_names, data.parameter_names),
    ):
        if len(needed) != len(found) or (set(needed) == set(found) and needed != found):
            raise InputError(
                f"equation {equation.name} needs the {kind} {', '.join(needed)}, in that order, "
                f"but the data has {', '.join(found) or 'none'}"
            )
