"""A solver's ladders in a panel of error against time, each family under its own name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from bench.measuring.ladder import Ladder, Rung
from bench.presentation.figures.style import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESOLUTION = re.compile(r"(?:^| )\d\S*(?: x \d\S*)*")  # such as 64^2, or 8 x 8 x 2
MARKERS, DASHES = "osv^D<>", ("-", "--", ":", "-.")  # hollow and black, unlike any method's
LINE: dict[str, Any] = {"color": "black", "linewidth": 0.7, "markeredgewidth": 0.7, "zorder": 1}
HOLLOW: dict[str, Any] = {"markersize": 3, "markerfacecolor": "white"}
SHADE: dict[str, Any] = {"color": "0.94", "linewidth": 0, "zorder": 0}  # where the solver wins


def families(ladder: Ladder) -> dict[str, list[Rung]]:
    """Return the rungs that can be drawn, by the name of their family."""
    found, uses = {}, Counter[str]()
    in_families = (rung for rung in ladder.rungs if rung.family is not None)
    for _, members in groupby(in_families, lambda rung: rung.family):
        rungs = list(members)
        name = family_name([rung.setting for rung in rungs])
        uses[name] += 1
        if drawn := [rung for rung in rungs if rung.rel_error and rung.field_s]:
            found[name + f" ({uses[name]})" * (uses[name] > 1)] = drawn
    return found


def family_name(settings: Sequence[str]) -> str:
    """Return what settings share, less the resolution: `rk4 order 8` of `rk4 64^2 order 8`."""
    first, *others = map(_clauses, settings)
    shared = [clause for clause in first if all(clause in other for other in others)]
    return ", ".join(shared) or "its ladder"


def _clauses(setting: str) -> list[str]:
    """Split a setting at commas, less its first number, and that clause unless it is first."""
    clauses = setting.split(", ")
    for index, clause in enumerate(clauses):
        if RESOLUTION.search(clause):
            clauses[index] = "" if index else RESOLUTION.sub("", clause, count=1).strip()
            break
    return list(filter(None, clauses))


def family_names(ladders: Iterable[Ladder]) -> list[str]:
    return list(dict.fromkeys(name for ladder in ladders for name in families(ladder)))


def draw_ladder(panel: "Axes", ladder: Ladder, names: Sequence[str]) -> None:
    """Draw a line for each family. `names` lists the whole figure's, so that panels agree."""
    for name, rungs in families(ladder).items():
        index = names.index(name)
        style = {"marker": MARKERS[index % len(MARKERS)], "linestyle": DASHES[index % len(DASHES)]}
        times, errors = [rung.field_s for rung in rungs], [rung.rel_error for rung in rungs]
        panel.plot(times, errors, label=f"solver: {label_text(name)}", **LINE | HOLLOW | style)  # type: ignore[arg-type]
    default = ladder.default
    if default.rel_error and default.field_s:
        panel.plot(default.field_s, default.rel_error, "k+", markersize=8, label="solver: default")


def shade_beaten(panel: "Axes", ladder: Ladder) -> None:
    """Shade where some family is both faster and more accurate. This fixes the limits."""
    right, top = panel.get_xlim()[1], panel.set_ylim(panel.get_ylim())[1]
    for rungs in families(ladder).values():
        front: list[tuple[float, float]] = []
        for seconds, error in sorted((rung.field_s or 0, rung.rel_error or 0) for rung in rungs):
            if not front or error < front[-1][1]:
                front.append((seconds, error))
        corners = [(front[0][0], top), *front, (right, front[-1][1]), (right, top)]
        panel.fill(*zip(*corners, strict=True), **SHADE)
