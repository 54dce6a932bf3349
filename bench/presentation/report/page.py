"""The report's sections, and its page."""

import base64
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from bench import studies
from bench.measuring.records import Results, no_records, read_records, records_digest
from bench.presentation.figures import overview
from bench.presentation.figures.style import MAX_PANELS, Chart, styled
from bench.presentation.formats import Table
from bench.presentation.report.viewers import MAX_ROWS, Viewer, viewers
from bench.presentation.tables import DEFAULT_VIEWS, build
from bench.running.folder import check_writable
from problems.cache import atomic_write
from problems.errors import InputError

MAX_DEPTH = 3  # of the folders that are searched for records
OWN_FOLDERS = {"records", "models", "fields", "figures", "studies"}


@dataclass(frozen=True)
class Section:
    title: str
    folder: Path
    summary: str
    tables: list[Table]
    charts: list[Chart]
    viewers: list[Viewer] = field(default_factory=list)
    details: list[Table] = field(default_factory=list)  # folded away


def write_report(folder: Path | str, output: Path | str | None = None) -> Path:
    """Write report.html and figures/ in the folder; or the page `output`, and NAME-figures/ beside it."""
    import jinja2

    folder = Path(folder)
    page = folder / "report.html" if output is None else Path(output)
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError(f"the report is an HTML file, so its name must end in .html; got {page}")
    found = {each: results for each in _folders(folder) if (results := read_records(each)).records}
    if not found:
        raise no_records(folder)
    check_writable(page.parent)
    with styled():
        sections = [
            section
            for each, results in found.items()
            for section in _sections(results, each, folder)
        ]
    pngs = {}
    for section in sections:
        inner = section.folder.relative_to(folder)
        figures = (
            section.folder / "figures"
            if output is None
            else page.with_name(f"{page.stem}-figures") / inner
        )
        source = records_digest(section.folder)
        for chart in (*section.charts, *(viewer.chart for viewer in section.viewers)):
            pngs[chart] = chart.save(figures, source)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.from_string(
        (files("bench.presentation.report") / "page.html").read_text(encoding="utf-8")
    )
    text = template.render(
        title=folder.resolve().name, sections=sections, pngs=pngs, panels=MAX_PANELS, rows=MAX_ROWS
    )
    with atomic_write(page) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    return page


def _folders(root: Path) -> Iterator[Path]:
    for place, names, _ in os.walk(root):
        if "records" in names:
            yield Path(place)
        deeper = len(Path(place).relative_to(root).parts) < MAX_DEPTH
        names[:] = sorted(
            name for name in names if deeper and name not in OWN_FOLDERS and name[0] != "."
        )


def _sections(results: Results, folder: Path, root: Path) -> Iterator[Section]:
    """A folder's studies; and its comparison, unless it holds only the errors of studies."""
    held = studies.studies_in(folder)
    place = "" if folder == root else folder.relative_to(root).as_posix()
    compared = not held or any(record.row.field_s for record in results.records)
    if compared:
        tables, details = build(results, DEFAULT_VIEWS), build(results, ("speed", "cost", "ladder"))
        charts, shown = list(overview.charts(results)), list(viewers(results, folder))
        yield Section(
            "Comparison" + f": {place}" * bool(place), folder, "", tables, charts, shown, details
        )
    for name, study in held.items():
        title = f"Study: {name}" + f" ({place})" * (place not in ("", name))
        charts, shown = study.all_charts(results, folder), []
        if study.pictures and not compared:
            charts, shown = [*charts, *overview.charts(results)], list(viewers(results, folder))
        yield Section(title, folder, study.summary, study.all_tables(results), charts, shown)
