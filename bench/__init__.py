"""How it is judged: the runner, metrics, timing, records, tables and the command line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.delivery.exporting import export
from bench.delivery.onnx_export import Export
from bench.delivery.predicting import predict
from bench.delivery.twin.checking import TwinExport
from bench.measuring.baselines import read_folders
from bench.measuring.record_files import read_results
from bench.planning.plan import Plan, listed
from bench.planning.specs import make_method
from bench.presentation.figures.sweeps import save_sweeps
from bench.presentation.tables import render, to_frame
from bench.running.race import best_model
from bench.running.runner import execute
from bench.running.simulating import Simulation, simulate
from bench.studies import run_study, write_up
from bench.studies.report import write_report
from methods.contract import Method
from methods.estimation.suggestion import suggestions
from methods.registry import DEFAULT_METHODS
from methods.surrogate import Surrogate, load_model
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS
from problems.storage.guard import guarding

if TYPE_CHECKING:
    import pandas

__all__ = [
    "Export",
    "Plan",
    "Simulation",
    "TwinExport",
    "execute",
    "export",
    "fit",
    "make_method",
    "predict",
    "read_folders",
    "read_results",
    "render",
    "run",
    "simulate",
    "study",
    "suggest",
    "table",
    "write_report",
]

FIT_OPTIONS = (
    "preset",
    "quantities",
    "device",
    "timeout",
    "jobs",
    "scheduler",
    "isolate",
    "refit",
    "plugins",
)


def run(
    problems: Sequence[str | Path | Problem] = DEFAULT_PROBLEMS,
    methods: Sequence[str | Method] = DEFAULT_METHODS,
    **options: Any,
) -> "pandas.DataFrame":
    """Fit, score and time methods, as `rombench run` does.

    Args:
        problems: Names, dataset or sweep files, `file.py:Class` or Problem objects.
        methods: Specs such as `pod:rank=7`, `all`, or Method objects. A sweep such as
            `pod:rank=2,4,8` makes a row for each value, and a figure in `out`.
        **options: The other fields of `Plan`, such as `preset`, `seeds` and `out`.

    Returns:
        A row for each problem, method and seed.
    """
    plan = Plan(problems, methods, **options)
    with guarding(plan.force) as guard:
        results = execute(plan)
        if plan.out is not None:
            guard.share(Path(plan.out, "figures"))
            save_sweeps(results, Path(plan.out))
    return to_frame(results)


def fit(
    problem: str | Path | Problem,
    method: str | Method | Sequence[str | Method] = (),
    seed: int = 0,
    budget: float | None = None,
    **options: Any,
) -> Surrogate:
    """Fit the best method on all runs, with an estimate of its error, as `rombench fit` does.

    Args:
        problem: A dataset or sweep file, a name, `file.py:Class` or a Problem.
        method: A spec such as `pod-rbf:rank=20`, or a Method. Several race on the same folds;
            by default, the built-in ones that suit the data.
        seed: The source of the fit's random numbers.
        budget: The seconds for all of it, once the dataset is made. By default a race has 120,
            and a single method no limit.
        **options: Those fields of `Plan` that say how to fit: `preset`, `quantities`, `device`,
            `timeout`, `jobs`, `scheduler`, `isolate`, `refit` and `plugins`.

    Returns:
        The model, to `predict` with or to `save`. It has no estimate, and a warning says why, if
        there is a single run or the method cannot do without some run. After a race, its `choice`
        says what was tried.

    Raises:
        InputError: For bad input, or if no method suits the data.
    """
    if unknown := options.keys() - FIT_OPTIONS:
        raise TypeError(f"fit takes no {min(unknown)}; its options are {', '.join(FIT_OPTIONS)}")
    return best_model(Plan([problem], listed(method), **options), seed, budget=budget)


def suggest(
    model: Surrogate | Path | str, n: int = 1, ranges: Mapping[str, Sequence[float]] | None = None
) -> "pandas.DataFrame":
    """Where to simulate next, as `rombench suggest` prints it.

    Args:
        model: One from `fit`, or its file.
        n: How many runs to suggest, up to 1,000. Each takes those before it into account.
        ranges: The least and the greatest value of some parameters, by name. The others stay
            within the range of the runs so far.

    Returns:
        A row for each run, the most urgent first, and a column for each parameter.

    Raises:
        InputError: If the model has no error estimate, or a range does not suit it.
    """
    import pandas

    surrogate = model if isinstance(model, Surrogate) else load_model(model)
    runs = suggestions(surrogate.estimate, surrogate.first_frames.parameter_names, n, ranges or {})
    return pandas.DataFrame(runs, columns=list(surrogate.first_frames.parameter_names))


def study(name: str, out: Path | str, **options: Any) -> "pandas.DataFrame":
    """Run a named experiment, and write its table and figures, as `rombench study` does.

    Args:
        name: One of the studies that `rombench list` shows.
        out: The folder for the results. A study resumes from what it holds.
        **options: Fields of `Plan`, which replace the study's own.

    Returns:
        The rows of its runs.
    """
    with guarding(options.get("force", False)):
        results = run_study(name, Path(out), **options)
        write_up(name, Path(out))
    return to_frame(results)


def table(
    folder: Path | str | Sequence[Path | str] = (), with_published: bool = False
) -> "pandas.DataFrame":
    """The rows of all records in some folders, as `rombench table` reads them.

    Args:
        folder: One that a run or a study wrote, or several.
        with_published: Add the published rows of the same datasets and splits; without a folder,
            all of them. Each row keeps the times of its own `machine`.
    """
    return to_frame(read_folders(listed(folder), with_published))
