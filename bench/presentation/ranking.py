"""Methods ranked over problems, as far as the evidence goes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bench.measuring.records import Details, Record, Row
from bench.presentation.bootstrap import lies_above, log_errors, ratio_intervals
from bench.presentation.groups import Group, by_problem, distinct_labels, sweeps_among
from bench.presentation.names import proper_heading, proper_label, proper_labels
from methods.registry import TRIVIAL

FEWEST_RUNS, FEWEST_TO_RESAMPLE = 16, 4  # test runs: for a rank, and for an interval
ROUNDING = 1.001  # errors within this factor of each other are tied, however steady they are

Groups = dict[str, Group]  # of one row, by the problem's heading


@dataclass(frozen=True)
class Standing:
    """One row of a leaderboard.

    Attributes:
        name: Its proper name.
        label: The same as it is typed.
        groups: On those of the board's problems where it was tried.
        unranked: Why it has no rank, whatever the number of test runs.
        ratios: Its error over the best row's, on each problem where both have one.
        ratio: Their geometric mean.
        interval: Of that mean.
        ranks: The best and the worst place that the evidence leaves it.
        ties: The labels of the ranked rows that it cannot be told from.
    """

    name: str
    label: str
    groups: Groups
    unranked: str
    ratios: dict[str, float]
    ratio: float | None = None
    interval: tuple[float, float] | None = None
    ranks: tuple[int, int] | None = None
    ties: Sequence[str] = ()


@dataclass(frozen=True)
class Board:
    """Rows compared on the same problems under one kind of split, from the least error."""

    split: str
    runs: dict[str, int]  # each problem's number of test runs, by its heading
    standings: list[Standing]
    best: str  # the name of the row that the ratios are to

    @property
    def few_runs(self) -> dict[str, int]:
        """The problems that keep the whole board from being a ranking."""
        return {heading: count for heading, count in self.runs.items() if count < FEWEST_RUNS}


def boards(groups: Sequence[Group]) -> Iterator[Board]:
    """Yield the boards of each kind of split. Each problem that has errors is on one of them."""
    for split in sorted({group.row.split for group in groups}):
        own = [group for group in groups if group.row.split == split]
        labels, names = distinct_labels(own), proper_labels(own)
        for winner, *others in sweeps_among(own):  # one row, whichever member wins on each problem
            if others:
                sweep, suffix = f"{winner.sweep}", labels[winner].removeprefix(winner.label)
                names[winner] = proper_label(winner, sweep) + suffix
                labels[winner] = sweep + winner.marks + suffix
        rows: dict[tuple[str, str], Groups] = defaultdict(dict)
        problems = []
        for heading, members in by_problem(own).items():
            if any(_is_scored(group) for group in members):
                problems.append(title := proper_heading(heading, members[0]))
                for group in members:
                    if group.status != "skipped" and not group.passed_over:
                        rows[names[group], labels[group]][title] = group
                for group in _trivial_groups(members):
                    rows[proper_label(group), group.label][title] = group
        while problems:
            shared = _shared_problems(list(rows.values()), problems)
            yield _board(split, shared, rows)
            problems = [heading for heading in problems if heading not in shared]


def _shared_problems(rows: list[Groups], problems: list[str]) -> list[str]:
    """Choose the problems for which the rows that were tried on all of them fill the most cells.

    No error is looked at, and a failure counts as tried: leaving out a hard problem gains nothing.
    """
    tried = [frozenset(row).intersection(problems) for row in rows if not _is_baseline(row)]
    kinds = set(filter(None, tried)) or {frozenset(problems)}

    def merit(chosen: frozenset[str]) -> tuple:
        complete = sum(chosen <= each for each in tried)
        return len(chosen) * complete, complete, [each in chosen for each in problems]

    best = max({one & other for one, other in product(kinds, kinds)}, key=merit)
    return [heading for heading in problems if heading in best]


def _board(split: str, problems: list[str], rows: dict[tuple[str, str], Groups]) -> Board:
    standings, runs = [], dict[str, int]()
    logs: dict[str, dict[str, np.ndarray]] = {}  # by label and problem
    for (name, label), row in rows.items():
        if groups := {heading: row[heading] for heading in problems if heading in row}:
            standings.append(Standing(name, label, groups, _unranked(groups, problems), {}))
            logs[label] = {}
            for heading in (each for each in groups if _is_scored(groups[each])):
                errors = _errors(groups[heading])
                logs[label][heading] = log_errors(errors, problems.index(heading))
                count = len(errors[0])
                runs[heading] = min(runs.get(heading, count), count)

    def merit(each: Standing) -> tuple:
        own = [draws[0] for draws in logs[each.label].values()]
        competes = all(group.competes for group in each.groups.values())
        return -len(own), not competes, sum(own)

    best = min(standings, key=merit)
    varied = min(runs.values()) >= FEWEST_TO_RESAMPLE
    standings = [_compared(each, logs[each.label], logs[best.label], varied) for each in standings]
    standings.sort(key=lambda each: (-len(each.ratios), each.ratio or 0))
    if min(runs.values()) >= FEWEST_RUNS:
        standings = _with_ranks(standings, logs)
    return Board(split, {each: runs[each] for each in problems}, standings, best.name)


def _compared(
    standing: Standing, own: dict[str, np.ndarray], best: dict[str, np.ndarray], varied: bool
) -> Standing:
    """Add the ratio to the best row, and its interval if there are enough runs to resample."""
    gaps = {heading: own[heading] - best[heading] for heading in own if heading in best}
    if not gaps:
        return standing
    mean = np.mean(list(gaps.values()), axis=0)
    low, high = ratio_intervals(mean).tolist()
    ratios = {heading: math.exp(gap[0]) for heading, gap in gaps.items()}
    interval = (low, high) if varied and own is not best else None
    return replace(standing, ratios=ratios, ratio=math.exp(mean[0]), interval=interval)


def _with_ranks(
    standings: list[Standing], logs: dict[str, dict[str, np.ndarray]]
) -> list[Standing]:
    """Compare each pair. A row's places lie after all that beat it, and before all it beats."""
    labels = [each.label for each in standings if not each.unranked]
    means = np.array([np.mean(list(logs[label].values()), axis=0) for label in labels])

    def ranked(standing: Standing) -> Standing:
        gaps = means[labels.index(standing.label)] - means
        loses, wins = lies_above(gaps, ROUNDING), lies_above(-gaps, ROUNDING)
        tied = [labels[index] for index in np.flatnonzero(~loses & ~wins)]
        ranks = 1 + int(loses.sum()), len(labels) - int(wins.sum())
        return replace(standing, ranks=ranks, ties=[own for own in tied if own != standing.label])

    return [each if each.unranked else ranked(each) for each in standings]


