"""The benchmarks of other papers, under CoLoRA's protocol and under that of its rivals."""

from collections.abc import Iterator
from dataclasses import replace

from bench.planning.plan import Plan, listed
from bench.studies.literature.figure import charts
from bench.studies.literature.table import tables
from bench.studies.study import Study

PROBLEMS = ("wave", "shallow-water", "inviscid-burgers", "navier-stokes")
RIVALS = ("dino", "coral", "mp-pde")
METHODS = ("colora-d", *RIVALS, "crom", "pod", "interp", "interp:order=auto", "shifted-pod")

# The windows of the papers that the quoted figures come from, and who forecasts in them.
WINDOWS = {
    "wave": ("windows", (*RIVALS, "persistence")),
    "shallow-water": ("windows:40", (*RIVALS, "persistence")),
    "shallow-water-t42": ("windows:40", (*RIVALS, "persistence")),
    "navier-stokes": ("windows", (*RIVALS, "ffno", "opinf", "persistence")),
}
# Under `standard`, second rows tell whether the budget keeps a method from its published figure.
LONGER = {
    ("wave", "default"): ("colora-d:steps=200000",),
    ("shallow-water", "windows:40"): (
        "dino:steps=14000",
        "coral:learning_rate=4e-4,steps=26500",  # so long at the preset's rate, it collapses
        "mp-pde:steps=15500",
    ),
}


def vary(plan: Plan) -> Iterator[Plan]:
    for problem in listed(plan.problems):
        for own in _protocols(replace(plan, problems=[problem])):
            methods = listed(own.methods)
            longer = LONGER.get((problem, own.split), ()) if plan.preset == "standard" else ()
            methods += [spec for spec in longer if spec.partition(":")[0] in methods]
            if methods:
                yield replace(own, methods=methods)


def _protocols(plan: Plan) -> Iterator[Plan]:
    """Yield one problem's plan for whole runs, and that of its forecasters for windows."""
    (problem,) = plan.problems
    is_own_choice = plan.methods is METHODS
    if problem != "navier-stokes" or not is_own_choice:  # which has no parameter to give
        yield plan
    if problem in WINDOWS and plan.split == "default":
        split, forecasters = WINDOWS[str(problem)]
        named = [
            each for each in listed(plan.methods) if str(each).partition(":")[0] in forecasters
        ]
        yield replace(plan, split=split, methods=forecasters if is_own_choice else named)


STUDY = Study(
    "CoLoRA and its rivals on the rivals' benchmarks, beside published figures",
    Plan(PROBLEMS, METHODS, timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
    pictures=True,
)
