"""Which models keep what the equation conserves?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.figures.overview import panel_groups
from bench.presentation.figures.style import (
    MAX_PANELS,
    Chart,
    add_legend,
    band,
    line_styles,
    panels,
)
from bench.presentation.names import proper_heading
from bench.studies.study import Study

ROUNDING = np.finfo(float).eps / 2


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    problems = panel_groups(results, lambda group: group.typical.details.get("invariants"))
    shown = [
        (heading, name)
        for heading, groups in problems.items()
        for name in groups[0].typical.details["invariants"]
    ][:MAX_PANELS]
    if not shown:
        return
    titles = [f"{proper_heading(heading, problems[heading][0])}: {name}" for heading, name in shown]
    figure, axes = panels(titles, "time", "relative change", yscale="log")
    styles = line_styles(group for groups in problems.values() for group in groups)
    for panel, (heading, name) in zip(axes, shown, strict=True):
        for group in problems[heading]:
            details = group.typical.details
            if change := details["invariants"].get(name):
                panel.plot(details["times"], _sizes(change), markevery=0.2, **styles[group])
                seeds = (each.details.get("invariants", {}).get(name, []) for each in group.records)
                band(panel, details["times"], map(_sizes, seeds), styles[group]["color"])
    add_legend(figure)
    caption = (
        "The size of each conserved quantity's change along the first test run; "
        "at least float64's rounding."
    )
    yield Chart("conservation", caption, figure)


def _sizes(changes: list[float]) -> np.ndarray:
    return np.maximum(np.abs(changes), ROUNDING)


STUDY = Study(
    "conserved quantities over time, with and without CoLoRA-EQ's constraint",
    Plan(["vlasov"], ("colora-d", "colora-eq", "colora-eq:conserve=true", "ffno"), timed=False),
    ("errors",),
    charts=charts,
)
