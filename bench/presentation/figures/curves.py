"""The figure of relative error against one varied setting, with a panel for each problem."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bench.planning.labels import value_order
from bench.presentation.figures.style import (
    MAX_PANELS,
    Chart,
    add_legend,
    band,
    label_text,
    line_style,
    panels,
)
from bench.presentation.groups import Group
from bench.presentation.names import proper_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_FROM = 8  # the ratio of the greatest value to the least, from which an axis is logarithmic
MAX_TICKS = 9
FROM_THE_TOP: dict[str, Any] = {
    "xycoords": ("data", "axes fraction"),
    "rotation": 90,
    "va": "top",
    "fontsize": 6,
}


class Curve(NamedTuple):
    """What the groups along one curve have in common."""

    method: str
    label: str  # without the varied setting
    preset: str


Points = dict[str, Group]  # by the setting's value, as text
Panel = dict[Curve, Points]


def curve_chart(name: str, caption: str, setting: str, by_title: dict[str, Panel]) -> Chart:
    """Draw each curve's medians, with a band for its seeds and a word at each failure."""
    shown = dict(list(by_title.items())[:MAX_PANELS])
    figure, grid = panels(list(shown), label_text(setting), "relative error", yscale="log")
    curves = list(dict.fromkeys(curve for panel in shown.values() for curve in panel))
    for axes, panel in zip(grid, shown.values(), strict=True):
        positions = _set_ticks(axes, varied_values(panel.values()))
        for curve, points in panel.items():
            placed = [(x, points[value]) for value, x in positions.items() if value in points]
            _draw(axes, placed, _style(curve, curves, points))
    add_legend(figure)
    return Chart(name, caption, figure)


def varied_values(curves: Iterable[Points]) -> list[str]:
    """Return the setting's values on any of these curves, in order."""
    return sorted({value for points in curves for value in points}, key=value_order)


def _draw(axes: "Axes", points: list[tuple[float, Group]], style: dict[str, Any]) -> None:
    x, groups = zip(*points, strict=True)
    axes.plot(x, [group.median("rel_error") or np.nan for group in groups], **style)
    seeds = [group.values("rel_error") or [np.nan] for group in groups]
    band(axes, x, [[*map(min, seeds)], [*map(max, seeds)]], style["color"])
    for position, group in points:
        if group.status != "ok":
            words = group.failures or group.status
            axes.annotate(words, (position, 1), color=style["color"], **FROM_THE_TOP)


def _set_ticks(axes: "Axes", values: list[str]) -> dict[str, float]:
    """Place each number at its size, or all values in a row if any is a word. Return where."""
    x = [value_order(value)[0] for value in values]
    if math.inf in x:
        x = list(range(len(values)))
    elif x[0] > 0 and x[-1] >= LOG_FROM * x[0] and np.ptp(np.diff(x)) > 1e-12:
        axes.set_xscale("log")
    step = math.ceil(len(values) / MAX_TICKS)
    axes.set_xticks(x[::step], map(label_text, values[::step]))
    axes.set_xticks([], minor=True)
    axes.update_datalim([(x[0], 1), (x[-1], 1)], updatey=False)
    return dict(zip(values, x, strict=True))


def _style(curve: Curve, curves: list[Curve], points: Points) -> dict[str, Any]:
    variants = [each for each in curves if each.method == curve.method]
    mixed = len({each.preset for each in curves}) > 1
    label = proper_label(next(iter(points.values())), curve.label) + f" ({curve.preset})" * mixed
    methods = [each.method for each in curves]
    return line_style(curve.method, variants.index(curve), methods) | {"label": label_text(label)}
