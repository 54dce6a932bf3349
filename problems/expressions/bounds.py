"""A term's error, from the errors of the fields and of the terms that were measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from problems.expressions.terms import Field, Frames, Operation, Probe, Reduction, Term


@dataclass(frozen=True, eq=False)
class Bounds:
    """Known errors (b, k), of b runs at k times.

    Attributes:
        anywhere: Each field's largest error (c, b, k) at any point.
        measured: Those of some terms, by their texts.
    """

    anywhere: np.ndarray
    measured: Mapping[str, np.ndarray]

    def of(self, term: Term, frames: Frames) -> np.ndarray:
        """The largest error (b, k) of a term at any point.

        It is NaN where it would depend on the fields' values, as that of a product of two does.

        Args:
            term: The term.
            frames: The points, and the parameters (b, p) of the runs. No value is read.
        """
        if not term.reads_frames:
            return np.zeros(self.anywhere.shape[1:])
        if term.text in self.measured:
            return self.measured[term.text]
        match term:
            case Field(index):
                return self.anywhere[index]
            case Probe(operand):
                return self.of(operand, term.sampled(frames))
            case Reduction(name, operand, points, weights, None, condition):
                if not (condition and condition.reads_frames):
                    size = weights.sum() if name == "integral" else 1.0
                    return size * self.of(operand, frames.on(points))
            case Operation("+" | "-" | "abs", terms):
                return np.sum([self.of(each, frames) for each in terms], axis=0)
            case Operation("mag", terms):
                return np.linalg.norm([self.of(each, frames) for each in terms], axis=0)
            case Operation("*", (factor, other)) if not factor.reads_frames:
                return _largest(factor.values(frames)) * self.of(other, frames)
            case Operation("*" | "/" as sign, (other, factor)) if not factor.reads_frames:
                power = 1 if sign == "*" else -1
                return _largest(factor.values(frames) ** power) * self.of(other, frames)
        return np.full(self.anywhere.shape[1:], np.nan)


def _largest(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=1, keepdims=True)
