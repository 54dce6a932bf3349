"""PDEBench's HDF5 layouts, whose axes have a fixed order but no labels."""

from dataclasses import replace

from problems.readers.source import Array, Source

_PARAMETERS = ("nu", "beta", "rho", "eta", "zeta", "m")


def label(source: Source) -> Source:
    """The source with its axes named, if it has one of these layouts."""
    arrays = dict(source.arrays)
    in_group = "data" in arrays and "grid/t" in arrays
    template = "grid/{}" if in_group else "{}-coordinate"
    space = [axis for axis in "xyz" if template.format(axis) in arrays]
    time = template.format("t")
    if not space or time not in arrays:
        return source
    dims = ("time", *space, "field") if in_group else ("sample", "time", *space)
    grid = tuple(arrays[template.format(axis)].size for axis in space)
    time_axis = dims.index("time")

    def is_field(array: Array) -> bool:
        if len(array.shape) != len(dims):
            return False
        frames, *rest = array.shape[time_axis:]
        # The times may run one entry past the last frame.
        return tuple(rest[: len(grid)]) == grid and arrays[time].size in (frames, frames + 1)

    fields = [name for name, array in arrays.items() if is_field(array)]
    if not fields:
        return source
    arrays |= {name: replace(arrays[name], dims=dims) for name in fields}
    frames = arrays[fields[0]].shape[time_axis]
    arrays[time] = Array.of(arrays[time].read().ravel()[:frames])
    parameters = tuple(name for name in source.scalars if name.lower() in _PARAMETERS)
    source = replace(source, arrays=arrays, fields=tuple(fields), parameters=parameters)
    return replace(source, free_starts=True)
