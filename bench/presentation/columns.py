"""The columns that tables can show: each one's key, title, format, and which way is better."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from bench.measuring.records import Row
from bench.planning.labels import tidy_label
from bench.presentation.groups import Group, median_of
from bench.presentation.numbers import count, decimal, duration, memory, ratio, scientific
from problems.errors import InputError


@dataclass(frozen=True)
class Column:
    """How tables show one entry of a Row, or of a Rung.

    Attributes:
        key: The entry.
        title: Its header.
        format: Prints a number. None for an entry that is text.
        better: Which values are best, if that is known.
        legend: A note that explains the header.
        headline: What the headline table calls it in its caption and in a header, if not `title`.
        name: One field, output or metric, in an entry that holds a number for each.
    """

    key: str
    title: str
    format: Callable[[Any], str] | None = None
    better: Literal["lower", "higher"] | None = None
    legend: str = ""
    headline: tuple[str, str] | None = None
    name: str = ""

    @property
    def full_key(self) -> str:
        """The key as `--columns` takes it, such as `output_errors.drag`."""
        return f"{self.key}.{self.name}" if self.name else self.key

    @property
    def is_timed(self) -> bool:
        """Whether it rests on the timings of queries, which may be noisy."""
        return self.key.startswith("speedup") or self.key in TIMED

    def values(self, group: Group) -> list[Any]:
        """Return the value of each seed that has one."""
        if self.key == "label":
            return [tidy_label(group.first.label)]
        found = group.values(self.key)
        if not self.name:
            return found
        return [each[self.name] for each in found if each.get(self.name) is not None]

    def median(self, group: Group) -> Any:
        """Return the median over the seeds, or the first seed's text."""
        values = self.values(group)
        return median_of(values) if self.format else next(iter(values), None)


