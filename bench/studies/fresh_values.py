"""Does a ranking from two test runs hold at many more parameter values?"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from bench.measuring.records import Results
from bench.planning.fresh import FRESH
from bench.planning.plan import Plan
from bench.presentation.cells import error_cell
from bench.presentation.figures.style import (
    DOTS,
    MAX_PANELS,
    Chart,
    add_legend,
    line_styles,
    panels,
)
from bench.presentation.formats import Table
from bench.presentation.groups import Group, distinct_labels, gather
from bench.presentation.notes import study_notes
from bench.presentation.numbers import scientific
from bench.studies.study import Study
from problems.generated import FRESH_RUNS

TIE = 1.1  # errors within this factor of each other have no order

Pair = tuple[Group, Group]  # one fit's errors on the usual test runs, and on the fresh ones


def vary(plan: Plan) -> list[Plan]:
    return [plan, replace(plan, split=FRESH)]


def tables(results: Results) -> Iterator[Table]:
    problems = _pairs(results)
    if not problems:
        return
    labels = distinct_labels([usual for pairs in problems.values() for usual, _ in pairs])
    rows = [
        [name, labels[usual], *map(error_cell, (usual, fresh)), _worst(fresh)]
        for name, pairs in problems.items()
        for usual, fresh in pairs
    ]
    notes = [f"{name}: {_ranking_note(pairs, labels)}" for name, pairs in problems.items()]
    notes += [f"Errors within {TIE - 1:.0%} of each other count as a tie."]
    title = f"Relative error of the same fits on their test runs and at {FRESH_RUNS} fresh values."
    headers = ["problem", "method", "test runs", "fresh", "worst fresh"]
    yield Table(title, headers, rows, notes=[*notes, *study_notes(list(labels))])


def charts(results: Results, folder: Path) -> Iterator[Chart]:
    problems = dict(list(_pairs(results).items())[:MAX_PANELS])
    if not problems:
        return
    labels = "error on the test runs", "error at fresh values"
    figure, axes = panels(list(problems), *labels, xscale="log", yscale="log")
    styles = line_styles(usual for pairs in problems.values() for usual, _ in pairs)
    for panel, pairs in zip(axes, problems.values(), strict=True):
        ends = [_error(pairs[0][0]), _error(pairs[-1][0])]
        panel.plot(ends, ends, color="0.7", linewidth=0.6)
        for usual, fresh in pairs:
            panel.plot(_error(usual), _error(fresh), **styles[usual] | DOTS)
    add_legend(figure)
    yield Chart("fresh-values", "On the grey line, a fit errs alike on both sets of runs.", figure)


def _pairs(results: Results) -> dict[str, list[Pair]]:
    """Return each problem's pairs, from the least error on its test runs."""
    scored = [each for each in gather(results.records) if each.values("rel_error")]
    fresh = {_fit_key(each): each for each in scored if each.row.split == FRESH}
    problems: dict[str, list[Pair]] = {each.row.problem: [] for each in fresh.values()}
    for usual in sorted(scored, key=_error):
        if usual.row.split == "default" and _fit_key(usual) in fresh:
            problems[usual.row.problem].append((usual, fresh[_fit_key(usual)]))
    return {name: pairs for name, pairs in problems.items() if pairs}


def _fit_key(group: Group) -> tuple[str | None, ...]:
    return group.row.problem, group.first.label, group.row.preset, group.first.code


def _ranking_note(pairs: list[Pair], labels: dict[Group, str]) -> str:
    swaps = [
        f"{labels[second]} passes {labels[first]}"
        for (first, first_fresh), (second, second_fresh) in combinations(pairs, 2)
        if _error(second) > TIE * _error(first) and _error(first_fresh) > TIE * _error(second_fresh)
    ]
    return f"at the fresh values, {'; '.join(swaps)}." if swaps else "the ranking holds."


def _error(group: Group) -> float:
    return group.median("rel_error")


def _worst(group: Group) -> str:
    return scientific(group.median("worst_rel_error"))


STUDY = Study(
    f"whether the ranking holds at {FRESH_RUNS} fresh parameter values",
    Plan(timed=False),
    vary=vary,
    tables=tables,
    charts=charts,
)
