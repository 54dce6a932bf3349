"""The leaderboard as a picture: each row's error over the best one's, with its interval."""

from collections.abc import Iterator
from typing import Any

from bench.measuring.records import Results
from bench.presentation.figures.style import Chart, label_text, line_style, new_figure
from bench.presentation.groups import gather
from bench.presentation.leaderboard import rank_cell, title
from bench.presentation.ranking import Board, boards

MAX_ROWS = 40
TICKS: dict[str, Any] = {"marker": "|", "linestyle": "", "color": "0.55", "markersize": 7}


def charts(results: Results) -> Iterator[Chart]:
    """Yield a figure for each board that has something to compare."""
    found = [board for board in boards(gather(results.records)) if len(board.standings) > 1]
    for number, board in enumerate(found, 1):
        yield _chart("leaderboard" + f"-{number}" * (number > 1), board)


def _chart(name: str, board: Board) -> Chart:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    shown = [each for each in board.standings if each.ratio][:MAX_ROWS]
    methods = [next(iter(each.groups.values())).row.method for each in shown]
    figure = new_figure(6.5, 0.22 * len(shown) + 0.9)
    panel = figure.add_subplot(xscale="log", axisbelow=True)
    panel.axvline(1, color="0.3", linewidth=0.6)
    for row, (each, method) in enumerate(zip(shown, methods, strict=True)):
        colour = line_style(method, among=methods)["color"]
        if len(board.runs) > 1:
            panel.plot(list(each.ratios.values()), [row] * len(each.ratios), **TICKS)
        if each.interval:
            panel.hlines(row, *each.interval, colour, linewidth=2)
        face = colour if each.ranks else "white"
        panel.plot(each.ratio or 1, row, "o", color=colour, markerfacecolor=face, markersize=6)
    panel.set_yticks(range(len(shown)), [label_text(each.name) for each in shown])
    panel.set(ylim=(len(shown) - 0.5, -0.5), xlabel=f"error over that of {label_text(board.best)}")
    panel.tick_params("y", length=0)
    if any(each.ranks for each in shown):
        ranks = panel.secondary_yaxis("right")
        ranks.set_yticks(range(len(shown)), [*map(rank_cell, shown)])
        ranks.tick_params(length=0)
        ranks.spines["right"].set_visible(False)
        panel.annotate("rank", (1, 1), (3.5, 3), "axes fraction", "offset points", weight="bold")
    else:
        panel.set_title("Too little evidence for a ranking")
    low, high = panel.get_xlim()
    panel.set_xlim(min(low, 0.8), max(high, 2.2))
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid()
    legends = {
        "A bar is the paired 90% interval.": any(each.interval for each in shown),
        "A hollow dot has no rank.": not all(each.ranks for each in shown),
        "A grey tick is one problem.": len(board.runs) > 1,
        f"Only the first {MAX_ROWS} rows are drawn.": len(board.standings) > MAX_ROWS,
    }
    return Chart(name, " ".join([title(board), *filter(legends.get, legends)]), figure)
