"""Would the time of a fit be better spent on more solver runs, and interpolation?"""

from collections.abc import Iterator
from dataclasses import replace

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.cells import error_cell
from bench.presentation.formats import Table
from bench.presentation.groups import Group, gather
from bench.presentation.notes import study_notes
from bench.presentation.numbers import count, duration
from bench.studies.study import Study

METHODS, RIVAL = ("colora-t", "tabulated:of=pod-galerkin"), "interp-auto"
SIZES = (10, 14, 20, 28, 40, 56, 80, 100)  # training runs; the methods get the first


def vary(plan: Plan) -> list[Plan]:
    plan = replace(plan, spacing="even", n_train=SIZES[0])
    return [plan, *(replace(plan, methods=[RIVAL], seeds=1, n_train=size) for size in SIZES)]


def tables(results: Results) -> Iterator[Table]:
    groups = gather(record for record in results.records if record.row.split == "even")
    rivals = [group for group in groups if group.label == RIVAL and group.status == "ok"]
    if not (rows := [_row(group, rivals) for group in groups if group.label != RIVAL]):
        return
    headers = ["problem", "method", "runs", "fit", "error", "runs in that time"]
    notes = [
        "runs in that time: the method's own, and as many more as the dataset's solver makes "
        f"during its fit. {RIVAL} has the most runs that were tried, up to that number.",
        *study_notes(groups),
    ]
    title = "Relative error of a fit, and of interpolation with its time spent on solver runs."
    yield Table(title, [*headers, f"{RIVAL} runs", f"{RIVAL} error"], rows, notes=notes)


def _row(group: Group, rivals: list[Group]) -> list[str]:
    runs, fit_s, run_s = group.row.n_train, group.median("fit_s"), group.first.details.get("run_s")
    bought = runs + int(fit_s / run_s) if fit_s and run_s else None
    alike = (each for each in rivals if each.first.setting.dataset == group.first.setting.dataset)
    within = (each for each in alike if each.row.n_train <= (bought or 0))
    rival = max(within, key=lambda each: each.row.n_train, default=None)
    own = [group.row.problem, group.label, count(runs), duration(fit_s), error_cell(group)]
    return [*own, count(bought), count(rival and rival.row.n_train), error_cell(rival)]


STUDY = Study(
    "a fit, against as many more solver runs as take its time, with interp-auto",
    Plan(methods=METHODS, timed=False),
    vary=vary,
    tables=tables,
)
