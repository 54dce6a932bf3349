"""The frames behind a report's time sliders."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.measuring.records import Results, slug
from bench.presentation.figures.fields import side_by_side
from bench.presentation.figures.style import Chart
from bench.presentation.summary import Group, by_setting, distinct_labels, gather
from bench.running.folder import preview_path, truth_path
from problems.errors import InputError
from problems.store import read_dataset
from problems.trajectories import Trajectories

MAX_ROWS = 40  # in one folder; each adds about 0.3 MB and two seconds

log = logging.getLogger("rombench")


@dataclass(frozen=True)
class Viewer:
    title: str
    times: list[float]
    frames: list[
        tuple[str, list[bytes]]
    ]  # for each method, its label and a WebP picture for each time
    chart: Chart  # all methods at the last time


def viewers(results: Results, folder: Path) -> Iterator[Viewer]:
    """One for each problem whose previews are in the folder."""
    groups = gather(results.records)
    drawn = [
        g
        for g in groups
        if g.typical.row.status == "ok" and preview_path(folder, g.typical).exists()
    ][:MAX_ROWS]
    for number, (title, members) in enumerate(by_setting(groups).items(), 1):
        if not (own := [group for group in members if group in drawn]):
            continue
        setting = own[0].first.setting
        truth = _read(truth_path(folder, setting.dataset, setting.split))
        runs = [
            (group, run) for group in own if (run := _read(preview_path(folder, group.typical)))
        ]
        if truth and (
            runs := [(group, run) for group, run in runs if run.values.shape == truth.values.shape]
        ):
            labels = distinct_labels(own)
            frames = [(labels[group], _frames(truth, group, run)) for group, run in runs]
            last = [
                (group, run.select(frames=[-1])) for group, run in runs
            ]  # alone, so that its scales suit it
            chart = side_by_side(
                f"fields-{number}-{slug(setting.problem)}", truth.select(frames=[-1]), last
            ).chart
            yield Viewer(title, truth.times.tolist(), frames, chart)


def _frames(truth: Trajectories, group: Group, run: Trajectories) -> list[bytes]:
    snapshots, frames = side_by_side("", truth, [(group, run)]), []
    for frame in range(len(truth.times)):
        snapshots.show(frame)
        frames.append(
            snapshots.chart.image("webp", dpi=125, pil_kwargs={"quality": 85, "method": 2})
        )
    return frames


def _read(path: Path) -> Trajectories | None:
    try:
        return read_dataset(path).data
    except InputError as error:
        log.warning("leaving out a picture: %s", error)
        return None
