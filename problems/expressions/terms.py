"""The terms of an expression, and their values on k frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from problems.motion import MovingMesh

# Each takes values (k, n) and their weights (n,).
REDUCTIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "max": lambda values, weights: values.max(axis=1),
    "min": lambda values, weights: values.min(axis=1),
    "mean": lambda values, weights: values @ weights / weights.sum(),
    "integral": lambda values, weights: values @ weights,
}
WEIGHTED = ("mean", "integral")


def _is_below(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether it is below by more than round-off, so that `x <= 0.3` keeps a node at 0.1 * 3."""
    spread = np.ptp(gap := other - one, axis=1, keepdims=True)
    return gap > 1e-7 * np.minimum(np.abs(one), spread) + 1e-12 * spread


FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")},
    "mag": lambda *components: reduce(np.hypot, components, np.zeros(())),
}
CONDITIONS: dict[str, Callable[..., np.ndarray]] = {
    "<": _is_below,
    "not": np.logical_not,
    "and": np.logical_and,
    "or": np.logical_or,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {**FUNCTIONS, **CONDITIONS, **_ARITHMETIC}


@dataclass(frozen=True, eq=False)
class Frames:
    """What a term is computed from.

    Attributes:
        values: The fields (k, n, c).
        points: Their coordinates (n, d).
        parameters: Those of the run (p,), or of each frame (k, p).
        whole: The frames on all the points, if these are on some.
    """

    values: np.ndarray
    points: np.ndarray
    parameters: np.ndarray
    whole: "Frames | None" = None

    def on(self, points: np.ndarray | slice) -> "Frames":
        """The whole frames on some of their points."""
        whole = self.whole or self
        return Frames(whole.values[:, points], whole.points[points], self.parameters, whole)


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A part of an expression. Its `text` is the same however the user has spaced or quoted it."""

    text: str = field(default="", kw_only=True)

    @abstractmethod
    def values(self, frames: Frames) -> np.ndarray:
        """Its values (k, n), with an axis of length one where it does not vary."""

    @property
    def operands(self) -> tuple["Term", ...]:
        return ()

    @property
    def is_local(self) -> bool:
        """Whether it has a value at each point, and not one for a whole frame."""
        return False

    def parts(self) -> Iterator["Term"]:
        """Yield it, and all the terms within it."""
        yield self
        for operand in self.operands:
            yield from operand.parts()

    @property
    def fields(self) -> list[int]:
        """The indices of the fields that it reads."""
        return sorted({part.index for part in self.parts() if isinstance(part, Field)})

    @property
    def reads_frames(self) -> bool:
        """Whether it depends on a field, or on the shape of a moving mesh."""
        moves = any(isinstance(part, Reduction) and part.mesh for part in self.parts())
        return moves or bool(self.fields)

    @property
    def is_fixed(self) -> bool:
        """Whether it is the same in every frame of every run."""
        return not (self.reads_frames or any(isinstance(part, Parameter) for part in self.parts()))


@dataclass(frozen=True, eq=False)
class Number(Term):
    number: float

    def values(self, frames: Frames) -> np.ndarray:
        return np.full((1, 1), self.number)


@dataclass(frozen=True, eq=False)
class Parameter(Term):
    index: int

    def values(self, frames: Frames) -> np.ndarray:
        return np.asarray(frames.parameters, float)[..., self.index].reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class Axis(Term):
    index: int
    is_local = True

    def values(self, frames: Frames) -> np.ndarray:
        return frames.points[None, :, self.index]


@dataclass(frozen=True, eq=False)
class Field(Term):
    index: int
    is_local = True

    def values(self, frames: Frames) -> np.ndarray:
        return np.asarray(frames.values[..., self.index], float)


@dataclass(frozen=True, eq=False)
class Operation(Term):
    """An operator or a function, which is applied point by point. A condition gives 0 or 1."""

    name: str
    arguments: tuple[Term, ...]

    @property
    def operands(self) -> tuple[Term, ...]:
        return self.arguments

    @property
    def is_local(self) -> bool:
        return any(each.is_local for each in self.arguments)

    def values(self, frames: Frames) -> np.ndarray:
        arguments = (each.values(frames) for each in self.arguments)
        return np.asarray(_OPERATIONS[self.name](*arguments), float)


@dataclass(frozen=True, eq=False)
class Probe(Term):
    """A term at one place (d,), to which the fields are interpolated from some points."""

    operand: Term
    place: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    @property
    def operands(self) -> tuple[Term, ...]:
        return (self.operand,)

    def values(self, frames: Frames) -> np.ndarray:
        return self.operand.values(self.sampled(frames))

    def sampled(self, frames: Frames) -> Frames:
        near = frames.on(self.points)
        return replace(near, values=(self.weights @ near.values)[:, None], points=self.place[None])


@dataclass(frozen=True, eq=False)
class Reduction(Term):
    """One of `REDUCTIONS` of a term over some points. It is NaN where no point is left.

    Attributes:
        name: Which of them.
        operand: The term.
        points: The indices of the points.
        weights: Their weights; or with a `mesh`, the shares of the weights that it gives.
        mesh: What weighs each frame's own shape, if the mesh moves.
        condition: What picks among the points, if that differs between frames or runs.
    """

    name: str
    operand: Term
    points: np.ndarray | slice
    weights: np.ndarray
    mesh: MovingMesh | None = None
    condition: Term | None = None

    @property
    def operands(self) -> tuple[Term, ...]:
        return (self.operand, self.condition) if self.condition else (self.operand,)

    def values(self, frames: Frames) -> np.ndarray:
        own, reduced = frames.on(self.points), REDUCTIONS[self.name]
        values = self.operand.values(own)
        if not (self.mesh or self.condition):
            shape = len(values), len(self.weights)
            return reduced(np.broadcast_to(values, shape), self.weights)[:, None]
        picks = self.condition.values(own) > 0 if self.condition else np.True_
        values, picks = (np.broadcast_to(each, own.values.shape[:2]) for each in (values, picks))
        results = np.full((len(values), 1), 0.0 if self.name == "integral" else np.nan)
        for index, frame in enumerate((frames.whole or frames).values):
            sizes = self.mesh.weights(frame)[self.points] if self.mesh else 1.0
            if (picked := picks[index]).any():
                weights = (sizes * self.weights)[picked]
                results[index] = reduced(values[index, picked][None], weights)
        return results
