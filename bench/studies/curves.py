"""Errors against one varied number, as a table and as a figure."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.measuring.merging import Data, same_datasets
from bench.presentation.cells import error_cell
from bench.presentation.figures.style import (
    MAX_PANELS,
    Chart,
    add_legend,
    band,
    look,
    panels,
    plain,
    seeds_sentence,
)
from bench.presentation.formats import Table
from bench.presentation.names import proper_label, proper_place
from bench.presentation.notes import common_notes
from bench.presentation.summary import Group

ABOVE: dict[str, Any] = {
    "xytext": (0, 4),
    "textcoords": "offset points",
    "ha": "center",
    "fontsize": 6,
}


class Curve(NamedTuple):
    problem: str  # numbered, if it stands for several datasets
    method: str
    name: str
    preset: str


Curves = dict[Curve, dict[int, Group]]


def curves(groups: Sequence[Group], place: Callable[[Group], tuple[str, int]]) -> Curves:
    """`place` gives the name of a group's curve, and its position along it."""
    found: Curves = defaultdict(dict)
    datasets: dict[str, dict[Data, int]] = defaultdict(dict)
    same = same_datasets([group.first for group in groups])
    for group in groups:
        row, known = group.row, datasets[group.row.problem]
        number = known.setdefault(same[row.problem, group.first.setting.dataset], len(known) + 1)
        problem = row.problem if number == 1 else f"{row.problem} ({number})"
        name, position = place(group)
        found[Curve(problem, row.method, name, row.preset)][position] = group
    return {curve: dict(sorted(points.items())) for curve, points in found.items()}


def by_preset(found: Curves) -> Iterator[tuple[str, Curves]]:
    for preset in sorted({curve.preset for curve in found}):
        yield preset, {curve: points for curve, points in found.items() if curve.preset == preset}


def groups_of(found: Curves) -> list[Group]:
    return [group for points in found.values() for group in points.values()]


def tabulate(found: Curves, title: str) -> Iterator[Table]:
    """One table for each preset."""
    for preset, own in by_preset(found):
        positions = _positions(own)
        rows = [
            [curve.problem, curve.name, *(error_cell(points.get(x)) for x in positions)]
            for curve, points in own.items()
        ]
        headers = ["problem", "method", *map(str, positions)]
        notes = list(common_notes(groups_of(own)))
        yield Table(f"{title} Preset {preset}.", headers, rows, notes=notes)


def draw(found: Curves, name: str, caption: str, x: str, scale: str) -> Iterator[Chart]:
    problems = list(dict.fromkeys(curve.problem for curve in found))[:MAX_PANELS]
    if not problems:
        return
    firsts = {curve.problem: next(iter(points.values())) for curve, points in found.items()}
    titles = [proper_place(problem, firsts[problem]) for problem in problems]
    figure, axes = panels(titles, x, "relative error", xscale=scale, yscale="log")
    for panel, problem in zip(axes, problems, strict=True):
        own = {curve: points for curve, points in found.items() if curve.problem == problem}
        for curve, points in own.items():
            errors = [group.median("rel_error") or np.nan for group in points.values()]
            panel.plot(list(points), errors, **(style := _style(curve, found)))
            seeds = [group.values("rel_error") or [np.nan] for group in points.values()]
            band(panel, list(points), [[*map(min, seeds)], [*map(max, seeds)]], style["color"])
            for (position, group), error in zip(points.items(), errors, strict=True):
                if group.failures:
                    panel.annotate(group.failures, (position, error), **ABOVE)
        ticks = _positions(own)
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_xticks([], minor=True)
    add_legend(figure)
    yield Chart(name, caption + seeds_sentence(groups_of(found)), figure)


def _positions(found: Curves) -> list[int]:
    return sorted({position for points in found.values() for position in points})


def _style(curve: Curve, found: Curves) -> dict[str, Any]:
    variants = sorted({(each.name, each.preset) for each in found if each.method == curve.method})
    mixed = len({each.preset for each in found}) > 1
    label = proper_label(next(iter(found[curve].values())), curve.name)
    label += f" ({curve.preset})" * mixed
    variant, methods = variants.index((curve.name, curve.preset)), [each.method for each in found]
    return look(curve.method, variant, methods) | {"label": plain(label)}
