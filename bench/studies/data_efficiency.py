"""How many training runs does each method need?

Under `quick`, curves; under the other presets, the paper's table.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.cells import error_cell
from bench.presentation.figures.curves import Curve, Points
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.groups import gather
from bench.presentation.notes import study_notes
from bench.studies.curves import (
    ErrorCurves,
    by_preset,
    curve_charts,
    curve_tables,
    error_curves,
    groups_of,
)
from bench.studies.published import DATA_EFFICIENCY, PAPER
from bench.studies.study import Study

NEURAL, VARIANTS = ("colora-d", "colora-eq", "ffno"), ("colora-r", "colora-t")
INTERPOLANTS = ("interp", "interp:order=cubic", "interp-auto")
METHODS = (*NEURAL, *VARIANTS, *INTERPOLANTS)
SPACINGS = {"farthest": "those farthest from the test runs", "even": "evenly spread"}
PAPER_SIZES = ("10", "98")  # its "100" is all that remain of 101


def vary(plan: Plan) -> list[Plan]:
    if plan.preset == "quick":
        return [replace(plan, n_train=count) for count in (4, 10, 30, 100)]
    methods = NEURAL if plan.methods is METHODS else plan.methods
    return [replace(plan, n_train=count, methods=methods) for count in (10, 100)]


def _curves(results: Results, spacing: str) -> ErrorCurves:
    groups = gather(record for record in results.records if record.row.split == spacing)
    groups.sort(key=lambda group: group.row.n_train)
    return error_curves(groups, lambda group: (group.label, group.row.n_train))


def tables(results: Results) -> Iterator[Table]:
    for spacing, words in SPACINGS.items():
        quoted: ErrorCurves = {}
        rest: ErrorCurves = {}
        for key, points in _curves(results, spacing).items():
            comparable = spacing == "farthest" and _is_in_the_paper(*key, points)
            (quoted if comparable else rest)[key] = points
        title = f"Relative error by the number of training runs, which are {words}."
        yield from curve_tables(rest, title)
        for preset, own in by_preset(quoted):
            yield _beside_the_paper(own, preset)


def _is_in_the_paper(problem: str, curve: Curve, points: Points) -> bool:
    return (
        curve.preset != "quick"
        and curve.label in DATA_EFFICIENCY.get(problem, ())
        and not any(group.imported for group in points.values())
        and set(points) <= set(PAPER_SIZES)
    )


def _beside_the_paper(found: ErrorCurves, preset: str) -> Table:
    rows, met = [], []
    for (problem, curve), points in found.items():
        row, figures = [problem, curve.label], DATA_EFFICIENCY[problem][curve.label]
        for size, figure in zip(PAPER_SIZES, figures, strict=True):
            group = points.get(size)
            row += [error_cell(group), figure]
            if group:
                met.append(group.status == "ok" and group.median("rel_error") <= float(figure))
        rows.append(row)
    notes = [
        f"{sum(met)} of {len(met)} measured errors are at or below the quoted ones.",
        f"Quoted from Table 2 of {PAPER}. "
        "Its data is less converged, its training far longer, and its F-FNO larger.",
        *study_notes(groups_of(found)),
    ]
    title = f"Relative error on the paper's splits. Preset {preset}."
    headers = ["problem", "method", "10 runs", "quoted", "98 runs", "quoted (100)"]
    return Table(title, headers, rows, notes=notes)


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    for spacing, words in SPACINGS.items():
        name = f"data-efficiency-{spacing}"
        caption = f"Error against the number of training runs, which are {words}."
        yield from curve_charts(_curves(results, spacing), name, caption, "training runs")


STUDY = Study(
    "error against the number of training runs, on the paper's splits",
    Plan(methods=METHODS, timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
)