def _unranked(row: Groups, problems: list[str]) -> str:
    groups = row.values()
    seeds = min((len(group.records) for group in groups if group.lacks_seeds), default=0)
    reasons = {
        "failed": not all(map(_is_scored, groups)),
        "bound": any(group.row.is_bound for group in groups),
        "older code": any(group.age for group in groups),
        "trivial": _is_baseline(row) or any(group.is_trivial for group in groups),
        f"{len(row)} of {len(problems)} problems": len(row) < len(problems),
        f"{seeds} seed{'s' * (seeds > 1)}": seeds,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _is_baseline(row: Groups) -> bool:
    return any(group.row.method in TRIVIAL for group in row.values())


def _is_scored(group: Group) -> bool:
    """Tell whether every seed has an error. A mean over those that did not fail would flatter."""
    return group.status == "ok" and len(group.values("rel_error")) == len(group.records)


def _errors(group: Group) -> np.ndarray:
    """Return the errors (seeds, runs). The windows of one run are not independent, and count once.

    A run whose truth is zero has no relative error, for any method, and is left out.
    """
    rows = [record.row for record in group.records]
    each_run = all(row.run_errors for row in rows)
    errors = np.array([row.run_errors if each_run else [row.rel_error] for row in rows], float)
    runs = len(group.first.setting.split.get("test_runs", ()))
    if runs and errors.shape[1] % runs == 0:
        errors = np.ma.masked_invalid(errors).reshape(len(rows), runs, -1).mean(-1).filled(np.nan)
    return errors[:, ~np.isnan(errors).any(axis=0)]


def _trivial_groups(groups: list[Group]) -> Iterator[Group]:
    """Yield the trivial predictors that were scored behind a problem's rows, and have no row.

    There are none where the user has chosen the rows.
    """
    named = {group.row.method for group in groups}
    for record in (record for group in groups for record in group.records):
        for name, errors in record.details.get("trivial_errors", {}).items():
            defined = [each for each in errors if each is not None]
            if defined and name not in named and "place" not in record.details:
                named.add(name)
                own = record.row
                row = Row(own.problem, name, {}, own.preset, own.split, own.n_train, 0, False)
                row = replace(row, rel_error=float(np.mean(defined)), run_errors=errors)
                row = replace(row, beats_trivial=False)
                yield Group(
                    [Record(row, name, record.setting, "", {}, None, Details(seeded=False))]
                )
