"""The leaderboard as pictures: each row's error over the best one's, and its speedups."""

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

from bench.measuring.records import Results
from bench.presentation.caveats import noise_notes
from bench.presentation.figures.solvers import SHADE
from bench.presentation.figures.style import (
    Chart,
    add_legend,
    label_text,
    line_style,
    new_figure,
)
from bench.presentation.groups import gather
from bench.presentation.leaderboard import rank_cell, title
from bench.presentation.ranking import Board, Standing, boards

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ROWS = 40
MARKERS = "x+|1234"  # of the problems, unlike any method's
MARKS: dict[str, Any] = {"linestyle": "", "color": "0.25", "markersize": 5.5, "zorder": 1.8}


def charts(results: Results) -> Iterator[Chart]:
    """Yield the figures of each board that has something to compare."""
    found = [board for board in boards(gather(results.records)) if len(board.standings) > 1]
    for number, board in enumerate(found, 1):
        shown = [each for each in board.standings if each.ratio][:MAX_ROWS]
        suffix = f"-{number}" * (number > 1)
        yield _errors("leaderboard" + suffix, board, shown)
        if timed := [each for each in shown if _speedups_of(each)]:
            yield _speedups("speedups" + suffix, board, timed)


def _errors(name: str, board: Board, shown: list[Standing]) -> Chart:
    methods = [next(iter(each.groups.values())).row.method for each in shown]
    figure, panel = _rows(shown, f"error over that of {label_text(board.best)}")
    for row, (each, method) in enumerate(zip(shown, methods, strict=True)):
        colour = line_style(method, among=methods)["color"]
        if each.interval:
            panel.hlines(row, *each.interval, colour, linewidth=2)
        face = colour if each.ranks else "white"
        panel.plot(each.ratio or 1, row, "o", color=colour, markerfacecolor=face, markersize=7)
    if len(board.runs) > 1:
        _mark_problems(panel, board, [each.ratios for each in shown])
    if any(each.ranks for each in shown):
        ranks = panel.secondary_yaxis("right")
        ranks.set_yticks(range(len(shown)), [*map(rank_cell, shown)])
        ranks.tick_params(length=0)
        ranks.spines["right"].set_visible(False)
        panel.annotate("rank", (1, 1), (3.5, 3), "axes fraction", "offset points", weight="bold")
    else:
        panel.set_title("Too little evidence for a ranking")
    _ratio_axis(panel)
    add_legend(figure)
    legends = {
        "A bar is the paired 90% interval.": any(each.interval for each in shown),
        "A hollow dot has no rank.": not all(each.ranks for each in shown),
        f"Only the first {MAX_ROWS} rows are drawn.": len(board.standings) > MAX_ROWS,
    }
    return Chart(name, " ".join([title(board), *filter(legends.get, legends)]), figure)


def _speedups(name: str, board: Board, shown: list[Standing]) -> Chart:
    figure, panel = _rows(shown, "speedup over a solver of equal error, for the whole field")
    _mark_problems(panel, board, [*map(_speedups_of, shown)])
    _ratio_axis(panel)
    panel.axvspan(panel.get_xlim()[0], 1, **SHADE)
    panel.set_title("the solver wins", loc="left")
    panel.set_title("the model wins", loc="right")
    add_legend(figure)
    noise = noise_notes(group for each in shown for group in each.groups.values())
    return Chart(name, " ".join(["Speedups, from the most accurate model down.", *noise]), figure)


def _speedups_of(standing: Standing) -> dict[str, float]:
    found = {key: group.median("speedup_matched") for key, group in standing.groups.items()}
    return {key: each for key, each in found.items() if each and standing.groups[key].competes}


def _rows(shown: list[Standing], x: str) -> tuple["Figure", "Axes"]:
    figure = new_figure(6.5, 0.18 * len(shown) + 1)
    panel = figure.add_subplot(xscale="log", xlabel=x)
    panel.set_yticks(range(len(shown)), [label_text(each.name) for each in shown])
    panel.set_ylim(len(shown) - 0.5, -0.5)
    return figure, panel


def _mark_problems(panel: "Axes", board: Board, rows: list[dict[str, float]]) -> None:
    for problem, marker in zip(board.runs, cycle(MARKERS)):
        places = [place for place, row in enumerate(rows) if problem in row]
        values = [rows[place][problem] for place in places]
        panel.plot(values, places, marker=marker, label=label_text(problem), **MARKS)


def _ratio_axis(panel: "Axes") -> None:
    """Draw a line at 1, and label the axis with plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    panel.axvline(1, color="0.3", linewidth=0.6)
    low, high = panel.get_xlim()
    panel.set_xlim(min(low, 0.8), max(high, 2.2))
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.tick_params("y", length=0)
    panel.set_axisbelow(True)
    panel.grid()
