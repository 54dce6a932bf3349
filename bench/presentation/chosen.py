"""The columns that `--columns` chooses: each a median with its spread, and the best marked."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from bench.measuring.records import Row
from bench.planning.labels import tidy_label
from bench.presentation.cells import flagged_error, matched_cell, status_cell
from bench.presentation.columns import COST, ERRORS, FORECASTS, LEGENDS, SPEED, SUMMARY
from bench.presentation.formats import Cell
from bench.presentation.quantities import count, duration, ratio, scientific
from bench.presentation.summary import Group, middle
from problems.errors import InputError

KEYS = [*(field.name for field in dataclasses.fields(Row)), "label"]
# The entries that hold a number for each name, and their headers.
NAMED = {"field_errors": "error in {}", "output_errors": "{} error", "metrics": "{}"}

# The header of an entry and how to print it, where that is not as in the views.
STYLES: dict[str, tuple[str, Callable[[Any], str]]] = {
    **{key: (header, show) for header, key, show in (*ERRORS, *FORECASTS, *SPEED, *COST, *SUMMARY)},
    "rel_error": ("rel. error", scientific),
    "cv_error": ("cv error", scientific),
    "reference_error": ("reference error", scientific),
    "n_train": ("training runs", count),
    "latent_s": ("latent query", duration),
    "probes_s": ("query at probes", duration),
    "solver_s": ("solver", duration),
    "speedup_matched_low": ("matched, low", ratio),
    "speedup_matched_high": ("matched, high", ratio),
}
LESS_IS_BETTER = {
    *("rel_error", "worst_rel_error", "centered_error", "mse", "mse_in", "mse_out"),
    *("field_errors", "output_errors"),  # of a user's metric, nothing says which way is better
    *("cv_error", "worst_cv_error", "cv_centered_error", "spectrum_error", "invariant_drift"),
    *("parameters", "fit_s", "compile_s", "latent_s", "probes_s", "field_s"),
    *("break_even", "peak_memory"),
}
MORE_IS_BETTER = {"valid_time", "throughput", *(key for key in KEYS if key.startswith("speedup"))}
TELLING = ("label", "preset", "split", "held_out", "machine", "seed", "older_code", "published")
SPREAD_NOTE = "Medians over up to {} seeds, with the least and the greatest in brackets."


class Entry(NamedTuple):
    """An entry of a Row, or one number of an entry that holds several: `output_errors.drag`."""

    key: str
    name: str = ""

    @property
    def header(self) -> str:
        if self.name:
            header = NAMED[self.key].format(self.name)
            return self.typed if header in (taken for taken, _ in STYLES.values()) else header
        return STYLES[self.key][0] if self.key in STYLES else self.key

    @property
    def typed(self) -> str:
        return f"{self.key}.{self.name}" if self.name else self.key

    @property
    def legend(self) -> str | None:
        return LEGENDS.get(self.key)

    def values(self, group: Group) -> list[Any]:
        """From each seed that has one."""
        if self.key == "label":
            return [tidy_label(group.first.label)]
        found = group.values(self.key)
        if not self.name:
            return found
        return [each[self.name] for each in found if each.get(self.name) is not None]

    def median(self, group: Group) -> Any:
        values = self.values(group)
        return middle(values) if self.is_number else next(iter(values), None)

    @property
    def is_number(self) -> bool:
        return bool(self.name) or self.key in STYLES

    def cell(self, group: Group, spread: bool = True) -> Cell:
        if self.key == "status":
            return Cell(status_cell(group))
        values = self.values(group)
        if not self.is_number:
            return Cell(", ".join(dict.fromkeys(map(str, values))) or "-")
        show = scientific if self.name else STYLES[self.key][1]
        median = flagged_error(group) if self.key == "rel_error" else show(middle(values))
        if not (spread and values):
            return Cell(median)
        if self.key == "speedup_matched" and group.interval:
            return matched_cell(group)
        low, high = show(min(values)), show(max(values))
        return Cell(median, f"({low} to {high})" * (low != high))

    def with_best(self, groups: Sequence[Group], cells: Sequence[str]) -> list[str]:
        """The cells of these groups, with the best of each problem marked, and any that ties.

        Only a model that a reader could use competes: no bound, no older code, no failed seed.
        """
        marked = list(cells)
        if self.key not in LESS_IS_BETTER | MORE_IS_BETTER:
            return marked
        rivals = defaultdict(list)
        for index, group in enumerate(groups):
            usable = group.status == "ok" and not (group.row.is_bound or group.age)
            validated = group.cv_status == "ok" or "cv_" not in self.key
            if usable and validated and (median := self.median(group)) is not None:
                rivals[group.first.setting.key].append((median, index))
        for own in rivals.values():
            _, winner = (max if self.key in MORE_IS_BETTER else min)(own)
            for _, index in own:
                cell = Cell.of(cells[index])
                if cell.main == Cell.of(cells[winner]).main:
                    marked[index] = Cell(cell.main, cell.aside, best=True)
        return marked


def column_keys(columns: str | Iterable[str]) -> list[str]:
    """From one text or several, each with commas between its keys."""
    texts = [columns] if isinstance(columns, str) else columns
    keys = (key.strip() for text in texts for key in text.split(","))
    return list(dict.fromkeys(filter(None, keys)))


def entries(keys: Iterable[str], groups: Sequence[Group]) -> list[Entry]:
    """An entry that holds several numbers gives a column for each that these groups have."""
    known = {key: [Entry(key)] for key in KEYS}
    for key in NAMED:
        names = dict.fromkeys(name for group in groups for name in group.named_medians(key))
        known[key] = [Entry(key, name) for name in names]
        known |= {entry.typed: [entry] for entry in known[key]}
    known |= {entry.name: [entry] for entry in known["metrics"]}
    chosen = []
    for key in keys:
        if key not in known:
            raise InputError(f"unknown column {key!r}; choose from {', '.join(known)}")
        if not known[key]:
            raise InputError(f"no row has any {key}")
        chosen += known[key]
    return list(dict.fromkeys(chosen))


def narrowed(
    rows: list[dict[str, Any]], groups: list[Group], chosen: list[Entry]
) -> list[dict[str, Any]]:
    """Each group's flat row, with only what names it, what tells it from the rest, and these."""
    differing = [key for key in TELLING if len({row.get(key) for row in rows}) > 1]
    return [
        {key: row[key] for key in ("problem", "method", *differing)}
        | {entry.typed: row.get(entry.typed, entry.median(group)) for entry in chosen}
        for row, group in zip(rows, groups, strict=True)
    ]


def spread_notes(groups: Iterable[Group], chosen: Iterable[Entry], spread: bool) -> list[str]:
    spread = spread and any(entry.key != "speedup_matched" for entry in chosen)
    if (seeds := max(len(group.records) for group in groups)) == 1:
        return ["One seed."]
    return [SPREAD_NOTE.format(seeds) if spread else f"Medians over up to {seeds} seeds."]
