"""The figures of a comparison, with a panel for each problem."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.measuring.ladder import Ladder
from bench.measuring.records import Results
from bench.presentation.figures.style import (
    DOTS,
    MAX_PANELS,
    Chart,
    Styles,
    add_legend,
    looks,
    panels,
    plain,
)
from bench.presentation.summary import Group, by_setting, gather

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_LOG = {"xscale": "log", "yscale": "log"}
TO_THE_LEFT: dict[str, Any] = {
    "xytext": (-4, 0),
    "textcoords": "offset points",
    "ha": "right",
    "va": "center",
    "fontsize": 7,
}


def charts(results: Results) -> Iterator[Chart]:
    """Those that the records have data for."""
    for draw in (error_against_time, error_over_time, training_curves):
        yield from draw(results)


def error_against_time(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        for group, style in styles.items():
            seconds, errors = group.median("field_s"), group.values("rel_error")
            if min(errors) < max(errors):
                panel.vlines(seconds, min(errors), max(errors), style["color"], linewidth=0.8)
            panel.plot(seconds, group.median("rel_error"), **style | DOTS)
        for each in results.ladders:
            if each.setting.key == next(iter(styles)).first.setting.key:
                _draw_ladder(panel, each.ladder)
        _whole_decades(panel)

    places = chosen(
        results, lambda group: group.values("field_s") and group.values("rel_error"), apart=True
    )
    caption = (
        "Error against query time. "
        "A method wins where no solver lies both below it and to its left."
    )
    labels = {"x": "time of a full-field query (s)", "y": "relative error"}
    return panel_chart("error-against-time", caption, places, draw, **labels, **LOG_LOG)


def error_over_time(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        for group, style in styles.items():
            details = group.typical.details
            errors = np.array([error or np.nan for error in details["per_time"]])
            panel.plot(details["times"], errors, markevery=max(len(errors) // 5, 1), **style)

    places = chosen(results, lambda group: len(group.typical.details.get("per_time", ())) > 1)
    caption = "Error at each time: the mean over the test runs, for the median seed."
    labels = {"x": "time", "y": "relative error"}
    return panel_chart("error-over-time", caption, places, draw, **labels, yscale="log")


def training_curves(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        drawn = []
        for group, style in styles.items():
            if (losses := group.typical.details["losses"]) not in drawn:
                drawn.append(losses)
                panel.plot(*np.transpose(losses), markevery=0.25, **style)

    places = chosen(results, lambda group: group.typical.details.get("losses"))
    caption = (
        "Training curves. "
        "Each method has its own loss, and a training that two methods share is drawn once."
    )
    return panel_chart("training", caption, places, draw, x="step", y="training loss", **LOG_LOG)


def chosen(
    results: Results, wanted: Callable[[Group], object], apart: bool = False
) -> dict[str, list[Group]]:
    """The wanted groups of each panel, by its title. For times, machines stay `apart`."""
    places: dict[str, list[Group]] = {}
    for title, groups in by_setting(gather(results.records, apart)).items():
        if len(places) < MAX_PANELS and (own := list(filter(wanted, groups))):
            places[title] = own
    return places


def panel_chart(
    name: str,
    caption: str,
    places: dict[str, list[Group]],
    draw: Callable[["Axes", Styles], None],
    **axes: str,
) -> Iterator[Chart]:
    """A panel for each place and one legend, if there are any places."""
    if not places:
        return
    figure, grid = panels(list(places), **axes)
    styles = looks(group for groups in places.values() for group in groups)
    for panel, (title, groups) in zip(grid, places.items(), strict=True):
        draw(panel, {group: styles[group] for group in groups})
        setting = groups[0].first.setting
        if title != setting.problem:  # it is numbered, and the caption tells it from its namesakes
            caption += f" {title}: {setting.held_out}; {setting.machine}."
    add_legend(figure)
    yield Chart(name, caption, figure)


def _whole_decades(panel: "Axes") -> None:
    """Along the x axis, where the labels of minor ticks would run into each other."""
    low, high = np.log10(panel.get_xlim())
    panel.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    panel.tick_params("x", which="minor", labelbottom=False)


def _draw_ladder(panel: "Axes", ladder: Ladder) -> None:
    scored = [rung for rung in ladder.rungs if rung.rel_error]
    for _, members in groupby(scored, lambda rung: rung.family):
        family = list(members)
        points = np.array([(rung.field_s, rung.rel_error) for rung in family])
        panel.plot(*points.T, "k.-", linewidth=0.7, label="solver: its ladders", zorder=1)
        if len(family) == 1:  # a lone point is a solver of another kind
            name = plain(family[0].setting.partition(",")[0])
            panel.annotate(name, points[0], **TO_THE_LEFT)
    default = ladder.default
    if default.rel_error and default.field_s:
        panel.plot(default.field_s, default.rel_error, "k+", markersize=8, label="solver: default")
