"""A problem's outputs along a test run: the truth, each method's curve, and its error."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.measuring.records import Curves, Results, slug
from bench.presentation.figures.overview import panel_groups
from bench.presentation.figures.style import (
    Chart,
    Styles,
    add_legend,
    band,
    label_text,
    line_styles,
    new_figure,
    seeds_sentence,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_OUTPUTS = 4  # in one figure


def charts(results: Results) -> Iterator[Chart]:
    """Yield a figure for each problem that has outputs, with a column for each of them."""
    problems = panel_groups(results, lambda group: group.typical.details.get("outputs"))
    styles = line_styles(group for groups in problems.values() for group in groups)
    for number, (title, groups) in enumerate(problems.items(), 1):
        every = dict.fromkeys(name for each in groups for name in each.typical.details["outputs"])
        names = list(every)[:MAX_OUTPUTS]
        figure = new_figure(max(2.6 * len(names), 4.6), 4.4)
        columns = figure.subplots(2, len(names), sharex=True, squeeze=False).T
        for name, (values, errors) in zip(names, columns, strict=True):
            _draw(name, values, errors, {group: styles[group] for group in groups})
        for errors in columns[1:, 1]:
            errors.sharey(columns[0, 1])
        columns[0, 1].autoscale(axis="y")
        columns[0, 0].set_ylabel("value")
        columns[0, 1].set_ylabel("error / largest value")
        add_legend(figure)
        caption = f"The outputs of {title} along the first test run, for the median seed."
        caption += seeds_sentence(groups)
        if len(every) > len(names):
            caption += f" These are the first {len(names)} of {len(every)}."
        yield Chart(f"outputs-{number}-{slug(title)}", caption, figure)


def _draw(name: str, values: "Axes", errors: "Axes", styles: Styles) -> None:
    for group, style in styles.items():
        details = group.typical.details
        if curves := details["outputs"].get(name):
            times, truth, predicted = details["times"], curves["truth"], curves["predicted"]
            marked: dict[str, Any] = style | {"markevery": max(len(times) // 5, 1)}
            values.plot(times, predicted, **marked)
            errors.plot(times, _errors(curves), **marked)
            seeds = (record.details.get("outputs", {}).get(name) for record in group.records)
            band(errors, times, map(_errors, filter(None, seeds)), style["color"])
    values.plot(times, truth, "k-", linewidth=0.9, label="truth")
    if margin := 0.15 * np.ptp(truth):  # one wild prediction must not flatten the rest
        values.set_ylim(min(truth) - margin, max(truth) + margin)
    values.set(title=label_text(name), axisbelow=True)
    errors.set(xlabel="time", yscale="log", axisbelow=True)
    if len(times) == 1:  # as for steady data: a curve of one point would not show
        values.axhline(truth[0], color="k", linewidth=0.9)
        errors.set(xlabel="", xticks=[])
    values.grid()
    errors.grid()


def _errors(curves: Curves) -> np.ndarray:
    """Return errors divided by the output's largest value, so that all share one scale."""
    misses = np.abs(np.subtract(curves["predicted"], curves["truth"]))
    return np.where(misses > 0, misses, np.nan) / (np.abs(curves["truth"]).max() or 1)
