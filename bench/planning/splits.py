"""The split that a plan names. For tuning, it is made again within its own training data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.planning.folds import inner_folds
from bench.planning.fresh import FRESH, FreshSplit
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Problem
from problems.split import (
    MATCH_TOLERANCE,
    SPLITS,
    OfficialSplit,
    Split,
    Value,
    WindowSplit,
    check_split,
    in_windows,
    is_windows,
    make_split,
)
from problems.trajectories import Trajectories, parameter_vector

VALIDATION = "validation"


def is_validation(name: str) -> bool:
    return name.partition(":")[0] == VALIDATION


def final_split(name: str) -> str:
    """Return the split that one tunes for, as `forecast` for `validation:forecast`; or itself.

    `fresh` has the training runs of the default split, so tuning for either is the same.
    """
    if not is_validation(name):
        return name
    final = name.partition(":")[2]
    return "default" if final in ("", FRESH) else final


def check_name(name: str, test: Sequence[Value]) -> None:
    final = final_split(name)
    if final not in (*SPLITS, FRESH) and not is_windows(final):
        raise InputError(
            f"unknown split {name!r}; the splits are {', '.join(SPLITS)}, {FRESH}; "
            f"for tuning, {VALIDATION}, or one such as {VALIDATION}:forecast"
        )
    if final != FRESH:
        check_split(final, test)
    elif len(test):
        raise InputError(f"split {FRESH} chooses its own test values; leave yours out")


def uses_own_runs(name: str, test: Sequence[Value]) -> bool:
    """Tell whether the problem itself chooses the test runs."""
    final = final_split(name)
    return not len(test) and (final in ("default", FRESH) or is_windows(final))


def split_of(problem: Problem, name: str, test: Sequence[Value]) -> Split:
    if name == FRESH:
        return FreshSplit.of(problem)
    data, final = problem.lazy_trajectories(), final_split(name)
    if not uses_own_runs(name, test) or (data.steady and is_windows(final)):
        split = make_split(data, final, test)
    elif is_windows(final):
        split = in_windows(problem.default_split(data), data, final)
    else:
        split = problem.default_split(data)
    return _within(split, data, final) if is_validation(name) else split


def inner_splits(outer: Split, data: Trajectories, name: str, is_costly: bool) -> list[Split]:
    """Return the splits of the training data that options are chosen on; none if it is too small.

    That is the validation split; or, for cheap fits that are tested on other runs, a few folds.
    """
    kind = "default" if name == FRESH else final_split(name)
    try:
        one = _within(outer, data, kind)
    except InputError:
        return []
    runs = outer.train_runs
    if is_costly or kind != "default" or {*one.train_runs} == {*runs}:
        return [one]
    folds = [[runs[run] for run in fold] for fold in inner_folds(data.starts().select(runs))]
    return [
        replace(one, train_runs=tuple(run for run in runs if run not in fold), test_runs=(*fold,))
        for fold in folds
    ] or [one]


def _within(outer: Split, data: Trajectories, kind: str) -> Split:
    """A split of the same kind, made as if the data held nothing that `outer` tests on."""
    name = VALIDATION if kind == "default" else f"{VALIDATION}:{kind}"
    runs, frames = outer.train_runs, outer.train_frames
    if isinstance(outer, OfficialSplit) and outer.valid_runs:
        return Split(name, runs, frames, outer.valid_runs, frames if data.steady else frames[1:])
    if isinstance(outer, WindowSplit):  # whole windows, since their second halves are scored
        kind, frames = f"windows:{outer.window}", tuple(range(frames[-1] + outer.window // 2 + 1))
    try:
        inner = make_split(data.select(runs, frames), kind)
    except InputError as error:
        raise InputError(
            f"split {name} divides the training data alone, which is too small for that: {error}"
        ) from error
    return replace(
        inner,
        name=name,
        train_runs=tuple(runs[run] for run in inner.train_runs),
        train_frames=tuple(frames[frame] for frame in inner.train_frames),
        test_runs=tuple(runs[run] for run in inner.test_runs),
        test_frames=tuple(frames[frame] for frame in inner.test_frames),
        start_frame=frames[inner.start_frame],
    )


def describe(split: Split, data: Trajectories) -> str:
    aside = "; the test data is left out" * is_validation(split.name)
    return split.describe(data) + aside


def check_test_values(problem: Problem) -> None:
    """Before any run is solved: without training values, test values add no runs to a dataset."""
    if not isinstance(problem, GeneratedProblem) or len(problem.train_values):
        return
    runs, names = problem._parameters(), tuple(problem.parameter_ranges)
    for value in problem.test_values:
        wanted = parameter_vector(value, names)
        near = np.isclose(runs, wanted, 2 * MATCH_TOLERANCE, 1e-12 * np.ptp(runs, axis=0))
        if not near.all(axis=1).any():
            raise InputError(
                f"{problem.name} sets test_values but no train_values, and "
                f"{','.join(f'{number:g}' for number in wanted)} is not among the {len(runs)} runs "
                "that rombench then spreads over the ranges; set train_values too, or neither"
            )
