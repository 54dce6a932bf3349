"""Truth, prediction and pointwise error, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench.presentation.figures.canvas import Canvas, Update, value_range
from bench.presentation.figures.style import Chart, look, new_figure, plain
from bench.presentation.summary import Group
from problems.trajectories import Trajectories

MAX_FIELDS = 4


@dataclass(frozen=True)
class Snapshots:
    """A chart, and the way to move it to another frame."""

    chart: Chart
    show: Callable[[int], None]


def side_by_side(
    name: str, truth: Trajectories, predictions: Sequence[tuple[Group, Trajectories]]
) -> Snapshots:
    """A row for each prediction and field, at the last frame. Scales span all frames, so that these compare."""
    canvas, fields = Canvas.of(truth.domain), truth.field_names[:MAX_FIELDS]
    rows = [(group, run, field) for group, run in predictions for field in range(len(fields))]
    figure = new_figure(7.8, (1.95 * canvas.aspect + 0.5) * len(rows) + 0.45)
    grid = figure.subplots(len(rows), 3, squeeze=False, sharex=True)
    updates: list[tuple[Update, np.ndarray]] = []
    for axes, (group, run, field) in zip(grid, rows, strict=True):
        exact, predicted = truth.values[0, ..., field], run.values[0, ..., field]
        error, colour = (
            np.nan_to_num(np.abs(predicted - exact), posinf=0),
            look(group.row.method)["color"],
        )
        scale, label = value_range(exact), plain(fields[field])
        columns = (
            (f"{label}: truth", exact, scale, "black"),
            (plain(group.label), predicted, scale, colour),
            ("absolute error", error, ((0.0, float(error.max()) or 1.0), "magma"), colour),
        )
        for panel, (title, values, (limits, colours), line) in zip(axes, columns, strict=True):
            updates.append((canvas.draw(panel, values[-1], limits, colours, color=line), values))
            panel.set_title(title, fontsize=8)
            panel.ticklabel_format(scilimits=(-2, 4))
            if panel.images:
                panel.label_outer()
                if panel is not axes[0]:
                    figure.colorbar(
                        panel.images[0], cax=panel.inset_axes((1.04, 0, 0.05, 1)), format="%.2g"
                    )
        for panel in axes if axes[0] is not grid[-1, 0] else ():
            panel.set_xlabel("")
    settings = [
        f"{key} = {value:.4g}"
        for key, value in zip(truth.parameter_names, truth.parameters[0], strict=True)
    ]
    place = ", ".join(map(plain, filter(None, [rows[0][0].row.problem, *settings[:4], canvas.cut])))
    heading = partial(figure.suptitle, fontsize=9)

    def show(frame: int) -> None:
        heading(f"{place}, t = {truth.times[frame]:.4g}")
        for update, values in updates:
            update(values[frame])

    show(-1)
    return Snapshots(
        Chart(name, "Truth, prediction and pointwise error on the first test run.", figure), show
    )
