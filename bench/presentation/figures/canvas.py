"""One field as a curve or a picture: on a line, a plane, a sphere or a cut through a solid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bench.presentation.figures.style import label_text
from problems.domain import Domain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PIXELS = 256

Update = Callable[[np.ndarray], object]


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where a Domain's points go in a panel.

    Attributes:
        points: The point to show at each place: (n,) along a line, or (rows, columns) with -1
            for none.
        labels: The names of the axes that are shown.
        places: The coordinates along a line, or a picture's left, right, bottom and top.
        cut: Where a solid was cut, in words.
    """

    points: np.ndarray
    labels: tuple[str, ...]
    places: np.ndarray
    cut: str = ""

    @classmethod
    def of(cls, domain: Domain) -> Self:
        spans = np.ptp(domain.points, axis=0)
        varying = np.count_nonzero(spans)
        if varying < 2:
            return cls._line(domain, int(spans.argmax()))
        radii = np.linalg.norm(domain.points, axis=1)
        if varying == len(spans) == 3 and np.ptp(radii) < 1e-3 * radii.mean():
            return cls._sphere(domain)
        return cls._plane(domain, spans)

    @classmethod
    def _line(cls, domain: Domain, axis: int) -> Self:
        order = np.argsort(domain.points[:, axis], kind="stable")
        return cls(order, (domain.axes[axis],), domain.points[order, axis])

    @classmethod
    def _plane(cls, domain: Domain, spans: np.ndarray) -> Self:
        """Show the two longest axes, through the middle of any others."""
        shown = np.sort(np.argsort(-spans, kind="stable")[:2])
        hidden = [axis for axis in range(len(spans)) if axis not in shown]
        middle = np.median(domain.points, axis=0)
        low, high = domain.points[:, shown].min(axis=0), domain.points[:, shown].max(axis=0)
        if domain.shape and np.count_nonzero(spans) == 2 and domain.is_uniform:
            points = np.where(domain.weights > 0, np.arange(domain.size), -1)
            points = points.reshape(domain.shape).squeeze().T
        else:
            pixels = np.tile(middle, (PIXELS, PIXELS, 1))
            pixels[..., shown] = np.stack(np.meshgrid(*np.linspace(low, high, PIXELS).T), axis=-1)
            scale = np.where(spans > 0, spans, 1)
            points = _nearest(domain.points / scale, pixels / scale, holes=domain.shape is None)
        labels = tuple(domain.axes[axis] for axis in shown)
        cut = ", ".join(f"{domain.axes[axis]} = {middle[axis]:g}" for axis in hidden)
        return cls(points, labels, np.column_stack([low, high]).ravel(), cut)

    @classmethod
    def _sphere(cls, domain: Domain) -> Self:
        east, north = np.meshgrid(
            np.linspace(-np.pi, np.pi, 2 * PIXELS), np.linspace(-np.pi / 2, np.pi / 2, PIXELS)
        )
        pixels = np.stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1
        )
        nearest = _nearest(domain.points / np.linalg.norm(domain.points[0]), pixels, holes=False)
        return cls(nearest, ("longitude", "latitude"), np.array([-180, 180, -90, 90]))

    @property
    def aspect(self) -> float:
        """A panel's height over its width: true to scale, within limits."""
        if self.points.ndim == 1:
            return 0.6
        left, right, bottom, top = self.places
        return float(np.clip((top - bottom) / (right - left), 0.15, 1.5))

    def draw(
        self,
        axes: "Axes",
        values: np.ndarray,
        limits: tuple[float, float],
        colours: str,
        scale: str = "linear",
        **line: Any,
    ) -> Update:
        """Draw values (n,), and return a function that draws others in their place."""
        axes.set_box_aspect(self.aspect)
        axes.set_xlabel(label_text(self.labels[0]))
        if self.points.ndim == 1:
            (curve,) = axes.plot(self.places, values[self.points], **line)
            margin = 0.05 * (limits[1] - limits[0]) * (scale == "linear")
            axes.set(yscale=scale, ylim=(limits[0] - margin, limits[1] + margin))
            return lambda values: curve.set_ydata(values[self.points])

        def picture(values: np.ndarray) -> np.ndarray:
            return np.where(self.points < 0, np.nan, values[self.points])

        options: Any = {"origin": "lower", "aspect": "auto", "extent": self.places}
        options |= {"vmin": limits[0], "vmax": limits[1]}
        image = axes.imshow(picture(values), colours, norm=scale, **options)
        axes.set_facecolor("0.6")  # it shows in holes, and no colour map has it
        axes.set_ylabel(label_text(self.labels[1]))
        return lambda values: image.set_data(picture(values))


def value_range(values: np.ndarray) -> tuple[tuple[float, float], str]:
    """Return limits and a colour map: diverging about zero for a field of both signs."""
    low, high = float(values.min()), float(values.max())
    if min(-low, high) > 0.2 * max(-low, high):
        return (min(low, -high), max(-low, high)), "RdBu_r"
    return (low, high if high > low else low + (abs(low) or 1.0)), "viridis"


def _nearest(points: np.ndarray, pixels: np.ndarray, holes: bool) -> np.ndarray:
    """Return the index of each pixel's nearest point.

    With `holes`, it is -1 where the pixel is farther from that point than its neighbours are.
    """
    from scipy.ndimage import binary_opening
    from scipy.spatial import KDTree

    tree = KDTree(points)
    distance, nearest = tree.query(pixels)
    reach = tree.query(points, k=[min(8, len(points))])[0][:, 0]
    # The opening removes the specks that chance leaves.
    blank = binary_opening(distance > reach[nearest], iterations=2)
    return np.where(holes & blank, -1, nearest)
