"""What only the values show: a mesh that moves, and arrays that are constant or have gaps."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from problems.readers.inference.runs import Runs, read_blocks
from problems.readers.inference.shapes import find_moving_axes, place
from problems.readers.inference.space import restricted
from problems.readers.options import ImportOptions
from problems.readers.source import blame, left_out


def screen(runs: Runs, options: ImportOptions) -> Runs:
    """The runs without the arrays that are no solution, unless the user or the file names them."""
    runs = replace(runs, moving=find_moving_axes(runs))
    if runs.moving:
        note = f"the mesh moves: kept that of {runs.first}, with the displacements as fields"
        runs = replace(runs, notes=(*runs.notes, note))
    if len(runs.each) == 1 and runs.steady:
        return runs
    fields, source = runs.contents.by_layout[runs.first.layout], runs.first.layout.source
    is_told = options.fields or options.field_names or options.equation
    is_free = not is_told and not (source.fields and source.mesh is None)
    # ParaView's `U:2` stays with the other components of its vector.
    suspects = {
        i for i, field in enumerate(fields) if is_free and not re.search(r":\d$", field.name)
    }
    constant, gaps = _survey(runs, suspects)

    if options.fields and gaps:
        defined = ~np.any(list(gaps.values()), axis=0)
        note = f"left out {np.sum(~defined)} of {len(defined)} points: a field is undefined there"
        if defined.any():
            return replace(runs, space=restricted(runs.space, defined), notes=(*runs.notes, note))
    kept = [index not in (*constant, *gaps) for index in range(len(fields))]
    if not is_free or not any(kept):
        return runs
    notes = left_out(
        (fields[index].name for index in sorted(constant - gaps.keys())),
        "the same at every time of every run; --fields chooses the arrays",
    )
    for index, gap in gaps.items():
        name = fields[index].name
        why = f"undefined at {gap.sum()} of the {len(gap)} points; --fields imports it on the rest"
        notes += left_out([name], why)
    return replace(_with_fields(runs, kept), notes=(*runs.notes, *notes))


def _survey(runs: Runs, suspects: set[int]) -> tuple[set[int], dict[int, np.ndarray]]:
    """Which suspects never change, and the points at which a field is NaN in every frame.

    Reading stops as soon as no field can be either, which is mostly at the second frame.
    """
    firsts: dict[int, np.ndarray] = {}
    constant, partial = set(suspects), set(range(len(runs.contents.is_complex)))
    repeated = set(filter(lambda index: _is_repeated(runs, index), partial))
    for piece in (piece for run in runs.each for piece in run.pieces):
        if firsts and constant | partial <= repeated:
            break
        with blame(piece):
            order, _ = place(runs, piece.layout)
            for index in sorted(constant | partial):
                for _, block in read_blocks(piece, runs.contents.by_layout[piece.layout][index]):
                    frames = block[:, order]
                    first = firsts.setdefault(index, frames[0].copy())
                    if not np.isnan(first).any() or (np.isnan(frames) != np.isnan(first)).any():
                        partial.discard(index)
                    if (frames != first).any():
                        constant.discard(index)
                    if index not in constant | partial:
                        break
    return constant, {index: np.isnan(firsts[index]).any(axis=1) for index in sorted(partial)}


def _is_repeated(runs: Runs, index: int) -> bool:
    """Whether all sources are known to hold the same bytes for a field, so that one will do."""
    digests = {fields[index].array.digest for fields in runs.contents.by_layout.values()}
    return len(digests) == 1 and None not in digests and not runs.first.layout.samples


def _with_fields(runs: Runs, kept: list[bool]) -> Runs:
    old = runs.contents
    columns = np.repeat(kept, old.widths)
    contents = replace(
        old,
        by_layout={key: tuple(compress(fields, kept)) for key, fields in old.by_layout.items()},
        is_complex=tuple(compress(old.is_complex, kept)),
        chosen=tuple(range(columns.sum())),
        field_names=tuple(compress(old.field_names, columns)),
        arrays=tuple(compress(old.arrays, columns)),
    )
    return replace(runs, contents=contents)
