"""Truth, prediction and pointwise error, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bench.presentation.figures.canvas import Canvas, Update, value_range
from bench.presentation.figures.style import Chart, look, new_figure, plain
from bench.presentation.summary import Group
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FIELDS = 4


@dataclass(frozen=True)
class Snapshots:
    """A chart, and the way to move it to another frame."""

    chart: Chart
    show: Callable[[int], None]


def side_by_side(
    name: str, truth: Trajectories, predictions: Sequence[tuple[Group, Trajectories]]
) -> Snapshots:
    """A row for each prediction and field, at the last frame.

    Scales span all frames, so that these compare.
    """
    canvas, fields = Canvas.of(truth.domain), truth.field_names[:MAX_FIELDS]
    rows = [(group, run, field) for group, run in predictions for field in range(len(fields))]
    figure = new_figure(7.8, (1.95 * canvas.aspect + 0.5) * len(rows) + 0.45)
    grid = figure.subplots(len(rows), 3, squeeze=False, sharex=True)
    updates = []
    for axes, (group, run, field) in zip(grid, rows, strict=True):
        exact, predicted = truth.values[0, ..., field], run.values[0, ..., field]
        updates += _draw_row(axes, canvas, fields[field], group, exact, predicted)
    for panel in grid[:-1].flat:
        panel.set_xlabel("")
    place = _place(predictions[0][0].row.problem, truth, canvas)

    def show(frame: int) -> None:
        time = "" if truth.steady else f", t = {truth.times[frame]:.4g}"
        figure.suptitle(place + time, fontsize=9)
        for update, values in updates:
            update(values[frame])

    show(-1)
    caption = "Truth, prediction and pointwise error on the first test run."
    return Snapshots(Chart(name, caption, figure), show)


def _draw_row(
    axes: Sequence["Axes"],
    canvas: Canvas,
    field: str,
    group: Group,
    exact: np.ndarray,
    predicted: np.ndarray,
) -> list[tuple[Update, np.ndarray]]:
    """Draw three panels, and return for each the way to redraw it, with its values at all times."""
    error = np.nan_to_num(np.abs(predicted - exact), posinf=0)
    scale, error_scale = value_range(exact), ((0.0, float(error.max()) or 1.0), "magma")
    colour = look(group.row.method)["color"]
    columns = (
        (f"{plain(field)}: truth", exact, scale, "black"),
        (plain(group.label), predicted, scale, colour),
        ("absolute error", error, error_scale, colour),
    )
    updates = []
    for panel, (title, values, (limits, colours), line) in zip(axes, columns, strict=True):
        updates.append((canvas.draw(panel, values[-1], limits, colours, color=line), values))
        panel.set_title(title, fontsize=8)
        panel.ticklabel_format(scilimits=(-2, 4))
        if panel.images:
            panel.label_outer()
        if panel.images and panel is not axes[0]:  # the truth shares the prediction's bar
            bar = panel.inset_axes((1.04, 0, 0.05, 1))
            panel.figure.colorbar(panel.images[0], cax=bar, format="%.2g")
    return updates


def _place(problem: str, truth: Trajectories, canvas: Canvas) -> str:
    parameters = zip(truth.parameter_names, truth.parameters[0], strict=True)
    settings = [f"{name} = {value:.4g}" for name, value in parameters]
    return ", ".join(plain(part) for part in (problem, *settings[:4], canvas.cut) if part)
