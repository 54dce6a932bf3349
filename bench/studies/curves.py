"""A study's errors against one varied number, as a table and as a figure."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from bench.measuring.merging import Data, same_datasets
from bench.presentation.cells import error_cell
from bench.presentation.figures.curves import Curve, Panel, Points, curve_chart, varied_values
from bench.presentation.figures.style import Chart, seeds_sentence
from bench.presentation.formats import Table
from bench.presentation.groups import Group
from bench.presentation.names import proper_heading
from bench.presentation.notes import study_notes

# By the problem, which is numbered if it stands for several datasets, and the curve.
ErrorCurves = dict[tuple[str, Curve], Points]


def error_curves(
    groups: Sequence[Group], locate: Callable[[Group], tuple[str, int]]
) -> ErrorCurves:
    """Sort groups into curves. `locate` gives the label of a group's curve, and its number."""
    found: ErrorCurves = defaultdict(dict)
    datasets: dict[str, dict[Data, int]] = defaultdict(dict)
    same = same_datasets([group.first for group in groups])
    for group in groups:
        row, known = group.row, datasets[group.row.problem]
        number = known.setdefault(same[row.problem, group.first.setting.dataset], len(known) + 1)
        problem = row.problem if number == 1 else f"{row.problem} ({number})"
        label, value = locate(group)
        found[problem, Curve(row.method, label, row.preset)][str(value)] = group
    problems = [problem for problem, _ in found]
    return dict(sorted(found.items(), key=lambda item: problems.index(item[0][0])))


def by_preset(found: ErrorCurves) -> Iterator[tuple[str, ErrorCurves]]:
    for preset in sorted({curve.preset for _, curve in found}):
        yield preset, {key: points for key, points in found.items() if key[1].preset == preset}


def groups_of(found: ErrorCurves) -> list[Group]:
    return [group for points in found.values() for group in points.values()]


def curve_tables(found: ErrorCurves, title: str) -> Iterator[Table]:
    """Yield a table for each preset, with a row for each curve."""
    for preset, own in by_preset(found):
        values = varied_values(own.values())
        rows = [
            [problem, curve.label, *(error_cell(points.get(value)) for value in values)]
            for (problem, curve), points in own.items()
        ]
        notes = list(study_notes(groups_of(own)))
        yield Table(f"{title} Preset {preset}.", ["problem", "method", *values], rows, notes=notes)


def curve_charts(found: ErrorCurves, name: str, caption: str, setting: str) -> Iterator[Chart]:
    """Yield one figure, if there are any curves."""
    by_title: dict[str, Panel] = defaultdict(dict)
    for (problem, curve), points in found.items():
        by_title[proper_heading(problem, next(iter(points.values())))][curve] = points
    if found:
        yield curve_chart(name, caption + seeds_sentence(groups_of(found)), setting, by_title)
