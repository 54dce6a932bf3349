"""Importing runs whose parameters are known, each from files of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from problems.errors import InputError
from problems.readers.files import read_sources
from problems.readers.formats.mesh import NoDataError
from problems.readers.importer import completed, convert_runs
from problems.readers.inference.common_times import looks_truncated
from problems.readers.inference.companions import combine
from problems.readers.inference.parameters import Identified, identify
from problems.readers.inference.runs import (
    Runs,
    align_runs,
    describe_times,
    find_pieces,
    read_blocks,
)
from problems.readers.inference.series import with_series
from problems.readers.inference.space import same_line
from problems.readers.options import ImportOptions
from problems.readers.source import blame, forget


@dataclass(frozen=True)
class KnownRun:
    parameters: Mapping[str, float]
    files: list[Path]


@dataclass(frozen=True, eq=False)
class Outline:
    """What one run's files hold, to compare it with other runs."""

    times: np.ndarray
    steady: bool
    contents: str  # its fields and its number of points, in words
    gaps: int  # the values that are NaN in every frame, as in a solid


def outline_of(run: KnownRun, options: ImportOptions) -> Outline:
    """Read all of a run. Raise an InputError if it is damaged, or has blown up."""
    try:
        runs = with_series(align_runs(_identified(run, options), options), options)
        contents = f"{', '.join(sorted(runs.field_names))} on {runs.space.domain.size:,} points"
        return Outline(runs.each[0].times, runs.steady, contents, _count_gaps(runs))
    finally:
        forget()


def odd_runs(outlines: Sequence[Outline], options: ImportOptions) -> dict[int, str]:
    """By their indices, the runs that cannot join the others, and why."""
    if not outlines:
        return {}
    contents = [each.contents for each in outlines]
    usual, fewest = max(contents, key=contents.count), min(each.gaps for each in outlines)
    alike = [each for each in outlines if each.contents == usual]
    longest = max(alike, key=lambda each: (np.float32(each.times[-1]), len(each.times)))
    reasons = {}
    for index, own in enumerate(outlines):
        if own.contents != usual:
            reasons[index] = f"it has {own.contents}, but other runs have {usual}"
        elif own.gaps > fewest:
            reasons[index] = "it wrote NaN where other runs have values"
        elif reason := _shortfall(own, longest, options):
            reasons[index] = reason
    return reasons


def import_known_runs(
    runs: Sequence[KnownRun],
    output: Path,
    options: ImportOptions,
    units: Mapping[str, str],
    generation_seconds: float,
) -> str:
    """Write the runs as one dataset, and describe it. `units` are those of the parameters."""
    try:
        ordered = sorted(runs, key=lambda run: tuple(run.parameters.values()))
        each = [_identified(run, options) for run in ordered]
        together = replace(each[0], runs=[own.runs[0] for own in each])
        found = completed(align_runs(together, options), options)
        found = replace(found, units={**found.units, **units})
        return convert_runs(found, options, output, generation_seconds=generation_seconds)
    finally:
        forget()


def _identified(run: KnownRun, options: ImportOptions) -> Identified:
    """The run's pieces with their times. No other run's files are looked at."""
    if not (sources := read_sources(run.files, options)):
        raise InputError(f"{run.files[0]}: {NoDataError()}")
    pieces = find_pieces(combine(sources, options), options)
    stated = [f"{name}={value!r}" for name, value in run.parameters.items()]
    is_steady = options.steady or sum(piece.layout.frames for piece in pieces) == 1
    found = identify(pieces, replace(options, parameters=stated, steady=is_steady), None)
    return replace(found, notes=())  # which tell of numbers that are no parameters


def _count_gaps(runs: Runs) -> int:
    """Count the values that are NaN in all frames alike. Any other NaN is an error."""
    gaps: dict[int, int] = {}
    for piece in runs.each[0].pieces:
        for index, field in enumerate(runs.contents.by_layout[piece.layout]):
            with blame(piece):
                for frame in (frame for _, block in read_blocks(piece, field) for frame in block):
                    count = int(np.isnan(frame).sum())
                    is_gap = gaps.setdefault(index, count) == count < frame.size
                    if not is_gap or np.isinf(frame).any():
                        raise InputError(f"{field.name} holds NaN or infinite values")
    return sum(gaps.values())


def _shortfall(own: Outline, longest: Outline, options: ImportOptions) -> str | None:
    if longest.steady:
        if options.converged or np.float32(own.times[-1]) == np.float32(longest.times[-1]):
            return None
        return (
            f"it stopped at time {own.times[-1]:g}, and another at {longest.times[-1]:g}; "
            "if such runs have converged, set `converged = true` under [import]"
        )
    is_whole = same_line(longest.times, own.times) or not looks_truncated(
        [longest.times, own.times]
    )
    if is_whole or (options.common_times and not own.steady):
        return None
    return (
        f"it stopped early, or lacks frames: it has {describe_times(own.times)}, "
        f"and another has {describe_times(longest.times)}; if that is meant, "
        "set `common_times = true` under [import]"
    )
