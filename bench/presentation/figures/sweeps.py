"""Error against an option, wherever rows differ in that option alone."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from bench.measuring.record_files import read_results, records_digest
from bench.measuring.records import Results, slug
from bench.planning.labels import make_label, read_label
from bench.presentation.figures.curves import Curve, Panel, Points, curve_chart
from bench.presentation.figures.style import Chart, styled
from bench.presentation.groups import Group, by_setting, gather


def charts(results: Results) -> Iterator[Chart]:
    """Yield a figure for each swept option, with a panel for each problem and split."""
    for option, by_title in sweeps(results).items():
        caption = f"Error against {option}: the median over seeds, and a band for their range."
        yield curve_chart(f"sweep-{slug(option)}", caption, option, by_title)


def save_sweeps(ran: Results, folder: Path) -> list[Path]:
    """If a run swept an option, draw that from all the records in its folder."""
    if not sweeps(ran):
        return []
    paths, source = [], records_digest(folder)
    with styled():
        for chart in charts(read_results(folder, brief=True)):
            chart.save(folder / "figures", source)
            paths.append(folder / "figures" / f"{chart.name}.png")
    return paths


def sweeps(results: Results) -> dict[str, dict[str, Panel]]:
    """Return the curves of each swept option, by the title of their panel."""
    found: dict[str, dict[str, Panel]] = defaultdict(lambda: defaultdict(dict))
    for heading, groups in by_setting(gather(results.records)).items():
        split = groups[0].row.split
        title = heading if split == "default" else f"{heading}, {split}"
        for (option, curve), points in _curves(groups).items():
            if len(points) > 1 and any(group.median("rel_error") for group in points.values()):
                found[option][title][curve] = points
    return found


def _curves(groups: list[Group]) -> dict[tuple[str, Curve], Points]:
    curves: dict[tuple[str, Curve], Points] = defaultdict(dict)
    for group in groups:
        name, options = read_label(group.first.label)
        for option, value in options.items():
            others = {key: text for key, text in options.items() if key != option}
            curve = Curve(
                group.row.method, make_label(name, others) + group.marks, group.row.preset
            )
            curves[option, curve][value] = group
    return curves
