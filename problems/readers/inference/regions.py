"""The named regions that all runs share."""

from dataclasses import replace

from problems.errors import InputError
from problems.readers.inference.layout import Layout
from problems.readers.inference.runs import Runs
from problems.readers.inference.shapes import place
from problems.readers.regions import have_same_points
from problems.readers.source import blame, left_out, parsing
from problems.regions import Region, among


def with_regions(runs: Runs) -> Runs:
    """The runs with the regions that their files name, where those are the same in every run."""
    layouts = dict.fromkeys(run.pieces[0].layout for run in runs.each)
    regions, notes = _regions(runs, runs.first.layout)
    for layout in list(layouts)[1:]:
        if not regions:
            break
        own, _ = _regions(runs, layout)
        others = [name for name in regions if not have_same_points(regions[name], own.get(name))]
        notes += left_out(_titles(others), f"not the same points in {layout.source.path}")
        regions = {name: regions[name] for name in regions if name not in others}
    space = replace(runs.space, domain=replace(runs.space.domain, regions=regions))
    return replace(runs, space=space, notes=(*runs.notes, *notes))


def _regions(runs: Runs, layout: Layout) -> tuple[dict[str, Region], tuple[str, ...]]:
    """Those of one source, on the runs' points. The fields do without any that cannot be read."""
    source = layout.source
    if source.regions is None:
        return {}, ()
    try:
        with parsing(source.path):
            named = source.regions()
    except InputError as error:
        return {}, left_out(["the named regions"], str(error))
    with blame(source):
        order, _ = place(runs, layout)
    regions = among({name: region for name, region in named.items() if region}, order)
    lost = [name for name in named if name not in regions]
    return regions, left_out(_titles(lost), "not found among the points with results")


def _titles(names: list[str]) -> list[str]:
    return [f"the region {name}" for name in names]
