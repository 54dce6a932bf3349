"""The study's figure: a dot for each measured error, and a cross for each published one."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bench.measuring.records import Results
from bench.presentation.figures.style import (
    DOTS,
    Chart,
    Styles,
    add_legend,
    label_text,
    line_styles,
    new_figure,
)
from bench.studies.literature.benchmarks import Benchmark, benchmarks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUOTED_LOOK = {"color": "black", "marker": "x", "label": "quoted from a paper"}


class _Dot(NamedTuple):
    name: str  # of its row, which a method's measured and published errors share
    error: float
    style: dict[str, Any]


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    scored = [
        Benchmark(benchmark.name, groups)
        for benchmark in benchmarks(results)
        if (groups := [group for group in benchmark.groups if group.values("mse")])
    ]
    if not scored:
        return
    styles = line_styles(group for benchmark in scored for group in benchmark.groups)
    dots = [_dots(benchmark, styles) for benchmark in scored]
    columns, sizes = min(len(scored), 2), [len({dot.name for dot in own}) for own in dots]
    heights = [max(sizes[start : start + columns]) for start in range(0, len(sizes), columns)]
    figure = new_figure(3.9 * columns, 0.135 * sum(heights) + 0.65 * len(heights) + 0.3)
    grid = figure.add_gridspec(math.ceil(len(scored) / columns), columns, height_ratios=heights)
    for index, (benchmark, own) in enumerate(zip(scored, dots, strict=True)):
        panel = figure.add_subplot(grid[index])
        _draw(panel, own)
        panel.set(title=label_text(benchmark.name), xlabel=benchmark.metric_name)
    add_legend(figure)
    yield Chart("literature", "Measured errors in colour, and published ones in black.", figure)


def _dots(benchmark: Benchmark, styles: Styles) -> list[_Dot]:
    dots = []
    for group in benchmark.groups:
        # The axis names it, so the legend does not.
        style = styles[group] | {"label": "_child"}
        dots.append(_Dot(styles[group]["label"], group.median(benchmark.metric), style))
    for quoted in benchmark.quoted:
        if (figure := quoted.rel_error if benchmark.metric == "rel_error" else quoted.mse) != "-":
            dots.append(_Dot(quoted.method, float(figure), QUOTED_LOOK))
    return dots


def _draw(panel: "Axes", dots: list[_Dot]) -> None:
    names = list(dict.fromkeys(dot.name for dot in dots))
    for dot in dots:
        panel.plot(dot.error, names.index(dot.name), **dot.style | DOTS)
    panel.set(xscale="log", ylim=(len(names) - 0.4, -0.6), axisbelow=True)
    panel.set_yticks(range(len(names)), names)
    panel.tick_params("x", which="minor", labelbottom=False)
    panel.grid()
