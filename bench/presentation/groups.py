"""Records gathered into groups: one for each row of a table, with all its seeds."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from bench.measuring.merging import merged
from bench.measuring.records import STATUSES, CrossValidation, Record
from bench.planning.labels import Order, label_order, tidy_label
from bench.presentation.unpaired import quotable_record
from methods.registry import METHODS, TRIVIAL
from problems.plugins import Registry
from problems.registry import PROBLEMS

REFERENCE_MARGIN = 5  # an error below this many times the reference's own is flagged
FEWEST_SEEDS = 3  # to rank a method that draws random numbers
OURS = "(rombench)"  # marks a published row; "published" would suggest a figure from a paper
CLASSICAL = ("methods.linear.", "methods.systems.")  # where no method draws random numbers


class Group:
    """The records that one version of a method gave in one configuration: one for each seed.

    Attributes:
        age: How many newer versions of its code have a row of this label in the same setting.
        published: Whether the records ship with the package.
        title: What the user has called it, if anything.
        marks: What follows the method's name in its label.
        sweep: The sweep that it is a member of, as in `pod:rank=*`, or None.
        passed_over: Whether another member of that has a lower validation error.
    """

    def __init__(self, records: list[Record], age: int = 0) -> None:
        self.records = records
        self.first = records[0]
        self.row = self.first.row
        self.age = age
        self.published = self.first.published
        self.title = self.first.details.get("title", "")
        self.marks = " (bound)" * self.row.is_bound
        self.marks += f" {OURS}" * (self.published and not self.title)
        self.marks += f" (older code {age})" if age > 1 else " (older code)" * age
        self.label = (self.title or tidy_label(self.first.label)) + self.marks
        self.sweep, self.passed_over = self.first.details.get("sweep"), False
        # `ok` only if every seed is.
        self.status = min([record.row.status for record in records], key=STATUSES.index)

    @property
    def typical(self) -> Record:
        """The seed with the median error, not the luckiest."""
        scored = [record for record in self.records if record.row.rel_error is not None]
        ranked = sorted(scored or self.records, key=lambda record: record.row.rel_error or 0)
        return ranked[len(ranked) // 2]

    @property
    def cv_status(self) -> str | None:
        """`ok` only if every seed was cross-validated; None if one was not tried."""
        statuses = self.values("cv_status")
        worst = min(statuses, key=STATUSES.index, default=None)
        return None if worst == "ok" and len(statuses) < len(self.records) else worst

    @property
    def validated(self) -> Record | None:
        """The seed with the median cross-validated error, if every seed has one."""
        if self.cv_status != "ok":
            return None
        ranked = sorted(self.records, key=lambda record: record.row.cv_error or 0)
        return ranked[len(ranked) // 2]

    @property
    def validation(self) -> CrossValidation | None:
        record = self.validated
        return record.details.get("cross_validation") if record else None

    @property
    def failed_seeds(self) -> int:
        return sum(record.row.status == "failed" for record in self.records)

    @property
    def failures(self) -> str:
        """How many seeds failed, in words, if some did and others did not."""
        if self.status != "failed" or self.failed_seeds == len(self.records):
            return ""
        return f"{self.failed_seeds} of {len(self.records)} seeds failed"

    @property
    def interval(self) -> tuple[float, float] | None:
        """The matched speedup's interval: the medians of its ends, if each timed seed has one."""
        lows = self.values("speedup_matched_low")
        if not lows or len(lows) < len(self.values("speedup_matched")):
            return None
        return median_of(lows), self.median("speedup_matched_high")

    @property
    def reason(self) -> str | None:
        return next((record.row.reason for record in self.records if record.row.reason), None)

    @property
    def noisy(self) -> bool:
        return any(record.row.noisy for record in self.records)

    @property
    def noisy_without_interval(self) -> bool:
        """Whether a table must say so in words: an interval shows the noise itself."""
        return self.noisy and not self.interval

    @property
    def usable(self) -> bool:
        """Whether a reader could use this model: no bound, no older code, no failed seed."""
        return self.status == "ok" and not (self.row.is_bound or self.age)

    @property
    def is_trivial(self) -> bool:
        """Whether its typical seed is no better than a trivial predictor."""
        return self.typical.row.beats_trivial is False

    @property
    def competes(self) -> bool:
        """Whether it may be ranked or recommended."""
        return self.usable and not (self.is_trivial or self.passed_over)

    @property
    def lacks_seeds(self) -> bool:
        """Whether it may draw random numbers, and has too few seeds to show their effect."""
        if len(self.records) >= FEWEST_SEEDS:
            return False
        entry = METHODS.built_in.get(self.row.method)
        presumed = not (entry and entry.target.startswith(CLASSICAL))  # for earlier records
        differ = len(set(self.values("rel_error"))) > 1
        return differ or self.first.details.get("seeded", presumed)

    @property
    def imported(self) -> bool:
        """Whether the data is a user's own, even if it has a built-in problem's name."""
        return self.first.details.get("imported", False)

    @property
    def near_reference(self) -> bool:
        if self.first.details.get("defined_by_discretisation"):
            return False
        error = self.median("rel_error")
        return error is not None and error < REFERENCE_MARGIN * (self.row.reference_error or 0)

    def values(self, name: str) -> list[Any]:
        """Return one entry of the rows, from each seed that has it."""
        return [value for each in self.records if (value := getattr(each.row, name)) is not None]

    def median(self, name: str) -> Any:
        if len(self.records) == 1:  # the usual case, and most of the work of a long table
            return getattr(self.records[0].row, name)
        return median_of(self.values(name))

    def named_medians(self, entry: str) -> dict[str, float | None]:
        """Return the median for each field, output or metric, over the seeds that have it."""
        seeds = self.values(entry)
        if len(seeds) == 1:
            return seeds[0]
        names = dict.fromkeys(name for errors in seeds for name in errors)
        return {name: median_of(errors.get(name) for errors in seeds) for name in names}


