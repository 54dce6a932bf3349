"""One frame of each problem's solution, small enough to be committed with its records.

A run's `fields/` is too large for that. `solutions/` has a file for each problem, with two runs:
the truth, and the prediction of the most accurate method.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.measuring.record_files import read_records
from bench.measuring.records import Record, Results, slug
from bench.presentation.figures.fields import side_by_side
from bench.presentation.figures.style import Chart
from bench.presentation.groups import Group, by_setting, gather
from bench.presentation.names import proper_heading, proper_label
from bench.running.folder import preview_path, truth_path
from problems.errors import InputError
from problems.store import read_dataset, write_dataset
from problems.trajectories import Trajectories

FOLDER = "solutions"
OWN_NAME = re.compile(r".+-[0-9a-f]{16}-([0-9a-f]{8}|old)\.nc")  # as `_path` gives it
MOMENT = 0.7  # of the way through a run: by its end, some flows have come to rest

log = logging.getLogger("rombench")


def keep_solutions(folder: Path) -> None:
    """Copy a frame of each problem from `fields/`, and remove those whose records are gone."""
    kept = set()
    for groups in by_setting(gather(read_records(folder).records)).values():
        for group in _best_first(groups):
            path = _path(folder, group.typical)
            if path.exists() or _write(path, folder, group.typical):
                kept.add(path)
                break
    for path in set((folder / FOLDER).glob("*.nc")) - kept:
        if OWN_NAME.fullmatch(path.name):
            path.unlink()


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    """Yield a figure for each problem whose solution is kept."""
    for heading, groups in by_setting(gather(results.records)).items():
        kept = [group for group in _best_first(groups) if _path(folder, group.typical).exists()]
        if not kept or (both := read_picture(_path(folder, kept[0].typical))) is None:
            continue
        prediction = kept[0], both.select(runs=[1])
        name = "solution-" + slug(heading.replace(" (", "-").rstrip(")"))
        chart = side_by_side(name, both.select(runs=[0]), [prediction]).chart
        caption = (
            f"{proper_heading(heading, kept[0])}: the first test run, "
            f"as solved and as predicted by {proper_label(kept[0])}."
        )
        yield replace(chart, caption=caption)


def read_picture(path: Path) -> Trajectories | None:
    try:
        return read_dataset(path).data
    except InputError as error:
        log.warning("leaving out a picture: %s", error)
        return None


def _best_first(groups: list[Group]) -> list[Group]:
    models = [group for group in groups if group.usable and group.values("rel_error")]
    models = [group for group in models if not group.passed_over]
    return sorted(models, key=lambda group: group.median("rel_error"))


def _path(folder: Path, record: Record) -> Path:
    """Name the file by the method's code too, so that a row refitted after an edit has none."""
    return folder / FOLDER / f"{record.name}-{(record.code or 'old')[:8]}.nc"


def _write(path: Path, folder: Path, record: Record) -> bool:
    """Write a record's frame, and return whether the folder had the previews for it."""
    setting = record.setting
    sources = truth_path(folder, setting.dataset, setting.split), preview_path(folder, record)
    if not all(source.exists() for source in sources):
        return False
    truth, predicted = map(read_picture, sources)
    if truth is None or predicted is None:
        return False
    both = replace(
        truth,
        parameters=truth.parameters.repeat(2, axis=0),
        values=np.concatenate([truth.values, predicted.values]),
    )
    write_dataset(path, both.select(frames=[round(MOMENT * (len(truth.times) - 1))]))
    return True
