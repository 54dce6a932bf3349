"""The errors of cross-validation, over the parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.measuring.records import CrossValidation, Record, Results, slug
from bench.presentation.figures.overview import panel_groups
from bench.presentation.figures.style import (
    DOTS,
    MAX_PANELS,
    Chart,
    add_legend,
    band,
    label_text,
    line_styles,
    panels,
    seeds_sentence,
)
from methods.scaling import ParameterScaling


def charts(results: Results) -> Iterator[Chart]:
    """Yield a figure for each cross-validated problem, with a panel for each parameter."""
    problems = panel_groups(results, lambda group: group.validation)
    styles = line_styles(group for groups in problems.values() for group in groups)
    for number, (title, groups) in enumerate(problems.items(), 1):
        found = {group: each for group in groups if (each := group.validation)}
        axes = _axes(found[groups[0]])
        shown = axes[:MAX_PANELS]
        figure, grid = panels([""] * len(shown), x="", y="cross-validated error", yscale="log")
        for panel, (name, values, scale) in zip(grid, shown, strict=True):
            order = np.argsort(values)
            joined: dict[str, Any] = {} if len(axes) == 1 else DOTS | {"markersize": 4}
            panel.set(xlabel=label_text(name), xscale=scale)
            panel.tick_params("x", which="minor", labelbottom=False)
            for group, each in found.items():
                errors = np.array([error or np.nan for error in each["per_run"]])
                panel.plot(values[order], errors[order], **styles[group] | joined)
                if not joined:
                    seeds = (_errors(record, order) for record in group.records)
                    band(panel, values[order], seeds, styles[group]["color"])
        add_legend(figure)
        caption = (
            f"The error of each run of {title} in a model that did not see it, for the median seed."
        )
        if len(axes) == 1:
            caption += seeds_sentence(groups)
        if len(axes) > len(shown):
            caption += f" These are the first {len(shown)} of {len(axes)} parameters."
        yield Chart(f"cross-validation-{number}-{slug(title)}", caption, figure)


def _errors(record: Record, order: np.ndarray) -> np.ndarray:
    found = record.details.get("cross_validation")
    return np.array(found["per_run"], float)[order] if found else np.empty(0)


def _axes(found: CrossValidation) -> list[tuple[str, np.ndarray, str]]:
    """Return the name, the runs' values and the scale of each parameter that varies."""
    runs, names = np.array(found["parameters"], float), found["parameter_names"]
    scaling = ParameterScaling(runs, np.zeros(len(names))).with_logarithms()
    scales = np.where(scaling.logarithmic, "log", "linear").tolist()
    axes = [(names[index], runs[:, index], scales[index]) for index in scaling.varying]
    return axes or [("run", np.arange(1, len(runs) + 1), "linear")]
