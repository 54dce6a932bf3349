"""The study's figure: a dot for each error, measured or published."""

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

QUOTED_LOOK = {"color": "black", "marker": "x", "label": "quoted"}


class _Dot(NamedTuple):
    name: str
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
    heights = [len(own) for own in dots]
    figure = new_figure(5.5, 0.17 * sum(heights) + 0.7 * len(heights) + 0.3)
    axes = figure.subplots(len(scored), squeeze=False, height_ratios=heights)[:, 0]
    scales: dict[bool, Axes] = {}  # one for squared errors, and one for relative ones
    for panel, benchmark, own in zip(axes, scored, dots, strict=True):
        if (first := scales.setdefault(benchmark.metric == "rel_error", panel)) is not panel:
            panel.sharex(first)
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
            dots.append(_Dot(f"{quoted.method} (quoted)", float(figure), QUOTED_LOOK))
    return dots


def _draw(panel: "Axes", dots: list[_Dot]) -> None:
    for position, dot in enumerate(dots):
        panel.plot(dot.error, position, **dot.style | DOTS)
    panel.set(xscale="log", ylim=(len(dots) - 0.4, -0.6), axisbelow=True)
    panel.set_yticks(range(len(dots)), [dot.name for dot in dots])
    panel.grid()
