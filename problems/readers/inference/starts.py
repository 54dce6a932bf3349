"""Runs that differ in their initial states: which pieces make each, and whether they really do."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.readers.inference.pieces import Piece, are_runs, start_times
from problems.trajectories import Trajectories

GUESS = (
    "found no parameter that tells the runs apart, and took them for a sweep over initial states, "
    "on which only methods that step in time run; "
    "if they differ by a parameter, give it with --parameters, --pattern or --table"
)
FEWEST_RUNS = 3  # for that guess: two are likelier an old and a new output of one run
DRIFT = 1.4  # runs that left a common state one step before the first frame would show 2


def labelled(pieces: Sequence[Piece], numbers: Sequence[Sequence[float]]) -> list[Piece]:
    """The pieces with a label for each run, by the first thing that tells the runs apart.

    `numbers` are those in the files or their names that are no parameters, such as a seed.
    """
    sources = [piece.layout.source for piece in pieces]
    folders = [source.path.absolute().parent for source in sources]
    files = [(source.path.absolute(), source.group or "") for source in sources]
    samples = [tuple(piece.sample.values()) for piece in pieces]
    parameters = [piece.parameters for piece in pieces]
    choices: list[Sequence[Any]] = [[], *([each] for each in numbers), [folders]]
    choices += [numbers, [folders, *numbers], [files]]
    for columns in choices:
        keys = list(zip(parameters, *columns, samples, strict=True))
        if len(set(keys)) > 1 and are_runs(pieces, keys):
            break
    labels = {key: label for label, key in enumerate(sorted(set(keys)))}
    return [replace(piece, label=labels[key]) for piece, key in zip(pieces, keys, strict=True)]


def may_differ_in_start(pieces: Sequence[Piece]) -> bool:
    """Whether several start at time 0. Later on, a parameter would have set them apart too."""
    return start_times(pieces).count(0) >= FEWEST_RUNS


class Starts:
    """Sees each run in turn, and refuses those that something else than their start sets apart.

    Args:
        conflict: Why the runs were refused at first, if it is only a guess that their initial
            states differ. They must then differ beyond doubt.
    """

    def __init__(self, conflict: str | None = None) -> None:
        self._conflict = conflict
        self._owners: dict[bytes, str] = {}
        self._first: np.ndarray | None = None  # the first two frames of the first run
        self._direction: np.ndarray | None = None  # from its start to the second run's
        self._squares = np.zeros(2)  # of all runs' distances from those frames
        self._off_line = 0.0  # the part of the first of these that is not along that direction

    def add(self, run: Trajectories, name: str) -> None:
        start = run.parameters.tobytes() + (run.values[0, 0] + 0.0).tobytes()  # -0 becomes 0
        owner = self._owners.setdefault(hashlib.sha256(start).digest(), name)
        if owner != name:
            self._doubt(f"{name} starts from the same state as {owner}")
            raise InputError(
                f"{name}: starts from the same state as {owner}; leave it out if it is a copy, "
                "or say how they differ with --parameters, --pattern or --table"
            )
        if self._conflict:
            self._measure(run.values[0, :2].reshape(2, -1).astype(float))

    def confirm(self) -> None:
        """After the last run."""
        if self._squares[1] > DRIFT**2 * self._squares[0]:
            self._doubt("they start close together and drift apart, as if a parameter differed")
        if self._off_line <= 1e-8 * self._squares[0]:
            self._doubt("their first frames differ by one factor, which looks like a parameter")

    def _measure(self, frames: np.ndarray) -> None:
        if self._first is None:
            self._first = frames
            return
        offsets = frames - self._first
        self._squares += np.square(offsets).sum(axis=1)
        if self._direction is None:
            self._direction = offsets[0] / (np.linalg.norm(offsets[0]) or 1)
        along = offsets[0] @ self._direction * self._direction
        self._off_line += np.square(offsets[0] - along).sum()

    def _doubt(self, reason: str) -> None:
        if self._conflict:
            raise InputError(f"{self._conflict}. That was not assumed, since {reason}")
