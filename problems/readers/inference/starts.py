"""Whether runs with inputs start from states that their parameters do not explain."""

from dataclasses import replace

import numpy as np

from problems.readers.inference.pieces import grouped
from problems.readers.inference.runs import Run, Runs
from problems.readers.inference.shapes import place
from problems.readers.source import blame

_ROUND_OFF = 1e-6  # of a field's largest value


def with_starts(runs: Runs) -> Runs:
    """Mark the runs as free starts if two with the same parameters differ in their first frames.

    A solver may write its first frame after one step, in which the inputs have acted. Runs whose
    inputs differ in that step are not compared.
    """
    if runs.differences.free_starts or not runs.each[0].signal:
        return runs
    for alike in grouped(runs.each, (run.pieces[0].key[:-1] for run in runs.each)):
        groups = grouped(alike, map(_first_step, alike))
        if any(_start_apart(runs, own) for own in groups):
            return replace(runs, differences=replace(runs.differences, free_starts=True))
    return runs


def _first_step(run: Run) -> tuple[float, ...]:
    """The time and the inputs of the step that ends at the first frame, if a signal covers one."""
    assert run.signal
    start, (first, second) = run.signal.times[0], run.times[:2]
    if not 0 < first - start < 1.5 * (second - first):
        return ()
    means = run.signal.means(np.linspace(start, first, 3))
    return tuple(float(f"{value:.6g}") for value in (first, *means.ravel()))


def _start_apart(runs: Runs, group: list[Run]) -> bool:
    if len(group) < 2:
        return False
    firsts, lasts = _frame(runs, group[0], 0), _frame(runs, group[0], -1)
    sizes = [np.abs([first, last]).max() for first, last in zip(firsts, lasts, strict=True)]
    return any(
        np.abs(own - first).max() > _ROUND_OFF * size
        for run in group[1:]
        for own, first, size in zip(_frame(runs, run, 0), firsts, sizes, strict=True)
    )


def _frame(runs: Runs, run: Run, index: int) -> list[np.ndarray]:
    """Read each field of one frame."""
    piece = min(run.pieces, key=lambda own: np.abs(own.known_times - run.times[index]).min())
    row = int(np.abs(piece.known_times - run.times[index]).argmin())
    with blame(piece):
        order, _ = place(runs, piece.layout)
        fields = runs.contents.by_layout[piece.layout]
        return [
            piece.layout.read(own, piece.sample, slice(row, row + 1))[0, order] for own in fields
        ]
