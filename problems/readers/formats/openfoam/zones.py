"""What a mesh names: its patches, its cellZones, and the regions of a case that has several."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from problems.readers.formats.openfoam import syntax
from problems.readers.regions import CellSet, NamedSet, Patch

_NO_BOUNDARIES = (["empty"], ["processor"])

Files = Sequence[Path | None]  # those of a mesh's points, faces and owners, and any others


def named_sets(
    case: Path,
    regions: Sequence[Sequence[Files]],
    counts: Sequence[Sequence[int]],
    order: np.ndarray,
) -> Iterator[NamedSet]:
    """The sets of a case.

    Args:
        case: Its folder.
        regions: The files of its meshes, by region and by the folder of each process.
        counts: The numbers of their cells, by region and process.
        order: Where the cells of the undivided case stand among all those.
    """
    places, start = np.argsort(order), 0
    for folders, sizes in zip(regions, counts, strict=True):
        title = Path(folders[0][2] or "").parent.parent.name if len(regions) > 1 else ""
        prefix, ends = f"{title}_" * bool(title), start + np.cumsum([0, *sizes])
        zones, patches = defaultdict[str, list](list), defaultdict[str, list](list)
        parts = (part for files in folders for part in _parts(case, files))
        for (zoned, bounding), first in zip(parts, ends[:-1], strict=True):
            for name, cells in zoned:
                zones[name].append(places[first + cells])
            for name, cells, areas in bounding:
                patches[name].append((places[first + cells], areas))
        if title:
            zones[title] = [places[start : ends[-1]]]
        for name, lists in zones.items():
            yield CellSet(name if name == title else prefix + name, np.concatenate(lists))
        for name, pairs in patches.items():
            yield Patch(prefix + name, *map(np.concatenate, zip(*pairs, strict=True)))
        start = ends[-1]


def _parts(case: Path, files: Files) -> Iterator[tuple[list, list]]:
    """For each process in some files, its zones and its patches."""

    def lists(file: Path | None) -> list:
        return [own[syntax.LISTS] for own in syntax.read(file, case)] if file else []

    points, faces, owners = map(lists, files[:3])
    boundaries, zones = (
        lists(syntax.find(Path(files[2] or "").with_name(name))) or [[]] * len(owners)
        for name in ("boundary", "cellZones")
    )
    for (places,), (offsets, nodes), (owner,), *named in zip(
        points, faces, owners, boundaries, zones, strict=True
    ):
        patches = []
        for name, entries in _entries(named[0]):
            if entries["type"] not in _NO_BOUNDARIES:
                own = int(entries["startFace"][0]) + np.arange(int(entries["nFaces"][0]))
                [name] = entries.get("referPatch", [name])  # of a cyclic that processes have cut
                patches.append((name, owner.ravel()[own], _areas(places, offsets, nodes, own)))
        labels = ((name, entries["cellLabels"][-1]) for name, entries in _entries(named[1]))
        yield [(name, np.ravel(cells).astype(int)) for name, cells in labels], patches


def _entries(values: list) -> Iterator[tuple[str, syntax.Entries]]:
    """The dictionaries in a list such as `2 (inlet {...} outlet {...})`, with their names."""
    listed = next((each for each in values if isinstance(each, list)), [])
    for name, entries in zip(listed[::2], listed[1::2], strict=True):
        yield name if isinstance(name, str) else f"{name:g}", entries


def _areas(
    points: np.ndarray, offsets: np.ndarray, nodes: np.ndarray, faces: np.ndarray
) -> np.ndarray:
    """The length of each face's area vector, as OpenFOAM has it."""
    offsets, nodes, areas = offsets.ravel(), nodes.ravel(), np.zeros(len(faces))
    widths = offsets[faces + 1] - offsets[faces]
    for width in np.unique(widths):
        corners = points[nodes[offsets[faces[widths == width], None] + range(width)]].astype(float)
        rays = corners - corners[:, :1]
        vectors = np.cross(rays[:, :-1], rays[:, 1:]).sum(axis=1)
        areas[widths == width] = np.linalg.norm(vectors, axis=1) / 2
    return areas
