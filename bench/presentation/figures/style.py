"""What all figures share: each method's line style, a grid of panels, and the way to a file."""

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
from bench.presentation.groups import Group
from bench.presentation.names import proper_labels
from methods.registry import METHODS, WRAPPERS
from problems.storage.cache import write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STYLES = {
    name: entry.style for name, entry in {**METHODS.built_in, **WRAPPERS}.items() if entry.style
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
            write_file(folder / f"{self.name}.{format}", image)
        return images["png"]


@contextmanager
def styled() -> Iterator[None]:
    """Apply our matplotlib settings alone: the user's own might send names through TeX."""
    import matplotlib.style

    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def label_text(text: str) -> str:
    """Return a user's text as one line of limited length, which is never read as mathematics."""
    if len(text) > MAX_LABEL:
        text = f"{text[:24]}...{text[-33:]}"
    return one_line(text).replace("$", r"\$")


def line_style(method: str, variant: int = 0, among: Iterable[str] = ()) -> dict[str, Any]:
    """Return line properties: the method's colour, and a marker and dashes for the variant.

    Plug-ins share a few colours, so `among` names the figure's other methods.
    """
    colour, marker = STYLES.get(method) or _spare_styles([method, *among])[method]
    return {
        "color": colour,
        "marker": MARKERS[(MARKERS.index(marker) + variant) % len(MARKERS)],
        "linestyle": DASHES[variant % len(DASHES)],
        "fillstyle": FILLS[variant // len(MARKERS) % len(FILLS)],
    }


def _spare_styles(methods: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Give each plug-in the colour that its name picks, or the next that is free."""
    taken: dict[str, int] = {}
    for method in sorted(set(methods) - STYLES.keys()):
        first = zlib.crc32(method.encode(errors="replace"))
        slots = [(first + step) % len(SPARE_COLOURS) for step in range(len(SPARE_COLOURS))]
        free = (slot for slot in slots if slot not in taken.values())
        taken[method] = next(free, len(taken))
    return {
        method: (SPARE_COLOURS[slot % len(SPARE_COLOURS)], MARKERS[slot % len(MARKERS)])
        for method, slot in taken.items()
    }


def figure_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """Return labels that tell of failed seeds, since a figure has no column of statuses."""
    return {
        group: f"{label} ({group.failures})" if group.failures else label
        for group, label in proper_labels(groups).items()
    }


def line_styles(groups: Iterable[Group]) -> Styles:
    """Return each group's line properties, with its label."""
    groups = list(groups)
    labels, methods = figure_labels(groups), {group.row.method for group in groups}
    ordered = sorted(groups, key=lambda each: (label_order(each.first.label), labels[each]))

    def style(group: Group) -> dict[str, Any]:
        method, label = group.row.method, labels[group]
        variants = dict.fromkeys(labels[each] for each in ordered if each.row.method == method)
        return line_style(method, list(variants).index(label), methods) | {
            "label": label_text(label)
        }

    return {group: style(group) for group in groups}


def band(panel: "Axes", x: Any, seeds: Iterable[Any], colour: str) -> None:
    """Shade from the least to the greatest of the seeds' curves over `x`, where they differ."""
    curves = np.array([each for each in seeds if len(each) == len(x)], float).reshape(-1, len(x))
    curves[curves <= 0] = np.nan  # which a logarithmic axis cannot show
    low, high = (pick.reduce(curves, initial=np.nan) for pick in (np.fmin, np.fmax))
    if np.any(low < high):
        panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def seeds_sentence(groups: Iterable[Group], shape: str = "band") -> str:
    """Return the sentence that ends a caption if any group has several seeds."""
    several = any(len(group.records) > 1 for group in groups)
    return f" A {shape} spans the seeds." * several


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def panels(titles: Sequence[str], x: str, y: str, **scales: str) -> tuple["Figure", list["Axes"]]:
    """Make rows of up to three panels, which span a page. Logarithmic y axes are shared."""
    columns, rows = min(len(titles), COLUMNS), math.ceil(len(titles) / COLUMNS)
    figure = new_figure(max(2.6 * columns, 4.6), 2.4 * rows + 0.5)
    axes: list[Axes] = []
    for index, title in enumerate(titles):
        panel = figure.add_subplot(rows, columns, index + 1, title=label_text(title), **scales)
        panel.set(xlabel=x, ylabel=y if index % columns == 0 else "", axisbelow=True)
        panel.grid()
        if axes and scales.get("yscale") == "log":
            panel.sharey(axes[0])
        axes.append(panel)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """Add one legend below all panels. The figure grows to make room."""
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
