"""The benchmarks of other papers, beside the figures that were published for them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import Plan, listed
from bench.presentation.figures.style import DOTS, Chart, add_legend, looks, new_figure, plain
from bench.presentation.formats import Table
from bench.presentation.summary import Group, by_setting, count, duration, gather, scientific
from bench.studies.published import BENCHMARKS, CREDITS, PROTOCOLS, SOURCES, Quoted
from bench.studies.study import Study, common_notes, error_cell, is_built_in

LONG_RUN = "colora-d:steps=400000"  # on wave, where the paper trains far longer than `standard`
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


def vary(plan: Plan) -> list[Plan]:
    longer = plan.preset == "standard" and "wave" in listed(plan.problems)
    return [plan, *[replace(plan, problems=["wave"], methods=[LONG_RUN])] * longer]


def _places(results: Results) -> dict[str, list[Group]]:
    return by_setting(gather(record for record in results.records if record.row.split == "default"))


def _quoted(group: Group) -> list[Quoted]:
    return BENCHMARKS.get(group.row.problem, []) if is_built_in(group) else []


def tables(results: Results) -> Iterator[Table]:
    for place, groups in _places(results).items():
        problem = groups[0].row.problem
        quoted = _quoted(groups[0])
        rows = [
            [
                *(
                    group.label,
                    f"measured, {group.row.preset}",
                    scientific(group.median("mse")),
                    error_cell(group),
                ),
                *("-", "-", count(group.median("parameters")), duration(group.median("fit_s"))),
            ]
            for group in groups
        ]
        rows += [
            [
                q.method,
                f"quoted, {q.source}",
                "-",
                "-",
                q.mse,
                q.rel_error,
                count(q.parameters),
                "-",
            ]
            for q in quoted
        ]
        notes = [*common_notes(groups), "No published figure applies to this data."]
        if quoted:
            sources = "; ".join(
                f"{name} is {SOURCES[name]}" for name in dict.fromkeys(q.source for q in quoted)
            )
            credits = "; ".join(
                f"{name}: {text}"
                for name, text in CREDITS.items()
                if name in (q.method for q in quoted)
            )
            notes[-1:] = [f"Of the sources, {sources}. {credits}.", PROTOCOLS[problem]]
        yield Table(f"{place}: {groups[0].first.setting.held_out}.", HEADERS, rows, notes=notes)


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    places = {
        place: own
        for place, groups in _places(results).items()
        if (own := [g for g in groups if g.values("mse")])
    }
    if not places:
        return
    styles, entries = looks(group for groups in places.values() for group in groups), {}
    for place, groups in places.items():
        quoted = _quoted(groups[0])
        metric = "rel_error" if quoted and quoted[0].mse == "-" else "mse"
        points = [
            (styles[g]["label"], g.median(metric), styles[g] | {"label": "_child"}) for g in groups
        ]
        cross = {"color": "black", "marker": "x", "label": "quoted, under another protocol"}
        points += [
            (f"{q.method} (quoted)", float(getattr(q, metric)), cross)
            for q in quoted
            if getattr(q, metric) != "-"
        ]
        entries[place] = ("MSE" if metric == "mse" else "relative error"), points
    heights = [len(points) for _, points in entries.values()]
    figure = new_figure(5.5, 0.17 * sum(heights) + 0.7 * len(heights) + 0.3)
    axes = figure.subplots(len(entries), squeeze=False, height_ratios=heights)[:, 0]
    for panel, (place, (metric, points)) in zip(axes, entries.items(), strict=True):
        for position, (_, value, style) in enumerate(points):
            panel.plot(value, position, **style | DOTS)
        panel.set(
            title=plain(place),
            xscale="log",
            xlabel=metric,
            ylim=(len(points) - 0.4, -0.6),
            axisbelow=True,
        )
        panel.set_yticks(range(len(points)), [label for label, _, _ in points])
        panel.grid()
    add_legend(figure)
    yield Chart("literature", "Measured errors in colour, and published ones in black.", figure)


STUDY = Study(
    "wave, shallow-water and inviscid-burgers, beside published figures",
    Plan(tuple(BENCHMARKS), ("colora-d", "pod", "interp", "interp:order=auto"), timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
    pictures=True,
)
