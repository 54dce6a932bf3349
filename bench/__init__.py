"""How it is judged: the runner, metrics, timing, records, tables and the command line."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.measuring.records import read_results
from bench.planning.plan import Plan
from bench.planning.specs import make_method
from bench.presentation.report import write_report
from bench.presentation.tables import render, to_frame
from bench.running.runner import execute
from bench.studies import run_study, write_up
from methods.contract import Method
from methods.registry import DEFAULT_METHODS
from problems.aliases import offer_old_names
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS

if TYPE_CHECKING:
    import pandas

__all__ = [
    "Plan",
    "execute",
    "make_method",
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
    """`rombench run`: a row for each problem, method and seed. The options are the other fields of `Plan`."""
    return to_frame(execute(Plan(problems, methods, **options)))


def study(name: str, out: Path | str, **options: Any) -> "pandas.DataFrame":
    """`rombench study`: the rows of its runs. The options replace fields of its `Plan`."""
    results = run_study(name, Path(out), **options)
    write_up(name, Path(out))
    return to_frame(results)


def table(folder: Path | str) -> "pandas.DataFrame":
    """`rombench table`: the rows of all records in a run's folder."""
    return to_frame(read_results(folder))
