"""What all figures share: each method's look, a grid of panels, and the way to a file."""

import io
import math
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.presentation.formats import one_line
from bench.presentation.summary import Group, figure_labels
from problems.cache import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Colours of Okabe and Ito, then of Paul Tol, which stay apart under colour blindness.
# The markers do so in grey.
LOOKS = {
    "colora-d": ("#0072B2", "o"),
    "colora-eq": ("#D55E00", "s"),
    "colora-r": ("#004488", "H"),
    "colora-t": ("#6699CC", "*"),
    "ffno": ("#009E73", "^"),
    "pod": ("#777777", "v"),
    "interp": ("#E69F00", "D"),
    "interp-auto": ("#661100", "d"),
    "persistence": ("#BBBBBB", "8"),
    "pod-rbf": ("#CC79A7", "P"),
    "pod-galerkin": ("#56B4E9", "X"),
    "opinf": ("#882255", "p"),
    "quadratic-manifold": ("#999933", "h"),
    "fno": ("#44AA99", "<"),
    "deeponet": ("#332288", ">"),
}
SPARE_COLOURS, SPARE_MARKERS = ("#AA4499", "#117733", "#CC6677", "#663333", "#225555"), "*d8H"
DASHES, FILLS = ("-", "--", ":", "-."), ("full", "none", "left", "top")
DOTS: dict[str, Any] = {"linestyle": "", "markersize": 6}
COLUMNS, MAX_PANELS, MAX_LABEL = 3, 12, 60
SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}

Styles = dict[Group, dict[str, Any]]


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    caption: str
    figure: "Figure"

    def image(self, format: str = "png", dpi: int = 200, **options: Any) -> bytes:
        with styled():
            self.figure.savefig(stream := io.BytesIO(), format=format, dpi=dpi, **options)
        # Laying out again would take half the time, and would move a slider's frames.
        self.figure.set_layout_engine(None)
        return stream.getvalue()

    def save(self, folder: Path, source: str, pdf: bool = True) -> bytes:
        """Write the files, and return the PNG. Its metadata names its records as `source`."""
        images = {"png": self.image("png", metadata={"Source": source})}
        if pdf:
            images["pdf"] = self.image("pdf", metadata={"CreationDate": None})
        for format, image in images.items():
            with atomic_write(folder / f"{self.name}.{format}") as temporary:
                temporary.write_bytes(image)
        return images["png"]


@contextmanager
def styled() -> Iterator[None]:
    """Draw within this. The user's own matplotlib settings might send names through TeX."""
    import matplotlib.style

    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def plain(text: str) -> str:
    """A user's text as a label: one line of limited length, and never mathematics."""
    if len(text) > MAX_LABEL:
        text = f"{text[:24]}...{text[-33:]}"
    return one_line(text).replace("$", r"\$")


def look(method: str, variant: int = 0) -> dict[str, Any]:
    """Line properties. A method keeps its colour everywhere; variants differ in dashes and fill."""
    code = zlib.crc32(method.encode(errors="replace"))
    spare = SPARE_COLOURS[code % len(SPARE_COLOURS)], SPARE_MARKERS[code % len(SPARE_MARKERS)]
    colour, marker = LOOKS.get(method, spare)
    return {
        "color": colour,
        "marker": marker,
        "linestyle": DASHES[variant % 4],
        "fillstyle": FILLS[variant % 4],
    }


def looks(groups: Iterable[Group]) -> Styles:
    """Line properties, with a label."""
    groups = list(groups)
    labels = figure_labels(groups)

    def style(group: Group) -> dict[str, Any]:
        method, label = group.row.method, labels[group]
        variants = sorted({labels[each] for each in groups if each.row.method == method})
        return look(method, variants.index(label)) | {"label": plain(label)}

    return {group: style(group) for group in groups}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def panels(titles: Sequence[str], x: str, y: str, **scales: str) -> tuple["Figure", list["Axes"]]:
    """Up to three panels in a row, which together span a page."""
    columns, rows = min(len(titles), COLUMNS), math.ceil(len(titles) / COLUMNS)
    figure, axes = new_figure(max(2.6 * columns, 4.6), 2.4 * rows + 0.5), []
    for index, title in enumerate(titles):
        panel = figure.add_subplot(rows, columns, index + 1, title=plain(title), **scales)
        panel.set(xlabel=x, ylabel=y if index % columns == 0 else "", axisbelow=True)
        panel.grid()
        axes.append(panel)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """One for all panels, below them. The figure grows to make room."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    lines = {label: line for label, line in lines.items() if not label.startswith("_child")}
    if not lines:
        return
    width, height = figure.get_size_inches()
    entry_width = 0.062 * max(map(len, lines)) + 0.65  # inches, for the longest label and its line
    columns = min(max(int(width / entry_width), 1), len(lines))
    rows = math.ceil(len(lines) / columns)
    figure.set_size_inches(width, height + 0.17 * (rows - 1))
    handles, labels = list(lines.values()), list(lines)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)
