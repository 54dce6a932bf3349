"""How much faster is CoLoRA than a solver? It depends on which solver, and on what is asked for."""

from collections.abc import Iterator
from pathlib import Path

from bench.figures.comparison import chosen
from bench.figures.style import DOTS, Chart, add_legend, looks, panels
from bench.plan import Plan
from bench.records import Results
from bench.studies.study import Study

KINDS = {
    "speedup_paper": "latent state; paper's solver",
    "speedup": "field; default solver",
    "speedup_probes": "probes; equal error",
    "speedup_matched": "field; equal error",
}


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    if not (places := chosen(results, lambda group: group.values("speedup"))):
        return
    figure, axes = panels(list(places), "speedup", "", xscale="log")
    styles = looks(group for groups in places.values() for group in groups)
    for index, (panel, groups) in enumerate(zip(axes, places.values(), strict=True)):
        panel.axvline(1, color="black", linewidth=0.8)
        for group in groups:
            values = [group.median(kind) or float("nan") for kind in KINDS]
            panel.plot(values, range(len(KINDS)), **styles[group] | DOTS)
        panel.set_yticks(range(len(KINDS)), [text.replace("; ", ",\n") * (index % 3 == 0) for text in KINDS.values()])
        panel.set_ylim(len(KINDS) - 0.5, -0.5)
    add_legend(figure)
    yield Chart("speedup", "Four speedups of the same models. Left of the line, the solver is faster.", figure)


STUDY = Study(
    "CoLoRA's speedup as its paper measures it, beside the other three",
    Plan(methods=("colora-d", "colora-eq"), paper_solver=True),
    ("speed", "ladder"),
    charts=charts,
)
