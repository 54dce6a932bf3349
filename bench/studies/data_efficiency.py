"""How many training runs does each method need?

Under `quick`, curves; under the other presets, the paper's table.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.cells import error_cell
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.notes import common_notes
from bench.presentation.summary import Group, gather
from bench.studies.curves import Curve, Curves, by_preset, curves, draw, groups_of, tabulate
from bench.studies.published import DATA_EFFICIENCY, PAPER
from bench.studies.study import Study, is_built_in

NEURAL, VARIANTS = ("colora-d", "colora-eq", "ffno"), ("colora-r", "colora-t")
INTERPOLANTS = ("interp", "interp:order=cubic", "interp-auto")
METHODS = (*NEURAL, *VARIANTS, *INTERPOLANTS)
SPACINGS = {"farthest": "those farthest from the test runs", "even": "evenly spread"}
PAPER_SIZES = (10, 98)  # its "100" is all that remain of 101


def vary(plan: Plan) -> list[Plan]:
    if plan.preset == "quick":
        return [replace(plan, n_train=count) for count in (4, 10, 30, 100)]
    methods = NEURAL if plan.methods is METHODS else plan.methods
    return [replace(plan, n_train=count, methods=methods) for count in (10, 100)]


def _curves(results: Results, spacing: str) -> Curves:
    groups = gather(record for record in results.records if record.row.split == spacing)
    groups.sort(key=lambda group: group.row.n_train)
    found = curves(groups, lambda group: (group.label, group.row.n_train))
    problems = list(dict.fromkeys(curve.problem for curve in found))
    return dict(sorted(found.items(), key=lambda item: problems.index(item[0].problem)))


def tables(results: Results) -> Iterator[Table]:
    for spacing, words in SPACINGS.items():
        found = _curves(results, spacing)
        quoted: Curves = {}
        rest: Curves = {}
        for curve, points in found.items():
            comparable = spacing == "farthest" and _is_in_the_paper(curve, points)
            (quoted if comparable else rest)[curve] = points
        title = f"Relative error by the number of training runs, which are {words}."
        yield from tabulate(rest, title)
        for preset, own in by_preset(quoted):
            yield _beside_the_paper(own, preset)


def _is_in_the_paper(curve: Curve, points: dict[int, Group]) -> bool:
    return (
        curve.preset != "quick"
        and curve.name in DATA_EFFICIENCY.get(curve.problem, ())
        and all(map(is_built_in, points.values()))
        and set(points) <= set(PAPER_SIZES)
    )


def _beside_the_paper(found: Curves, preset: str) -> Table:
    rows, met = [], []
    for curve, points in found.items():
        row, figures = [curve.problem, curve.name], DATA_EFFICIENCY[curve.problem][curve.name]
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
        *common_notes(groups_of(found)),
    ]
    title = f"Relative error on the paper's splits. Preset {preset}."
    headers = ["problem", "method", "10 runs", "quoted", "98 runs", "quoted (100)"]
    return Table(title, headers, rows, notes=notes)


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    for spacing, words in SPACINGS.items():
        name = f"data-efficiency-{spacing}"
        caption = f"Error against the number of training runs, which are {words}."
        yield from draw(_curves(results, spacing), name, caption, "training runs", "log")


STUDY = Study(
    "error against the number of training runs, on the paper's splits",
    Plan(methods=METHODS, timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
)