TIMED = ("latent_s", "probes_s", "field_s", "solver_s", "throughput", "break_even")
ROW_ENTRIES = [field.name for field in dataclasses.fields(Row)]
BY_NAME = ("field_errors", "output_errors", "metrics")  # each gives a column for every name in it
# fmt: off
COLUMNS = {key: Column(key, key) for key in (*ROW_ENTRIES, "label")} | {each.key: each for each in (
    Column("rel_error", "rel. error", scientific, "lower",
           headline=("relative error on held-out data", "error")),
    Column("rel_error_in", "error in", scientific, "lower",
           "error in: the relative error up to the last training time, which test runs go past."),
    Column("worst_rel_error", "worst run", scientific, "lower"),
    Column("centered_error", "centered", scientific, "lower",
           "centered: the worst field's error, over its variation about its mean."),
    Column("beats_trivial", "beats trivial"),
    Column("reference_error", "reference error", scientific),
    Column("validation_error", "validation", scientific,
           legend="validation: the error on held-out training runs, which picks a sweep's winner."),
    Column("cv_error", "cv error", scientific, "lower"),
    Column("worst_cv_error", "worst cv", scientific, "lower"),
    Column("cv_centered_error", "centered cv", scientific, "lower"),
    Column("field_errors", "error in {}", scientific, "lower"),
    Column("output_errors", "{} error", scientific, "lower"),
    Column("metrics", "{}", scientific),
    Column("mse", "MSE", scientific, "lower"),
    Column("mse_in", "MSE in", scientific, "lower",
           "MSE in: over a window's first half, the given frame included; out: over the second."),
    Column("mse_out", "MSE out", scientific, "lower"),
    Column("valid_time", "valid time", decimal, "higher",
           "valid time: how long the correlation with the truth stays above 0.8."),
    Column("spectrum_error", "spectrum", scientific, "lower",
           "spectrum: the relative error of the time-averaged energy spectrum."),
    Column("vrmse", "VRMSE", scientific, "lower",
           "VRMSE: each frame's error over its standard deviation in space, as in The Well."),
    Column("vrmse_1", "VRMSE 1", scientific, "lower"),
    Column("vrmse_6_12", "VRMSE 6:12", scientific, "lower",
           "VRMSE 6:12: The Well's error, over those frames after the given one."),
    Column("vrmse_13_30", "VRMSE 13:30", scientific, "lower"),
    Column("invariant_drift", "drift", scientific, "lower",
           "drift: the relative change of conserved quantities."),
    Column("n_train", "training runs", count),
    Column("parameters", "parameters", count, "lower"),
    Column("latent_dim", "latent", count),
    Column("fit_s", "fit", duration, "lower", headline=("time of a fit", "fit")),
    Column("budget_s", "budget", duration),
    Column("search_s", "search", duration, "lower",
           "search: the processor time spent on choosing options, before the fit."),
    Column("trials", "trials", count),
    Column("compile_s", "compile", duration, "lower"),
    Column("latent_s", "latent query", duration, "lower"),
    Column("probes_s", "query at probes", duration, "lower"),
    Column("field_s", "query", duration, "lower",
           "A query is the full field at all times.", ("time of a query", "query")),
    Column("solver_s", "solver", duration),
    Column("throughput", "queries/s", ratio, "higher"),
    Column("speedup", "speedup", ratio, "higher",
           "speedup: over the default solver.",
           ("speedup over the default solver", "over default")),
    Column("speedup_matched", "matched", ratio, "higher",
           "matched: the speedup over a solver of equal error.",
           ("speedup over a solver of equal error", "speedup")),
    Column("speedup_matched_low", "matched, low", ratio, "higher"),
    Column("speedup_matched_high", "matched, high", ratio, "higher"),
    Column("speedup_probes", "at probes", ratio, "higher",
           "at probes: the matched speedup when only a few points are asked for."),
    Column("speedup_paper", "paper's", ratio, "higher"),
    Column("speedup_batch", "batch speedup", ratio, "higher",
           "batch speedup: over the default solver, with 16 queries at once."),
    Column("speedup_batch_matched", "batch matched", ratio, "higher",
           "batch matched: over a solver of equal error, with 16 at once."),
    Column("break_even", "break-even", count, "lower",
           "break-even: how many queries pay back the data and the fit."),
    Column("peak_memory", "peak memory", memory, "lower"),
    Column("prepare_s", "prepare", duration, "lower",
           "prepare: done once for all parameter values, like a method's fit."),
    Column("batch_s", "batch", duration, "lower",
           "batch: the time of each solve, with 16 at once."),
)}
# fmt: on


def split_keys(columns: str | Iterable[str]) -> list[str]:
    """Return the keys in one text or several, each with commas between its keys."""
    texts = [columns] if isinstance(columns, str) else columns
    keys = (key.strip() for text in texts for key in text.split(","))
    return list(dict.fromkeys(filter(None, keys)))


def find_columns(keys: Iterable[str], groups: Sequence[Group]) -> list[Column]:
    """Return the columns that a user's keys stand for among these groups."""
    known = {key: [COLUMNS[key]] for key in (*ROW_ENTRIES, "label")}
    for key in BY_NAME:
        known[key] = named_columns(key, groups)
        known |= {column.full_key: [column] for column in known[key]}
    known |= {column.name: [column] for column in known["metrics"]}
    found = []
    for key in keys:
        if key not in known:
            raise InputError(f"unknown column {key!r}; choose from {', '.join(known)}")
        if not known[key]:
            raise InputError(f"no row has any {key}")
        found += known[key]
    return list(dict.fromkeys(found))


def named_columns(key: str, groups: Iterable[Group]) -> list[Column]:
    """Return a column for each field, output or metric. None takes another column's title."""
    taken = {column.title for column in COLUMNS.values()}
    names = dict.fromkeys(name for group in groups for each in group.values(key) for name in each)
    titles = {name: COLUMNS[key].title.format(name) for name in names}
    return [
        replace(COLUMNS[key], name=name, title=f"{key}.{name}" if title in taken else title)
        for name, title in titles.items()
    ]
