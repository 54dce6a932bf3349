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

import numpy as np

from bench.planning.labels import label_order
from bench.presentation.formats import one_line
from bench.presentation.names import figure_labels
from bench.presentation.summary import Group
from problems.cache import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The colours of Okabe and Ito and of Paul Tol go to the usual methods, since they stay apart under
# colour blindness. Each other one is as far from the rest as it can be, in the Oklab space.
LOOKS = {
    "colora-d": ("#0072B2", "o"),
    "colora-eq": ("#D55E00", "s"),
    "colora-r": ("#004455", "h"),
    "colora-t": ("#8833DD", "*"),
    "ffno": ("#009E73", "^"),
    "fno": ("#FF3366", "<"),
    "deeponet": ("#332288", ">"),
    "dino": ("#CC1199", "o"),
    "coral": ("#FF99FF", "s"),
    "mp-pde": ("#005500", "X"),
    "crom": ("#6677FF", "v"),
    "gplasdi": ("#00CCAA", "D"),
    "pod-dl-rom": ("#BBCC00", "P"),
    "pod": ("#777777", "v"),
    "pod-rbf": ("#CC79A7", "P"),
    "pod-galerkin": ("#56B4E9", "X"),
    "opinf": ("#882255", "p"),
    "quadratic-manifold": ("#998800", "h"),
    "shifted-pod": ("#00BB00", "d"),
    "parametric-dmd": ("#884400", "^"),
    "interp": ("#E69F00", "D"),
    "interp-auto": ("#661100", "d"),
    "persistence": ("#BBBBBB", "o"),
}
SPARE_COLOURS = ("#CC0033", "#0044DD", "#447700", "#CC66FF", "#00EE66")  # for plug-ins
MARKERS = "o^s*DvPh<Xd>p"  # neighbours are unlike, since a method's variants take them in turn
DASHES, FILLS = ("-", "--", ":", "-."), ("full", "none")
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


def look(method: str, variant: int = 0, among: Iterable[str] = ()) -> dict[str, Any]:
    """Line properties. A method keeps its colour everywhere, and each variant has its own marker.

    Plug-ins share a few colours, so `among` names the figure's other methods.
    """
    colour, marker = LOOKS.get(method) or _spare_looks([method, *among])[method]
    return {
        "color": colour,
        "marker": MARKERS[(MARKERS.index(marker) + variant) % len(MARKERS)],
        "linestyle": DASHES[variant % len(DASHES)],
        "fillstyle": FILLS[variant // len(MARKERS) % len(FILLS)],
    }


def _spare_looks(methods: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each gets the colour that its name picks, or the next that is free."""
    taken: dict[str, int] = {}
    for method in sorted(set(methods) - LOOKS.keys()):
        first = zlib.crc32(method.encode(errors="replace"))
        slots = [(first + step) % len(SPARE_COLOURS) for step in range(len(SPARE_COLOURS))]
        free = (slot for slot in slots if slot not in taken.values())
        taken[method] = next(free, len(taken))
    return {
        method: (SPARE_COLOURS[slot % len(SPARE_COLOURS)], MARKERS[slot % len(MARKERS)])
        for method, slot in taken.items()
    }


def looks(groups: Iterable[Group]) -> Styles:
    """Line properties, with a label."""
    groups = list(groups)
    labels, methods = figure_labels(groups), {group.row.method for group in groups}
    ordered = sorted(groups, key=lambda each: (label_order(each.first.label), labels[each]))

    def style(group: Group) -> dict[str, Any]:
        method, label = group.row.method, labels[group]
        variants = dict.fromkeys(labels[each] for each in ordered if each.row.method == method)
        return look(method, list(variants).index(label), methods) | {"label": plain(label)}

    return {group: style(group) for group in groups}


def band(panel: "Axes", x: Any, seeds: Iterable[Any], colour: str) -> None:
    """Shade from the least to the greatest of the seeds' curves over `x`, where they differ."""
    curves = np.array([each for each in seeds if len(each) == len(x)], float).reshape(-1, len(x))
    curves[curves <= 0] = np.nan  # which a logarithmic axis cannot show
    low, high = (pick.reduce(curves, initial=np.nan) for pick in (np.fmin, np.fmax))
    if np.any(low < high):
        panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def seeds_sentence(groups: Iterable[Group], shape: str = "band") -> str:
    """For the end of a caption."""
    several = any(len(group.records) > 1 for group in groups)
    return f" A {shape} spans the seeds." * several


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def panels(titles: Sequence[str], x: str, y: str, **scales: str) -> tuple["Figure", list["Axes"]]:
    """Up to three panels in a row, which together span a page. Logarithmic y axes are shared."""
    columns, rows = min(len(titles), COLUMNS), math.ceil(len(titles) / COLUMNS)
    figure = new_figure(max(2.6 * columns, 4.6), 2.4 * rows + 0.5)
    axes: list[Axes] = []
    for index, title in enumerate(titles):
        panel = figure.add_subplot(rows, columns, index + 1, title=plain(title), **scales)
        panel.set(xlabel=x, ylabel=y if index % columns == 0 else "", axisbelow=True)
        panel.grid()
        if axes and scales.get("yscale") == "log":
            panel.sharey(axes[0])
        axes.append(panel)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """One for all panels, below them. The figure grows to make room."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    lines = {label: line for label, line in lines.items() if not label.startswith("_child")}
    if not lines:
        return
    lines = dict(sorted(lines.items(), key=lambda item: item[0].startswith("solver: ")))
    width, height = figure.get_size_inches()
    entry_width = 0.062 * max(map(len, lines)) + 0.65  # inches, for the longest label and its line
    columns = min(max(int(width / entry_width), 1), len(lines))
    rows = math.ceil(len(lines) / columns)
    figure.set_size_inches(width, height + 0.17 * (rows - 1))
    handles, labels = list(lines.values()), list(lines)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)
