"""Each source's points, matched to the first run's: by position, or by number if the mesh moves."""

import numpy as np

from problems import names
from problems.errors import InputError
from problems.readers.cells import Mesh
from problems.readers.inference import space
from problems.readers.inference.layout import Layout
from problems.readers.inference.runs import Runs


def find_moving_axes(runs: Runs) -> tuple[str, ...]:
    """The axes of the displacements, if some frames have the first one's cells at other places."""
    reference, mesh = runs.space.geometry, runs.space.mesh
    if not mesh or not mesh[1]:
        return ()
    moved: set[str] = set()
    samples = (piece.layout for run in runs.each for piece in (*run.pieces[:2], run.pieces[-1]))
    for layout in dict.fromkeys(samples):
        geometry = space.read_geometry(layout)
        is_same = geometry.equals(reference) or space.align(geometry, runs.space.whole) is not None
        if not is_same and _has_cells(layout, mesh):
            pairs = zip(reference.columns.items(), geometry.columns.values(), strict=True)
            moved |= {axis for (axis, before), after in pairs if (before != after).any()}
    return tuple(
        axis for axis in reference.columns if moved and axis in (*moved, *runs.space.whole.axes)
    )


def place(runs: Runs, layout: Layout) -> tuple[np.ndarray, np.ndarray | None]:
    """For each point of the runs' domain, its position in this source, and how far it has moved."""
    reference, part = runs.space.geometry, runs.space.part
    geometry = reference if layout is runs.first.layout else space.read_geometry(layout)
    order = runs.space.order[part]
    wanted, titles = (own.source.labels.get("point") for own in (runs.first.layout, layout))
    if wanted and titles and wanted != titles:  # the columns of a table of probes
        return np.array([titles.index(title) for title in _matched(wanted, titles)]), None
    if runs.moving and _has_cells(layout, runs.space.mesh):
        shifts = [geometry.columns[axis] - reference.columns[axis] for axis in runs.moving]
        return order, np.stack(shifts, axis=1)[order]
    if geometry.equals(reference) and not runs.moving:
        return order, None
    aligned = space.align(geometry, runs.space.whole)
    if aligned is None or runs.moving:
        own, _ = space.make_domain(geometry)
        raise InputError(
            f"is on a different grid ({space.describe(own)}) "
            f"from {runs.first} ({space.describe(runs.space.whole)}); "
            "bring all runs and times to the same points, or to meshes with the same cells"
        )
    return aligned[part], None


def _matched(wanted: tuple[str, ...], titles: tuple[str, ...]) -> list[str]:
    found = [title for name in wanted for title in names.matching(name, titles)]
    if sorted(found) != sorted(titles) or len(found) != len(wanted):
        raise InputError(
            f"has the columns {names.listing(titles)}, but another file has {names.listing(wanted)}"
        )
    return found


def _has_cells(layout: Layout, mesh: Mesh | None) -> bool:
    own = space.read_mesh(layout)
    if not (own and mesh) or own[0].shape != mesh[0].shape or len(own[1]) != len(mesh[1]):
        return False
    return all(np.array_equal(a, b) for (_, a), (_, b) in zip(own[1], mesh[1], strict=True))
