"""The frames behind a report's time sliders."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.measuring.records import Results, slug
from bench.presentation.figures.fields import error_limits, side_by_side
from bench.presentation.figures.solutions import read_picture
from bench.presentation.figures.style import Chart, figure_labels
from bench.presentation.groups import Group, by_setting, gather
from bench.presentation.names import proper_heading
from bench.running.folder import preview_path, truth_path
from problems.trajectories import Trajectories

MAX_ROWS = 40  # in one folder; each adds about 0.3 MB and two seconds
WEBP = {"quality": 85, "method": 2}


@dataclass(frozen=True)
class Viewer:
    title: str
    times: list[float]
    frames: list[tuple[str, list[bytes]]]  # each method's label, and a WebP picture for each time
    chart: Chart  # all methods at the last time
    steady: bool = False


def viewers(results: Results, folder: Path) -> Iterator[Viewer]:
    """Yield a slider for each problem whose previews are in the folder."""
    groups = gather(results.records)
    drawn = [group for group in groups if _has_preview(group, folder)][:MAX_ROWS]
    for number, (heading, members) in enumerate(by_setting(groups).items(), 1):
        own = [group for group in members if group in drawn]
        if own and (viewer := _viewer(heading, number, own, folder)):
            yield viewer


def _has_preview(group: Group, folder: Path) -> bool:
    return group.typical.row.status == "ok" and _preview(group, folder).exists()


def _home(group: Group, folder: Path) -> Path:
    return Path(group.typical.details.get("folder", folder))


def _preview(group: Group, folder: Path) -> Path:
    return preview_path(_home(group, folder), group.typical)


def _viewer(heading: str, number: int, groups: list[Group], folder: Path) -> Viewer | None:
    setting = groups[0].first.setting
    truth = read_picture(truth_path(_home(groups[0], folder), setting.dataset, setting.split))
    if truth is None or truth.domain.size == 1:  # a single point makes no picture
        return None
    previews = [(group, read_picture(_preview(group, folder))) for group in groups]
    runs = [
        (group, run) for group, run in previews if run and run.values.shape == truth.values.shape
    ]
    if not runs:
        return None
    labels = figure_labels(groups)
    limits = error_limits(truth, [run for _, run in runs])
    frames = [(labels[group], _frames(truth, group, run, limits)) for group, run in runs]
    # The last frame is drawn alone, so that its scales suit it.
    last = [(group, run.select(frames=[-1])) for group, run in runs]
    name = f"fields-{number}-{slug(setting.problem)}"
    chart = side_by_side(name, truth.select(frames=[-1]), last).chart
    return Viewer(
        proper_heading(heading, groups[0]), truth.times.tolist(), frames, chart, truth.steady
    )


def _frames(
    truth: Trajectories, group: Group, run: Trajectories, limits: tuple[float, float]
) -> list[bytes]:
    drawn, frames = side_by_side("", truth, [(group, run)], limits), []
    for frame in range(len(truth.times)):
        drawn.show(frame)
        frames.append(drawn.chart.image("webp", dpi=125, pil_kwargs=WEBP))
    return frames
