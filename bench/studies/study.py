"""What a study is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import Plan
from bench.presentation.figures.style import Chart
from bench.presentation.formats import Table
from bench.presentation.tables import build


@dataclass(frozen=True)
class Study:
    """Runs, and what to make of their records.

    Attributes:
        summary: One line for `rombench list`.
        plan: What to run. The user's options replace its fields.
        views: The usual tables to show before the study's own, as `--view` names them.
        vary: Gives the runs, from the plan with the user's options. By default that plan alone.
        analyse: Work on the fitted models, given that plan and the records of its runs.
        tables: Gives the study's own tables. It picks its records from all that a folder holds.
        charts: Gives the study's figures likewise, from the records and their folder.
        pictures: Whether a report shows each row's fields and curves, too.
    """

    summary: str
    plan: Plan
    views: tuple[str, ...] = ()
    vary: Callable[[Plan], Iterable[Plan]] = lambda plan: [plan]
    analyse: Callable[[Plan, Results], None] = lambda plan, results: None
    tables: Callable[[Results], Iterable[Table]] = lambda results: ()
    charts: Callable[[Results, Path], Iterable[Chart]] = lambda results, folder: ()
    pictures: bool = False

    def all_tables(self, results: Results) -> list[Table]:
        """Make the tables of `views`, and then the study's own.

        Args:
            results: The records of a folder.

        Returns:
            The tables, in the order in which they are shown.
        """
        return [*(build(results, self.views) if self.views else ()), *self.tables(results)]

    def all_charts(self, results: Results, folder: Path) -> list[Chart]:
        """Draw the study's figures.

        Args:
            results: The records of a folder.
            folder: That folder, where `analyse` may have left files.

        Returns:
            The figures, not yet saved.
        """
        return list(self.charts(results, folder))
