"""Input signals: the loads, powers or inlet temperatures that drive a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from problems.errors import InputError

Hold = Literal["step", "linear"]
HOLDS: tuple[Hold, ...] = get_args(Hold)
ROUNDING = 1e-5  # of a signal's span; times that were printed with six digits may overshoot by this


@dataclass(frozen=True, eq=False)
class Signal:
    """The q inputs of one run, sampled at times of their own. It ends at its last time.

    Attributes:
        names: The name of each input.
        times: The increasing times of the samples (s,).
        values: The samples (s, q).
        hold: Between two samples, `step` keeps the earlier one, and `linear` joins them by a line.
    """

    names: tuple[str, ...]
    times: np.ndarray
    values: np.ndarray
    hold: Hold

    def __post_init__(self) -> None:
        times, values = np.asarray(self.times, float), np.asarray(self.values, float)
        for name, value in (("names", tuple(self.names)), ("times", times), ("values", values)):
            object.__setattr__(self, name, value)
        if self.hold not in HOLDS:
            raise InputError(f"a signal's hold is {' or '.join(HOLDS)}, not {self.hold!r}")
        if not self.names or len(set(self.names)) < len(self.names):
            raise InputError(f"a signal needs inputs with distinct names, not {self.names}")
        if times.ndim != 1 or len(times) < 2 or values.shape != (len(times), len(self.names)):
            raise InputError(
                f"a signal has {times.size} times and values of shape {values.shape}; expected at "
                f"least two times, and for each a value of {', '.join(self.names)}"
            )
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise InputError("a signal holds NaN or infinite values")
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            raise InputError(
                f"a signal's times must increase, but {times[back[0] + 1]:g} follows "
                f"{times[back[0]]:g}"
            )

    def at(self, times: ArrayLike, before: bool = False) -> np.ndarray:
        """The values (k, q) at some times.

        Args:
            times: Times (k,) within the signal's span.
            before: Whether to give, at the time of a step, the value that ends there.

        Raises:
            InputError: If the signal starts too late or ends too soon.
        """
        times = np.atleast_1d(np.asarray(times, float))
        self.check_span(times.min(), times.max())
        if self.hold == "linear":
            return np.stack([np.interp(times, self.times, each) for each in self.values.T], -1)
        last = np.searchsorted(self.times, times, "left" if before else "right") - 1
        return self.values[np.maximum(last, 0)]

    def pieces(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut the span of some times into pieces on which the signal is a straight line.

        Args:
            times: Increasing times (k,), each of which becomes an edge.

        Returns:
            The edges (j + 1,), and the values (j, q) at the start and at the end of each piece.
        """
        first, last = np.searchsorted(self.times, times[[0, -1]], "right")
        edges = np.union1d(times, self.times[first:last])
        return edges, self.at(edges)[:-1], self.at(edges, before=True)[1:]

    def means(self, times: np.ndarray) -> np.ndarray:
        """The exact mean (k - 1, q) between each two neighbouring times.

        Args:
            times: At least two increasing times (k,).
        """
        edges, starts, ends = self.pieces(times)
        areas = np.diff(edges)[:, None] * (starts + ends) / 2
        return np.add.reduceat(areas, np.searchsorted(edges, times[:-1])) / np.diff(times)[:, None]

    def check_span(self, start: float, end: float) -> None:
        """Refuse a span of time that the signal does not cover.

        Args:
            start: The first time that is needed.
            end: The last one.

        Raises:
            InputError: If the signal starts too late or ends too soon.
        """
        first, last = self.times[[0, -1]]
        slack, names = ROUNDING * (last - first), ", ".join(self.names)
        if start < first - slack:
            raise InputError(
                f"the signal of {names} starts at t = {first:.9g}, "
                f"but is needed from t = {start:.9g}"
            )
        if end > last + slack:
            raise InputError(
                f"the signal of {names} ends at t = {last:.9g}, but is needed until t = {end:.9g}"
            )

    def shifted(self, delay: float) -> Self:
        """The same signal, later.

        Args:
            delay: What to add to its times.
        """
        return replace(self, times=self.times + delay)

    def ordered(self, names: Sequence[str]) -> Self:
        """The same signal with these inputs, in this order.

        Args:
            names: The inputs that are wanted.

        Raises:
            InputError: If it lacks one of them, or has another.
        """
        if set(names) != set(self.names):
            raise InputError(
                f"got the inputs {', '.join(self.names)}, "
                f"but expected: {', '.join(names) or 'none'}"
            )
        columns = [self.names.index(name) for name in names]
        return replace(self, names=tuple(names), values=self.values[:, columns])
