"""Results as tables. Rows from different machines or kinds of split never share one."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from bench.measuring.ladder import PaperRun, Rung
from bench.measuring.records import LadderRecord, Results, Row
from bench.presentation import formats
from bench.presentation.formats import Table
from bench.presentation.summary import (
    Group,
    by_setting,
    count,
    distinct_labels,
    duration,
    fit_notes,
    gather,
    memory,
    middle,
    ratio,
    reference_notes,
    scientific,
)
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas

FORMATS = ("markdown", "csv", "latex", "json")
DEFAULT_VIEWS = ("summary", "fields")

Column = tuple[str, str, Callable[[Any], str]]
SUMMARY: Sequence[Column] = (
    ("MSE", "mse", scientific),
    ("parameters", "parameters", count),
    ("latent", "latent_dim", count),
    ("fit", "fit_s", duration),
    ("query", "field_s", duration),
    ("speedup", "speedup", ratio),
    ("matched", "speedup_matched", ratio),
)
ERRORS: Sequence[Column] = (
    ("worst run", "worst_rel_error", scientific),
    ("parameters", "parameters", count),
    ("drift", "invariant_drift", scientific),
)
SPEED: Sequence[Column] = (
    ("latent", "latent_s", duration),
    ("probes", "probes_s", duration),
    ("field", "field_s", duration),
    ("speedup", "speedup", ratio),
    ("matched", "speedup_matched", ratio),
    ("at probes", "speedup_probes", ratio),
    ("paper's", "speedup_paper", ratio),
)
COST: Sequence[Column] = (
    ("fit", "fit_s", duration),
    ("compile", "compile_s", duration),
    ("break-even", "break_even", count),
    ("queries/s", "throughput", ratio),
    ("batch speedup", "speedup_batch", ratio),
    ("peak memory", "peak_memory", memory),
    ("drift", "invariant_drift", scientific),
)
LEGENDS = {
    "field_s": "A query is the full field at all times.",
    "speedup": "speedup: over the default solver.",
    "speedup_matched": "matched: over a solver of equal error.",
    "break_even": "break-even: queries that pay back data and fit.",
    "speedup_batch": "batch: 16 at once.",
    "invariant_drift": "drift: of conserved quantities.",
}
VIEWS = ("summary", "errors", "fields", "speed", "cost", "ladder")


def render(results: Results, format: str = "markdown", views: Sequence[str] = DEFAULT_VIEWS) -> str:
    """JSON has a row per record, and CSV one per configuration. `views` choose the tables of the other formats."""
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    views, groups = check_views(views), gather(results.records)
    if format == "json":
        return json.dumps(_rows(groups), indent=1) + "\n"
    if format == "csv":
        rows = [_flat(group) for group in groups]
        return formats.csv_text(list(rows[0]), (list(row.values()) for row in rows))
    return (formats.latex if format == "latex" else formats.markdown)(
        _tables(groups, results.ladders, views)
    )


def build(results: Results, views: Sequence[str] = DEFAULT_VIEWS) -> list[Table]:
    return _tables(gather(results.records), results.ladders, check_views(views))


def to_frame(results: Results) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(_rows(gather(results.records)))


def check_views(views: Sequence[str]) -> Sequence[str]:
    if unknown := set(views) - {*VIEWS, "all"}:
        raise InputError(f"unknown view {min(unknown)!r}; choose from {', '.join(VIEWS)} or all")
    return VIEWS if "all" in views else views


def _tables(
    groups: list[Group], ladders: Sequence[LadderRecord], views: Sequence[str]
) -> list[Table]:
    sections = groupby(
        groups, lambda group: (group.row.machine, group.first.setting.device, group.row.split)
    )
    return [
        table
        for _, section in sections
        for table in _section(list(section), ladders, views)
        if table.rows
    ]


def _rows(groups: list[Group]) -> list[dict[str, Any]]:
    return [vars(record.row) for group in groups for record in group.records]


def _flat(group: Group) -> dict[str, Any]:
    """Medians over the seeds, and the range of the error."""
    flat: dict[str, Any] = {}
    for name in (field.name for field in dataclasses.fields(Row)):
        values = group.values(name)
        numeric = values and type(values[0]) in (int, float)
        flat[name] = middle(values) if numeric else values[0] if values else None
    errors = group.values("rel_error")
    del flat["seed"]
    return flat | {
        "options": json.dumps(group.row.options, default=str),
        "field_errors": json.dumps(_field_errors(group)),
        "status": group.status,
        "noisy": group.noisy,
        "seeds": len(group.records),
        "rel_error_min": min(errors, default=None),
        "rel_error_max": max(errors, default=None),
        "held_out": group.first.setting.held_out,
    }


def _field_errors(group: Group) -> dict[str, float | None]:
    seeds = group.values("field_errors")
    return {name: middle(errors[name] for errors in seeds) for name in (seeds[0] if seeds else ())}


def _section(
    groups: list[Group], ladders: Sequence[LadderRecord], views: Sequence[str]
) -> Iterator[Table]:
    presets = sorted({group.row.preset for group in groups})
    settings = {name: own[0].first.setting for name, own in by_setting(groups).items()}
    places, labels = (
        {setting.key: name for name, setting in settings.items()},
        distinct_labels(groups),
    )
    context = f"Preset {', '.join(presets)}; split {groups[0].row.split}; {groups[0].row.machine}."

    def names(group: Group) -> list[str]:
        return [places[group.first.setting.key], labels[group]]

    def table(view: str, title: str, columns: Sequence[Column], notes: Sequence[str] = ()) -> Table:
        shown = [column for column in columns if any(group.values(column[1]) for group in groups)]
        legend = " ".join(LEGENDS[name] for _, name, _ in shown if name in LEGENDS)
        headers = ["problem", "method", "rel. error", *(header for header, _, _ in shown), "status"]
        rows = [
            [*names(g), _error(g), *(show(g.median(name)) for _, name, show in shown), _status(g)]
            for g in groups
        ]
        if view == "errors":
            headers, rows = headers[:-1], [row[:-1] for row in rows]
        if view == "cost":
            headers, rows = [*headers[:2], *headers[3:-1]], [[*row[:2], *row[3:-1]] for row in rows]
        return Table(f"{title} {context}", headers, rows, notes=[*filter(None, [legend]), *notes])

    climbed = {each.setting.key: each.ladder for each in ladders}
    own = [(place, climbed[key]) for key, place in places.items() if key in climbed]
    for view in views:
        if view == "summary":
            splits = [f"{place}: {setting.held_out}." for place, setting in settings.items()]
            yield table(
                view, "Errors on held-out data.", SUMMARY, [*splits, *_notes(groups, names)]
            )
        elif view == "errors":
            yield table(
                view,
                "Errors on held-out data.",
                ERRORS,
                [*_error_notes(groups), *_reasons(groups, names)],
            )
        elif view == "speed":
            yield table(
                view,
                "Query times.",
                SPEED,
                [_paper_note(place, each.paper) for place, each in own if each.paper],
            )
        elif view == "cost":
            yield table(view, "Costs.", COST, fit_notes(groups))
        elif view == "fields":
            errors = [(group, _field_errors(group)) for group in groups]
            rows = [
                [*names(g), ", ".join(f"{k} {scientific(v)}" for k, v in e.items())]
                for g, e in errors
                if len(e) > 1
            ]
            yield Table(
                "Relative error of each field.",
                ["problem", "method", "fields"],
                rows,
                text_columns=3,
            )
        else:
            rows = [
                _rung(place, rung) for place, each in own for rung in (*each.rungs, each.default)
            ]
            yield Table(
                f"The solver's settings. {context}",
                ["problem", "setting", "rel. error", "field", "probes", "status"],
                rows,
            )


def _error(group: Group) -> str:
    errors = group.values("rel_error")
    text = scientific(middle(errors)) + "!" * group.near_reference
    return (
        f"{text} ({scientific(min(errors))} to {scientific(max(errors))})"
        if len(set(errors)) > 1
        else text
    )


def _status(group: Group) -> str:
    return group.status + ", noisy" * (group.noisy and group.status == "ok")


def _error_notes(groups: list[Group]) -> Iterator[str]:
    if (seeds := max(len(group.records) for group in groups)) > 1:
        yield f"Medians over up to {seeds} seeds, with the range of the error."
    if any(len({record.commit for record in group.records}) > 1 for group in groups):
        yield "Some rows combine seeds that were run at different commits."
    if any(group.row.is_bound for group in groups):
        yield "A bound looks at the answer: it limits linear models of its latent dimension, and cannot predict."
    yield from reference_notes(groups)


def _notes(groups: list[Group], names: Callable[[Group], list[str]]) -> Iterator[str]:
    yield from _error_notes(groups)
    if any(group.noisy for group in groups):
        yield "noisy: repeated timings varied widely, or the machine was busy. Errors are not affected."
    yield from fit_notes(groups)
    remarks = defaultdict(list)
    for group in groups:
        if group.first.remark and group.status == "ok":
            remarks[group.first.label, group.first.remark].append(names(group)[0])
    yield from (
        f"{label} on {', '.join(places)}: {remark}." for (label, remark), places in remarks.items()
    )
    yield from _reasons(groups, names)


def _reasons(groups: list[Group], names: Callable[[Group], list[str]]) -> Iterator[str]:
    yield from (
        f"{' '.join(names(group))} {group.status}: {group.reason}"
        for group in groups
        if group.reason
    )


def _paper_note(problem: str, run: PaperRun) -> str:
    return (
        f"{problem}, paper's: {run.setting}, {duration(run.seconds)} (scaled from the first {run.share:.0%}), "
        f"over the latent state at its {run.steps:,} steps."
    )


def _rung(problem: str, rung: Rung) -> list[str]:
    status = "blew up" if rung.rel_error is None else "ok" + ", noisy" * rung.noisy
    setting = rung.setting + " (default)" * (rung.family is None)
    return [
        problem,
        setting,
        scientific(rung.rel_error),
        duration(rung.field_s),
        duration(rung.probes_s),
        status,
    ]
