"""The benchmarks of other papers, beside the figures that were published for them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bench.measuring.records import Results
from bench.planning.plan import Plan, listed
from bench.presentation.cells import error_cell
from bench.presentation.figures.style import (
    DOTS,
    Chart,
    Styles,
    add_legend,
    looks,
    new_figure,
    plain,
)
from bench.presentation.formats import Table
from bench.presentation.notes import common_notes
from bench.presentation.quantities import count, duration, scientific
from bench.presentation.summary import Group, by_setting, gather
from bench.studies.published import BENCHMARKS, CREDITS, PROTOCOLS, SOURCES, Quoted
from bench.studies.study import Study, is_built_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LONG_RUN = "colora-d:steps=200000"  # on wave, where the paper trains far longer than `standard`
HEADERS = [
    "method",
    "source",
    "MSE",
    "rel. error",
    "quoted MSE",
    "quoted rel. error",
    "parameters",
    "fit",
]
QUOTED_LOOK = {"color": "black", "marker": "x", "label": "quoted, under another protocol"}


class _Dot(NamedTuple):
    name: str
    error: float
    style: dict[str, Any]


def vary(plan: Plan) -> list[Plan]:
    if plan.preset == "standard" and "wave" in listed(plan.problems):
        return [plan, replace(plan, problems=["wave"], methods=[LONG_RUN])]
    return [plan]


def _places(results: Results) -> dict[str, list[Group]]:
    return by_setting(gather(record for record in results.records if record.row.split == "default"))


def _quoted(group: Group) -> list[Quoted]:
    return BENCHMARKS.get(group.row.problem, []) if is_built_in(group) else []


def tables(results: Results) -> Iterator[Table]:
    for place, groups in _places(results).items():
        quoted = _quoted(groups[0])
        rows = [*map(_measured_row, groups), *map(_quoted_row, quoted)]
        notes = list(common_notes(groups))
        if quoted:
            notes += [_credits(quoted), PROTOCOLS[groups[0].row.problem]]
        else:
            notes.append("No published figure applies to this data.")
        yield Table(f"{place}: {groups[0].first.setting.held_out}.", HEADERS, rows, notes=notes)


def _measured_row(group: Group) -> list[str]:
    errors = [scientific(group.median("mse")), error_cell(group), "-", "-"]
    costs = [count(group.median("parameters")), duration(group.median("fit_s"))]
    return [group.label, f"measured, {group.row.preset}", *errors, *costs]


def _quoted_row(quoted: Quoted) -> list[str]:
    errors = ["-", "-", quoted.mse, quoted.rel_error]
    return [quoted.method, f"quoted, {quoted.source}", *errors, count(quoted.parameters), "-"]


def _credits(quoted: list[Quoted]) -> str:
    cited = dict.fromkeys(each.source for each in quoted)
    methods = {each.method for each in quoted}
    sources = "; ".join(f"{name} is {SOURCES[name]}" for name in cited)
    authors = "; ".join(f"{name}: {text}" for name, text in CREDITS.items() if name in methods)
    return f"Of the sources, {sources}. {authors}."


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    places = {}
    for place, groups in _places(results).items():
        if scored := [group for group in groups if group.values("mse")]:
            places[place] = scored
    if not places:
        return
    styles = looks(group for groups in places.values() for group in groups)
    dots = {place: _dots(groups, styles) for place, groups in places.items()}
    heights = [len(own) for own in dots.values()]
    figure = new_figure(5.5, 0.17 * sum(heights) + 0.7 * len(heights) + 0.3)
    axes = figure.subplots(len(places), squeeze=False, height_ratios=heights)[:, 0]
    for panel, (place, groups) in zip(axes, places.items(), strict=True):
        _draw(panel, dots[place])
        metric = "MSE" if _metric(groups) == "mse" else "relative error"
        panel.set(title=plain(place), xlabel=metric)
    add_legend(figure)
    yield Chart("literature", "Measured errors in colour, and published ones in black.", figure)


def _metric(groups: list[Group]) -> str:
    """The one that the first published figure is in."""
    quoted = _quoted(groups[0])
    return "rel_error" if quoted and quoted[0].mse == "-" else "mse"


def _dots(groups: list[Group], styles: Styles) -> list[_Dot]:
    metric, dots = _metric(groups), []
    for group in groups:
        # The axis names it, so the legend does not.
        style = styles[group] | {"label": "_child"}
        dots.append(_Dot(styles[group]["label"], group.median(metric), style))
    for quoted in _quoted(groups[0]):
        if (figure := getattr(quoted, metric)) != "-":
            dots.append(_Dot(f"{quoted.method} (quoted)", float(figure), QUOTED_LOOK))
    return dots


def _draw(panel: "Axes", dots: list[_Dot]) -> None:
    for position, dot in enumerate(dots):
        panel.plot(dot.error, position, **dot.style | DOTS)
    panel.set(xscale="log", ylim=(len(dots) - 0.4, -0.6), axisbelow=True)
    panel.set_yticks(range(len(dots)), [dot.name for dot in dots])
    panel.grid()


STUDY = Study(
    "wave, shallow-water and inviscid-burgers, beside published figures",
    Plan(tuple(BENCHMARKS), ("colora-d", "pod", "interp", "interp:order=auto"), timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
    pictures=True,
)
