"""PDEBench's HDF5 layouts, whose axes have a fixed order but no labels."""

from dataclasses import replace

from problems.readers.source import Array, Source


def label(source: Source) -> Source:
    """The source with its axes named, if it has one of these layouts."""
    arrays = dict(source.arrays)
    in_group = "data" in arrays and "grid/t" in arrays
    template = "grid/{}" if in_group else "{}-coordinate"
    space = [axis for axis in "xyz" if template.format(axis) in arrays]
    if not space or (time := template.format("t")) not in arrays:
        return source
    dims = ("time", *space, "field") if in_group else ("sample", "time", *space)
    grid = tuple(arrays[template.format(axis)].size for axis in space)
    start = dims.index("time")
    fields = [
        name
        for name, array in arrays.items()
        if len(array.shape) == len(dims)
        and array.shape[start + 1 :][: len(grid)] == grid
        and arrays[time].size - array.shape[start]
        in (0, 1)  # the times may run one entry past the last frame
    ]
    if not fields:
        return source
    arrays |= {name: replace(arrays[name], dims=dims) for name in fields}
    arrays[time] = Array.of(arrays[time].read().ravel()[: arrays[fields[0]].shape[start]])
    parameters = tuple(
        name for name in source.scalars if name.lower() in ("nu", "beta", "rho", "eta", "zeta", "m")
    )
    return replace(source, arrays=arrays, fields=tuple(fields), parameters=parameters)
