"""Truth, prediction and pointwise error, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bench.presentation.figures.canvas import Canvas, Update, value_range
from bench.presentation.figures.style import Chart, label_text, line_style, new_figure
from bench.presentation.groups import Group
from bench.presentation.names import credit, proper_label
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FIELDS, MAX_DECADES = 4, 7
LEAST_PEAK = 1e-7  # previews are in float32


@dataclass(frozen=True)
class FieldChart:
    """A chart, and the way to move it to another frame."""

    chart: Chart
    show: Callable[[int], None]


def side_by_side(
    name: str,
    truth: Trajectories,
    predictions: Sequence[tuple[Group, Trajectories]],
    limits: tuple[float, float] | None = None,
) -> FieldChart:
    """Draw a row for each prediction and field, at the last frame.

    Scales span all frames, so that these compare. All errors share one, which has these `limits`.
    """
    canvas, fields = Canvas.of(truth.domain), truth.field_names[:MAX_FIELDS]
    rows = [(group, run, field) for group, run in predictions for field in range(len(fields))]
    figure = new_figure(7.8, (1.95 * canvas.aspect + 0.5) * len(rows) + 0.45)
    grid = figure.subplots(len(rows), 3, squeeze=False, sharex=True)
    limits, updates = limits or error_limits(truth, [run for _, run in predictions]), []
    for axes, (group, run, field) in zip(grid, rows, strict=True):
        error = np.clip(_errors(truth, run)[..., field], *limits)
        shown = truth.values[0, ..., field], run.values[0, ..., field], error
        updates += _draw_row(axes, canvas, fields[field], group, shown, limits)
    for panel in grid[:-1].flat:
        panel.set_xlabel("")
    title = _title(credit(predictions[0][0], "problem")[0], truth, canvas)

    def show(frame: int) -> None:
        time = "" if truth.steady else f", t = {truth.times[frame]:.4g}"
        figure.suptitle(title + time, fontsize=9)
        for update, values in updates:
            update(values[frame])

    show(-1)
    caption = "Truth, prediction and pointwise error on the first test run."
    return FieldChart(Chart(name, caption, figure), show)


def error_limits(truth: Trajectories, runs: Sequence[Trajectories]) -> tuple[float, float]:
    """Return whole decades, from well below the best run's largest error to the worst one's."""
    peaks = np.clip([_errors(truth, run).max() for run in runs], LEAST_PEAK, 1)
    top = np.ceil(np.log10(peaks.max()))
    bottom = max(np.floor(np.log10(peaks.min())) - 2, top - MAX_DECADES)
    return 10.0 ** int(bottom), 10.0 ** int(top)


def _errors(truth: Trajectories, run: Trajectories) -> np.ndarray:
    """Return pointwise errors divided by each field's range, so that they have no unit."""
    exact, predicted = truth.values[0, ..., :MAX_FIELDS], run.values[0, ..., :MAX_FIELDS]
    ranges = np.ptp(exact, axis=(0, 1))
    return np.nan_to_num(np.abs(predicted - exact) / np.where(ranges > 0, ranges, 1), nan=np.inf)


def _draw_row(
    axes: Sequence["Axes"],
    canvas: Canvas,
    field: str,
    group: Group,
    shown: tuple[np.ndarray, np.ndarray, np.ndarray],
    limits: tuple[float, float],
) -> list[tuple[Update, np.ndarray]]:
    """Draw three panels, and return for each the way to redraw it, with its values at all times."""
    exact, predicted, error = shown
    scale, colour = (*value_range(exact), "linear"), line_style(group.row.method)["color"]
    columns = (
        (f"{label_text(field)}: truth", exact, scale, "black"),
        (label_text(proper_label(group)), predicted, scale, colour),
        ("error / range of the field", error, (limits, "magma", "log"), colour),
    )
    updates = []
    for panel, (title, values, scales, line) in zip(axes, columns, strict=True):
        updates.append((canvas.draw(panel, values[-1], *scales, color=line), values))
        panel.set_title(title, fontsize=8)
        panel.minorticks_off()  # a slider has many frames, and each tick takes time
        panel.ticklabel_format(axis="x" if values is error else "both", scilimits=(-2, 4))
        if panel.images:
            panel.label_outer()
        if panel.images and panel is not axes[0]:  # the truth shares the prediction's bar
            bar = panel.inset_axes((1.04, 0, 0.05, 1))
            digits = None if values is error else _tick_format(*panel.images[0].get_clim())
            panel.figure.colorbar(panel.images[0], cax=bar, format=digits).minorticks_off()
    return updates


def _tick_format(low: float, high: float) -> str:
    """Return a format with the digits that tell ticks apart, however far from zero they lie."""
    return f"%.{2 + round(np.log10(max(abs(low), abs(high), high - low) / (high - low)))}g"


def _title(problem: str, truth: Trajectories, canvas: Canvas) -> str:
    parameters = zip(truth.parameter_names, truth.parameters[0], strict=True)
    settings = [f"{name} = {value:.4g}" for name, value in parameters]
    return ", ".join(label_text(part) for part in (problem, *settings[:4], canvas.cut) if part)