def gather(records: Iterable[Record], apart: bool = False) -> list[Group]:
    """Group records over seeds, in the registries' order, whatever order they were run in.

    Rows whose dataset and split agree stand together, with the times of one machine. `apart` leaves
    each machine's rows to themselves, with all the times that may be quoted.
    """
    records = [*map(quotable_record, records)]
    records = records if apart else merged(records)
    groups = defaultdict(list)
    for record, age in zip(records, _ages(records), strict=True):
        row, setting = record.row, record.setting
        section = (setting.machine, setting.device, row.split)
        problem = (position(row.problem, PROBLEMS), row.problem)
        data = (setting.dataset, setting.held_out)
        method = (*method_position(record), *_row_identity(record), row.preset)
        groups[*section, *problem, *data, *method, repr(record.configuration), age].append(record)
    found = [Group(_one_for_each_seed(groups[key]), age=key[-1]) for key in sorted(groups)]
    for _, *others in sweeps_among(found):
        for group in others:
            group.passed_over = True
    return found


def sweeps_among(groups: Iterable[Group]) -> list[list[Group]]:
    """Return the members of each sweep, from the least validation error to the greatest."""

    def error(group: Group) -> float:
        return math.inf if (found := group.median("validation_error")) is None else found

    sweeps = defaultdict(list)
    for group in groups:
        if group.sweep and not group.age:
            effort = group.row.preset, group.row.budget_s, group.published
            sweeps[group.first.setting.key, group.sweep, effort].append(group)
    return [sorted(members, key=error) for members in sweeps.values()]


def effort(groups: Iterable[Group]) -> str:
    """Name the presets and the budgets of these groups, for a title."""
    rows = [group.row for group in groups]
    budgets = [f"{each:g} s" for each in sorted({row.budget_s for row in rows if row.budget_s})]
    presets = ", ".join(sorted({row.preset for row in rows}))
    some = " for some rows" * any(not row.budget_s and row.method not in TRIVIAL for row in rows)
    return f"Preset {presets}" + f"; budget {', '.join(budgets)}{some}" * bool(budgets)


