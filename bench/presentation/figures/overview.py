"""The figures of a comparison, with a panel for each problem."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from bench.measuring.records import Results
from bench.presentation.figures.solvers import draw_ladder, family_names, shade_beaten
from bench.presentation.figures.style import (
    DOTS,
    MAX_PANELS,
    Chart,
    Styles,
    add_legend,
    band,
    line_styles,
    panels,
    seeds_sentence,
)
from bench.presentation.groups import Group, by_setting, gather
from bench.presentation.names import proper_heading
from bench.presentation.unpaired import quotable_ladders

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_LOG = {"xscale": "log", "yscale": "log"}
WORST_SHOWN = 10  # the panels share their scale, which one model that blew up must not flatten


def charts(results: Results) -> Iterator[Chart]:
    """Yield the figures that the records have data for."""
    for draw in (error_against_time, error_over_time, training_curves):
        yield from draw(results)


def error_against_time(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        for group, style in styles.items():
            times, errors = group.values("field_s"), group.values("rel_error")
            seconds, error = group.median("field_s"), group.median("rel_error")
            if len(errors) > 1:
                panel.vlines(seconds, min(errors), max(errors), style["color"], linewidth=0.8)
                panel.hlines(error, min(times), max(times), style["color"], linewidth=0.8)
            panel.plot(seconds, error, **style | DOTS)
        if ladder := ladders.get(next(iter(styles)).first.setting.key):
            draw_ladder(panel, ladder, names)
        _whole_decades(panel)

    problems = panel_groups(
        results, lambda group: group.values("field_s") and group.values("rel_error"), apart=True
    )
    shown = {groups[0].first.setting.key for groups in problems.values()}
    ladders = quotable_ladders(results.ladders)
    names = family_names(ladder for key, ladder in ladders.items() if key in shown)
    caption = "Error against query time."
    caption += " In the grey area a solver is both faster and more accurate." * bool(names)
    caption += seeds_sentence(chain(*problems.values()), "bar")
    labels = {"x": "time of a full-field query (s)", "y": "relative error"}
    for chart in panel_chart("error-against-time", caption, problems, draw, **labels, **LOG_LOG):
        for panel, groups in zip(chart.figure.axes, problems.values(), strict=True):
            if ladder := ladders.get(groups[0].first.setting.key):
                shade_beaten(panel, ladder)
        yield chart


def error_over_time(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        for group, style in styles.items():
            details = group.typical.details
            errors = np.array([error or np.nan for error in details["per_time"]])
            panel.plot(details["times"], errors, markevery=max(len(errors) // 5, 1), **style)
            seeds = (record.details.get("per_time", ()) for record in group.records)
            band(panel, details["times"], seeds, style["color"])
        if panel is panel.figure.axes[-1]:
            _leave_out_blow_ups(panel)

    problems = panel_groups(
        results, lambda group: len(group.typical.details.get("per_time", ())) > 1
    )
    caption = "Error at each time: the mean over the test runs, for the median seed."
    caption += seeds_sentence(chain(*problems.values()))
    labels = {"x": "time", "y": "relative error"}
    return panel_chart("error-over-time", caption, problems, draw, **labels, yscale="log")


def training_curves(results: Results) -> Iterator[Chart]:
    def draw(panel: "Axes", styles: Styles) -> None:
        drawn = []
        for group, style in styles.items():
            seeds = [record.details.get("losses", []) for record in group.records]
            if (losses := group.typical.details["losses"]) not in drawn:
                drawn += seeds
                steps, values = np.transpose(losses)
                panel.plot(steps, values, markevery=0.25, **style)
                band(panel, steps, ([loss for _, loss in each] for each in seeds), style["color"])

    problems = panel_groups(results, lambda group: group.typical.details.get("losses"))
    caption = (
        "Training curves. "
        "Each method has its own loss, and a training that two methods share is drawn once."
    ) + seeds_sentence(chain(*problems.values()))
    return panel_chart("training", caption, problems, draw, x="step", y="training loss", **LOG_LOG)


def panel_groups(
    results: Results, wanted: Callable[[Group], object], apart: bool = False
) -> dict[str, list[Group]]:
    """Return each panel's wanted groups, by its heading. For times, machines stay `apart`."""
    problems: dict[str, list[Group]] = {}
    # A machine that only adds errors to another's table gives no reason to number that panel.
    homes = {group.first.setting.key for group in gather(results.records)}
    every = gather(results.records, apart)
    counted = [group for group in every if wanted(group) or group.first.setting.key in homes]
    for heading, groups in by_setting(counted).items():
        if len(problems) < MAX_PANELS and (own := list(filter(wanted, groups))):
            problems[heading] = own
    return problems


def panel_chart(
    name: str,
    caption: str,
    problems: dict[str, list[Group]],
    draw: Callable[["Axes", Styles], None],
    **axes: str,
) -> Iterator[Chart]:
    """Yield a figure with a panel for each problem and one legend, if there are any problems."""
    if not problems:
        return
    figure, grid = panels([proper_heading(name, own[0]) for name, own in problems.items()], **axes)
    styles = line_styles(group for groups in problems.values() for group in groups)
    for panel, (heading, groups) in zip(grid, problems.items(), strict=True):
        draw(panel, {group: styles[group] for group in groups})
        setting = groups[0].first.setting
        if heading != setting.problem:  # it is numbered, so tell it from its namesakes
            full_name = proper_heading(heading, groups[0])
            caption += f" {full_name}: {setting.held_out}; {setting.machine}."
    add_legend(figure)
    yield Chart(name, caption, figure)


def _whole_decades(panel: "Axes") -> None:
    """Extend the x axis to whole decades, and hide the minor labels, which would collide."""
    low, high = np.log10(panel.get_xlim())
    panel.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    panel.tick_params("x", which="minor", labelbottom=False)


def _leave_out_blow_ups(panel: "Axes") -> None:
    least = min(each.dataLim.minposy for each in panel.figure.axes)
    if least < WORST_SHOWN < panel.get_ylim()[1]:
        panel.set_ylim(least / 2, WORST_SHOWN)
