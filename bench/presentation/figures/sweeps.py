"""Error against an option, wherever rows differ in that option alone."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bench.measuring.records import Results, read_results, records_digest, slug
from bench.planning.labels import make_label, read_label, value_order
from bench.presentation.figures.style import (
    MAX_PANELS,
    Chart,
    add_legend,
    band,
    look,
    panels,
    plain,
    styled,
)
from bench.presentation.names import proper_label
from bench.presentation.summary import Group, by_setting, gather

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


class Line(NamedTuple):
    method: str
    label: str  # without the swept option
    preset: str


Points = dict[str, Group]  # by the option's value, as it was typed
Panel = dict[Line, Points]


def charts(results: Results) -> Iterator[Chart]:
    """One for each swept option, with a panel for each problem and split."""
    for option, places in sweeps(results).items():
        shown = dict(list(places.items())[:MAX_PANELS])
        figure, grid = panels(list(shown), plain(option), "relative error", yscale="log")
        lines = list(dict.fromkeys(line for own in shown.values() for line in own))
        for axes, own in zip(grid, shown.values(), strict=True):
            _draw(axes, own, lines)
        add_legend(figure)
        caption = f"Error against {option}: the median over seeds, and a band for their range."
        yield Chart(f"sweep-{slug(option)}", caption, figure)


def save_sweeps(ran: Results, folder: Path) -> list[Path]:
    """If a run swept an option, draw that from all the records in its folder."""
    if not sweeps(ran):
        return []
    paths, source = [], records_digest(folder)
    with styled():
        for chart in charts(read_results(folder, brief=True)):
            chart.save(folder / "figures", source)
            paths.append(folder / "figures" / f"{chart.name}.png")
    return paths


def sweeps(results: Results) -> dict[str, dict[str, Panel]]:
    """By option, and then by the title of a panel."""
    found: dict[str, dict[str, Panel]] = defaultdict(lambda: defaultdict(dict))
    for place, groups in by_setting(gather(results.records)).items():
        split = groups[0].row.split
        title = place if split == "default" else f"{place}, {split}"
        for (option, line), points in _lines(groups).items():
            if len(points) > 1 and any(group.median("rel_error") for group in points.values()):
                found[option][title][line] = points
    return found


def _lines(groups: list[Group]) -> dict[tuple[str, Line], Points]:
    lines: dict[tuple[str, Line], Points] = defaultdict(dict)
    for group in groups:
        name, options = read_label(group.first.label)
        for option, value in options.items():
            others = {key: text for key, text in options.items() if key != option}
            line = Line(group.row.method, make_label(name, others) + group.marks, group.row.preset)
            lines[option, line][value] = group
    return lines


def _draw(axes: "Axes", own: Panel, lines: list[Line]) -> None:
    places = _lay_out(axes, {value for points in own.values() for value in points})
    for line, points in own.items():
        values, style = sorted(points, key=value_order), _style(line, lines, points)
        x, groups = [places[value] for value in values], [points[value] for value in values]
        axes.plot(x, [group.median("rel_error") or np.nan for group in groups], **style)
        seeds = [group.values("rel_error") or [np.nan] for group in groups]
        band(axes, x, [[*map(min, seeds)], [*map(max, seeds)]], style["color"])
        for position, group in zip(x, groups, strict=True):
            if group.status != "ok":
                words = group.failures or group.status
                axes.annotate(words, (position, 1), color=style["color"], **FROM_THE_TOP)


def _lay_out(axes: "Axes", found: set[str]) -> dict[str, float]:
    """Where each value lies: a number at its size; or all in a row, if any is a word."""
    values = sorted(found, key=value_order)
    places = [value_order(value)[0] for value in values]
    if math.inf in places:
        places = list(range(len(values)))
    elif places[0] > 0 and places[-1] >= LOG_FROM * places[0] and np.ptp(np.diff(places)) > 1e-12:
        axes.set_xscale("log")
    step = math.ceil(len(values) / MAX_TICKS)
    axes.set_xticks(places[::step], map(plain, values[::step]))
    axes.set_xticks([], minor=True)
    axes.update_datalim([(places[0], 1), (places[-1], 1)], updatey=False)
    return dict(zip(values, places, strict=True))


def _style(line: Line, lines: list[Line], points: Points) -> dict[str, Any]:
    variants = [each for each in lines if each.method == line.method]
    mixed = len({each.preset for each in lines}) > 1
    label = proper_label(next(iter(points.values())), line.label) + f" ({line.preset})" * mixed
    methods = [each.method for each in lines]
    return look(line.method, variants.index(line), methods) | {"label": plain(label)}
