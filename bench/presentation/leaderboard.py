"""The leaderboard as a table, and as rows for programs to read."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean, geometric_mean
from typing import Any

from bench.presentation.caveats import noise_notes, size_notes
from bench.presentation.formats import Cell, Table
from bench.presentation.groups import FEWEST_SEEDS, Group, effort
from bench.presentation.notes import code_notes, fit_notes, reference_notes, solver_notes
from bench.presentation.numbers import count, duration, factor, ratio
from bench.presentation.ranking import FEWEST_RUNS, Board, Standing, boards

# What a reason for having no rank means, by the word that ends it.
REASONS = {
    "seeds": f"it may draw random numbers, and a rank then needs {FEWEST_SEEDS} seeds",
    "problems": "a rank needs all problems, and the ratio is over those that it has",
    "failed": "a seed failed on some problem, and the ratio is over the others",
    "trivial": "a trivial predictor, or on some problem no better than one",
    "bound": "it sees the answer",
}


def leaderboard_tables(groups: list[Group], top: int | None = None) -> list[Table]:
    """Return a table for each board, or for its first rows, whose ranks are still among all."""
    return [_table(board, top) for board in boards(groups)]


def leaderboard_numbers(groups: list[Group]) -> list[dict[str, Any]]:
    """Return each row with all its digits, under the names that users type."""
    return [_numbers(board, each) for board in boards(groups) for each in board.standings]


def title(board: Board) -> str:
    """Say what was compared, and first of all if that is too little for a ranking."""
    groups = (group for each in board.standings for group in each.groups.values())
    opening = "Leaderboard."
    if not any(each.ranks for each in board.standings):
        opening = "Too little evidence for a ranking."
    elif any("seed" in each.unranked for each in board.standings):
        opening = "A partial ranking, since some rows have too few seeds."
    context = f"{effort(groups)}; split {board.split}."
    return f"{opening} Error on {', '.join(board.runs)}, over that of {board.best}. {context}"


def rank_cell(standing: Standing) -> Cell:
    if not standing.ranks:
        return Cell("-", f"({standing.unranked})" * bool(standing.unranked))
    first, last = standing.ranks
    return Cell(f"{first}-{last}", "(tie)") if standing.ties else Cell(str(first))


def _numbers(board: Board, standing: Standing) -> dict[str, Any]:
    """A cost is known only if it is on each of the row's problems: the rest might flatter."""
    groups = list(standing.groups.values())

    def medians(key: str) -> list[float]:
        values = [group.median(key) for group in groups]
        return [] if None in values else values

    speedups = medians("speedup_matched") * all(group.competes for group in groups)
    budgets, used = medians("budget_s"), [*map(_time_used, groups)] if medians("fit_s") else []
    first, last = standing.ranks or (None, None)
    low, high = standing.interval or (None, None)
    few_runs = f"under {FEWEST_RUNS} test runs" if board.few_runs else None
    return {
        "split": board.split,
        "problems": list(standing.groups),
        "method": standing.label,
        "published": any(group.published for group in groups),
        "rank": first,
        "rank_worst": last,
        "tied_with": list(standing.ties),
        "unranked": standing.unranked or few_runs,
        "error_ratio": standing.ratio,
        "error_ratio_low": low,
        "error_ratio_high": high,
        "speedup_matched": geometric_mean(speedups) if speedups else None,
        "noisy": any(group.noisy for group in groups) if speedups else None,
        "break_even": max(medians("break_even"), default=None) if speedups else None,
        "problems_without_gain": sum(each <= 1 for each in speedups) if speedups else None,
        "budget_s": fmean(budgets) if budgets else None,
        "used_s": fmean(used) if used else None,
        "seeds": min(len(group.records) for group in groups),
        "test_runs": min(board.runs[heading] for heading in standing.groups),
    }


def _time_used(group: Group) -> float:
    """Return the seconds of the search and the fit; under a budget, those of the processor."""
    fit = group.first.details.get("fit_processor_s", group.median("fit_s"))
    return fit + (group.median("search_s") or 0)


def _table(whole: Board, top: int | None) -> Table:
    board = replace(whole, standings=whole.standings[:top])
    rows = [_cells(each, _numbers(board, each)) for each in board.standings]
    headers = [key for key in rows[0] if key == "rank" or any(row[key] != "-" for row in rows)]
    cells = [[row[key] for key in headers] for row in rows]
    cut = f" The first {top} of {len(whole.standings)} rows." * (len(rows) < len(whole.standings))
    notes = [*_notes(board, headers)]
    return Table(title(whole) + cut, headers, cells, notes=notes, name="leaderboard")


def _cells(standing: Standing, numbers: dict[str, Any]) -> dict[str, str]:
    unresolved = any(group.near_reference for group in standing.groups.values())
    ends = " to ".join(map(factor, standing.interval or ()))
    break_even, problems = Cell(count(numbers["break_even"])), len(standing.groups)
    if slower := numbers["problems_without_gain"]:
        break_even = Cell("never", f"(on {slower} of {problems})" * (slower < problems))
    budget = f"of {duration(numbers['budget_s'])}" if numbers["budget_s"] else ""
    return {
        "rank": rank_cell(standing),
        "method": standing.name,
        "error ratio": Cell(factor(standing.ratio) + "!" * unresolved, ends and f"({ends})"),
        "speedup": Cell(ratio(numbers["speedup_matched"]), "(noisy)" * bool(numbers["noisy"])),
        "break-even": break_even,
        "time used": Cell(duration(numbers["used_s"]), budget),
        "seeds": str(numbers["seeds"]),
    }


def _notes(board: Board, headers: list[str]) -> Iterator[str]:
    names = {group: each.name for each in board.standings for group in each.groups.values()}
    headings = {group: key for each in board.standings for key, group in each.groups.items()}
    groups = list(names)
    if board.few_runs:
        counts = ", ".join(f"{heading} has {runs}" for heading, runs in board.few_runs.items())
        yield (
            f"A ranking needs {FEWEST_RUNS} test runs on each problem: {counts}. "
            "A built-in problem gets them from the split fresh."
        )
    interval = ", with its paired 90% bootstrap interval over test runs and seeds"
    interval *= any(each.interval for each in board.standings)
    yield f"error ratio: a geometric mean over problems and seeds{interval}."
    if any(each.ties for each in board.standings):
        yield "tie: its interval against another row includes 1, so it may hold any of these ranks."
    reasons = dict.fromkeys(each.unranked for each in board.standings if each.unranked)
    for word, meaning in REASONS.items():
        if own := [reason for reason in reasons if word.startswith(reason.split()[-1])]:
            yield f"{', '.join(own)}: {meaning}."
    if any("=*" in each.label for each in board.standings):
        yield "*: a sweep, for which each problem's validation runs have picked a value."
    if len({group.row.budget_s for group in groups if group.competes}) > 1:
        yield "The rows did not all have the same budget."
    if "speedup" in headers:
        yield (
            "speedup: over a solver of equal error, as a geometric mean. "
            "break-even: the queries that pay back the data and the fit, on the worst problem."
        )
        yield from (*noise_notes(groups), *solver_notes(groups))
    if "time used" in headers:
        yield "time used: by any search and the fit, as a mean over the problems."
        yield from fit_notes(groups)
    yield from (*size_notes(names, headings), *reference_notes(groups), *code_notes(groups))
    yield f"{'; '.join(dict.fromkeys(group.first.setting.machine for group in groups))}."
