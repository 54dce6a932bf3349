"""How it is judged: the runner, metrics, timing, records, tables and the command line."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.delivery.exporting import Export, export
from bench.delivery.predicting import predict
from bench.measuring.records import read_results
from bench.planning.plan import Plan
from bench.planning.specs import make_method
from bench.presentation.tables import render, to_frame
from bench.running.runner import execute
from bench.studies import run_study, write_up
from bench.studies.report import write_report
from methods.contract import Method
from methods.registry import DEFAULT_METHODS
from problems.aliases import offer_old_names
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS

if TYPE_CHECKING:
    import pandas

__all__ = [
    "Export",
    "Plan",
    "execute",
    "export",
    "make_method",
    "predict",
    "read_results",
    "render",
    "run",
    "study",
    "table",
    "write_report",
]

offer_old_names(__name__)


def run(
    problems: Sequence[str | Path | Problem] = DEFAULT_PROBLEMS,
    methods: Sequence[str | Method] = DEFAULT_METHODS,
    **options: Any,
) -> "pandas.DataFrame":
    """Fit, score and time methods, as `rombench run` does.

    Args:
        problems: Names, dataset files, `file.py:Class` or Problem objects.
        methods: Specs such as `pod:rank=7`, `all`, or Method objects.
        **options: The other fields of `Plan`, such as `preset`, `seeds` and `out`.

    Returns:
        A row for each problem, method and seed.
    """
    return to_frame(execute(Plan(problems, methods, **options)))


def study(name: str, out: Path | str, **options: Any) -> "pandas.DataFrame":
    """Run a named experiment, and write its table and figures, as `rombench study` does.

    Args:
        name: One of the studies that `rombench list` shows.
        out: The folder for the results. A study resumes from what it holds.
        **options: Fields of `Plan`, which replace the study's own.

    Returns:
        The rows of its runs.
    """
    results = run_study(name, Path(out), **options)
    write_up(name, Path(out))
    return to_frame(results)


def table(folder: Path | str) -> "pandas.DataFrame":
    """The rows of all records in a folder, as `rombench table` reads them.

    Args:
        folder: One that a run or a study wrote.
    """
    return to_frame(read_results(folder))
