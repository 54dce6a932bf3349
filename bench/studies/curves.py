"""Errors against one varied number, as a table and as a figure."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bench.presentation.figures.style import MAX_PANELS, Chart, add_legend, look, panels, plain
from bench.presentation.formats import Table
from bench.presentation.summary import Group
from bench.studies.study import common_notes, error_cell


class Curve(NamedTuple):
    problem: str  # numbered, if it stands for several datasets
    method: str
    name: str
    preset: str


Curves = dict[Curve, dict[int, Group]]


def curves(groups: Iterable[Group], place: Callable[[Group], tuple[str, int]]) -> Curves:
    """`place` gives the name of a group's curve, and its position along it."""
    found: Curves = defaultdict(dict)
    datasets: dict[str, dict[str, int]] = defaultdict(dict)
    for group in groups:
        row, known, (name, position) = group.row, datasets[group.row.problem], place(group)
        number = known.setdefault(group.first.setting.dataset, len(known) + 1)
        found[Curve(row.problem + f" ({number})" * (number > 1), row.method, name, row.preset)][
            position
        ] = group
    return {curve: dict(sorted(points.items())) for curve, points in found.items()}


def tabulate(found: Curves, title: str) -> Iterator[Table]:
    """One table for each preset."""
    for preset in sorted({curve.preset for curve in found}):
        own = {curve: points for curve, points in found.items() if curve.preset == preset}
        positions = sorted({position for points in own.values() for position in points})
        rows = [
            [c.problem, c.name, *(error_cell(points.get(x)) for x in positions)]
            for c, points in own.items()
        ]
        notes = list(common_notes([group for points in own.values() for group in points.values()]))
        yield Table(
            f"{title} Preset {preset}.",
            ["problem", "method", *map(str, positions)],
            rows,
            notes=notes,
        )


def draw(found: Curves, name: str, caption: str, x: str, scale: str) -> Iterator[Chart]:
    if not (problems := list(dict.fromkeys(curve.problem for curve in found))[:MAX_PANELS]):
        return
    figure, axes = panels(problems, x, "relative error", xscale=scale, yscale="log")
    mixed = len({curve.preset for curve in found}) > 1
    for panel, problem in zip(axes, problems, strict=True):
        own = {curve: points for curve, points in found.items() if curve.problem == problem}
        for curve, points in own.items():
            variants = sorted(
                {(each.name, each.preset) for each in found if each.method == curve.method}
            )
            style = look(curve.method, variants.index((curve.name, curve.preset)))
            errors = [group.median("rel_error") or np.nan for group in points.values()]
            panel.plot(
                list(points),
                errors,
                label=plain(curve.name + f" ({curve.preset})" * mixed),
                **style,
            )
        ticks = sorted({position for points in own.values() for position in points})
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_xticks([], minor=True)
    add_legend(figure)
    yield Chart(name, caption, figure)
