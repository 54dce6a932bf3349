"""The report of a folder, with a section for each study that was run into it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.plan import listed
from bench.presentation.figures import overview
from bench.presentation.report.page import Section, comparison_section, write_page
from bench.presentation.report.viewers import viewers
from bench.studies import studies_in

__all__ = ["write_report"]


def write_report(
    folder: Path | str | Sequence[Path | str],
    output: Path | str | None = None,
    *,
    force: bool = False,
    with_published: bool = False,
    rows: Sequence[str] = (),
) -> Path:
    """Write one HTML page of tables and figures, as `rombench report` does.

    The page needs no other file and no network. Each figure is also saved as PNG and PDF.

    Args:
        folder: A folder that a run or a study wrote, or one with such folders up to three levels
            below it. The records of several folders make one comparison, which goes in the first.
        output: The page's file, `NAME.html`, whose figures then go in `NAME-figures/` beside it.
            By default the page is `report.html` in the folder, and figures go in `figures/` beside
            their records.
        force: Whether the page or a figure may replace a file that rombench did not write.
        with_published: Add the published rows of the same datasets and splits to each comparison.
        rows: The rows of the comparisons, in this order, each as `LABEL` or `LABEL=TITLE`.

    Returns:
        The page's path.

    Raises:
        InputError: There are no records, a row is unknown, or `output` is not an HTML file or
            cannot be written.
    """
    roots, page = [*map(Path, listed(folder))], None if output is None else Path(output)
    return write_page(roots, page, _sections, force, with_published, rows)


def _sections(results: Results, chosen: Results, folder: Path, place: str) -> Iterator[Section]:
    """Yield a folder's comparison, unless it holds only studies' errors, and then its studies."""
    studies = studies_in(folder)
    compared = not studies or chosen is not results or any(r.row.field_s for r in results.records)
    if compared and chosen.records:
        yield comparison_section(chosen, folder, place)
    for name, study in studies.items():
        title = f"Study: {name}" if place in ("", name) else f"Study: {name} ({place})"
        charts, shown = study.all_charts(results, folder), []
        if study.pictures and not compared:
            charts += overview.charts(results)
            shown = list(viewers(results, folder))
        yield Section(title, folder, study.summary, study.all_tables(results), charts, shown)
