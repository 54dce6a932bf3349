"""All problems side by side in one short table."""

from bench.measuring.records import Results
from bench.presentation.cells import error_cell
from bench.presentation.formats import Table
from bench.presentation.notes import common_notes
from bench.presentation.quantities import ratio
from bench.presentation.summary import Group, by_setting, gather


def headline(results: Results) -> Table:
    """A row for each method, with its error and its matched speedup on each problem."""
    groups = gather(results.records)
    places = {
        place: {group.label: group for group in own} for place, own in by_setting(groups).items()
    }
    rows = []
    for label in dict.fromkeys(group.label for group in groups):
        found = [own.get(label) for own in places.values()]
        rows.append([label, *map(error_cell, found), *map(_speedup, found)])
    headers = ["method", *(f"{place} {what}" for what in ("error", "speedup") for place in places)]
    notes = [next(common_notes(groups))]
    if any(group.noisy for group in groups):
        notes.append("A speedup marked ? rests on a noisy timing.")
    title = "Relative error, and speedup over a solver of equal error."
    return Table(title, headers, rows, text_columns=1, notes=notes)


def _speedup(group: Group | None) -> str:
    return ratio(group.median("speedup_matched")) + " ?" * group.noisy if group else "-"
