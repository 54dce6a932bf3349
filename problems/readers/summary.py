"""The texts that tell a user what their files hold, and what dataset these make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from problems import names
from problems.domain import Domain
from problems.memory import format_bytes
from problems.readers.inference import space
from problems.readers.inference.runs import Runs, describe_times
from problems.readers.source import Source
from problems.signals import Signal
from problems.split import PARTS
from problems.trajectories import Trajectories

# A summary lists no more than these.
_MAX_NOTES, _MAX_KINDS, _MAX_ARRAYS, _MAX_BARE_FILES = 40, 20, 40, 12


@dataclass(frozen=True, eq=False)
class Digest:
    """What a summary needs of one run, whose values are not kept."""

    domain: Domain
    lowest: tuple[float, ...]  # of each field
    highest: tuple[float, ...]
    notes: tuple[str, ...]
    error: float | None  # of the interpolation to the common times
    units: Mapping[str, str]

    @classmethod
    def of(cls, run: Trajectories, notes: tuple[str, ...]) -> Self:
        fields = np.moveaxis(run.values, -1, 0)
        lowest = tuple(float(field.min()) for field in fields)
        highest = tuple(float(field.max()) for field in fields)
        return cls(run.domain, lowest, highest, notes, run.reference_error, run.units)


def describe_dataset(runs: Runs, digests: Sequence[Digest], equation: str | None) -> str:
    rows = [
        ("read", "; ".join(map(str, runs.contents.by_layout[runs.first.layout]))),
        ("runs", f"{len(runs.each)} ({format_bytes(runs.nbytes)} of {runs.contents.dtype})"),
    ]
    if runs.parts:
        counts = (f"{runs.parts.count(part)} {part}" for part in PARTS if part in runs.times)
        rows.append(("split", ", ".join(counts)))
    if runs.differences.free_starts:
        rows.append(("starts", "each run has an initial state of its own"))
    for name, column in zip(runs.parameter_names, runs.parameters.T, strict=True):
        values = names.listing(f"{value:.12g}" for value in np.unique(column))
        rows.append(("parameter", f"{name} = {values}"))
    rows += [("input", text) for text in _inputs([run.signal for run in runs.each if run.signal])]
    spans = {part: describe_times(runs.times[part]) for part in ("", *PARTS) if part in runs.times}
    by_part = "; ".join(f"{part}: {span}" for part, span in spans.items())
    times = by_part if len(set(spans.values())) > 1 else min(spans.values())
    rows.append(("times", "steady" if runs.steady else times))
    rows.append(("space", space.describe(digests[0].domain)))
    for kind, label in (("part", "regions"), ("boundary", "boundaries"), ("nodes", "node sets")):
        if named := [name for name, own in digests[0].domain.regions.items() if own.kind == kind]:
            rows.append((label, names.listing(named, limit=_MAX_ARRAYS)))
    for index, name in enumerate(runs.field_names):
        low = min(digest.lowest[index] for digest in digests)
        high = max(digest.highest[index] for digest in digests)
        kind = "series" if name in runs.series_names else "field"
        rows.append((kind, f"{name} from {low:.6g} to {high:.6g}"))
    if units := digests[0].units:
        rows.append(("units", ", ".join(f"{name} in {unit}" for name, unit in units.items())))
    if equation:
        rows.append(("equation", equation))
    notes = list(runs.notes)
    if errors := [digest.error for digest in digests if digest.error is not None]:
        how = f"interpolated, with a relative error of about {max(errors):.1e}"
        how = f"{how}, now the reference error" if any(errors) else "other frames are left out"
        notes.insert(0, f"brought the runs' own times to common ones: {how}")
    notes += dict.fromkeys(note for digest in digests for note in digest.notes)
    omissions = [note for note in notes if note.startswith("left out")]
    rows += [("also", note) for note in notes if note not in omissions]
    notes = omissions
    rows += [("note", note) for note in notes[:_MAX_NOTES]]
    if len(notes) > _MAX_NOTES:
        rows.append(("note", f"and {len(notes) - _MAX_NOTES} more"))
    return "\n".join(f"  {label:<10} {text}" for label, text in rows)


def _inputs(signals: Sequence[Signal]) -> Iterator[str]:
    holds = " or ".join(sorted({signal.hold for signal in signals}))
    for index, name in enumerate(signals[0].names if signals else ()):
        values = np.concatenate([signal.values[:, index] for signal in signals])
        yield f"{name} from {values.min():.6g} to {values.max():.6g}, with the hold {holds}"


def describe_sources(sources: Sequence[Source]) -> str:
    """Each kind of source once, with its arrays and numbers."""
    kinds: dict[tuple, list[Source]] = {}
    for source in sources:
        if source.is_bare and len(sources) > _MAX_BARE_FILES:  # whose names all differ
            kind: tuple = tuple(array.shape for array in source.arrays.values())
        else:
            kind = tuple((name, array.shape) for name, array in source.arrays.items())
        kinds.setdefault(kind, []).append(source)

    lines = []
    for first, *others in list(kinds.values())[:_MAX_KINDS]:
        lines.append(f"{first} and {len(others)} more like it" if others else str(first))
        lines += [f"  {line}" for line in _contents(first)]
    if len(kinds) > _MAX_KINDS:
        lines.append(f"and {len(kinds) - _MAX_KINDS} more kinds of file")
    return "\n".join(lines)


def _contents(source: Source) -> list[str]:
    listed = [name for name in source.arrays if names.clean(name) not in source.scalars]
    lines = []
    for name in listed[:_MAX_ARRAYS]:
        array = source.arrays[name]
        shape = " x ".join(map(str, array.shape))
        labels = f" ({', '.join(dim or '?' for dim in array.dims)})" if any(array.dims) else ""
        lines.append(f"{name}: {shape}{labels}, {array.dtype.name}")
    if len(listed) > _MAX_ARRAYS:
        lines.append(f"and {len(listed) - _MAX_ARRAYS} more arrays")
    lines += [f"{own.name}: a signal of {max(own.values.shape)} samples" for own in source.signals]
    if source.scalars:
        numbers = (f"{name} = {value:.12g}" for name, value in source.scalars.items())
        lines.append(names.listing(numbers))
    return lines
