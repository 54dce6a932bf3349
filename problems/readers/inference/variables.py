"""A number or a word that may differ between the pieces of the input, and what it says it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Self

import numpy as np

from problems import names
from problems.readers.readings import AmbiguityError, Reading


class Origin(IntEnum):
    """Where a variable stands. Of two that determine each other, the earlier one is kept."""

    PATTERN = auto()
    TABLE = auto()
    NAME = auto()  # and marked there as a parameter
    FILE = auto()
    PLAIN_NAME = auto()
    SETTING = auto()


class Kind(Enum):
    PARAMETER = auto()
    TIME = auto()
    NUMBER = auto()  # of no known meaning
    COUNT = auto()  # whole numbers that may as well number the runs or the frames
    LABEL = auto()  # the number of a run, a seed, a solver's step size
    RECORD = auto()  # how a run went, as its wall time
    WORD = auto()


@dataclass(frozen=True)
class Variable:
    name: str
    values: tuple[float, ...]  # one for each piece
    origin: Origin
    kind: Kind
    unit: str = ""
    word: str = ""  # just before it, in the names
    levels: tuple[str, ...] = ()  # the words that the values 0, 1, ... stand for
    is_padded: bool = False  # with leading zeros
    may_be_decimals: bool = False  # of the number before it
    is_marked: bool = False  # by a dash or a point, which may be part of it
    fault: str = ""  # why its values cannot be used
    readings: tuple[Reading, ...] = ()  # of the names, each by a pattern

    @classmethod
    def of_words(cls, name: str, texts: Sequence[str], origin: Origin) -> Self:
        levels, ranks = np.unique(texts, return_inverse=True)
        values = tuple(ranks.astype(float).tolist())
        return cls(name, values, origin, Kind.WORD, levels=tuple(levels.tolist()))

    @property
    def count(self) -> int:
        return len(set(self.values))

    @property
    def is_whole(self) -> bool:
        return all(value.is_integer() for value in self.values)

    @property
    def is_in_names(self) -> bool:
        return self.origin in (Origin.NAME, Origin.PLAIN_NAME)

    @property
    def is_run(self) -> bool:
        """Whether it is called the number of a run."""
        return (self.word or self.name).lower() in names.RUN_WORDS

    @property
    def may_name_runs(self) -> bool:
        """Whether it stands where a run's number does, rather than among the results."""
        is_label = self.is_run or self.is_start
        return is_label or self.is_in_names or self.origin is Origin.PATTERN

    @property
    def may_number_signals(self) -> bool:
        """Whether it may only say which signal a run has, as `load1` and `exp17` may."""
        if not (self.is_in_names and self.is_whole) or self.unit or self.word in names.SYMBOLS:
            return False
        is_count = min(self.values) in (0, 1) and np.ptp(self.values) == self.count - 1
        return is_count or self.kind is Kind.NUMBER

    def changes_in(self, runs: Sequence[Sequence[int]]) -> bool:
        """Whether it has several values in some run, which lists its pieces."""
        return any(len({self.values[at] for at in run}) > 1 for run in runs)

    @property
    def is_start(self) -> bool:
        return names.is_start(self.word or self.name)

    @property
    def is_open(self) -> bool:
        """Whether the names leave its values in doubt."""
        return bool(self.fault) or self.is_marked

    def check_spelling(self, is_time: bool = False) -> None:
        """Stop if its values are in doubt. A time is neither negative nor written as `.5`."""
        if self.fault or (self.is_marked and not is_time):
            fault = self.fault or f"the dash or point before {self.name} may be part of the number"
            raise AmbiguityError(
                f"{fault}. A --pattern can say how to read the names, and a --table with the "
                f"columns file,{self.name} can give the values",
                self.readings,
            )

    def is_copy(self, other: "Variable") -> bool:
        """Whether its values are the other's, perhaps rounded."""
        if self.levels or other.levels or self.count != other.count:
            return False
        own, others = np.unique(np.c_[self.values, other.values], axis=0).T
        roundings = [others.round(digits) for digits in range(12)]
        roundings += [np.char.mod(f"%.{digits}g", others).astype(float) for digits in range(2, 8)]
        return any(np.allclose(own, each, rtol=1e-6, atol=0) for each in (others, *roundings))

    def determines(self, other: "Variable") -> bool:
        """Whether one is a function of the other, beyond what chance gives on so few values."""
        pairs = np.unique(np.c_[self.values, other.values], axis=0)
        if self.levels or other.levels or not 3 <= len(pairs) == self.count == other.count:
            return False
        steps = np.sign(np.diff(pairs[:, 1]))
        if np.ptp(steps) or len(pairs) >= 7:  # seven are in order by chance once in 2,520 times
            return not np.ptp(steps)
        forms = [pairs, np.log(pairs)] if (pairs > 0).all() else [pairs]  # a line or a power law
        scaled = [(form - form[0]) / (form[-1] - form[0]) for form in forms]
        return any(np.abs(form[:, 0] - form[:, 1]).max() < 2e-3 for form in scaled)

    def follows(self, other: "Variable") -> bool:
        """Whether it surely says no more than the other. Three values may line up by chance."""
        is_copy = self.is_copy(other) or other.is_copy(self)
        return is_copy or (self.count > 3 and self.determines(other))

    def __str__(self) -> str:
        shown = listed(self.levels or self.values)
        return f"{self.name}{' in the names' * self.is_in_names} ({shown})"


def listed(values: Sequence[float] | Sequence[str]) -> str:
    """The first few distinct values, for a message."""
    texts = [
        own[:30] or "none" if isinstance(own, str) else f"{own:g}" for own in np.unique(values)
    ]
    return ", ".join(texts[:4] + ["..."] * (len(texts) > 4))