def by_setting(groups: Iterable[Group]) -> dict[str, list[Group]]:
    """Return the groups of each problem under a heading, which is its name.

    A name that stands for several datasets, splits or machines is numbered.
    """
    namesakes: dict[str, dict[str, list[Group]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        namesakes[group.first.setting.problem][group.first.setting.key].append(group)
    return {
        problem + f" ({number})" * (len(settings) > 1): own
        for problem, settings in namesakes.items()
        for number, own in enumerate(settings.values(), 1)
    }


def by_problem(groups: Iterable[Group]) -> dict[str, list[Group]]:
    """Return the same in the registry's order, whichever machine each problem was run on."""
    return by_setting(sorted(groups, key=lambda group: position(group.row.problem, PROBLEMS)))


def distinct_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """Return each group's label, with its preset if there are several.

    A label that has several budgets on one problem gets those too. A title that the user gave stays
    as it is, unless it has several presets itself.
    """
    mixed = len({group.row.preset for group in groups}) > 1
    presets = Counter(label for label, _ in {(group.label, group.row.preset) for group in groups})
    kinds = {(group.label, group.first.setting.key, group.row.budget_s) for group in groups}
    counts = Counter(kind[:2] for kind in kinds)
    unequal = {label for (label, _), count in counts.items() if count > 1}
    return {
        group: group.label
        + f" ({group.row.preset})" * (presets[group.label] > 1 if group.title else mixed)
        + f" (budget {group.row.budget_s or 0:g} s)"
        * bool(group.row.budget_s and group.label in unequal)
        for group in groups
    }


def position(name: str, registry: Registry) -> int:
    """Return a name's index in a registry. Plug-ins come after all that are built in."""
    return [*registry.built_in, name].index(name)


def method_position(record: Record) -> tuple[int, int]:
    """Return where a record's row goes: in the user's order, or else in the registry's."""
    return record.details.get("place", 0), position(record.row.method, METHODS)


def median_of(values: Iterable[Any]) -> Any:
    present = [value for value in values if value is not None]
    return median(present) if present else None


def _row_identity(record: Record) -> tuple[Order, bool]:
    """Name a record's row. A published one is never averaged with one's own, nor outdated by it."""
    return label_order(record.label), record.published


def _one_for_each_seed(records: list[Record]) -> list[Record]:
    if len(records) == 1:
        return records
    seeds = defaultdict(list)
    for record in records:
        seeds[record.row.seed].append(record)
    return [_best_repeat(seeds[seed]) for seed in sorted(seeds)]


def _best_repeat(repeats: list[Record]) -> Record:
    """Pick among a seed's records: one that succeeded, then one with times, then the latest.

    It gets the user's metrics of them all.
    """
    if len(repeats) == 1:
        return repeats[0]
    rows = [each.row for each in sorted(repeats, key=lambda record: record.created)]
    metrics = {name: value for row in rows for name, value in (row.metrics or {}).items()}

    def merit(record: Record) -> tuple:
        row = record.row
        return STATUSES.index(row.status), bool(row.field_s), bool(row.fit_s), record.created

    best = max(repeats, key=merit)
    return best.with_row(metrics=metrics or None)


def _ages(records: list[Record]) -> list[int]:
    """Return each record's rank among the versions of its method's code, with 0 for the newest.

    A version is as new as its latest record. Records that name no code count as one version.
    """
    latest: dict[tuple, dict[str, float]] = defaultdict(dict)
    for record in records:
        versions, code = latest[record.setting.key, _row_identity(record)], record.code or ""
        versions[code] = max(versions.get(code, 0), record.created)

    def age(record: Record) -> int:
        versions, own = latest[record.setting.key, _row_identity(record)], record.code or ""
        if len(versions) == 1:
            return 0
        return sum((time, code) > (versions[own], own) for code, time in versions.items())

    return [*map(age, records)]
