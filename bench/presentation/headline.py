"""All problems side by side in one short table."""

from collections.abc import Callable

from bench.measuring.records import Results
from bench.presentation.cells import error_cell, is_called_noisy, matched_cell
from bench.presentation.formats import Table
from bench.presentation.notes import code_notes, common_notes, reference_notes, timing_notes
from bench.presentation.summary import Group, by_setting, distinct_labels, gather


def headline(results: Results, errors: bool = True, speedups: bool = True) -> Table:
    """A row for each method, with its error, its matched speedup or both on each problem."""
    groups = gather(results.records)
    labels = distinct_labels(groups)
    places = {
        place: {labels[group]: group for group in own} for place, own in by_setting(groups).items()
    }
    cells: dict[str, Callable[[Group | None], str]] = {}
    subjects, notes = [], [next(common_notes(groups)), *code_notes(groups)]
    if errors:
        cells["error"] = error_cell
        subjects.append("relative error")
        notes += reference_notes(groups)
    if speedups:
        cells["speedup"] = _speedup_cell
        subjects.append("speedup over a solver of equal error")
        notes += timing_notes(groups)
    headers = ["method", *(f"{place} {what}" for what in cells for place in places)]
    rows = [
        [label, *(cell(own.get(label)) for cell in cells.values() for own in places.values())]
        for label in dict.fromkeys(labels.values())
    ]
    title = ", and ".join(subjects).capitalize() + "."
    return Table(title, headers, rows, text_columns=1, notes=notes)


def _speedup_cell(group: Group | None) -> str:
    if group is None or not group.values("speedup_matched"):
        return "-"
    speedup = matched_cell(group) + ", noisy" * is_called_noisy(group)
    return f"{speedup} ({group.failures})" if group.failures else speedup
