"""The Well's HDF5 layout, which describes itself in attributes."""

from dataclasses import replace

import h5py
import numpy as np

from problems.errors import InputError
from problems.readers.source import Array, Source, as_text, left_out


def matches(file: h5py.File) -> bool:
    return "dimensions" in file and "spatial_dims" in file["dimensions"].attrs


def label(source: Source, file: h5py.File) -> Source:
    space = _texts(file["dimensions"], "spatial_dims")
    arrays = {name: _line(source, name) for name in ("time", *space)}
    fields: list[str] = []
    others = []
    for name, array in source.arrays.items():
        group, attributes = name.partition("/")[0], file[name].attrs
        leading = [axis for axis in ("sample", "time") if attributes.get(f"{axis}_varying", True)]
        if group in ("t0_fields", "t1_fields", "t2_fields"):
            varying = [attributes.get(f"{axis}_varying", True) for axis in ("sample", "time")]
            varying += list(attributes.get("dim_varying", [True] * len(space)))
            axes = dict(zip(("sample", "time", *space), varying, strict=True))
            arrays[name] = replace(array, dims=_dims(array, axes, arrays, order=int(group[1])))
            fields += [name] * (not set(space).isdisjoint(arrays[name].dims))
        elif group == "scalars":
            is_whole = len(leading) == len(array.shape)
            arrays[name] = replace(array, dims=tuple(leading)) if is_whole else array
        elif group != "dimensions":
            others.append(name)
    return replace(
        source,
        arrays=arrays,
        fields=tuple(fields),
        notes=source.notes + left_out(others, "no field or parameter"),
        scales={},
        free_starts=True,
        parameters=_texts(file, "simulation_parameters"),
        periodic=dict.fromkeys(_periodic_axes(file)),
    )


def _dims(array: Array, axes: dict[str, bool], lines: dict[str, Array], order: int) -> tuple:
    """An axis along which a field is constant may be absent. A tensor may have one axis or two."""
    dims: list[str] = []
    for index, (axis, varies) in enumerate(axes.items()):
        rest = array.shape[len(dims) :]
        needed = sum(list(axes.values())[index + 1 :]) + bool(order)
        lengths = (1, lines[axis].size if axis in lines else 1)
        if varies or (len(rest) > needed and rest[0] in lengths):
            dims.append(axis)
    return (*dims, *["field"] * (len(array.shape) - len(dims)))


def _line(source: Source, name: str) -> Array:
    """The times or a coordinate, which may be stored once for each sample."""
    stored = source.arrays[f"dimensions/{name}"].read()
    rows = stored.reshape(-1, stored.shape[-1])
    if (rows != rows[0]).any():
        raise InputError(
            f"{name} differs between samples; all runs must share their times and grid"
        )
    return Array.of(rows[0], (name,))


def _periodic_axes(file: h5py.File) -> list[str]:
    axes: list[str] = []
    for condition in file.get("boundary_conditions", {}).values():
        if [kind.lower() for kind in _texts(condition, "bc_type")] == ["periodic"]:
            axes += _texts(condition, "associated_dims")
    return axes


def _texts(item: h5py.HLObject, attribute: str) -> tuple[str, ...]:
    return tuple(map(as_text, np.ravel(item.attrs.get(attribute, []))))
