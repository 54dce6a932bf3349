"""A user's own data as a Problem."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

from problems.errors import InputError
from problems.memory import available_memory, fits_easily
from problems.plugins import trusted_equation
from problems.problem import Problem
from problems.registry import get_equation
from problems.split import OfficialSplit, Split
from problems.store import read_dataset
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

READ_AT_ONCE = 2**25  # bytes; the values of a larger file stay in it until they are needed


class Dataset(Problem):
    """Trajectories under a name. They may borrow an equation, but have no solver.

    Args:
        name: What tables and records call it.
        data: The runs.
        equation: The PDE that the runs solve, for the methods that need one. Its axes, fields and
            parameters are matched to those of `data` by position.

    Raises:
        InputError: If the equation has other axes, fields or parameters than the data, or the runs
            clearly do not solve it.
    """

    _split: OfficialSplit | None = None  # that its file holds

    def __init__(self, name: str, data: Trajectories, equation: "Equation | None" = None) -> None:
        if equation is not None:
            check_equation(equation, data, runs_to_check(len(data.parameters)))
        self._name, self._data, self._equation = name, data, equation

    @classmethod
    def open(cls, path: Path | str, plugins: Sequence[Path | str] = ()) -> Self:
        """Open and check a dataset file, with the equation that it names.

        Args:
            path: A file from `rombench import` or `write_dataset`. Its stem is the problem's name.
            plugins: Plug-in files that you trust. An equation from a plug-in file needs that here,
                unless the dataset was written on this account.

        Raises:
            InputError: If the file is missing or damaged, or its equation does not fit.
        """
        stored = read_dataset(path, lazy=True)
        name = stored.equation and trusted_equation(stored.equation, Path(path), plugins)
        equation = get_equation(name) if name else None
        stored = stored.in_memory() if stored.data.values.nbytes <= READ_AT_ONCE else stored
        if stored.data.is_lazy:
            _ = stored.data.digest  # which reads every value, and so finds damage before any work
        dataset = cls(Path(path).stem, stored.data, equation)
        dataset._split = stored.split
        return dataset

    @property
    def name(self) -> str:
        return self._name

    @property
    def equation(self) -> "Equation | None":
        return self._equation

    @property
    def has_free_starts(self) -> bool:
        return self._data.free_starts

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._data.input_names

    def default_split(self, data: Trajectories) -> Split:
        return self._split or super().default_split(data)

    def trajectories(self) -> Trajectories:
        """The runs. They are lazy only if they do not fit in memory."""
        if self._data.is_lazy and self._data.values.nbytes <= available_memory():
            self._data = self._data.in_memory()
        return self._data

    def detach(self) -> None:
        """Read the values if they fit easily in memory, so that the file is no longer needed."""
        longer = self._split and self._split.longer
        if fits_easily(self._data.values.nbytes + (longer.values.nbytes if longer else 0)):
            self._data = self._data.in_memory()
            self._split = self._split and self._split.in_memory()

    def lazy_trajectories(self) -> Trajectories:
        """As it was opened. A subclass has code of its own, which may expect an array."""
        return self._data if type(self) is Dataset else self.trajectories()


def runs_to_check(count: int) -> list[int]:
    """The first, the middle and the last of so many runs."""
    return sorted({0, count // 2, count - 1})


def check_equation(equation: "Equation", data: Trajectories, runs: Iterable[int]) -> None:
    """Refuse an equation that does not match the data by position, or that these runs belie."""
    from problems.residual import check_residual  # which imports JAX

    for kind, needed, found in (
        ("axes", equation.axes, data.domain.axes),
        ("fields", equation.field_names, data.field_names),
        ("parameters", equation.parameter_names, data.parameter_names),
    ):
        reordered = set(needed) == set(found) and needed != found
        if len(needed) != len(found) or reordered:
            raise InputError(
                f"equation {equation.name} needs the {kind} {', '.join(needed)}, in that order, "
                f"but the data has {', '.join(found) or 'none'}"
            )
    for run in runs:
        check_residual(equation, data, run)
