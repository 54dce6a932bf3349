"""The report's sections, and its page."""

import base64
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

from bench.measuring.record_files import no_records, read_records, records_digest
from bench.measuring.records import Results
from bench.presentation.figures import outputs, overview, solutions, sweeps, validation
from bench.presentation.figures.style import MAX_PANELS, Chart, styled
from bench.presentation.formats import Table
from bench.presentation.groups import Group, by_setting, gather
from bench.presentation.names import references
from bench.presentation.report.viewers import MAX_ROWS, Viewer, viewers
from bench.presentation.tables import DEFAULT_VIEWS, build
from problems.storage.cache import check_writable, write_file
from problems.storage.guard import guarding

MAX_DEPTH = 3  # of the folders that are searched for records
OWN_FOLDERS = {"records", "models", "fields", "figures", "studies", solutions.FOLDER}


@dataclass(frozen=True)
class Section:
    title: str
    folder: Path
    summary: str
    tables: list[Table]
    charts: list[Chart]
    viewers: list[Viewer] = field(default_factory=list)
    details: list[Table] = field(default_factory=list)  # folded away


# From a folder's records, the folder, and its path below the report's own ("" for that one).
SectionsOf = Callable[[Results, Path, str], Iterable[Section]]


def comparison_section(results: Results, folder: Path, place: str) -> Section:
    several = len(by_setting(gather(results.records))) > 1
    return Section(
        title=f"Comparison: {place}" if place else "Comparison",
        folder=folder,
        summary="",
        tables=build(results, ("headline",) * several + DEFAULT_VIEWS),
        charts=[
            *overview.charts(results),
            *validation.charts(results),
            *outputs.charts(results),
            *sweeps.charts(results),
        ],
        viewers=list(viewers(results, folder)),
        details=build(results, ("errors", "speed", "cost", "ladder")),
    )


def write_page(root: Path, output: Path | None, sections_of: SectionsOf, force: bool) -> Path:
    """Write the sections of each folder with records, from `root` down, and their figures."""
    page = root / "report.html" if output is None else output
    with guarding(force) as guard:
        guard.claim(page, (".html", ".htm"))
        found = {each: own for each in _folders(root) if (own := read_records(each)).records}
        if not found:
            raise no_records(root)
        check_writable(page.parent)
        sections = _sections(root, found, sections_of)
        places = [(section, _figures_folder(section, root, output)) for section in sections]
        for section, folder in places:  # all are checked before any is written
            for chart in _charts(section):
                guard.share(folder / f"{chart.name}.png", folder / f"{chart.name}.pdf")
        pngs: dict[Chart, bytes] = {}
        for section, folder in places:
            source = records_digest(section.folder)
            pngs |= {chart: chart.save(folder, source) for chart in _charts(section)}
        groups = [group for results in found.values() for group in gather(results.records)]
        text = _html(root.resolve().name, sections, pngs, groups)
        write_file(page, text)
    return page


def _sections(root: Path, found: dict[Path, Results], sections_of: SectionsOf) -> list[Section]:
    sections: list[Section] = []
    with styled():
        for folder in sorted(found, key=lambda each: (each != root, -_timed_rows(found[each]))):
            results = found[folder]
            own = list(sections_of(results, folder, "/".join(folder.relative_to(root).parts)))
            if not any(section.viewers for section in own):
                own[0] = replace(
                    own[0], charts=[*solutions.charts(results, folder), *own[0].charts]
                )
            sections += own
    return sections


def _folders(root: Path) -> Iterator[Path]:
    for place, names, _ in os.walk(root):
        if "records" in names:
            yield Path(place)
        deeper = len(Path(place).relative_to(root).parts) < MAX_DEPTH
        wanted = [name for name in names if name not in OWN_FOLDERS and not name.startswith(".")]
        names[:] = sorted(wanted) if deeper else []


def _timed_rows(results: Results) -> int:
    """Count the timed rows. The folder with the most is the main comparison, and comes first."""
    return sum(record.row.field_s is not None for record in results.records)


def _figures_folder(section: Section, root: Path, output: Path | None) -> Path:
    if output is None:
        return section.folder / "figures"
    return output.with_name(f"{output.stem}-figures") / section.folder.relative_to(root)


def _charts(section: Section) -> list[Chart]:
    return [*section.charts, *(viewer.chart for viewer in section.viewers)]


def _html(
    title: str, sections: list[Section], pngs: dict[Chart, bytes], groups: list[Group]
) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    source = (files("bench.presentation.report") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        title=title,
        sections=sections,
        pngs=pngs,
        references=references(groups),
        panels=MAX_PANELS,
        rows=MAX_ROWS,
    )
