"""The figures of a comparison, with a panel for each problem."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from bench.figures.style import DOTS, MAX_PANELS, Chart, add_legend, looks, panels, plain
from bench.ladder import Ladder
from bench.records import Results
from bench.summary import Group, by_setting, gather

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def charts(results: Results) -> Iterator[Chart]:
    """Those that the records have data for."""
    for draw in (error_against_time, error_over_time, training_curves):
        yield from draw(results)


def error_against_time(results: Results) -> Iterator[Chart]:
    if not (places := chosen(results, lambda group: group.values("field_s") and group.values("rel_error"))):
        return
    figure, axes = panels(list(places), "time of a full-field query (s)", "relative error", xscale="log", yscale="log")
    styles = looks(group for groups in places.values() for group in groups)
    for panel, groups in zip(axes, places.values(), strict=True):
        for group in groups:
            seconds, errors = group.median("field_s"), group.values("rel_error")
            panel.vlines(seconds, min(errors), max(errors), styles[group]["color"], linewidth=0.8)
            panel.plot(seconds, group.median("rel_error"), **styles[group] | DOTS)
        for each in results.ladders:
            if each.setting.key == groups[0].first.setting.key:
                _draw_ladder(panel, each.ladder)
    add_legend(figure)
    caption = "Error against query time. A method wins where no solver lies both below it and to its left."
    yield Chart("error-against-time", explained(caption, places), figure)


def error_over_time(results: Results) -> Iterator[Chart]:
    if not (places := chosen(results, lambda group: group.typical.details.get("per_time"))):
        return
    figure, axes = panels(list(places), "time", "relative error", yscale="log")
    styles = looks(group for groups in places.values() for group in groups)
    for panel, groups in zip(axes, places.values(), strict=True):
        for group in groups:
            details = group.typical.details
            errors = np.array([error or np.nan for error in details["per_time"]])
            panel.plot(details["times"], errors, markevery=max(len(errors) // 5, 1), **styles[group])
    add_legend(figure)
    caption = "Error at each time: the mean over the test runs, for the median seed."
    yield Chart("error-over-time", explained(caption, places), figure)


def training_curves(results: Results) -> Iterator[Chart]:
    if not (places := chosen(results, lambda group: group.typical.details.get("losses"))):
        return
    figure, axes = panels(list(places), "step", "training loss", xscale="log", yscale="log")
    styles = looks(group for groups in places.values() for group in groups)
    for panel, groups in zip(axes, places.values(), strict=True):
        drawn = []
        for group in groups:
            if (losses := group.typical.details["losses"]) not in drawn:
                drawn.append(losses)
                panel.plot(*np.transpose(losses), markevery=0.25, **styles[group])
    add_legend(figure)
    caption = "Training curves. Each method has its own loss, and a training that two methods share is drawn once."
    yield Chart("training", explained(caption, places), figure)


def chosen(results: Results, wanted: Callable[[Group], object]) -> dict[str, list[Group]]:
    """The wanted groups of each panel, by its title."""
    places = [(title, [*filter(wanted, groups)]) for title, groups in by_setting(gather(results.records)).items()]
    return dict([(title, groups) for title, groups in places if groups][:MAX_PANELS])


def explained(caption: str, places: dict[str, list[Group]]) -> str:
    """With what tells numbered panels apart."""
    firsts = {title: groups[0].first for title, groups in places.items() if title != groups[0].row.problem}
    return caption + "".join(f" {title}: {f.setting.held_out}; {f.setting.machine}." for title, f in firsts.items())


def _draw_ladder(panel: "Axes", ladder: Ladder) -> None:
    for _, members in groupby((rung for rung in ladder.rungs if rung.rel_error), lambda rung: rung.family):
        family = list(members)
        points = np.array([(rung.field_s, rung.rel_error) for rung in family])
        panel.plot(*points.T, "k.-", linewidth=0.7, label="solver: its ladders", zorder=1)
        if len(family) == 1:  # a lone point is a solver of another kind
            name = plain(family[0].setting.partition(",")[0])
            panel.annotate(name, points[0], (-4, 0), textcoords="offset points", ha="right", va="center", fontsize=7)
    if ladder.default.rel_error and ladder.default.field_s:
        panel.plot(ladder.default.field_s, ladder.default.rel_error, "k+", markersize=8, label="solver: default")
