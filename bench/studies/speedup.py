"""How much faster is CoLoRA than a solver? That depends on the solver, and on the query."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.figures.overview import panel_chart, panel_groups
from bench.presentation.figures.style import COLUMNS, DOTS, Chart, Styles
from bench.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = {
    "speedup_paper": "latent state; paper's solver",
    "speedup": "field; default solver",
    "speedup_probes": "probes; equal error",
    "speedup_matched": "field; equal error",
}


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    problems = panel_groups(results, lambda group: group.values("speedup"), apart=True)
    caption = "Four speedups of the same models. Left of the line, the solver is faster."
    if any(group.interval for groups in problems.values() for group in groups):
        caption += " A bar is a 90% interval."
    return panel_chart("speedup", caption, problems, _draw, x="speedup", y="", xscale="log")


def _draw(panel: "Axes", styles: Styles) -> None:
    panel.axvline(1, color="black", linewidth=0.8)
    positions = range(len(KINDS))
    for group, style in styles.items():
        speedups = [group.median(kind) or float("nan") for kind in KINDS]
        panel.plot(speedups, positions, **style | DOTS)
        if interval := group.interval:
            height = list(KINDS).index("speedup_matched")
            panel.plot(interval, [height, height], "|-", color=style["color"], markersize=11)
    leftmost = panel.figure.axes.index(panel) % COLUMNS == 0
    labels = [text.replace("; ", ",\n") if leftmost else "" for text in KINDS.values()]
    panel.set_yticks(positions, labels)
    panel.set_ylim(len(KINDS) - 0.5, -0.5)


STUDY = Study(
    "CoLoRA's speedup as its paper measures it, beside the other three",
    Plan(methods=("colora-d", "colora-eq"), paper_solver=True),
    ("speed", "ladder"),
    charts=charts,
)
