"""The report's sections, and its page."""

import base64
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

from bench.measuring.baselines import beside_published
from bench.measuring.record_files import no_records, read_records, read_results, records_digest
from bench.measuring.records import LadderRecord, Record, Results
from bench.presentation.figures import leaderboard, outputs, overview, solutions, sweeps, validation
from bench.presentation.figures.style import MAX_PANELS, Chart, styled
from bench.presentation.formats import Table
from bench.presentation.groups import Group, by_setting, gather
from bench.presentation.leaderboard import leaderboard_tables
from bench.presentation.names import references
from bench.presentation.report.viewers import MAX_ROWS, Viewer, viewers
from bench.presentation.rows import find_rows, with_rows
from bench.presentation.tables import DEFAULT_VIEWS, build
from problems.errors import InputError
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


# From a folder's records, those to compare, the folder, and its path below the report's own.
SectionsOf = Callable[[Results, Results, Path, str], Iterable[Section]]


def comparison_section(results: Results, folder: Path, place: str) -> Section:
    groups = gather(results.records)
    several = len(by_setting(groups)) > 1
    ranking = leaderboard_tables(groups) if len(groups) > 1 else []  # last, beside its figure
    return Section(
        title=f"Comparison: {place}" if place else "Comparison",
        folder=folder,
        summary="",
        tables=[*build(results, ("headline",) * several + DEFAULT_VIEWS), *ranking],
        charts=[
            *leaderboard.charts(results),
            *overview.charts(results),
            *validation.charts(results),
            *outputs.charts(results),
            *sweeps.charts(results),
        ],
        viewers=list(viewers(results, folder)),
        details=build(results, ("errors", "speed", "cost", "ladder")),
    )


def write_page(
    roots: Sequence[Path],
    output: Path | None,
    sections_of: SectionsOf,
    force: bool,
    with_published: bool = False,
    rows: Sequence[str] = (),
) -> Path:
    """Write the sections of each folder with records, and their figures."""
    if not roots:
        raise InputError("name a folder that `rombench run --out` wrote")
    root = roots[0]
    page = root / "report.html" if output is None else output
    with guarding(force) as guard:
        guard.claim(page, (".html", ".htm"))
        found = _records_below(root) if len(roots) == 1 else {root: _joined(roots)}
        shown = {
            key: beside_published(own) if with_published else own for key, own in found.items()
        }
        titles = find_rows(rows, (record for own in shown.values() for record in own.records))
        shown = {key: with_rows(own, titles) for key, own in shown.items()}
        check_writable(page.parent)
        sections = _sections(root, found, shown, sections_of)
        places = [(section, _figures_folder(section, root, output)) for section in sections]
        for section, folder in places:  # all are checked before any is written
            for chart in _charts(section):
                guard.share(folder / f"{chart.name}.png", folder / f"{chart.name}.pdf")
        pngs: dict[Chart, bytes] = {}
        for section, folder in places:
            source = records_digest(section.folder)
            pngs |= {chart: chart.save(folder, source) for chart in _charts(section)}
        groups = [group for results in shown.values() for group in gather(results.records)]
        text = _html(root.resolve().name, sections, pngs, groups)
        write_file(page, text)
    return page


def _records_below(root: Path) -> dict[Path, Results]:
    found = {each: own for each in _folders(root) if (own := read_records(each)).records}
    if not found:
        raise no_records(root)
    return found


def _joined(folders: Sequence[Path]) -> Results:
    """Return the records of all folders, each of which knows where its pictures are."""
    found: list[Record | LadderRecord] = []
    for folder in folders:
        own = read_results(folder)
        found += [*(each.with_details(folder=str(folder)) for each in own.records), *own.ladders]
    return Results.of(found)


def _sections(
    root: Path, found: dict[Path, Results], shown: dict[Path, Results], sections_of: SectionsOf
) -> list[Section]:
    sections: list[Section] = []
    with styled():
        for folder in sorted(found, key=lambda each: (each != root, -_timed_rows(found[each]))):
            results, place = shown[folder], "/".join(folder.relative_to(root).parts)
            own = list(sections_of(found[folder], results, folder, place))
            if own and not any(section.viewers for section in own):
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
